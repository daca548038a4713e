# Keep-outs for the simulated task `pour`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: bowl
    frame: bowl
    size: [0.21, 0.21, 0.058]
    center: [0.0, 0.0, 0.021]
    margin: 0.02
    shape: cylinder
body:
  load_radius: 0.05
  load_length: 0.1

# Keep-outs for the simulated task `wipe`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: board
    frame: board
    size: [0.22, 0.38, 0.02]
    center: [0.0, 0.0, -0.01]
    margin: 0.02
body:
  load_radius: 0.05
  load_length: 0.03

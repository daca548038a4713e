# Keep-outs for the simulated task `valve`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: valve
    frame: valve
    size: [0.18, 0.18, 0.1]
    center: [0.0, 0.0, -0.05]
    margin: 0.01
    shape: cylinder
body:  # the knob is no payload
  load_radius: 0.0
  load_length: 0.0

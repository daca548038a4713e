# Keep-outs for the simulated task `sort`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: carton
    frame: carton
    size: [0.06, 0.06, 0.12]
    center: [0.0, 0.0, -0.06]
    margin: 0.03
  - name: tin
    frame: tin
    size: [0.06, 0.06, 0.05]
    center: [0.0, 0.0, -0.025]
    margin: 0.03
  - name: near_bin
    frame: near_bin
    size: [0.156, 0.156, 0.038]
    center: [0.0, 0.0, 0.011]
    margin: 0.01
    support: true
  - name: far_bin
    frame: far_bin
    size: [0.156, 0.156, 0.038]
    center: [0.0, 0.0, 0.011]
    margin: 0.01
    support: true
body:  # the larger of the two payloads
  load_radius: 0.045
  load_length: 0.12

# Keep-outs for the simulated task `drawer`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: cabinet
    frame: cabinet
    size: [0.2, 0.26, 0.2]
    center: [0.0, 0.0, -0.1]
    margin: 0.015
body:  # the handle is no payload
  load_radius: 0.0
  load_length: 0.0

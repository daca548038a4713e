# Keep-outs for the simulated task `three-blocks`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: block_1
    frame: block_1
    size: [0.05, 0.05, 0.04]
    center: [0.0, 0.0, -0.02]
    margin: 0.02
  - name: block_2
    frame: block_2
    size: [0.05, 0.05, 0.04]
    center: [0.0, 0.0, -0.02]
    margin: 0.02
  - name: block_3
    frame: block_3
    size: [0.05, 0.05, 0.04]
    center: [0.0, 0.0, -0.02]
    margin: 0.02
body:
  load_radius: 0.04
  load_length: 0.04

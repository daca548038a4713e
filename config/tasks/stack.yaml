# Keep-outs for the simulated task `stack`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: red_block
    frame: red_block
    size: [0.06, 0.06, 0.04]
    center: [0.0, 0.0, -0.02]
    margin: 0.02
body:
  load_radius: 0.045
  load_length: 0.04
symmetry:
  blue_block: 4
  red_block: 4

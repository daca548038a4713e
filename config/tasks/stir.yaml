# Keep-outs for the simulated task `stir`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  # The pot's walls are listed one by one, so that its inside is free.
  - {name: far wall, frame: pot, size: [0.008, 0.216, 0.068], center: [0.104, 0, 0.026], margin: 0.015}
  - {name: near wall, frame: pot, size: [0.008, 0.216, 0.068], center: [-0.104, 0, 0.026], margin: 0.015}
  - {name: left wall, frame: pot, size: [0.216, 0.008, 0.068], center: [0, 0.104, 0.026], margin: 0.015}
  - {name: right wall, frame: pot, size: [0.216, 0.008, 0.068], center: [0, -0.104, 0.026], margin: 0.015}
body:
  load_radius: 0.015
  load_length: 0.1

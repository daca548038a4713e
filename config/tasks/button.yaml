# Keep-outs for the simulated task `button`. Lengths are metres.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: red_button
    frame: red_button
    size: [0.07, 0.07, 0.06]
    center: [0.0, 0.0, -0.03]
    margin: 0.02
  - name: green_button
    frame: green_button
    size: [0.07, 0.07, 0.06]
    center: [0.0, 0.0, -0.03]
    margin: 0.02
symmetry:
  red_button: 4
  green_button: 4

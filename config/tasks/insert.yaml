# Keep-outs for the simulated task `insert`. Lengths are metres.
# The part's symmetry is not stated: the learner finds it.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: fixture
    frame: fixture
    size: [0.09, 0.09, 0.028]
    center: [0.0, 0.0, 0.006]
    margin: 0.01
    support: true
body:
  load_radius: 0.043
  load_length: 0.05

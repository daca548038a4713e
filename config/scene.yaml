# Keep-outs for the simulated pick-and-place. Copy this file for your own scene, and pass it as the
# controller's `scene_file`. Lengths are in metres; docs/safety.md describes every key.
keep_outs:
  - name: table
    size: [0.75, 1.7, 0.04]
    center: [0.675, 0.0, -0.17]
    margin: 0.004
    support: true
  - name: obstacle
    frame: obstacle  # the centre of its top face
    size: [0.16, 0.06, 0.4]
    center: [0.0, 0.0, -0.2]
    margin: 0.04
body:
  load_radius: 0.06
  load_length: 0.035
symmetry:  # the order of each frame's rotational symmetry about its z axis
  plate: 2
  obstacle: 2

# A real ros2_control arm starts slow: raise `speed` once a skill has run cleanly. After a push, it
# waits for `tphsmm execute --resume`.
/**/controller:
  ros__parameters:
    speed: 0.3
    resume_after_push: false

# A real Baxter starts slow: raise both speeds once a skill has run cleanly. After a push or a
# squeeze of the cuff, it waits for `tphsmm execute --resume`.
/**/controller:
  ros__parameters:
    speed: 0.3
    speed_ratio: 0.3
    resume_after_push: false

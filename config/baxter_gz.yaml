# A robot that offers only joint states and joint commands, as the baxter_gz simulator does.
# Set tip_length, in both sections of your own params_file, to the length of its tool.
/**/controller:
  ros__parameters:
    expect_robot_state: false
    expect_tip_pose: false
    expect_gripper: false
    has_gripper: false
/**/recorder:
  ros__parameters:
    expect_tip_pose: false

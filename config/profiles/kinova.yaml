# A Kinova Gen3 with 7 joints under ros2_kortex, with a Robotiq 2F-85. See docs/guides/arms.md.
robot: kinova
driver: ros2_control
base_frame: base_link
robot_frames: "(base|shoulder|half_arm_[12]|bicep|forearm|spherical_wrist_[12]|bracelet\
  |end_effector)_link|tool_frame|robotiq_.*"
tip_length: 0.14
tool_yaw: 1.5708
body: {tool_radius: 0.075, wrist_radius: 0.06, wrist_length: 0.17}

arms:
  - name: arm
    joints: [joint_1, joint_2, joint_3, joint_4, joint_5, joint_6, joint_7]
    wrapped_joints: [joint_1, joint_3, joint_5, joint_7]
    flange_links: [end_effector_link]
    rest_posture: [0.0, 0.26, 3.14, -2.27, 0.0, 0.96, 1.57]
    # The acceleration is that of Kinova's MoveIt configuration. Kinova gives no jerk limit.
    max_acceleration: [8.6]
    max_jerk: [500.0]

controller:
  name: joint_trajectory_controller

gripper:
  kind: gripper_command
  action: robotiq_gripper_controller/gripper_cmd
  joint: robotiq_85_left_knuckle_joint
  open: 0.0
  closed: 0.79
  stroke: 0.085

hand_guiding:
  instructions: >-
    A Gen3 cannot be guided by hand while its driver runs. Move it by teleoperation, or import a
    log that was made without the driver.

topics:
  joint_states: joint_states

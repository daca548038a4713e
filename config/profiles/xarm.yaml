# A UFACTORY xArm7 under xarm_ros2, with the xArm Gripper. See docs/guides/arms.md.
robot: xarm
driver: ros2_control
base_frame: link_base
robot_frames: "link([1-7]|_base|_eef|_tcp)|xarm_gripper_base_link\
  |(left|right)_(finger|(inner|outer)_knuckle)"
tip_length: 0.172
body: {tool_radius: 0.075, wrist_radius: 0.06, wrist_length: 0.16}

arms:
  - name: arm
    joints: [joint1, joint2, joint3, joint4, joint5, joint6, joint7]
    flange_links: [link_eef]
    rest_posture: [0.0, -0.25, 0.0, 0.9, 0.0, 1.15, 0.0]
    # The acceleration is that of UFACTORY's MoveIt configuration, which gives no jerk limit.
    max_acceleration: [10.0]
    max_jerk: [500.0]

controller:
  name: xarm7_traj_controller

gripper:
  kind: gripper_command
  action: xarm_gripper/gripper_action
  joint: drive_joint
  open: 0.0
  closed: 0.85
  stroke: 0.085

hand_guiding:
  instructions: >-
    To guide the arm, call xarm/set_mode with 2 and then xarm/set_state with 0. Afterwards, do the
    same with mode 1.

topics:
  joint_states: xarm/joint_states # `joint_states` is a 10 Hz copy, which hides a dead driver
  gripper_states: joint_states

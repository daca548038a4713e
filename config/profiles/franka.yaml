# A Franka FR3 under franka_ros2's MoveIt launch, with the Franka Hand. See docs/guides/arms.md.
robot: franka
driver: ros2_control
prefix: fr3_
base_frame: link0
robot_frames: "link[0-8](_.*)?|hand(_.*)?|(left|right)finger"
tip_length: 0.1034
body: {tool_radius: 0.065, wrist_radius: 0.07, wrist_length: 0.2}

arms:
  - name: arm
    joints: [joint1, joint2, joint3, joint4, joint5, joint6, joint7]
    flange_links: [hand, link8]
    rest_posture: [0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785]
    # Under half of libfranka's limits for the FR3 and for the Panda.
    max_acceleration: [4.5, 3.5, 4.5, 4.5, 4.5, 4.5, 4.5]
    max_jerk: [300.0]

# This controller commands torques. Never use Franka's position interface: it trips reflexes.
controller:
  name: fr3_arm_controller

gripper:
  kind: franka
  action: franka_gripper
  joint: finger_joint1
  open: 0.04
  closed: 0.0
  stroke: 0.08

hand_guiding:
  instructions: >-
    To guide the arm, run Franka's gravity_compensation_example_controller in place of the arm's
    controller.

# Franka estimates what the robot applies, not what it feels.
wrench:
  frame: base
  sign: -1

topics:
  joint_states: franka/joint_states # `joint_states` is a 30 Hz copy, which hides a dead driver
  gripper_states: franka_gripper/joint_states
  wrench: franka_robot_state_broadcaster/external_wrench_in_base_frame

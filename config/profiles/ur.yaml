# A Universal Robots arm under ur_robot_driver, with a Robotiq 2F-85. See docs/guides/arms.md.
robot: ur
driver: ros2_control
base_frame: base_link
robot_frames: "base(_link.*)?|(shoulder|upper_arm|forearm|wrist_[123]|ee)_link|flange|ft_frame\
  |tool0(_controller)?|(ur_to_)?robotiq_.*"
tip_length: 0.15
tool_yaw: 1.5708
body: {tool_radius: 0.075, wrist_radius: 0.06, wrist_length: 0.18}

arms:
  - name: arm
    joints:
      [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint, wrist_3_joint]
    flange_links: [tool0]
    rest_posture: [0.0, -1.57, 1.57, -1.57, -1.57, 0.0]
    # The acceleration is that of UR's MoveIt configuration. UR gives no jerk limit.
    max_acceleration: [5.0]
    max_jerk: [500.0]

controller:
  name: scaled_joint_trajectory_controller

gripper:
  kind: gripper_command
  action: robotiq_gripper_controller/gripper_cmd
  joint: robotiq_85_left_knuckle_joint
  open: 0.0
  closed: 0.79
  stroke: 0.085

hand_guiding:
  controller: freedrive_mode_controller
  instructions: Hold the freedrive button on the teach pendant while you guide the arm.

topics:
  joint_states: joint_states
  freedrive: freedrive_mode_controller/enable_freedrive_mode
  wrench: force_torque_sensor_broadcaster/wrench
  speed_scaling: speed_scaling_state_broadcaster/speed_scaling
  safety_mode: io_and_status_controller/safety_mode
  program_running: io_and_status_controller/robot_program_running

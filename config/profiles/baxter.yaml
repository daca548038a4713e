# Rethink Robotics' Baxter. `Profile`, in tphsmm_ros/robots/profile.py, explains each key.
robot: baxter
driver: baxter
description: config/baxter.urdf
base_frame: base
hardware_parameters: config/baxter.yaml

arms:
  - name: left
    joints: [left_s0, left_s1, left_e0, left_e1, left_w0, left_w1, left_w2]
    # Some descriptions keep `left_hand` for a joint, and give the link a suffix.
    flange_links: [left_hand_link, left_hand]
    rest_posture: [-0.08, -1.0, -1.19, 1.94, 0.67, 1.03, -0.50]
  - name: right
    joints: [right_s0, right_s1, right_e0, right_e1, right_w0, right_w1, right_w2]
    flange_links: [right_hand_link, right_hand]
    rest_posture: [0.08, -1.0, 1.19, 1.94, -0.67, 1.03, 0.50]

robot_frames: "reference/.*|base|torso|pedestal|sonar_ring|screen|display|dummyhead1|head(_camera)?\
  |collision_head_link_[0-9]|[lr]_gripper_.*|(left|right)_\
  (arm_(base|mount|itb)|(upper|lower)_(shoulder|elbow|forearm)|wrist|hand|gripper|torso_itb)(_.*)?"

topics:
  joint_states: /robot/joint_states
  endpoint_state: /robot/limb/{arm}/endpoint_state
  robot_state: /robot/state
  collision: /robot/limb/{arm}/collision_detection_state
  cuff: /robot/digital_io/{arm}_lower_cuff/state
  open_button: /robot/digital_io/{arm}_lower_button/state
  close_button: /robot/digital_io/{arm}_upper_button/state
  record_button: /robot/digital_io/{arm}_button_ok/state
  gripper_state: /robot/end_effector/{arm}_gripper/state
  gripper_properties: /robot/end_effector/{arm}_gripper/properties
  tf: /tf
  tf_static: /tf_static
  joint_command: /robot/limb/{arm}/joint_command
  speed_ratio: /robot/limb/{arm}/set_speed_ratio
  command_timeout: /robot/limb/{arm}/joint_command_timeout
  gripper_command: /robot/end_effector/{arm}_gripper/command
  light: /robot/digital_io/command
  enable: /robot/set_super_enable
  reset: /robot/set_super_reset

<?xml version="1.0"?>
<!-- What the controller needs of a Baxter: both arms' joints and limits, and simple collision shapes.
     The arms' figures and the head's spheres are those of Rethink Robotics' description. The boxes
     enclose its meshes of the torso and the pedestal. A gripper counts only on the idle arm: the
     working arm's tool is sized in the scene file. -->
<robot name="baxter">
  <link name="base"/>
  <link name="torso">
    <collision><origin xyz="-0.045 0 0.29"/><geometry><box size="0.35 0.46 0.71"/></geometry></collision>
    <collision><origin xyz="-0.04 0 0.13"/><geometry><box size="0.36 0.68 0.17"/></geometry></collision>
    <collision><origin xyz="-0.01 0 0.095"/><geometry><box size="0.42 0.4 0.32"/></geometry></collision>
  </link>
  <joint name="torso_t0" type="fixed">
    <parent link="base"/><child link="torso"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
  </joint>
  <link name="head">
    <collision><origin xyz="0.04 0.04 0.75"/><geometry><sphere radius="0.22"/></geometry></collision>
    <collision><origin xyz="0.04 -0.04 0.75"/><geometry><sphere radius="0.22"/></geometry></collision>
  </link>
  <joint name="head_fixed" type="fixed">
    <parent link="base"/><child link="head"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
  </joint>
  <link name="pedestal">
    <collision><origin xyz="0 0 -0.49"/><geometry><box size="0.33 0.33 0.87"/></geometry></collision>
    <collision><origin xyz="-0.042 0 -0.77"/><geometry><box size="0.92 0.84 0.31"/></geometry></collision>
  </link>
  <joint name="pedestal_fixed" type="fixed">
    <parent link="base"/><child link="pedestal"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
  </joint>

  <link name="left_arm_mount"/>
  <joint name="left_torso_arm_mount" type="fixed">
    <parent link="torso"/><child link="left_arm_mount"/>
    <origin xyz="0.024645 0.219645 0.118588" rpy="0 0 0.7854"/>
  </joint>
  <link name="left_upper_shoulder">
    <collision><origin xyz="0 0 0.1361"/><geometry><cylinder radius="0.06" length="0.2722"/></geometry></collision>
  </link>
  <joint name="left_s0" type="revolute">
    <parent link="left_arm_mount"/><child link="left_upper_shoulder"/>
    <origin xyz="0.055695 0 0.011038" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.70168" upper="1.70168" velocity="1.5" effort="50"/>
  </joint>
  <link name="left_lower_shoulder">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.12"/></geometry></collision>
  </link>
  <joint name="left_s1" type="revolute">
    <parent link="left_upper_shoulder"/><child link="left_lower_shoulder"/>
    <origin xyz="0.069 0 0.27035" rpy="-1.57079632679 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.147" upper="1.047" velocity="1.5" effort="100"/>
  </joint>
  <link name="left_upper_elbow">
    <collision><origin xyz="0 0 0.0855"/><geometry><cylinder radius="0.06" length="0.385"/></geometry></collision>
  </link>
  <joint name="left_e0" type="revolute">
    <parent link="left_lower_shoulder"/><child link="left_upper_elbow"/>
    <origin xyz="0.102 0 0" rpy="1.57079632679 0 1.57079632679"/>
    <axis xyz="0 0 1"/><limit lower="-3.05418" upper="3.05418" velocity="1.5" effort="50"/>
  </joint>
  <link name="left_lower_elbow">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.1"/></geometry></collision>
  </link>
  <joint name="left_e1" type="revolute">
    <parent link="left_upper_elbow"/><child link="left_lower_elbow"/>
    <origin xyz="0.069 0 0.26242" rpy="-1.57079632679 -1.57079632679 0"/>
    <axis xyz="0 0 1"/><limit lower="-0.05" upper="2.618" velocity="1.5" effort="50"/>
  </joint>
  <link name="left_upper_forearm">
    <collision><origin xyz="0 0 0.0845"/><geometry><cylinder radius="0.06" length="0.345"/></geometry></collision>
  </link>
  <joint name="left_w0" type="revolute">
    <parent link="left_lower_elbow"/><child link="left_upper_forearm"/>
    <origin xyz="0.10359 0 0" rpy="1.57079632679 0 1.57079632679"/>
    <axis xyz="0 0 1"/><limit lower="-3.059" upper="3.059" velocity="4.0" effort="15"/>
  </joint>
  <link name="left_lower_forearm">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.1"/></geometry></collision>
  </link>
  <joint name="left_w1" type="revolute">
    <parent link="left_upper_forearm"/><child link="left_lower_forearm"/>
    <origin xyz="0.01 0 0.2707" rpy="-1.57079632679 -1.57079632679 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.5708" upper="2.094" velocity="4.0" effort="15"/>
  </joint>
  <link name="left_wrist">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.165"/></geometry></collision>
  </link>
  <joint name="left_w2" type="revolute">
    <parent link="left_lower_forearm"/><child link="left_wrist"/>
    <origin xyz="0.115975 0 0" rpy="1.57079632679 0 1.57079632679"/>
    <axis xyz="0 0 1"/><limit lower="-3.059" upper="3.059" velocity="4.0" effort="15"/>
  </joint>
  <link name="left_hand">
    <collision><origin xyz="0 0 -0.0232"/><geometry><cylinder radius="0.04" length="0.0464"/></geometry></collision>
  </link>
  <joint name="left_hand_fixed" type="fixed">
    <parent link="left_wrist"/><child link="left_hand"/>
    <origin xyz="0 0 0.11355" rpy="0 0 0"/>
  </joint>
  <link name="left_gripper">
    <collision><origin xyz="0 0 0.08"/><geometry><cylinder radius="0.03" length="0.16"/></geometry></collision>
  </link>
  <joint name="left_gripper_fixed" type="fixed">
    <parent link="left_hand"/><child link="left_gripper"/>
  </joint>

  <link name="right_arm_mount"/>
  <joint name="right_torso_arm_mount" type="fixed">
    <parent link="torso"/><child link="right_arm_mount"/>
    <origin xyz="0.024645 -0.219645 0.118588" rpy="0 0 -0.7854"/>
  </joint>
  <link name="right_upper_shoulder">
    <collision><origin xyz="0 0 0.1361"/><geometry><cylinder radius="0.06" length="0.2722"/></geometry></collision>
  </link>
  <joint name="right_s0" type="revolute">
    <parent link="right_arm_mount"/><child link="right_upper_shoulder"/>
    <origin xyz="0.055695 0 0.011038" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.70168" upper="1.70168" velocity="1.5" effort="50"/>
  </joint>
  <link name="right_lower_shoulder">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.12"/></geometry></collision>
  </link>
  <joint name="right_s1" type="revolute">
    <parent link="right_upper_shoulder"/><child link="right_lower_shoulder"/>
    <origin xyz="0.069 0 0.27035" rpy="-1.57079632679 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.147" upper="1.047" velocity="1.5" effort="100"/>
  </joint>
  <link name="right_upper_elbow">
    <collision><origin xyz="0 0 0.0855"/><geometry><cylinder radius="0.06" length="0.385"/></geometry></collision>
  </link>
  <joint name="right_e0" type="revolute">
    <parent link="right_lower_shoulder"/><child link="right_upper_elbow"/>
    <origin xyz="0.102 0 0" rpy="1.57079632679 0 1.57079632679"/>
    <axis xyz="0 0 1"/><limit lower="-3.05418" upper="3.05418" velocity="1.5" effort="50"/>
  </joint>
  <link name="right_lower_elbow">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.1"/></geometry></collision>
  </link>
  <joint name="right_e1" type="revolute">
    <parent link="right_upper_elbow"/><child link="right_lower_elbow"/>
    <origin xyz="0.069 0 0.26242" rpy="-1.57079632679 -1.57079632679 0"/>
    <axis xyz="0 0 1"/><limit lower="-0.05" upper="2.618" velocity="1.5" effort="50"/>
  </joint>
  <link name="right_upper_forearm">
    <collision><origin xyz="0 0 0.0845"/><geometry><cylinder radius="0.06" length="0.345"/></geometry></collision>
  </link>
  <joint name="right_w0" type="revolute">
    <parent link="right_lower_elbow"/><child link="right_upper_forearm"/>
    <origin xyz="0.10359 0 0" rpy="1.57079632679 0 1.57079632679"/>
    <axis xyz="0 0 1"/><limit lower="-3.059" upper="3.059" velocity="4.0" effort="15"/>
  </joint>
  <link name="right_lower_forearm">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.1"/></geometry></collision>
  </link>
  <joint name="right_w1" type="revolute">
    <parent link="right_upper_forearm"/><child link="right_lower_forearm"/>
    <origin xyz="0.01 0 0.2707" rpy="-1.57079632679 -1.57079632679 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.5708" upper="2.094" velocity="4.0" effort="15"/>
  </joint>
  <link name="right_wrist">
    <collision><origin xyz="0 0 0"/><geometry><cylinder radius="0.06" length="0.165"/></geometry></collision>
  </link>
  <joint name="right_w2" type="revolute">
    <parent link="right_lower_forearm"/><child link="right_wrist"/>
    <origin xyz="0.115975 0 0" rpy="1.57079632679 0 1.57079632679"/>
    <axis xyz="0 0 1"/><limit lower="-3.059" upper="3.059" velocity="4.0" effort="15"/>
  </joint>
  <link name="right_hand">
    <collision><origin xyz="0 0 -0.0232"/><geometry><cylinder radius="0.04" length="0.0464"/></geometry></collision>
  </link>
  <joint name="right_hand_fixed" type="fixed">
    <parent link="right_wrist"/><child link="right_hand"/>
    <origin xyz="0 0 0.11355" rpy="0 0 0"/>
  </joint>
  <link name="right_gripper">
    <collision><origin xyz="0 0 0.08"/><geometry><cylinder radius="0.03" length="0.16"/></geometry></collision>
  </link>
  <joint name="right_gripper_fixed" type="fixed">
    <parent link="right_hand"/><child link="right_gripper"/>
  </joint>
</robot>

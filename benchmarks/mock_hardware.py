"""A UR5 on ros2_control's mock hardware, under an installed controller manager."""

import subprocess
from pathlib import Path
from typing import Any

import yaml

from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import TRAJECTORY
from tphsmm_ros.ros.launch.processes import Processes
from tphsmm_ros.sim.robots.robot_data import robots_folder

RATE = 500  # Hz, as on a UR e-Series
_FORWARD = "forward_command_controller/ForwardCommandController"
_TRAJECTORY = "joint_trajectory_controller/JointTrajectoryController"
_GRIPPERS = (
    "position_controllers/GripperActionController",
    "parallel_gripper_action_controller/GripperActionController",
)


def description(profile: Profile) -> str:
    """The URDF. Its finger follows 0.6 of the drive's travel, as if it closed on an object."""
    urdf = (robots_folder() / "ur_description/urdf/ur5_robot.urdf").read_text()
    urdf = urdf.replace("package://example-robot-data/robots", f"file://{robots_folder()}")
    arm, finger = profile.arms[0], profile.gripper.joint
    added = ""
    for name, mimic in (("drive", ""), (finger, '<mimic joint="drive" multiplier="0.6"/>')):
        added += (
            f'<link name="{name}_link"/><joint name="{name}" type="revolute">{mimic}'
            f'<parent link="tool0"/><child link="{name}_link"/>'
            '<limit lower="0" upper="0.8" effort="50" velocity="1"/></joint>'
        )
    added += '<ros2_control name="mock" type="system">'
    added += "<hardware><plugin>mock_components/GenericSystem</plugin></hardware>"
    for name, angle in zip((*arm.joints, "drive", finger), (*arm.rest_posture, 0, 0), strict=True):
        added += f'<joint name="{name}">'
        for kind, value in (("position", angle), ("velocity", 0.0)):
            added += f'<command_interface name="{kind}"/>' * (name != finger)
            added += f'<state_interface name="{kind}">'
            added += f'<param name="initial_value">{value}</param></state_interface>'
        added += "</joint>"
    return urdf.replace("</robot>", f"{added}</ros2_control></robot>")


def start(
    processes: Processes, programs: Path, folder: Path, profile: Profile, namespace: str
) -> None:
    """Start the manager and its controllers, once `robot_description` is published.

    The mock hardware reports each command as its state, one cycle later. A forward controller
    takes the place of freedrive, so that a script can move the arm as a hand would.

    Args:
        processes: ends the manager.
        programs: the folder of `ros2_control_node` and `spawner`.
        folder: for the controllers' parameters.
        profile: names the controllers. With a forward one, the gripper's is the parallel one.
        namespace: the robot's.
    """
    joints, is_trajectory = list(profile.arms[0].joints), profile.controller.kind == TRAJECTORY
    forward, both = {"joints": joints, "interface_name": "position"}, ["position", "velocity"]
    trajectory = {"joints": joints, "command_interfaces": both, "state_interfaces": both}
    controllers: dict[str, tuple[str, dict[str, Any]]] = {
        "joint_state_broadcaster": ("joint_state_broadcaster/JointStateBroadcaster", {}),
        profile.controller.name: (_TRAJECTORY, trajectory)
        if is_trajectory
        else (_FORWARD, forward | {"joints": joints[::-1]}),
        profile.gripper.action.split("/")[0]: (_GRIPPERS[not is_trajectory], {"joint": "drive"}),
        profile.hand_guiding.controller: (_FORWARD, forward),
    }
    file = folder / "controllers.yaml"
    manager: dict[str, Any] = {"update_rate": RATE}
    sections = {"controller_manager": manager}
    for name, (kind, parameters) in controllers.items():
        manager[name] = {"type": kind, "params_file": str(file)}
        sections |= {name: parameters} if parameters else {}
    content = {f"/**/{name}": {"ros__parameters": each} for name, each in sections.items()}
    file.write_text(yaml.safe_dump(yaml.safe_load(str(content))))  # ROS reads no YAML aliases
    ros = ["--ros-args", "-r", f"__ns:=/{namespace}"]
    node = [str(programs / "ros2_control_node"), *ros, "--params-file", str(file)]
    processes.start("manager", node)
    *active, inactive = controllers
    for names in (active, [inactive, "--inactive"]):
        subprocess.run([programs / "spawner", *names, *ros], check=True, timeout=120)

"""Reads a robot's bags and joint files by its profile, and finds its tip from its joints."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.config.resources import resource
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.transforms import composed
from tphsmm_ros.io.columns import POSITION
from tphsmm_ros.io.files import read_text
from tphsmm_ros.io.importers.joint_tables import joints_in, open_joint_table, read_joint_table
from tphsmm_ros.io.importers.robot_log import LogContents, RobotLog, RobotSignals, TimeSeries
from tphsmm_ros.io.tables.column_mapping import Sources
from tphsmm_ros.io.tables.headers import HeaderError
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.robots.driver import driver_module
from tphsmm_ros.robots.profile import Profile

_log = logging.getLogger(__name__)

_MAX_URDF_BYTES = 16 * 2**20


@dataclass(frozen=True)
class LoggedRobot:
    """A log, and the robot that made it.

    Attributes:
        log: its time series.
        profile: the robot, with the names that the log uses.
        urdf: the log's own URDF; empty if it has none.
        description: a URDF file that the user gave, which wins over the log's and the profile's.
        base_frame: the base frame that the user gave, if any.
    """

    log: RobotLog
    profile: Profile
    urdf: str
    description: Path | None
    base_frame: str | None

    def demonstration(
        self, arm: str | None, tip: float | None, fixed: Frames
    ) -> tuple[Demonstration, str, float | None]:
        """The demonstration, its arm, and the tool's length unless the log has the tip's pose.

        Args:
            arm: the arm's name; None for the only one, or the one that moves.
            tip: the tool's length, m; None for the profile's.
            fixed: constant poses (7,) of task frames to add to the logged ones.
        """
        log, profile = self.log, self.profile
        arm = arm or (log.moving_arm() if len(profile.arms) > 1 else profile.arm_names[0])
        length = profile.tip_length if tip is None else tip
        forward = None
        if self.description or self.urdf or profile.description:
            forward = self._forward_kinematics(arm, length)
        else:
            log = replace(log, tips={arm: self._tips_from_tf(arm, length)})
        demo = log.demonstration(arm, _signals(profile).arms[arm], forward, fixed)
        demo = replace(demo, robot=profile.robot)
        if arm in self.log.tips:
            return demo, arm, None
        if tip is None:
            _log.warning("%s: assumed a tool %g m long. Give yours with --tip.", log.name, length)
        return demo, arm, length

    def _forward_kinematics(self, arm: str, length: float) -> Callable[[Array], Pose]:
        # Imported here, so that exported poses are read without Pinocchio.
        from tphsmm_ros.control.kinematics.solver import Kinematics

        profile, has_fixed_names = self.profile, _signals(self.profile).prefix is None
        path = self.description or (None if self.urdf else resource(profile.description))
        source = str(path) if path else f"The robot_description of {self.log.name}"
        urdf = read_text(path, _MAX_URDF_BYTES).content if path else self.urdf
        # Only the joints are needed, and the meshes may be on another computer. What is wrong with
        # text that is no XML, `arm_model_from` will say.
        with suppress(ElementTree.ParseError):
            robot = ElementTree.fromstring(urdf)
            for link in robot.findall("link"):
                link[:] = []
            urdf = ElementTree.tostring(robot, encoding="unicode")
            if not has_fixed_names:
                joints = [joint.get("name", "") for joint in robot.findall("joint")]
                profile = driver_module(profile, "logs").fit_prefix(profile, joints, source)
                profile = replace(profile, base_frame=self.base_frame or profile.base_frame)
        return Kinematics(profile.arm_model_from(arm, urdf, source), length).forward

    def _tips_from_tf(self, arm: str, length: float) -> TimeSeries:
        flange = self.log.flanges.get(arm)
        if flange is None:
            raise InputError(
                f"{self.log.name} has joint angles, but neither it nor the profile gives the "
                "arm's geometry. Name a URDF with --description. To save the running robot's: ros2 "
                "param get --hide-type robot_state_publisher robot_description > robot.urdf"
            )
        _log.warning("%s has no robot_description, so the tip was taken from TF.", self.log.name)
        half = self.profile.tool_yaw / 2
        tool = (0.0, 0.0, length, 0.0, 0.0, np.sin(half), np.cos(half))
        return TimeSeries(flange.time, np.array([composed(pose, tool) for pose in flange.values]))


def read_joint_file(
    path: Path, profile: Profile, sources: Sources, description: Path | None, base: str | None
) -> LoggedRobot:
    """Read a table of joint positions.

    Args:
        path: the file.
        profile: the robot.
        sources: the parsed `--column` options.
        description: a URDF to use in place of the profile's.
        base: a base frame to use in place of the profile's.

    Raises:
        HeaderError: the file is no such table, and may be one of poses.
    """
    table = open_joint_table(path, _signals(profile), sources)
    if set(POSITION) <= set(table.names) and not sources.keys() & {"pose", "x"}:
        # Read as a joint log, a demonstration would lose its measured tip, gripper and frames.
        raise HeaderError(f"{path} has the tip's own position, so it is no joint log.")
    if _signals(profile).prefix is not None:
        contents = LogContents(str(path), {"": joints_in(table, sources)}, {})
        profile, _ = driver_module(profile, "logs").fit_profile(profile, contents)
    log = read_joint_table(table, _signals(profile), sources)
    return LoggedRobot(log, profile, "", description, base)


def read_bag_file(
    path: Path,
    profile: Profile,
    frames: Sequence[str] | None,
    description: Path | None,
    base: str | None,
    progress: Callable[[int, int], None] | None = None,
) -> LoggedRobot:
    """Read a bag.

    Args:
        path: anything that `bag_files.is_bag` accepts.
        profile: the robot.
        frames: the task frames; None for all but the robot's, the cameras' and the world's.
        description: a URDF to use in place of the bag's or the profile's.
        base: a base frame to use in place of the profile's.
        progress: called with the number of messages read so far, and their total.
    """
    from tphsmm_ros.io.importers.bags import read_bag, survey_bag  # needs rosbags

    urdf = ""
    if _signals(profile).prefix is not None:
        contents = survey_bag(path, _signals(profile))
        if description:
            contents = contents._replace(
                descriptions={"": read_text(description, _MAX_URDF_BYTES).content}
            )
        profile, urdf = driver_module(profile, "logs").fit_profile(profile, contents)
    log = read_bag(path, _signals(profile), frames, base or profile.base_frame, progress)
    return LoggedRobot(log, profile, urdf, description, base)


def _signals(profile: Profile) -> RobotSignals:
    signals: RobotSignals = driver_module(profile, "logs").log_signals(profile)
    return signals

"""Imports a table of joint positions: a time column, and a column named after each joint."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tphsmm_ros.io import columns
from tphsmm_ros.io.demonstrations.parsing import joint_angles, optional_columns
from tphsmm_ros.io.importers.robot_log import GripperSignal, RobotLog, RobotSignals, TimeSeries
from tphsmm_ros.io.tables.column_mapping import Sources
from tphsmm_ros.io.tables.table import Table
from tphsmm_ros.io.tables.times import rising_time, time_source
from tphsmm_ros.io.tables.translation import missing_time_column, translate

_GRIPPER_TOLERANCE = 0.1  # of its range
_MAPPED_GRIPPER = GripperSignal(columns.GRIPPER, 0, 1)


def read_joint_table(path: Path, robot: RobotSignals, sources: Sources) -> RobotLog:
    """Read a table, in any of the encodings and layouts that a demonstration may have.

    Args:
        path: the file.
        robot: gives the names of the joint and gripper columns.
        sources: the parsed `--column` options.

    Raises:
        HeaderError: the file has no column for any of the robot's joints.
    """
    joints = [joint for arm in robot.arms.values() for joint in arm.joint_names]
    known = {name.lower() for joint in joints for name in (joint, columns.joint_column(joint))}

    def missing_columns(names: Sequence[str]) -> list[str]:
        has_joints = not known.isdisjoint([*names, *map(str.lower, sources)])
        return missing_time_column(sources, names) + ([] if has_joints else joints[:1])

    table = Table(path, missing_columns)
    sources = table.resolved(sources)
    clock = time_source(table, sources.get("t"))
    translate(table, sources)
    time, kept = rising_time(table, clock)
    angles, log = joint_angles(table, joints), RobotLog(str(path))
    for name, arm in robot.arms.items():
        missing = [joint for joint in arm.joint_names if joint not in angles]
        if len(missing) == len(arm.joint_names):
            continue
        if missing:
            raise table.error(None, f"nothing for {', '.join(missing)}. Give all the arm's joints.")
        values = np.column_stack([angles[joint] for joint in arm.joint_names])
        log.joints[name] = TimeSeries(time[kept], values[kept])
        signal = _MAPPED_GRIPPER if columns.GRIPPER in sources else arm.gripper_column
        column, opened, closed = signal
        if (gripper := optional_columns(table, [column])) is not None:
            closure = signal.closure(gripper)
            cause = f"'{column}' is {{}}. It should run from {opened}, open, to {closed}, closed."
            out_of_range = np.abs(closure[:, 0] - 0.5) > 0.5 + _GRIPPER_TOLERANCE
            table.refuse(out_of_range, cause, gripper[:, 0])
            log.grippers[name] = TimeSeries(time[kept], closure[kept])
    if not log.joints:
        raise table.error(None, "the columns of the joints are empty. Fill them in or delete them.")
    return log

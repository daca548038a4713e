"""Imports a table of joint positions: a column for each joint, or `JointState` messages as rows."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.io import columns
from tphsmm_ros.io.demonstrations.parsing import joint_angles, optional_columns
from tphsmm_ros.io.importers.robot_log import (
    ArmSignals,
    GripperSignal,
    RobotLog,
    RobotSignals,
    TimeSeries,
)
from tphsmm_ros.io.tables.column_mapping import Source, Sources
from tphsmm_ros.io.tables.table import FIRST_NAME, Table
from tphsmm_ros.io.tables.times import rising_time, time_source
from tphsmm_ros.io.tables.translation import (
    forward_filled,
    hand_candidates,
    missing_time_column,
    translate,
)

_log = logging.getLogger(__name__)

_GRIPPER_TOLERANCE = 0.1  # of its range
_MAX_RADIANS = 6.3  # a full turn, and an encoder's overshoot
_MAPPED_GRIPPER = GripperSignal(columns.GRIPPER, 0, 1)
_JOINT_LABEL = re.compile(
    r"(?:.*joint[_ ]states[./]|joint:)?(?P<joint>.*?)(?:[./_ ](?:position|pos))?", re.IGNORECASE
)
"""A joint's heading: its name, perhaps within a path as in `/joint_states/elbow/position`."""


def open_joint_table(path: Path, robot: RobotSignals, sources: Sources) -> Table:
    """Open a table, in any of the encodings and layouts that a demonstration may have.

    Args:
        path: the file.
        robot: gives the names of the joints.
        sources: the parsed `--column` options.

    Raises:
        HeaderError: the file has none of the robot's joints, or is better read for its poses.
    """
    joints = [joint for arm in robot.arms.values() for joint in arm.joint_names]
    endings = tuple(joint.removeprefix(robot.prefix or "").lower() for joint in joints)

    def is_joint(label: str) -> bool:
        name = _joint_of(label).lower()
        return name in endings if robot.prefix is None else name.endswith(endings)

    declared = {source.name for ours, source in sources.items() if is_joint(ours) and source.name}
    if robot.prefix is None:
        declared |= {name.lower() for each in joints for name in (each, columns.joint_column(each))}

    def missing_columns(names: Sequence[str]) -> list[str]:
        has_joints = any(name in declared for name in names)
        # Otherwise the tip's own pose wins, unless `--column pose=` drops it.
        if not has_joints and ("pose" in sources or not hand_candidates(names)):
            has_joints = any(is_joint(name) or FIRST_NAME.fullmatch(name) for name in names)
        return missing_time_column(sources, names) + ([] if has_joints else joints[:1])

    return Table(path, missing_columns)


def joints_in(table: Table, sources: Sources) -> set[str]:
    """The names of all that could be joints. If a spreadsheet re-cased them, in lower case."""
    names = set(map(_joint_of, [*table.labels, *sources]))
    return {name.lower() if name.isupper() or name.istitle() else name for name in names}


def read_joint_table(table: Table, robot: RobotSignals, sources: Sources) -> RobotLog:
    """Read each arm's joints and gripper.

    Args:
        table: from `open_joint_table`.
        robot: gives the names of the joint and gripper columns.
        sources: the parsed `--column` options.
    """
    sources = table.resolved(sources)
    joints = [joint for arm in robot.arms.values() for joint in arm.joint_names]
    fingers = [arm.finger_joint.name for arm in robot.arms.values() if arm.finger_joint]
    found = _joint_sources(
        table, joints if columns.GRIPPER in sources else joints + fingers, sources
    )
    sources = {**found, **sources, "pose": Source("")}
    positions = [sources.get(columns.joint_column(joint), Source("")).name for joint in joints]
    is_sparse = table.merge_rows_without([name for name in positions if name in table.names])
    clock = time_source(table, sources.get("t"))
    translate(table, sources)
    time, kept = rising_time(table, clock)
    if is_sparse:
        present = [
            name for joint in joints if (name := columns.joint_column(joint).lower()) in table.names
        ]
        if partial := np.isnan([table.numbers(name) for name in present]).any(axis=0).sum():
            _log.warning(
                "%s: %d rows lack a joint, so its last angle was kept.", table.path, partial
            )
        for label in [*map(columns.joint_column, joints + fingers), columns.GRIPPER]:
            if label.lower() in table.names:
                table.put(label, forward_filled(table.numbers(label.lower())))
    angles, log = joint_angles(table), RobotLog(str(table.path))
    for name, arm in robot.arms.items():
        missing = [joint for joint in arm.joint_names if joint not in angles]
        if len(missing) == len(arm.joint_names):
            continue
        if missing:
            raise table.error(None, f"nothing for {', '.join(missing)}. Give all the arm's joints.")
        for joint in sorted(set(arm.joint_names) - set(arm.wrapped_joints)):
            cause = f"'{joint}' is {{}}, which looks like degrees. Give radians, or use --column."
            table.refuse(np.abs(angles[joint]) > _MAX_RADIANS, cause, angles[joint])
        values = np.column_stack([angles[joint] for joint in arm.joint_names])
        log.joints[name] = TimeSeries(time[kept], values[kept])
        if (closure := _closure(table, arm, columns.GRIPPER in sources)) is not None:
            log.grippers[name] = TimeSeries(time[kept], closure[kept])
        elif (
            arm.finger_joint and arm.finger_joint.name in angles and columns.GRIPPER not in sources
        ):
            finger = angles[arm.finger_joint.name][:, None]
            log.fingers[name] = TimeSeries(
                time[kept], _scaled(table, arm.finger_joint, finger)[kept]
            )
    if not log.joints:
        raise table.error(
            None, f"there are no positions of {joints[0]}. Check the file, and --profile."
        )
    return log


def _joint_of(label: str) -> str:
    match = _JOINT_LABEL.fullmatch(label)
    return unquote(match["joint"]).strip().replace(" ", "_") if match else label


def _joint_sources(table: Table, joints: Iterable[str], given: Sources) -> Sources:
    """The source of each of these joints that has a column, unless `--column` has given one."""
    sources = {}
    for joint in joints:
        ours = columns.joint_column(joint)
        labelled = zip(table.labels, table.names, strict=True)
        names = [name for label, name in labelled if _joint_of(label).lower() == joint.lower()]
        names = [name for name in names if name == joint.lower()] or names
        if ours not in given and len(set(names)) > 1:
            cause = f"both '{names[0]}' and '{names[1]}' could be {joint}."
            raise table.error(None, f"{cause} Choose with --column {ours}={names[0]}.")
        if ours not in given and names:
            sources[ours] = Source(names[0])
    return sources


def _closure(table: Table, arm: ArmSignals, is_mapped: bool) -> Array | None:
    """(N, 1) from 0 open to 1 closed; None if the table has no column for the gripper."""
    signal = _MAPPED_GRIPPER if is_mapped else arm.gripper_column
    values = optional_columns(table, [signal.name])
    return None if values is None else _scaled(table, signal, values)


def _scaled(table: Table, signal: GripperSignal, values: Array) -> Array:
    closure: Array = signal.closure(values)
    table.refuse(
        np.abs(closure[:, 0] - 0.5) > 0.5 + _GRIPPER_TOLERANCE,
        f"'{signal.name}' is {{}}. It should run from {signal.opened}, open, to {signal.closed}, "
        f"closed. For another range, add --column gripper={signal.name}:OPEN..CLOSED.",
        values[:, 0],
    )
    return closure

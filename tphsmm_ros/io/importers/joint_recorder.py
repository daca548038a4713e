"""The files of the Baxter SDK's `joint_recorder.py`: time, then each arm's joints and gripper."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tphsmm_ros.io.demonstrations import columns
from tphsmm_ros.io.demonstrations.parsing import joint_angles, optional_columns
from tphsmm_ros.io.importers.robot_log import Arms, Recording, Stream, closure
from tphsmm_ros.io.tables.column_mapping import Sources
from tphsmm_ros.io.tables.table import Table
from tphsmm_ros.io.tables.times import rising_time, time_source
from tphsmm_ros.io.tables.translation import lacking_time, translate

_FINGER_TOLERANCE = 10.0


def read_joint_recorder(path: Path, arms: Arms, sources: Sources) -> Recording:
    """Read a file, in any of the forms that a demonstration may take. HeaderError if no joints."""

    def lacking(names: Sequence[str]) -> list[str]:
        has_joints = any(map(columns.JOINT.fullmatch, [*names, *sources]))
        return lacking_time(sources, names) + ([] if has_joints else ["left_s0"])

    table = Table(path, lacking)
    clock = time_source(table, sources.get("t"))
    translate(table, sources)
    time, kept = rising_time(table, clock)
    angles, recording = joint_angles(table), Recording(str(path))
    for side, names in arms.items():
        missing = [name for name in names if name not in angles]
        if len(missing) == len(names):
            continue
        if missing:
            raise table.error(None, f"nothing for {', '.join(missing)}. Give all seven joints.")
        values = np.column_stack([angles[name] for name in names])
        recording.joints[side] = Stream(time[kept], values[kept])
        if (fingers := optional_columns(table, [f"{side}_gripper"])) is not None:
            table.refuse(
                np.abs(fingers[:, 0] - 50) > 50 + _FINGER_TOLERANCE,
                f"'{side}_gripper' is {{}}. It should run from 100, open, to 0, closed.",
                fingers[:, 0],
            )
            recording.grippers[side] = Stream(time[kept], closure(fingers[kept]))
    if not recording.joints:
        raise table.error(None, "the columns of the joints are empty. Fill them in or delete them.")
    return recording

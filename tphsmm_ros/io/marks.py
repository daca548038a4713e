"""Marks: static task frames that the user sets by touching an object with the tip."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from tphsmm_ros.arrays import Pose
from tphsmm_ros.config.settings import from_mapping
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.io.columns import check_frame_names
from tphsmm_ros.io.limits import is_plausible
from tphsmm_ros.io.yaml_files import read_yaml

_POINTING_DOWN = np.array([0.0, 1.0, 0.0, 0.0])


@dataclass(frozen=True)
class Mark:
    """A marked task frame.

    Attributes:
        name: its name in TF.
        parent: the frame in which the pose is given, usually the robot's base.
        pose: x, y, z in metres, then the quaternion qx, qy, qz, qw.
    """

    name: str
    parent: str
    pose: tuple[float, ...]

    def __post_init__(self) -> None:
        check_frame_names([self.name])
        if self.name.startswith("/"):
            raise InputError(f"TF does not take '{self.name}'. Leave out the leading slash.")
        if len(self.pose) != 7 or not is_plausible(self.pose):
            raise InputError(f"The pose of '{self.name}' must be metres and a unit quaternion.")

    @classmethod
    def at_tip(cls, name: str, base: str, tip: Pose, turned: bool) -> "Mark":
        """Make a mark at the tip's position.

        Args:
            name: the new frame's name.
            base: the robot's base frame.
            tip: (7,) the tip's pose in `base`, metres and a quaternion.
            turned: if False, the mark has the base's axes. If True, it has them when the hand
                points down, and rotates with the hand.
        """
        rotation = quaternions.multiply(tip[3:], quaternions.conjugate(_POINTING_DOWN))
        pose = np.append(tip[:3], rotation if turned else quaternions.IDENTITY)
        return cls(name, base, tuple(np.round(pose, 6).tolist()))


@dataclass(frozen=True)
class _MarksFile:
    marks: tuple[Mark, ...] = ()


class Marks:
    """The marks stored in a data folder's `marks.yaml`. A change that cannot be saved is not made.

    Args:
        folder: the data folder.
        robot_frames: a regular expression for the robot's own frames, which a mark may not shadow.
    """

    def __init__(self, folder: Path, robot_frames: str = "") -> None:
        self.path, self._robot_frames = folder / "marks.yaml", robot_frames
        content = read_yaml(self.path) if self.path.exists() else {}
        marks = from_mapping(_MarksFile, content, str(self.path)).marks
        entries = next(iter(content.values()), None) or ()
        for mark, entry in zip(marks, entries, strict=True):
            try:
                self._checked(mark)
            except InputError as error:
                line = min(entry.lines.values(), default=1)
                raise InputError(f"{self.path}, line {line}: {error}") from error
        self.by_name = {mark.name: mark for mark in marks}

    def set(self, mark: Mark) -> None:
        """Add a mark, or move the one of that name."""
        self._save(self.by_name | {mark.name: self._checked(mark)})

    def forget(self, name: str) -> None:
        """Remove a mark."""
        if name not in self.by_name:
            known = ", ".join(self.by_name) or "none"
            raise InputError(f"'{name}' is not marked. The marks are: {known}.")
        self._save({other: mark for other, mark in self.by_name.items() if other != name})

    def _checked(self, mark: Mark) -> Mark:
        if mark.name == mark.parent or re.fullmatch(self._robot_frames, mark.name):
            raise InputError(f"'{mark.name}' is one of the robot's frames. Choose another name.")
        return mark

    def _save(self, marks: dict[str, Mark]) -> None:
        check_frame_names(marks)
        content = {"marks": [vars(mark) for mark in marks.values()]}
        text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True)
        write_atomically(self.path, text.encode())
        self.by_name = marks

"""Task frames that were set by touching them with the tip, kept in the data folder."""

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
from tphsmm_ros.io.demonstrations.columns import check_frame_names
from tphsmm_ros.io.recording.samples import is_plausible
from tphsmm_ros.io.yaml_files import read_yaml

_POINTING_DOWN = np.array([0.0, 1.0, 0.0, 0.0])


@dataclass(frozen=True)
class Mark:
    """A frame's pose in its parent: metres, then a quaternion."""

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
        """A `turned` mark has the base's axes when the hand points down, and turns with it."""
        turn = quaternions.multiply(tip[3:], quaternions.conjugate(_POINTING_DOWN))
        pose = np.append(tip[:3], turn if turned else quaternions.IDENTITY)
        return cls(name, base, tuple(np.round(pose, 6).tolist()))


@dataclass(frozen=True)
class _File:
    marks: tuple[Mark, ...] = ()


class Marks:
    """The content of `marks.yaml`. A change that cannot be saved is not made."""

    def __init__(self, folder: Path, robot_frames: str = "") -> None:
        self.path, self._robot_frames = folder / "marks.yaml", robot_frames
        content = read_yaml(self.path) if self.path.exists() else {}
        marks = from_mapping(_File, content, str(self.path)).marks
        self.by_name = {mark.name: self._checked(mark) for mark in marks}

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
            raise InputError(
                f"'{mark.name}' is one of the robot's frames, so it cannot be in {self.path}. "
                "Choose another name."
            )
        return mark

    def _save(self, marks: dict[str, Mark]) -> None:
        check_frame_names(marks)
        content = {"marks": [vars(mark) for mark in marks.values()]}
        text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True)
        write_atomically(self.path, text.encode())
        self.by_name = marks

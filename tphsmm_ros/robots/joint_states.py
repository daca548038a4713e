"""Merges joint state messages by name, since each may carry any of the joints, in any order."""

import math
from collections.abc import Sequence

_MAX_OTHER_JOINTS = 200


class JointMerger:
    """The latest position of every joint. Non-finite numbers are kept, for the reader to report.

    Attributes:
        angles: those of the arm's joints, in the order in which they were named, rad.
        others: the positions of the robot's other joints, by name.
    """

    def __init__(self, joints: Sequence[str]) -> None:
        self._index = {name: index for index, name in enumerate(joints)}
        self._times = [-math.inf] * len(joints)
        self.angles = [math.nan] * len(joints)
        self.others: dict[str, float] = {}

    @property
    def time(self) -> float:
        """The arrival of the arm's stalest joint, s; -inf until every one has arrived."""
        return min(self._times)

    def add(self, names: Sequence[str], positions: Sequence[float], time: float) -> bool:
        """Merge one message. Returns whether it had any of the arm's joints.

        Args:
            names: the message's joints.
            positions: theirs, rad or m.
            time: its arrival, s.
        """
        if len(names) != len(positions):
            return False
        has_arm = False
        for name, position in zip(names, positions, strict=True):
            index = self._index.get(name)
            if index is not None:
                self.angles[index], self._times[index], has_arm = position, time, True
            elif len(self.others) < _MAX_OTHER_JOINTS or name in self.others:
                self.others[name] = position
        return has_arm

"""Where everything is: before the arm moves, and at each moment after."""

from dataclasses import dataclass, field

from tphsmm_ros.arrays import Array, Pose

Contacts = frozenset[frozenset[str]]
"""Pairs of bodies that touch, by name."""


@dataclass(frozen=True, eq=False)
class Situation:
    """Where everything is before the arm moves.

    Attributes:
        arm: `left` or `right`.
        start: the tip's pose.
        frames: the poses of the things that the camera tracks.
        posture: (7,) joint angles, rad, near which the arm starts; None for its usual ones.
        demonstrated: for a recording's situation, how near its tip came to each frame, m.
        untracked: the poses of other things.
        positions: of the things that slide or turn on a joint, m or rad; by default 0.
        feasible: false if a search has found no posture that keeps clear of everything.
    """

    arm: str
    start: Pose
    frames: dict[str, Pose]
    posture: Array | None = None
    demonstrated: dict[str, float] = field(default_factory=dict)
    untracked: dict[str, Pose] = field(default_factory=dict)
    positions: dict[str, float] = field(default_factory=dict)
    feasible: bool = True


@dataclass(frozen=True, eq=False)
class Truth:
    """The world as it is. Only the teacher, scenarios and the judge may look.

    Attributes:
        joints: the arm's seven angles, rad, then the tool's joints, m.
        poses: of every thing.
        positions: of the things that slide or turn on a joint, m or rad.
        contacts: during the latest step.
        held: the thing in the gripper; empty for none.
    """

    tip: Pose
    joints: Array
    poses: dict[str, Pose]
    positions: dict[str, float]
    contacts: Contacts
    held: str

    def touches(self, one: str, other: str) -> bool:
        return frozenset((one, other)) in self.contacts

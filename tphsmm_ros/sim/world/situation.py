"""The initial conditions of a run, and the ground truth at each step."""

from dataclasses import dataclass, field

from tphsmm_ros.arrays import Array, Pose

Contacts = frozenset[frozenset[str]]
"""The pairs of bodies that touch, by name."""


@dataclass(frozen=True, eq=False)
class Situation:
    """Where everything is before the arm moves.

    Attributes:
        arm: `left` or `right`.
        start: (7,) pose of the tip.
        frames: the poses of the task frames, which the camera tracks.
        posture: (J,) joint angles that seed the IK of the start, rad; None for the robot's own.
        demonstrated: for a recorded situation, the tip's closest approach to each frame, m.
        untracked: the poses of the other objects.
        positions: the joint positions of articulated objects, m or rad; by default 0.
        feasible: false if a search found no collision-free postures along the teacher's path.
        elbow_up: seed the IK with the robot's elbow-up posture, rather than its rest posture.
    """

    arm: str
    start: Pose
    frames: dict[str, Pose]
    posture: Array | None = None
    demonstrated: dict[str, float] = field(default_factory=dict)
    untracked: dict[str, Pose] = field(default_factory=dict)
    positions: dict[str, float] = field(default_factory=dict)
    feasible: bool = True
    elbow_up: bool = False


@dataclass(frozen=True, eq=False)
class PhysicsState:
    """The world after a step, as a physics engine reports it.

    Attributes:
        joints: the positions of the arm's joints, rad, then of the gripper's, m.
        poses: the pose (7,) of every object.
        positions: the joint position of every articulated object, rad or m.
        seal_force: (3,) force of the suction seal on its object, in base axes, N.
        contacts: those at any time during the step.
    """

    joints: Array
    poses: dict[str, Pose]
    positions: dict[str, float]
    seal_force: Array
    contacts: Contacts


@dataclass(frozen=True, eq=False)
class GroundTruth(PhysicsState):
    """The true state of the world. Only the teacher, the scenarios and the judge may read it.

    Attributes:
        tip: (7,) pose of the tip.
        held: the object in the gripper; empty for none.
    """

    tip: Pose
    held: str

    def touches(self, one: str, other: str) -> bool:
        """Return whether two bodies were in contact during the latest step."""
        return frozenset((one, other)) in self.contacts

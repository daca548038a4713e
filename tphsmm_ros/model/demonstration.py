"""One demonstration of a task, as plain arrays."""

from dataclasses import dataclass, field

from tphsmm_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Demonstration:
    """The hand's trajectory and the task frames around it, in the robot's base frame.

    Attributes:
        time: (T,) seconds, strictly rising, at any rate.
        position: (T, 3) the tip, metres.
        orientation: (T, 4) unit quaternions x, y, z, w, of either sign.
        gripper: (T,) 0 open to 1 closed or sucking.
        rates: (T, 8) per-second rates of position, orientation and gripper.
        frames: name to (T, 7) poses. A row is NaN where the frame was not observed. The last
            four columns are NaN throughout for a frame without orientation.
        joints: joint name to (T,) angles, radians.
        name: where it came from, for messages.
        robot: the `robot` of the profile that it was recorded on; empty if that is not known.
    """

    time: Array
    position: Array
    orientation: Array | None = None
    gripper: Array | None = None
    rates: Array | None = None
    frames: dict[str, Array] = field(default_factory=dict)
    joints: dict[str, Array] = field(default_factory=dict)
    name: str = "demonstration"
    robot: str = ""

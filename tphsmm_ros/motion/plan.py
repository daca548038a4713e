"""The planner's inputs and outputs: a schedule of states, extra costs, and a trajectory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tphsmm_ros.arrays import Array, Pose


@dataclass(frozen=True)
class Event:
    """A keypose in a schedule.

    Attributes:
        step: the step at which the plan reaches it.
        action: "close", "open" or "touch".
        frame: its dominant task frame; None for the robot's base.
        state: the model's state at that step.
    """

    step: int
    action: str
    frame: str | None
    state: int


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which state the task is in at each step. Step k is at task time k * dt.

    Attributes:
        states: (T,) the state at each step.
        dt: seconds per step.
        events: the keyposes, in order.
        start: the hand's pose when the task began; None for the demonstrations' mean.
        holds: the first and last step of each deliberate wait, which keeps its length at any speed.
        closures: (T,) the gripper's command at each step, from 0 (open) to 1 (gripping). It changes
            at a grasp or release, and where the empty gripper was opened or closed part of the way.
            None if the skill knows only open and closed.
        flipped: the hand does the task turned by 180° about its z axis.
        blends: (T,) in a loop, how far each step's target has moved toward the other stored cycle.
    """

    states: Array
    dt: float
    events: tuple[Event, ...] = ()
    start: Pose | None = None
    holds: tuple[tuple[int, int], ...] = ()
    closures: Array | None = None
    flipped: bool = False
    blends: Array | None = None

    @property
    def duration(self) -> float:
        """The task time of the last step, seconds."""
        return (len(self.states) - 1) * self.dt


@dataclass(frozen=True, eq=False)
class PlaneCosts:
    """Extra costs weight * (normal . position - offset)^2, each attracting one step to a plane.

    Attributes:
        steps: (P,) steps of the schedule. They may repeat; those already passed are ignored.
        normals: (P, 3) unit vectors in the base frame.
        offsets: (P,) metres.
        weights: (P,) per square metre, like the states' precisions.
    """

    steps: Array
    normals: Array
    offsets: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory from a start to the end of a schedule, where it rests.

    Attributes:
        times: (N,) task time, seconds: the start, then each step still ahead. Once the schedule
            is over there is only the start.
        steps: (N,) the step of each row; for the start, the last step passed.
        states: (N, 16) position, quaternion and gripper, then their rates. Row 0 is the start.
            The quaternions keep the start's sign and are not normalised.
        targets: (K, 16) the mean of each state, adapted to the frames.
        precisions: (K, 16, 16) their precisions.
        schedule: the timing that the path follows.
    """

    times: Array
    steps: Array
    states: Array
    targets: Array
    precisions: Array
    schedule: Schedule

    @cached_property
    def poses(self) -> Array:
        """(N, 7) positions and unit quaternions."""
        poses = self.states[:, :7].copy()
        poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
        return poses

    def at(self, time: float) -> Array:
        """The state (16,) at a task time: the start before the plan, and at rest after it."""
        if time >= self.times[-1]:
            return np.concatenate([self.states[-1, :8], np.zeros(8)])
        time = max(time, self.times[0])
        row = int(self.times.searchsorted(time, side="right")) - 1
        since = time - self.times[row]
        rate, next_rate = self.states[row : row + 2, 8:]
        gained = (next_rate - rate) * (since / (self.times[row + 1] - self.times[row]))
        return np.concatenate([self.states[row, :8] + (rate + gained / 2) * since, rate + gained])

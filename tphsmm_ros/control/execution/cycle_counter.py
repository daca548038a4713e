"""Keeps the count of a repeated motion: each cycle is made once, and a disturbed one again."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.cycles import cycle_starts, latest_loop, loop_at
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import length
from tphsmm_ros.model.scales import DISTINCT_METRES
from tphsmm_ros.model.skill import Loop

_MAX_DISTURBED = 6  # cycles in one run


@dataclass
class CycleCounter:
    """Moves the task time by whole cycles, where the path has no gap between them.

    Args:
        replanner: has its task time moved.
        frames: the task frames to plan for.
        tolerance: how far the motion's place may move without disturbing a cycle, m.

    Attributes:
        period: the task time that one cycle of the present loop takes, s; infinite outside a loop.
    """

    _replanner: Replanner
    _frames: TaskFrames
    _tolerance: float
    period: float = math.inf
    _skipped: list[range] = field(default_factory=list)
    _place: Array | None = None
    _disturbed_until: float = -math.inf  # a step
    _disturbed: int = 0
    _owed: Counter[Loop] = field(default_factory=Counter)

    def finished(self) -> range:
        """The steps of the latest loop's whole cycles; empty if they advance, as in wiping."""
        replanner, states = self._replanner, self._replanner.schedule.states
        if (loop := latest_loop(replanner.skill, states[: replanner.step + 1])) is None:
            return range(0)
        starts = cycle_starts(loop, states)
        return self._closed(range(starts[0], starts[starts <= replanner.step][-1]))

    def skip_later(self, cycles: range) -> None:
        """Leave out these steps when the plan comes to them again, after a retreat past them."""
        if cycles and self._replanner.step < cycles.start:
            self._skipped.append(cycles)

    def update(self, until: float) -> None:
        """Call it after each advance along the plan. Skips no further than task time `until`, s."""
        replanner, schedule = self._replanner, self._replanner.schedule
        if self._skipped and replanner.step in self._skipped[-1]:
            self._jump(len(self._skipped.pop()), until)
        if (loop := loop_at(replanner.skill, schedule.states[replanner.step])) is None:
            self.period = math.inf
            # After a retreat out of the loop, it may turn out that the object had moved unseen.
            self._place = self._place if self._skipped else None
            return
        starts = cycle_starts(loop, schedule.states)
        last = range(starts[-2], starts[-1])
        self.period = len(last) * schedule.dt
        self._watch(loop, len(last))
        if self._owed[loop] and replanner.step == last.stop:
            self._disturbed_until = -math.inf
            if self._closed(range(starts[0], last.stop)):
                self._owed[loop] -= 1
                self._jump(-len(last), until)

    def check(self) -> None:
        """Raise a `Fault` if a disturbed cycle was not made again. Call it at the task's end."""
        if self._owed.total():
            raise Fault(
                Reason.TRACKING_ERROR,
                "The object moved during the repeated motion, and the strokes that missed it could "
                "not be made again. Hold the object in place, and send a new goal.",
            )

    def _watch(self, loop: Loop, period: int) -> None:
        """Owe the `loop` a cycle of `period` steps if its place moves, but not steadily."""
        step, frames = self._replanner.step, self._frames
        place = self._replanner.plan.targets[loop.first, :3]
        if self._place is None or any(frames.velocity(name).any() for name in frames.poses):
            self._place = place
        if length(place - self._place) > self._tolerance:
            self._place = place
            if step > self._disturbed_until:
                self._disturbed_until = step + period
                self._owed[loop] += 1
                self._disturbed += 1
        if self._disturbed > _MAX_DISTURBED:
            self._disturbed = 0
            raise Fault(Reason.TRACKING_ERROR, "The object keeps moving. Let it come to rest.")

    def _closed(self, steps: range) -> range:
        """These steps if the path is in the same place before and after them; otherwise none."""
        path = self._replanner.nominal_plan(self._frames.poses).poses[:, :3]
        # A loop begins and ends on a step, so each end may miss its phase by one.
        strides = np.linalg.norm(np.diff(path[steps.start : steps.stop + 1], axis=0), axis=1)
        allowed = DISTINCT_METRES + 2 * strides.max(initial=0.0)
        return steps if length(path[steps.stop] - path[steps.start]) < allowed else range(0)

    def _jump(self, steps: int, until: float) -> None:
        elapsed = self._replanner.elapsed + steps * self._replanner.schedule.dt
        self._replanner.skip_to(min(elapsed, until), self._frames.poses)

"""Keeps the count of a repeated motion: each cycle is made once, and a disturbed one again."""

import math
from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.cycles import cycle_starts, latest_loop
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import length
from tphsmm_ros.model.scales import DISTINCT_METRES

_MAX_DISTURBED = 6  # cycles in one run


@dataclass
class CycleCounter:
    """Moves the task time by whole cycles, where the path has no gap between them.

    Args:
        replanner: has its task time moved.
        frames: the task frames to plan for.
        tolerance: how far the motion's place may move without disturbing a cycle, m.
    """

    _replanner: Replanner
    _frames: TaskFrames
    _tolerance: float
    _skipped: list[range] = field(default_factory=list)
    _place: Array | None = None
    _disturbed_until: float = -math.inf  # a step
    _disturbed: int = 0
    _owed: int = 0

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
        state = schedule.states[replanner.step]
        loop = next((each for each in replanner.skill.loops if state in each.cycles), None)
        if loop is None:
            # After a retreat out of the loop, it may turn out that the object had moved unseen.
            self._place = self._place if self._skipped else None
            return
        starts = cycle_starts(loop, schedule.states)
        last = range(starts[-2], starts[-1])
        self._watch(replanner.plan.targets[loop.first, :3], len(last))
        if self._owed and replanner.step == last.stop:
            self._owed, self._disturbed_until = self._owed - 1, -math.inf
            self._jump(-len(self._closed(last)), until)

    def _watch(self, place: Array, period: int) -> None:
        """Owe a cycle of `period` steps if the motion's `place` (3,) moves, but not steadily."""
        step, frames = self._replanner.step, self._frames
        if self._place is None or any(frames.velocity(name).any() for name in frames.poses):
            self._place = place
        if length(place - self._place) > self._tolerance:
            self._place = place
            if step > self._disturbed_until:
                self._disturbed_until = step + period
                self._owed, self._disturbed = self._owed + 1, self._disturbed + 1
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

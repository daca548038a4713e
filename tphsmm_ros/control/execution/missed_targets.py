"""Finds out afterwards that a release or a press missed, because its target had moved unseen."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import length
from tphsmm_ros.model.scales import DISTINCT_METRES

_BACKS_OUT = 0.7  # the cosine between the ways in and out, above which a touch is a press


class _Assumed(NamedTuple):
    """A frame's `position` (3,) at the `time` of a keypose, which may `push` it along (3,)."""

    position: Array
    time: float
    push: Array


@dataclass
class MissedTargets:
    """Compares where a keypose's frame was assumed to be with where it is next observed.

    The hand often occludes its target. No one can tell then whether the target moved before the
    keypose or after, so either counts as a miss.

    Args:
        frames: the task frames of the run.
        replanner: gives the keyposes and the path.
        tolerance: how far the two positions may differ, m.
    """

    _frames: TaskFrames
    _replanner: Replanner
    _tolerance: float
    _assumed: dict[str, _Assumed] = field(default_factory=dict)
    _missed: dict[str, float] = field(default_factory=dict)

    @property
    def is_pending(self) -> bool:
        """Whether a target has come into view, and its pose is not confirmed yet."""
        return any(map(self._frames.tracker.is_in_view, self._assumed))

    def note_keypose(self) -> None:
        """Call it as the next keypose is made."""
        keypose, frames = self._replanner.next_keypose, self._frames
        if keypose is None or keypose.frame is None:
            return
        name, skill = frames.tf_names[keypose.frame], self._replanner.skill
        self._assumed.pop(name, None)
        is_taken = skill.taken_at.get(keypose.frame, np.inf) <= self._replanner.completed
        if is_taken or keypose.action == "close" or frames.velocity(keypose.frame).any():
            return
        push = np.zeros(3) if keypose.action == "open" else self._press_direction(keypose.step)
        if push is not None and name not in frames.carrying:
            self._assumed[name] = _Assumed(
                frames.poses[keypose.frame][:3], frames.tracker.now, push
            )

    def update(self) -> None:
        """Call it on every tick."""
        tracker = self._frames.tracker
        for name, (position, time, push) in list(self._assumed.items()):
            if tracker.is_confirmed(name, time):
                del self._assumed[name]
                shift = tracker.pose(name)[:3] - position
                if (miss := length(shift - (shift @ push) * push)) > self._tolerance:
                    self._missed[name] = miss

    def check(self) -> None:
        """Raise a `Fault` if a keypose has missed."""
        for name, miss in self._missed.items():
            raise Fault(
                Reason.STALE_FRAME,
                f"After the hand had left '{name}', that was seen {miss * 1000:.0f} mm from where "
                "it was assumed, so the hand may have missed it. Check, and send a new goal. If "
                "the task itself moves it, set check_grasp to false.",
            )

    def _press_direction(self, step: int) -> Array | None:
        """The way (3,) into the touch at `step`; None if the hand goes on, and so may push."""
        inward = self._replanner.approach_direction(self._frames.poses)
        path = self._replanner.nominal_plan(self._frames.poses).poses[step:, :3]
        offsets = path - path[0]
        away = offsets[np.linalg.norm(offsets, axis=1) > DISTINCT_METRES]
        return inward if len(away) and -inward @ away[0] > _BACKS_OUT * length(away[0]) else None

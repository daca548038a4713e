"""The check at a task's end: does the camera show that it was missed, or undone?"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution.cycles import cycle_starts, loop_at
from tphsmm_ros.control.execution.released_objects import ReleasedObjects
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import length
from tphsmm_ros.model.scales import DISTINCT_METRES

_BACKS_OUT = 0.7  # the cosine between the ways in and out, above which a touch is a press


class _Assumed(NamedTuple):
    """A target's `position` (3,) at the `time` of an action.

    The action may `push` it along (3,), or anywhere if that is None.
    """

    position: Array
    time: float
    push: Array | None


@dataclass
class OutcomeCheck:
    """Compares what a run has assumed with what the camera shows afterwards.

    The hand often occludes the target of a release, a press or a repeated motion. If that is next
    seen elsewhere, no one can tell whether it moved before the action or after, so either counts
    as a miss. So does a target that is gone when the hand has left. `ReleasedObjects` checks the
    objects that the task moves.

    Args:
        frames: the task frames of the run.
        replanner: gives the keyposes and the path.
        properties: of the skill.
        settings: `contact_tolerance`, and `check_grasp`, without which nothing is checked.
    """

    _frames: TaskFrames
    _replanner: Replanner
    _properties: SkillProperties
    _settings: ControlSettings
    _assumed: dict[str, _Assumed] = field(default_factory=dict)
    _missed: dict[str, str] = field(default_factory=dict)  # what the camera showed
    _occluded_from: dict[str, int] = field(default_factory=dict)  # a step of the present loop

    def __post_init__(self) -> None:
        skill, tolerance = self._properties.skill, self._settings.contact_tolerance
        self._released = ReleasedObjects(self._frames, skill, tolerance)

    def is_known(self) -> bool:
        """Whether the camera has nothing more to tell from here."""
        awaited = [*self._assumed, *self._released.unconfirmed()]
        is_pending = any(map(self._frames.tracker.is_due, awaited))
        return not (self._settings.check_grasp and is_pending)

    def note_keypose(self, tip: Pose) -> None:
        """Call it as the next keypose is made at `tip` (7,)."""
        keypose = self._replanner.next_keypose
        self._released.note_keypose(tip)
        if keypose is None or keypose.frame is None:
            return
        self._assumed.pop(self._frames.tf_names[keypose.frame], None)
        if keypose.action == "open":
            self._assume(keypose.frame, np.zeros(3))
        elif keypose.action == "touch":
            self._assume(keypose.frame, self._press(keypose.step))

    def update(self, tip: Pose, interrupted: bool) -> None:
        """Call it with the measured `tip` (7,) on every tick, `interrupted` or not."""
        self._released.update(tip, interrupted)
        self._watch_loop()
        self._watch_path()
        for name, assumed in list(self._assumed.items()):
            if self._frames.tracker.is_confirmed(name, assumed.time):
                self._compare(name, self._assumed.pop(name))
            elif interrupted:
                self._note_absence(name)  # before a person brings it back

    def check(self) -> None:
        """Raise a `Fault` if the task was not done. Call it at the task's end."""
        if not self._settings.check_grasp:
            return
        self._released.check()
        for name, assumed in self._assumed.items():
            # It has not come to rest, but that is no reason to trust the older estimate.
            if self._frames.tracker.is_in_view(name):
                self._compare(name, assumed)
            self._note_absence(name)
        for name, finding in self._missed.items():
            raise Fault(
                Reason.STALE_FRAME,
                f"After the hand had left '{name}', that {finding} where it was assumed, so the "
                "hand may have missed it. Check, and send a new goal. If the task itself moves "
                "or covers it, set check_grasp to false.",
            )

    def _assume(self, name: str, push: Array | None) -> None:
        """Remember where a frame is assumed, unless the hand or a conveyor moves it."""
        frames, tf_name = self._frames, self._frames.tf_names[name]
        is_taken = self._properties.skill.taken_at.get(name, np.inf) <= self._replanner.completed
        if not (is_taken or tf_name in frames.carrying or frames.velocity(name).any()):
            assumed = _Assumed(frames.poses[name][:3], frames.tracker.now, push)
            self._assumed.setdefault(tf_name, assumed)

    def _compare(self, tf_name: str, assumed: _Assumed) -> None:
        if assumed.push is None:
            return
        shift = self._frames.tracker.pose(tf_name)[:3] - assumed.position
        miss = length(shift - (shift @ assumed.push) * assumed.push)
        if miss > 2 * self._settings.contact_tolerance:
            self._missed[tf_name] = f"was seen {miss * 1000:.0f} mm from"

    def _note_absence(self, tf_name: str) -> None:
        if self._frames.tracker.is_missing(tf_name):
            self._missed[tf_name] = "was not found"

    def _press(self, step: int) -> Array | None:
        """The way (3,) into the touch at `step`; None if the hand goes on, and so may push."""
        inward = self._replanner.approach_direction(self._frames.poses)
        path = self._replanner.nominal_plan(self._frames.poses).poses[step:, :3]
        offsets = path - path[0]
        away = offsets[np.linalg.norm(offsets, axis=1) > DISTINCT_METRES]
        return inward if len(away) and -inward @ away[0] > _BACKS_OUT * length(away[0]) else None

    def _watch_path(self) -> None:
        """Note the occluded frames of a task that has no keypose and no loop, such as pouring."""
        skill, frames = self._properties.skill, self._frames
        if skill.contacts or skill.loops:
            return
        for name, tf_name in frames.tf_names.items():
            is_needed = self._replanner.step <= self._properties.last_relevant_step[name]
            if is_needed and tf_name not in frames.carrying and frames.tracker.is_occluded(tf_name):
                self._assume(name, None)

    def _watch_loop(self) -> None:
        """Note a loop's frame that is occluded for longer than one more cycle could make up for."""
        step, states = self._replanner.step, self._replanner.schedule.states
        frames, loop = self._frames, loop_at(self._properties.skill, states[step])
        if loop is None:
            self._occluded_from.clear()
            return
        for name in self._properties.loop_frames[loop]:
            tf_name = frames.tf_names[name]
            if tf_name in frames.carrying or frames.tracker.is_in_view(tf_name):
                self._occluded_from.pop(name, None)
                continue
            *_, last_cycle, end = cycle_starts(loop, states)
            if step - self._occluded_from.setdefault(name, step) > end - max(step, last_cycle):
                self._assume(name, np.zeros(3))

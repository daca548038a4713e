"""The check at a task's end: does the camera show that it was missed, or undone?"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution.cycles import cycle_starts, loop_at
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import MAX_CAMERA_DELAY, TaskFrames
from tphsmm_ros.geometry.poses import length, object_distance
from tphsmm_ros.model.scales import DISTINCT_METRES

_BACKS_OUT = 0.7  # the cosine between the ways in and out, above which a touch is a press


class _Assumed(NamedTuple):
    """A target's `position` (3,) at the `time` of an action, which may `push` it along (3,)."""

    position: Array
    time: float
    push: Array


@dataclass
class OutcomeCheck:
    """Compares what a run has assumed with what the camera shows afterwards.

    The hand often occludes the target of a release, a press or a repeated motion. If that is next
    seen elsewhere, no one can tell whether it moved before the action or after, so either counts
    as a miss. An object that the task moves must also be seen where it belongs, if it is seen.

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
    _missed: dict[str, float] = field(default_factory=dict)
    _occluded_from: dict[str, int] = field(default_factory=dict)  # a step of the present loop

    def is_known(self) -> bool:
        """Whether the camera has nothing more to tell from here."""
        tracker, released = self._frames.tracker, self._frames.released
        unconfirmed = [
            name
            for name, release in released.items()
            if not tracker.is_confirmed(name, release.time + MAX_CAMERA_DELAY)
        ]
        is_pending = any(map(tracker.is_in_view, [*self._assumed, *unconfirmed]))
        return not (self._settings.check_grasp and is_pending)

    def note_keypose(self) -> None:
        """Call it as the next keypose is made."""
        keypose = self._replanner.next_keypose
        if keypose is None or keypose.frame is None:
            return
        self._assumed.pop(self._frames.tf_names[keypose.frame], None)
        if keypose.action == "open":
            self._assume(keypose.frame, np.zeros(3))
        elif keypose.action == "touch" and (push := self._press(keypose.step)) is not None:
            self._assume(keypose.frame, push)

    def update(self) -> None:
        """Call it on every tick."""
        self._watch_loop()
        for name, assumed in list(self._assumed.items()):
            if self._frames.tracker.is_confirmed(name, assumed.time):
                self._compare(name, self._assumed.pop(name))

    def check(self) -> None:
        """Raise a `Fault` if the task was not done. Call it at the task's end."""
        if not self._settings.check_grasp:
            return
        for name in self._properties.skill.taken_at:
            self._check_placed(name)
        for name, assumed in self._assumed.items():
            # It has not come to rest, but that is no reason to trust the older estimate.
            if self._frames.tracker.is_in_view(name):
                self._compare(name, assumed)
        for name, miss in self._missed.items():
            raise Fault(
                Reason.STALE_FRAME,
                f"After the hand had left '{name}', that was seen {miss * 1000:.0f} mm from where "
                "it was assumed, so the hand may have missed it. Check, and send a new goal. If "
                "the task itself moves it, set check_grasp to false.",
            )

    def _assume(self, name: str, push: Array) -> None:
        """Remember where a frame is assumed, unless the hand or a conveyor moves it."""
        frames, tf_name = self._frames, self._frames.tf_names[name]
        is_taken = self._properties.skill.taken_at.get(name, np.inf) <= self._replanner.completed
        if not (is_taken or tf_name in frames.carrying or frames.velocity(name).any()):
            assumed = _Assumed(frames.poses[name][:3], frames.tracker.now, push)
            self._assumed.setdefault(tf_name, assumed)

    def _compare(self, tf_name: str, assumed: _Assumed) -> None:
        shift = self._frames.tracker.pose(tf_name)[:3] - assumed.position
        miss = length(shift - (shift @ assumed.push) * assumed.push)
        if miss > 2 * self._settings.contact_tolerance:
            self._missed[tf_name] = miss

    def _press(self, step: int) -> Array | None:
        """The way (3,) into the touch at `step`; None if the hand goes on, and so may push."""
        inward = self._replanner.approach_direction(self._frames.poses)
        path = self._replanner.nominal_plan(self._frames.poses).poses[step:, :3]
        offsets = path - path[0]
        away = offsets[np.linalg.norm(offsets, axis=1) > DISTINCT_METRES]
        return inward if len(away) and -inward @ away[0] > _BACKS_OUT * length(away[0]) else None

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

    def _check_placed(self, name: str) -> None:
        """Raise a `Fault` if an object that the task moves is seen not to be where it was left.

        An object may roll or be conveyed once it is released. So any place but its old one is
        accepted, unless the run was interrupted since: a person may then have undone the task.
        """
        skill, frames = self._properties.skill, self._frames
        tolerance, tf_name = self._settings.contact_tolerance, frames.tf_names[name]
        release = frames.released.get(tf_name)
        if not (release and frames.tracker.is_measured(tf_name, release.time + MAX_CAMERA_DELAY)):
            return
        old, seen = frames.poses[name], frames.tracker.pose(tf_name)
        was_moved = math.dist(release.pose[:3], old[:3]) > 2 * tolerance
        if name in skill.displaced and was_moved and math.dist(seen[:3], old[:3]) < tolerance:
            raise Fault(
                Reason.LOAD_LOST,
                f"The task moves '{tf_name}', but that is seen in its old place. Check the "
                "gripper, and send a new goal. If a new object takes its place, set "
                "check_grasp to false.",
            )
        # The hand shows where an object was left only if it grasped it, and did so once.
        first, *later = skill.contacts[skill.taken_at[name] :]
        is_handled_again = any(each.frame == name and each.action != "open" for each in later)
        if frames.expired_at < release.time or first.action != "close" or is_handled_again:
            return
        # One that no demonstration showed elsewhere may spring back.
        places = [release.pose] + [old] * (name not in skill.displaced)
        if min(self._shift_from(name, place) for place in places) > 2 * tolerance:
            raise Fault(
                Reason.LOAD_LOST,
                f"Since the task was interrupted, '{tf_name}' is not as it was released. Put "
                "it back that way and resume, or send a new goal.",
            )

    def _shift_from(self, name: str, place: Pose) -> float:
        """How far a released object is seen from `place` (7,), m. It may have fallen from there."""
        skill, seen = self._properties.skill, self._frames.estimate(name, place)
        if not skill.oriented[skill.frames.index(name)]:
            return math.dist(seen[:2], place[:2])
        return object_distance(np.r_[seen[:2], place[2], seen[3:]], place)

"""Checks that the objects which a run has put down are still as it left them."""

import math
from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution.replanner import approach_distance
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import MAX_CAMERA_DELAY, TaskFrames
from tphsmm_ros.geometry.poses import object_distance
from tphsmm_ros.model.skill import Skill


@dataclass
class _History:
    """What has become of one object since the hand last had it.

    Attributes:
        site: (3,) where the tip let go of it, m.
        rested: the pose (7,) in which it was first seen afterwards, before any interruption.
        is_interrupted: the run has been stopped or pushed since.
        guided_at: when a person last moved the hand beside it, s.
    """

    site: Array
    rested: Pose | None = None
    is_interrupted: bool = False
    guided_at: float = -math.inf


@dataclass
class ReleasedObjects:
    """Follows each object from its release to the task's end.

    An object may roll, spring back or be conveyed once it is released. So any place is accepted
    that is nearer to the release than to its old one, unless the run was interrupted since: a
    person may then have undone the task.

    Args:
        frames: the task frames of the run.
        skill: says which frames the task moves.
        tolerance: the setting `contact_tolerance`, m.
    """

    _frames: TaskFrames
    _skill: Skill
    _tolerance: float
    _histories: dict[str, _History] = field(default_factory=dict)  # by TF name
    _guided: list[Array] = field(default_factory=list)  # the tip's path in this interruption
    _last_move: float = -math.inf

    def note_keypose(self, tip: Pose) -> None:
        """Call it as a keypose is made at `tip` (7,), before anything is detached."""
        self._histories |= {name: _History(tip[:3]) for name in self._frames.carrying}

    def update(self, tip: Pose, interrupted: bool) -> None:
        """Call it with the measured `tip` (7,) on every tick, `interrupted` or not."""
        tracker, guided = self._frames.tracker, self._guided
        if interrupted and (not guided or math.dist(tip[:3], guided[-1]) > self._tolerance):
            guided.append(tip[:3])
            self._last_move = tracker.now
        # A release that was under way is only settled as the interruption ends.
        for name, history in self._released():
            history.is_interrupted |= bool(guided)
            is_awaited = history.rested is None and not history.is_interrupted
            if is_awaited and tracker.is_measured(name, self._seen_from(name)):
                history.rested = tracker.pose(name)
            if not interrupted and len(guided) > 1:
                closest = np.linalg.norm(guided - history.site, axis=1).min()
                if closest < approach_distance(0.0):
                    history.guided_at = self._last_move
        if not interrupted:
            guided.clear()

    def unconfirmed(self) -> list[str]:
        """The TF names of the objects not seen at rest since the hand was last beside them."""
        tracker = self._frames.tracker
        return [
            name
            for name, history in self._released()
            if not tracker.is_confirmed(name, max(self._seen_from(name), history.guided_at))
        ]

    def check(self) -> None:
        """Raise a `Fault` if an object is not as it was left, or may have been knocked."""
        histories, unconfirmed = dict(self._released()), self.unconfirmed()
        tracker = self._frames.tracker
        for name in self._skill.taken_at:
            if (history := histories.get(tf_name := self._frames.tf_names[name])) is None:
                continue
            if history.guided_at > -math.inf and tf_name in unconfirmed:
                raise Fault(
                    Reason.STALE_FRAME,
                    f"The arm was moved by hand beside '{tf_name}' after its release, and that has "
                    "not been seen since. Lead the hand away until the camera sees it, and resume.",
                )
            if tracker.is_measured(tf_name, self._seen_from(tf_name)):
                self._check_moved(name)
            # It may have been lost from view before it came to rest.
            if tracker.has_varied(tf_name, self._seen_from(tf_name)):
                self._check_undisturbed(name, history)

    def _released(self) -> list[tuple[str, _History]]:
        frames = self._frames
        is_down = frames.released.keys() - frames.carrying.keys()
        return [(name, history) for name, history in self._histories.items() if name in is_down]

    def _seen_from(self, tf_name: str) -> float:
        """The time after which an observation is sure to show the object released, s."""
        return self._frames.released[tf_name].time + MAX_CAMERA_DELAY

    def _check_moved(self, name: str) -> None:
        frames, tf_name = self._frames, self._frames.tf_names[name]
        old, seen = frames.poses[name][:3], frames.tracker.pose(tf_name)[:3]
        new = frames.released[tf_name].pose[:3]
        is_to_move = name in self._skill.displaced and math.dist(new, old) > 2 * self._tolerance
        near = self._tolerance if self._is_handled_again(name) else math.dist(seen, new)
        if is_to_move and math.dist(seen, old) < near:
            raise Fault(
                Reason.LOAD_LOST,
                f"The task moves '{tf_name}', but that is seen near its old place. Check the "
                "gripper, and send a new goal. If a new object takes its place, set "
                "check_grasp to false.",
            )

    def _check_undisturbed(self, name: str, history: _History) -> None:
        # The hand shows where an object was left only if it grasped it, and did so once.
        is_grasped = self._skill.contacts[self._skill.taken_at[name]].action == "close"
        if not (history.is_interrupted and is_grasped) or self._is_handled_again(name):
            return
        tf_name = self._frames.tf_names[name]
        places = self._frames.released[tf_name].pose, history.rested
        shift = min(self._shift_from(name, place) for place in places if place is not None)
        if shift > self._tolerance:
            raise Fault(
                Reason.LOAD_LOST,
                f"Since the task was interrupted, '{tf_name}' is not as it was released. Put "
                "it back that way and resume, or send a new goal.",
            )

    def _is_handled_again(self, name: str) -> bool:
        later = self._skill.contacts[self._skill.taken_at[name] + 1 :]
        return any(each.frame == name and each.action != "open" for each in later)

    def _shift_from(self, name: str, place: Pose) -> float:
        """How far an object is seen from `place` (7,), m. It may have fallen from there."""
        skill, seen = self._skill, self._frames.estimate(name, place)
        if not skill.oriented[skill.frames.index(name)]:
            return math.dist(seen[:2], place[:2])
        return object_distance(np.r_[seen[:2], place[2], seen[3:]], place)

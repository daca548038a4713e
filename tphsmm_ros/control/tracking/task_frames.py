"""The task frames as one run uses them.

A frame follows the camera until its object is grasped. From then on the plan keeps the pose that it
had before the grasp (it is frozen), while the object itself moves with the hand (it is carried).
"""

import math
from collections.abc import Mapping

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.clearance import polytope_at
from tphsmm_ros.control.robot import Observation
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Limit, Reason
from tphsmm_ros.control.tracking.extrapolation import check_familiar, check_upright
from tphsmm_ros.control.tracking.symmetry import nearest_equivalent
from tphsmm_ros.control.tracking.tracker import FrameTracker, TrackState
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.geometry.poses import (
    compose,
    length,
    object_distance,
    pose_error,
    relative,
    rotation,
)

_MIN_CHANGE = 0.0005  # m: a smaller change of a frame is not worth a new plan
_REFRESH = 0.025  # s between queries of the tracker, and so between new plans

MAX_CAMERA_DELAY = 0.7
"""The longest time from an image to its observation, s."""


class TaskFrames:
    """Supplies the frame poses for the plan and for the keep-outs.

    Frames have the skill's names, except where TF names are stated.

    Args:
        properties: of the skill.
        tracker: estimates the frames.
        substitutes: the TF frame to use in place of each substituted task frame.
        workspace: gives the keep-outs and symmetries.
        settings: the tolerances.

    Attributes:
        tf_names: the TF name of each task frame.
        poses: the poses (7,) for the plan. A grasped frame keeps its pose from before the grasp.
        obstacles: the poses of the keep-outs' frames by TF name, except those in the hand.
        carrying: the frames in the hand by TF name, with their poses relative to the tip.
        released: where and when the hand put each frame down, by TF name.
        moved: the latest update changed `poses` or `obstacles`.
        limit: halts the task for a frame that is stale or far from the demonstrations.
        retreat_limit: the same, except for a frame that a retreat may show again.
        suspect: the TF name of a frame that must be observed again, or None.
    """

    def __init__(
        self,
        properties: SkillProperties,
        tracker: FrameTracker,
        substitutes: Mapping[str, str],
        workspace: Workspace,
        settings: ControlSettings,
    ) -> None:
        self._properties, self.tracker = properties, tracker
        self._workspace, self._settings = workspace, settings
        self.tf_names = {name: substitutes.get(name, name) for name in properties.skill.frames}
        self._avoided = {shape.frame for shape in workspace.keep_outs if not shape.support}
        self._avoided -= {self.tf_names[name] for name in properties.targets}
        self.carrying: dict[str, Pose] = {}
        self._frozen: dict[str, Pose] = {}
        self.released: dict[str, Observation] = {}
        self._refreshed = self._retreat_until = -math.inf
        self._departed: dict[str, float] = {}
        self._last_seen: dict[str, tuple[Pose, Pose]] = {}  # a grasped frame: seen, and expected
        self._extrapolation = self.limit = self.retreat_limit = Limit()
        self._first_poses: dict[str, Pose] = {}
        self._may_be_knocked = False
        self.poses: dict[str, Pose] = {}
        self.obstacles: dict[str, Pose] = {}
        self.suspect: str | None = None
        self.moved = False

    def begin_holding(self, known: Mapping[str, Pose], tip: Pose, start: Pose) -> None:
        """Find the frames that begin in the hand: known, demonstrated so, or observed at the tip.

        Args:
            known: the frames that an earlier goal grasped, with their poses (7,) relative to the
                tip.
            tip: (7,) the current tip pose.
            start: (7,) the tip pose at which the task begins.
        """
        tracker = self.tracker
        for shape in self._workspace.keep_outs:
            if shape.frame in tracker and not (shape.support or tracker.is_static(shape.frame)):
                pose = tracker.pose(shape.frame)
                polytope = polytope_at(shape, pose)
                distance = np.max(polytope.normals @ tip[:3] - polytope.offsets)
                if distance < self._settings.contact_tolerance:
                    self.carrying[shape.frame] = relative(tip, pose)
        for name, grip in self._properties.in_hand.items():
            self.carrying[self.tf_names[name]] = grip
        self.carrying |= known
        for name, tf_name in self.tf_names.items():
            if tf_name in self.carrying:
                self._frozen[name] = compose(start, self.carrying[tf_name])

    def update(self, step: int, target: str | None) -> None:
        """Catch up with the tracker, with the hand at `step`, and about to touch frame `target`."""
        self.moved, now = False, self.tracker.now
        if 0 <= now - self._refreshed < _REFRESH:
            return
        self._refresh(now)
        self.limit = self.retreat_limit = self._extrapolation
        self.suspect = None
        for name in self._needed(step):
            state = self.tracker.state(name, is_obstacle=name in self._avoided)
            if state is TrackState.EXPIRED:
                is_target = target is not None and self.tf_names[target] == name
                if self.tracker.must_observe(name, self._retreat_until, is_target):
                    message = f"Frame '{name}' has not been seen since the task was interrupted."
                    self.limit, self.suspect = Limit(0.0, Reason.STALE_FRAME, message), name
            elif state in (TrackState.STALE, TrackState.SUSPECT):
                message = (
                    f"Frame '{name}' was last seen {self.tracker.age(name):.1f} s ago. Check "
                    "its publisher, and that the hand does not hide it from the camera. A fixed "
                    "frame belongs on /tf_static."
                )
                self.limit = Limit(0.0, Reason.STALE_FRAME, message)
                if state is TrackState.SUSPECT:
                    self.suspect = name
                else:
                    self.retreat_limit = self.limit

    def expire(self) -> None:
        """Rely on no frame until it is observed again."""
        self.tracker.expire()
        self._note_knock()

    def limit_retreat(self) -> None:
        """Record that no retreat can go back beyond now, as after a keypose."""
        self._retreat_until = self.tracker.now

    def require(self, can_retreat: bool) -> None:
        """Raise a `Fault` if the frames halt the task, unless a retreat could observe them."""
        if self.limit.factor == 0 and not (can_retreat and self.suspect):
            raise Fault(self.limit.reason, self.limit.message)

    def use_sides(self, sides: Mapping[str, Pose]) -> None:
        """Track each symmetric frame as the equivalent that is nearest to its pose in `sides`."""
        self.poses = dict(sides)
        self._refresh(self.tracker.now)
        self._first_poses = self.poses

    def is_reliable(self, name: str | None) -> bool:
        """Whether a keypose in this frame may be made now. None stands for the base frame."""
        if name is None or name in self._frozen:
            return True
        return self.tracker.state(self.tf_names[name]) is TrackState.RELIABLE

    def estimate(self, name: str, reference: Pose) -> Pose:
        """A frame's estimated pose (7,), or its symmetric equivalent nearest to `reference`."""
        tf_name = self.tf_names[name]
        pose, order = self.tracker.pose(tf_name), self._workspace.symmetry.get(tf_name)
        return pose if order is None else nearest_equivalent(pose, reference, order)

    def velocity(self, name: str | None) -> Array:
        """A tracked frame's constant velocity (3,), m/s; zero for a frozen one."""
        if name is None or name in self._frozen:
            return np.zeros(3)
        return self.tracker.velocity(self.tf_names[name])

    def is_carried_along(self) -> bool:
        """Whether a frame that is being grasped was moving, as on a conveyor."""
        tracker = self.tracker
        return any(tracker.velocity(name).any() for name in self.carrying if name in tracker)

    def carried_in_view(self) -> list[str]:
        """The TF names of the carried frames that the camera sees."""
        tracker = self.tracker
        dynamic = (
            name for name in self.carrying if name in tracker and not tracker.is_static(name)
        )
        return [name for name in dynamic if tracker.is_in_view(name)]

    def payload_shift(self, tip: Pose, since: float) -> tuple[Array, float] | None:
        """How the payload has moved in the hand at `tip` (7,), if it is seen after time `since`.

        Returns:
            Its translation (3,) in the tip's frame, m, and the angle of its rotation, rad.
        """
        skill, tracker = self._properties.skill, self.tracker
        for column, name in enumerate(skill.frames):
            tf_name = self.tf_names[name]
            if tf_name not in self.carried_in_view() or not tracker.is_confirmed(tf_name, since):
                continue
            expected = compose(tip, self.carrying[tf_name])
            seen = self.estimate(name, expected)
            error, tolerance = pose_error(expected, seen), self._settings.contact_tolerance
            # A frame that stayed behind is not fixed to the object.
            rides = name in skill.taken_at or name in self._properties.in_hand
            has_left = rides and object_distance(seen, self.poses[name]) > tolerance
            if has_left or length(error[:3]) < tolerance:
                return error[:3] @ rotation(tip), length(error[3:]) * bool(skill.oriented[column])
        return None

    def is_left_behind(self, tip: Pose) -> bool:
        """Whether a grasped frame stays where it was, though the hand at `tip` (7,) has moved on.

        That is where it was grasped, or was last seen: a failed grasp may have pushed it. Call this
        on every tick, since it notes when the hand left.
        """
        tracker, tolerance = self.tracker, self._settings.contact_tolerance
        departed, self._departed = self._departed, {}
        for name in self._properties.skill.taken_at:
            if (tf_name := self.tf_names[name]) not in self.carrying or name not in self._frozen:
                continue
            place, then = self._last_seen.get(name, (self._frozen[name],) * 2)
            expected = compose(tip, self.carrying[tf_name])
            if any(object_distance(expected, each) < 2 * tolerance for each in (place, then)):
                continue
            self._departed[name] = departed.get(name, tracker.now)
            if tracker.is_measured(tf_name, self._departed[name] + MAX_CAMERA_DELAY):
                seen = tracker.pose(tf_name)
                if object_distance(seen, place) > tolerance:
                    self._last_seen[name] = seen, expected
                elif object_distance(seen, expected) > 2 * tolerance:
                    return True
        return False

    def shift_in_hand(self, shift: Array) -> None:
        """Move the carried frames by `shift` (3,), m, in the tip's frame."""
        offset = np.r_[shift, np.zeros(4)]
        self.carrying = {name: grip + offset for name, grip in self.carrying.items()}

    def attach(self, name: str, tip: Pose) -> None:
        """Freeze a frame for the plan, and attach it to the hand at the pose `tip` (7,)."""
        if name not in self._frozen:
            self._frozen[name], self._refreshed = self.poses[name], -math.inf
            self._last_seen.pop(name, None)
            self.carrying[self.tf_names[name]] = relative(tip, self.poses[name])

    def shift_carried(self, offset: Array) -> None:
        """Move the frozen poses of the carried frames by `offset` (3,), m, as on a conveyor."""
        for name, pose in self._frozen.items():
            if self.tf_names[name] in self.carrying:
                self._frozen[name] = np.concatenate([pose[:3] + offset, pose[3:]])

    def cancel_attachment(self) -> None:
        """Track the attached frames again, because the grasp has failed."""
        frozen = self._frozen.items()
        self._frozen = {name: at for name, at in frozen if self.tf_names[name] not in self.carrying}
        self.carrying = {}
        self._note_knock()

    def detach(self, tip: Pose) -> dict[str, Pose]:
        """Leave the carried frames where the pose `tip` (7,) puts them. Returns their poses."""
        released = {name: compose(tip, grip) for name, grip in self.carrying.items()}
        for name, pose in released.items():
            self.tracker.expect(name, pose)
            self.released[name] = Observation(pose, self.tracker.now)
        self.carrying, self._refreshed = {}, -math.inf
        return released

    def _needed(self, step: int) -> list[str]:
        """The TF names of the tracked frames that the rest of the task depends on."""
        ahead = [
            tf_name
            for name, tf_name in self.tf_names.items()
            if name not in self._frozen and step <= self._properties.last_relevant_step[name]
        ]
        # An object that was put down may stay occluded, as in a bin.
        return [*ahead, *(name for name in self.obstacles if name not in self.released)]

    def _note_knock(self) -> None:
        """Record that a person or a failed grasp may have knocked an object over."""
        self._may_be_knocked, self._refreshed = True, -math.inf
        self._extrapolation = self._check_extrapolation()

    def _refresh(self, now: float) -> None:
        poses = {name: self._pose(name) for name in self.tf_names}
        in_scene = (name for name in self._workspace.frames if name not in self.carrying)
        obstacles = {name: self.tracker.pose(name) for name in in_scene}
        self._refreshed = now
        if differ(obstacles, self.obstacles, _MIN_CHANGE):
            self.obstacles, self.moved = obstacles, True
        if differ(poses, self.poses, _MIN_CHANGE):
            self.poses, self.moved = poses, True
            self._extrapolation = self._check_extrapolation()

    def _pose(self, name: str) -> Pose:
        if name in self._frozen:
            return self._frozen[name]
        typical = self._properties.typical[name]
        pose = self.estimate(name, self.poses.get(name, typical))
        return typical if self._properties.last_relevant_step[name] < 0 else pose

    def _check_extrapolation(self) -> Limit:
        """Halt while a tracked frame is far from the demonstrations, or has been knocked over."""
        skill, limits = self._properties.skill, [Limit()]
        for column, (name, tf_name) in enumerate(self.tf_names.items()):
            if name in self._frozen:
                continue
            shown, oriented = skill.situations[:, column], bool(skill.oriented[column])
            pose = self.poses[name]
            limits.append(check_familiar(tf_name, pose, shown, oriented, self._settings))
            if oriented and self._may_be_knocked:
                upright = np.vstack([shown, self._first_poses[name]])
                limits.append(check_upright(tf_name, pose, upright))
        return min(limits, key=lambda limit: limit.factor)


def differ(new: Mapping[str, Pose], old: Mapping[str, Pose], tolerance: float) -> bool:
    """Whether the frames are others, or any has moved by more than `tolerance`, m."""
    return new.keys() != old.keys() or any(
        object_distance(pose, old[name]) > tolerance for name, pose in new.items()
    )

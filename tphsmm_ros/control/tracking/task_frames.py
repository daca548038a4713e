"""The frames as one run of a skill uses them: live, frozen once taken, or ignored."""

import math
from collections.abc import Mapping

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.clearance import solid_at
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.control.tracking.symmetry import nearest_equivalent
from tphsmm_ros.control.tracking.tracker import FrameTracker, Trust
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.geometry.poses import compose, object_distance, relative

_NOTICEABLE = 0.0005  # m: a smaller change of a frame is not worth a new plan
_REFRESH = 0.025  # s between looks at the tracker, and so between new plans


class TaskFrames:
    """Gives the plan and the keep-outs their frames. Names are the taught ones unless stated.

    Attributes:
        poses: for the plan. A frame that the hand has taken keeps its pose from before.
        standing: for the keep-outs, by their names on TF; without those in the hand.
        carrying: those in the hand, by their names on TF, with their poses as seen from the tip.
        moved: the latest update changed either.
        limit: what the frames' state allows.
        doubtful: a frame, by its name on TF, that the hand must look at again; or None.
    """

    def __init__(
        self,
        taught: SkillProperties,
        tracker: FrameTracker,
        substitutes: Mapping[str, str],
        workspace: Workspace,
        settings: ControlSettings,
    ) -> None:
        self._taught = taught
        self._tracker = tracker
        self._workspace = workspace
        self._settings = settings
        self.actual = {name: substitutes.get(name, name) for name in taught.skill.frames}
        self.carrying: dict[str, Pose] = {}
        self._frozen: dict[str, Pose] = {}
        self._left: set[str] = set()
        self._refreshed = -math.inf
        self._familiarity = self.limit = Limit()
        self.poses: dict[str, Pose] = {}
        self.standing: dict[str, Pose] = {}
        self.doubtful: str | None = None
        self.moved = False

    def begin_holding(self, known: Mapping[str, Pose], tip: Pose, start: Pose) -> None:
        """Note what the hand holds: `known` from an earlier goal, taught so, or seen at the `tip`.

        The task begins once the tip is at `start`.
        """
        tracker = self._tracker
        for shape in self._workspace.keep_outs:
            if shape.frame in tracker and not (shape.support or tracker.is_static(shape.frame)):
                pose = tracker.pose(shape.frame)
                solid = solid_at(shape, pose)
                if (
                    np.max(solid.normals @ tip[:3] - solid.offsets)
                    < self._settings.contact_tolerance
                ):
                    self.carrying[shape.frame] = relative(tip, pose)
        self.carrying |= {self.actual[name]: grip for name, grip in self._taught.in_hand.items()}
        self.carrying |= known
        for name, actual in self.actual.items():
            if actual in self.carrying:
                self._frozen[name] = compose(start, self.carrying[actual])

    def update(self, now: float, step: int) -> None:
        """Catch up with the tracker, with the hand at `step` of the task."""
        self.moved = False
        if 0 <= now - self._refreshed < _REFRESH:
            return
        self._refresh(now)
        self.limit, self.doubtful = self._familiarity, None
        for name in self._needed(step):
            trust = self._tracker.trust(name)
            if trust in (Trust.STALE, Trust.DOUBTFUL):
                message = (
                    f"Frame '{name}' was last seen {self._tracker.silence(name):.1f} s ago. Check "
                    "its publisher and its line of sight; a fixed frame belongs on /tf_static."
                )
                self.limit = Limit(0.0, Reason.STALE_FRAME, message)
                self.doubtful = name if trust is Trust.DOUBTFUL else self.doubtful

    def is_sound(self, name: str | None) -> bool:
        """Whether a contact in this frame may be made now. None stands for the base."""
        if name is None or name in self._frozen:
            return True
        return self._tracker.trust(self.actual[name]) is Trust.SOUND

    def velocity(self, name: str | None) -> Array:
        """(3,) m/s at which a live frame steadily moves."""
        if name is None or name in self._frozen:
            return np.zeros(3)
        return self._tracker.velocity(self.actual[name])

    def take(self, name: str, tip: Pose) -> None:
        """Freeze a frame, which from now on goes along with the `tip`."""
        if name not in self._frozen:
            self._frozen[name], self._refreshed = self.poses[name], -math.inf
            self.carrying[self.actual[name]] = relative(tip, self.poses[name])

    def shift_carried(self, offset: Array) -> None:
        """Move the frozen poses of what the hand holds by (3,) metres, as it is still on a belt."""
        for name, pose in self._frozen.items():
            if self.actual[name] in self.carrying:
                self._frozen[name] = np.concatenate([pose[:3] + offset, pose[3:]])

    def give_back(self) -> None:
        """The grasp did not take: what it froze is live again."""
        frozen = self._frozen.items()
        self._frozen = {name: at for name, at in frozen if self.actual[name] not in self.carrying}
        self.carrying, self._refreshed = {}, -math.inf

    def put_down(self, tip: Pose) -> dict[str, Pose]:
        """What the hand carried stays where the `tip` has brought it. Returns those poses."""
        left = {name: compose(tip, grip) for name, grip in self.carrying.items()}
        for name, pose in left.items():
            self._tracker.expect(name, pose)
            self._left.add(name)
        self.carrying, self._refreshed = {}, -math.inf
        return left

    def _needed(self, step: int) -> list[str]:
        """The names on TF of the live frames that the rest of the task depends on."""
        ahead = [
            actual
            for name, actual in self.actual.items()
            if name not in self._frozen and step <= self._taught.matters_until[name]
        ]
        # What the hand has put down may well be out of sight, as in a bin.
        return [*ahead, *(name for name in self.standing if name not in self._left)]

    def _refresh(self, now: float) -> None:
        poses = {name: self._pose(name) for name in self.actual}
        standing = {
            name: self._tracker.pose(name)
            for name in self._workspace.frames
            if name not in self.carrying
        }
        self._refreshed = now
        if _differ(standing, self.standing):
            self.standing, self.moved = standing, True
        if _differ(poses, self.poses):
            self.poses, self.moved = poses, True
            self._familiarity = self._judge_familiarity()

    def _pose(self, name: str) -> Pose:
        if name in self._frozen:
            return self._frozen[name]
        pose, usual = self._tracker.pose(self.actual[name]), self._taught.usual[name]
        if self._taught.matters_until[name] < 0:
            return usual
        order = self._workspace.symmetry.get(self.actual[name])
        return (
            pose if order is None else nearest_equivalent(pose, self.poses.get(name, usual), order)
        )

    def _judge_familiarity(self) -> Limit:
        """Halt while a live frame is far from everywhere it was demonstrated."""
        skill, settings = self._taught.skill, self._settings
        for column, name in enumerate(skill.frames):
            if name in self._frozen:
                continue
            taught, pose = skill.situations[:, column], self.poses[name]
            distance = min(math.dist(place, pose[:3]) for place in taught[:, :3].tolist())
            turn = 2 * math.acos(min(np.abs(taught[:, 3:] @ pose[3:]).max(), 1.0))
            if distance > settings.max_frame_distance:
                how = f"at {np.round(pose[:3], 2).tolist()} is {distance:.2f} m from anywhere"
            elif skill.oriented[column] and turn > settings.max_frame_turn:
                how = f"is turned {math.degrees(turn):.0f}° from any way"
            else:
                continue
            remedy = "Move it back, or add a demonstration with it there."
            message = f"Frame '{self.actual[name]}' {how} it was demonstrated. {remedy}"
            return Limit(0.0, Reason.UNFAMILIAR_SITUATION, message)
        return Limit()


def _differ(new: Mapping[str, Pose], old: Mapping[str, Pose]) -> bool:
    return new.keys() != old.keys() or any(
        object_distance(pose, old[name]) > _NOTICEABLE for name, pose in new.items()
    )

"""What a skill's demonstrations imply for the executor, read from the model alone."""

from functools import lru_cache

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.workspace import HandShape
from tphsmm_ros.geometry.poses import normalised, relative
from tphsmm_ros.model import layout
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.planner import Planner

_NEGLIGIBLE = 0.1  # of a frame's move that the plan follows
_PROBE = 0.01  # m
_SAME_GRIP = 0.02  # m by which a held object's place in the hand may vary


class SkillProperties:
    """Facts about a skill that no situation changes.

    Attributes:
        situations: the frames of each demonstration.
        plans: the skill's plan in each of those.
        usual: each frame's pose in the demonstration that was most like the others.
        starts_loaded, ends_loaded: there is something in the gripper then.
        uses_gripper: it works the gripper, or holds something throughout.
        in_hand: the frames that begin in the gripper, and their poses as seen from the tip.
        matters_until: the last step at which the plan depends on each frame; -1 if it never does.
    """

    def __init__(self, skill: Skill, hand: HandShape) -> None:
        self.skill = skill
        self._planner = Planner(skill)
        self.situations = [
            dict(zip(skill.frames, poses, strict=True)) for poses in skill.situations
        ]
        starts = [at_rest(normalised(pose)) for pose in skill.start_poses]
        self.plans = [
            self._planner.plan(*pair) for pair in zip(starts, self.situations, strict=True)
        ]
        self.usual = {
            name: _medoid(skill.situations[:, column]) for column, name in enumerate(skill.frames)
        }
        plan = self.plans[0]
        switches = [event.action for event in plan.schedule.events if event.action != "touch"]
        closure = plan.targets[plan.schedule.states, layout.GRIPPER].mean()
        held_throughout = bool(skill.has_gripper and closure > 0.5)
        self.starts_loaded = switches[0] == "open" if switches else held_throughout
        self.ends_loaded = switches[-1] == "close" if switches else held_throughout
        self.uses_gripper = self.starts_loaded or bool(switches)
        self.in_hand = self._frames_in_hand(hand) if self.starts_loaded else {}
        self.matters_until = {name: self._last_dependence(name) for name in skill.frames}

    def nearest_start(self, tip: Pose) -> Pose:
        """Of the poses at which the demonstrations began, the one nearest to `tip`."""
        starts = self.skill.start_poses
        return normalised(starts[np.linalg.norm(starts[:, :3] - tip[:3], axis=1).argmin()])

    def _frames_in_hand(self, hand: HandShape) -> dict[str, Pose]:
        """Those that lay within the load's reach of the tip at every start, and always alike."""
        found = {}
        for name in self.skill.frames:
            pairs = zip(self.situations, self.skill.start_poses, strict=True)
            grips = np.array([relative(tip, frames[name]) for frames, tip in pairs])
            grip = _medoid(grips)
            near = np.linalg.norm(grip[:3]) < hand.load_reach
            if near and np.linalg.norm(grips[:, :3] - grip[:3], axis=1).max() < _SAME_GRIP:
                found[name] = grip
        return found

    def _last_dependence(self, name: str) -> int:
        last = -1
        # One plan of each route, as a frame may matter on one alone.
        pairs = zip(self.plans, self.situations, strict=True)
        for plan, frames in {p.schedule.states.tobytes(): (p, f) for p, f in pairs}.values():
            follows = np.zeros(len(plan.targets))
            for shift in _PROBE * np.eye(7)[:3]:
                moved = self._planner.plan(
                    plan.states[0], frames | {name: frames[name] + shift}, plan.schedule
                )
                change = np.linalg.norm((moved.targets - plan.targets)[:, :3], axis=1)
                follows = np.maximum(follows, change / _PROBE)
            steps = np.flatnonzero(follows[plan.schedule.states] > _NEGLIGIBLE)
            last = max(last, int(steps.max(initial=-1)))
        return last


@lru_cache(maxsize=8)
def taught_by(skill: Skill, hand: HandShape) -> SkillProperties:
    """The facts about `skill`, worked out once."""
    return SkillProperties(skill, hand)


def at_rest(pose: Pose, closed: bool = False) -> Array:
    """(16,) the state of a hand that stands at `pose`."""
    return np.concatenate([pose, [closed], np.zeros(8)])


def _medoid(poses: Array) -> Pose:
    """Of poses (M, 7), the one nearest to the others in place and orientation."""
    places = np.linalg.norm(poses[:, None, :3] - poses[:, :3], axis=2)
    turns = np.sqrt(np.maximum(1 - (poses[:, 3:] @ poses[:, 3:].T) ** 2, 0.0))
    return normalised(poses[(places + turns).sum(axis=1).argmin()])

"""Properties of a skill that the executor needs, derived from the model alone."""

from functools import lru_cache

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.workspace import HandShape
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.poses import normalised, relative
from tphsmm_ros.model import layout
from tphsmm_ros.model.skill import Loop, Skill
from tphsmm_ros.motion.planner import Planner

_MIN_SENSITIVITY = 0.1  # m of target motion per metre of frame motion that count as dependence
_PROBE = 0.01  # m
_GRIP_TOLERANCE = 0.02  # m by which a held object's position in the hand may vary


class SkillProperties:
    """The properties of a skill that are the same in every situation.

    Args:
        skill: the model.
        hand: says how far from the tip a payload may be.
        repeat: the number of cycles of its repeated motion, as in `Goal`.

    Attributes:
        situations: the task frames of each demonstration.
        plans: the skill's plan in each of those.
        typical: each frame's medoid pose over the demonstrations.
        starts_loaded, ends_loaded: the gripper holds a payload at the start, and at the end.
        uses_gripper: the skill opens or closes the gripper, or holds a payload throughout.
        in_hand: the frames that begin in the gripper, with their poses relative to the tip.
        last_relevant_step: the last step at which the plan depends on each frame; -1 if none.
        loop_frames: the frames on which the place of each repeated motion depends.
        targets: those and the frames of the keyposes. In a task with neither, all frames.
    """

    def __init__(self, skill: Skill, hand: HandShape, repeat: int | None = None) -> None:
        self.skill, self._planner = skill, Planner(skill)
        self.situations = [dict(zip(skill.frames, each, strict=True)) for each in skill.situations]
        starts = [at_rest(normalised(pose)) for pose in skill.start_poses]
        try:
            schedules = [
                self._planner.schedule(*pair, repeat=repeat)
                for pair in zip(starts, self.situations, strict=True)
            ]
        except InputError as error:
            raise Fault(Reason.BAD_REQUEST, f"Cannot plan: {error}.") from error
        self.plans = list(map(self._planner.plan, starts, self.situations, schedules))
        medoids = map(_medoid, skill.situations.swapaxes(0, 1))
        self.typical = dict(zip(skill.frames, medoids, strict=True))
        plan = self.plans[0]
        switches = [event.action for event in plan.schedule.events if event.action != "touch"]
        closure = plan.targets[plan.schedule.states, layout.GRIPPER].mean()
        held_throughout = bool(skill.has_gripper and closure > 0.5)
        self.starts_loaded = switches[0] == "open" if switches else held_throughout
        self.ends_loaded = switches[-1] == "close" if switches else held_throughout
        self.uses_gripper = self.starts_loaded or bool(switches)
        self.in_hand = self._frames_in_hand(hand) if self.starts_loaded else {}
        self.last_relevant_step = dict.fromkeys(skill.frames, -1)
        self.loop_frames: dict[Loop, set[str]] = {loop: set() for loop in skill.loops}
        for name in skill.frames:
            self._find_dependence(name)
        targets = {each.frame for each in skill.contacts if each.frame}
        self.targets = targets.union(*self.loop_frames.values()) or set(skill.frames)

    def nearest_start(self, tip: Pose) -> Pose:
        """Of the poses at which the demonstrations began, the one nearest to `tip`."""
        starts = self.skill.start_poses
        return normalised(starts[np.linalg.norm(starts[:, :3] - tip[:3], axis=1).argmin()])

    def _frames_in_hand(self, hand: HandShape) -> dict[str, Pose]:
        """The frames that were at the same position within the payload at every start."""
        found = {}
        for name in self.skill.frames:
            pairs = zip(self.situations, self.skill.start_poses, strict=True)
            grips = np.array([relative(tip, frames[name]) for frames, tip in pairs])
            grip = _medoid(grips)
            near = np.linalg.norm(grip[:3]) < hand.load_reach
            if near and np.linalg.norm(grips[:, :3] - grip[:3], axis=1).max() < _GRIP_TOLERANCE:
                found[name] = grip
        return found

    def _find_dependence(self, name: str) -> None:
        """Note the last step and the loops whose targets move with a frame (finite differences)."""
        last = -1
        # Test one plan for each branch, since a frame may matter on only one.
        pairs = zip(self.plans, self.situations, strict=True)
        for plan, frames in {p.schedule.states.tobytes(): (p, f) for p, f in pairs}.values():
            sensitivity = np.zeros(len(plan.targets))
            for shift in _PROBE * np.eye(7)[:3]:
                moved = self._planner.plan(
                    plan.states[0], frames | {name: frames[name] + shift}, plan.schedule
                )
                change = np.linalg.norm((moved.targets - plan.targets)[:, :3], axis=1)
                sensitivity = np.maximum(sensitivity, change / _PROBE)
            steps = np.flatnonzero(sensitivity[plan.schedule.states] > _MIN_SENSITIVITY)
            last = max(last, int(steps.max(initial=-1)))
            for loop, names in self.loop_frames.items():
                if sensitivity[loop.cycles[0]].mean() > _MIN_SENSITIVITY:
                    names.add(name)
        self.last_relevant_step[name] = last


properties_of = lru_cache(maxsize=8)(SkillProperties)
"""`SkillProperties`, cached."""


def at_rest(pose: Pose, closed: bool = False) -> Array:
    """The state (16,) of a hand at rest at `pose` (7,)."""
    return np.concatenate([pose, [closed], np.zeros(8)])


def _medoid(poses: Array) -> Pose:
    """The one of `poses` (M, 7) that is nearest to the others in position and orientation."""
    distances = np.linalg.norm(poses[:, None, :3] - poses[:, :3], axis=2)
    angles = np.sqrt(np.maximum(1 - (poses[:, 3:] @ poses[:, 3:].T) ** 2, 0.0))
    return normalised(poses[(distances + angles).sum(axis=1).argmin()])

"""The collision-checked joint path that the arm follows along the Cartesian plan."""

from collections.abc import Iterator

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.execution.approach import find_approach
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.feasibility import FeasibilityChecker, JointPath
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.status import Fault
from tphsmm_ros.geometry.poses import length, relative
from tphsmm_ros.model.skill import Skill

_MAX_BENDS = 3  # times that a plan is bent away from the edge of reach, and checked again
_SAME_ROBOT = 0.03  # m off the tool's axis: several times what a calibrated arm is off


class JointPlanner:
    """Finds and keeps the joint path for the task, and for the approach to its start.

    Args:
        arm: gives the kinematics and the current setpoints.
        skill: gives the joint angles at which the demonstrations began.
        approach_to: the tip pose (7,) to approach before the task, or None to begin in place.

    Attributes:
        path: the joint angles along the plan.
        approach_to: as given, and None once the arm has arrived.
        approach: the segments (S, N) of the approach, rad.
    """

    path: JointPath

    def __init__(self, arm: CommandedArm, skill: Skill, approach_to: Pose | None) -> None:
        self._arm, self.approach_to = arm, approach_to
        self.approach: list[Array] = []
        self._seeds = taught_postures(skill, arm.kinematics)

    def search(self, replanner: Replanner, frames: Frames) -> Iterator[None]:
        """Find a joint path along the plan for `frames`, or raise a `Fault`. Yields once per tick.

        A plan that leaves the arm's reach is first bent, as far as the demonstrations allow.
        """
        checker = unbent = FeasibilityChecker(self._arm, replanner, self._seeds)
        faults: list[Fault] = []
        while True:
            try:
                return (yield from self._search(checker, replanner.loaded))
            except Fault as fault:
                faults.append(fault)
            if checker.edge is None or len(faults) > _MAX_BENDS:
                break
            nominal = replanner.nominal_plan(frames)
            if not replanner.reach.pull_in(checker.edge, replanner.plan, nominal):
                break
            yield
            yield from replanner.converge(frames)
            yield
            preflight.check_clear(replanner, frames, self._arm.settings)
            checker = FeasibilityChecker(self._arm, replanner, self._seeds)
        advice = (yield from unbent.advice()) if self.approach_to is None else ""
        raise Fault(faults[0].reason, f"{faults[0]} {advice}".strip())

    def _search(self, checker: FeasibilityChecker, loaded: bool) -> Iterator[None]:
        arm = self._arm
        if self.approach_to is None:
            self.path = yield from checker.search(arm.joints)
        else:
            start = arm.tool.nominal(self.approach_to)
            self.approach, self.path = yield from find_approach(checker, arm.joints, start, loaded)


def taught_postures(skill: Skill, kinematics: Kinematics) -> Array:
    """The postures (M, N) at which the demonstrations began, as far as they are this robot's.

    Robots of one family share their name and their joint names. So a posture also has to point
    this arm's tool, of whatever length, at the position where that demonstration began.
    """
    names, robots = kinematics.chain.joint_names, {skill.robot, kinematics.chain.robot.lower()}
    if len(robots - {""}) > 1 or not all(name in skill.postures for name in names):
        return np.zeros((0, len(names)))
    postures = np.column_stack([skill.postures[name] for name in names])
    starts = map(relative, map(kinematics.forward, postures), skill.start_poses)
    return postures[[length(start[:2]) < _SAME_ROBOT for start in starts]]

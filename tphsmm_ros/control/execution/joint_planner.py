"""The collision-checked joint path that the arm follows along the Cartesian plan."""

from collections.abc import Iterator

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution.approach import find_approach
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.feasibility import FeasibilityChecker, JointPath
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.model.skill import Skill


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
        names = arm.kinematics.chain.joint_names
        known = all(name in skill.postures for name in names)
        self._seeds = np.array([skill.postures[name] for name in names if known]).T

    def search(self, replanner: Replanner) -> Iterator[None]:
        """Find a joint path along the current plan, or raise a `Fault`. Yields once per tick."""
        arm = self._arm
        checker = FeasibilityChecker(arm, replanner, self._seeds)
        if self.approach_to is None:
            self.path = yield from checker.search(arm.joints)
        else:
            self.approach, self.path = yield from find_approach(
                checker, arm.joints, arm.tool.nominal(self.approach_to), replanner.loaded
            )

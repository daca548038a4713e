"""The gripper opens as far as it was taught to, if it can stop there."""

from dataclasses import replace

import numpy as np
import pytest
from lagging_arm import FRAMES, MARK, START, SceneRig, assert_placed

from tphsmm_ros.control.skill_properties import at_rest
from tphsmm_ros.control.status import Reason
from tphsmm_ros.motion.planner import Planner

APPROACH, RELEASE = 0.7, 0.5  # openings


class FingerRig(SceneRig):
    """Records each request to open: how far, whether something was held, and where."""

    def __init__(self, positionable):
        super().__init__(START, FRAMES, lag=0.05, speed=2.0)
        self.positionable, self.openings = positionable, []

    def gripper_state(self, holding):
        return replace(super().gripper_state(holding), positionable=self.positionable)

    def tick(self):
        command = super().tick()
        if command.close_gripper is False:
            self.openings.append((round(command.opening, 2), bool(self.held), self.tip[:3]))
        return command


@pytest.fixture
def partly_open(skill):
    grasp, release = (
        event.state for event in Planner(skill).schedule(at_rest(START), FRAMES).events
    )
    states = np.arange(skill.state_count)
    closures = np.select([states < grasp, states < release], [1 - APPROACH, 1.0], 1 - RELEASE)
    return replace(skill, closures=tuple(closures.tolist()))


@pytest.mark.parametrize("positionable", [True, False])
@pytest.mark.slow
def test_the_taught_openings_are_commanded_or_the_result_says_why_not(partly_open, positionable):
    rig = FingerRig(positionable)
    rig.start(partly_open)
    assert_placed(rig)
    expected = [(APPROACH, False), (RELEASE, True)] if positionable else [(1.0, True)]
    assert [request[:2] for request in rig.openings] == expected
    assert np.linalg.norm(rig.openings[-1][2] - MARK) < 0.006
    assert ("only opens fully" in rig.status.message) is not positionable


def test_fingers_that_someone_has_closed_are_not_moved_to_the_taught_opening(partly_open):
    rig = FingerRig(positionable=True)
    rig.start(partly_open)
    rig.hold("plate")
    assert rig.run().reason is Reason.GRIPPER_FAULT
    assert rig.held and not rig.openings

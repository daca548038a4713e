"""A target that moved while the hand occluded it fails the goal, once it is seen again."""

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import START, SceneRig
from skills import STACK, learned, stack

from tphsmm_ros.control.status import Phase

pytestmark = pytest.mark.slow


def press(rng):
    button = tasks.on_table(rng, 0.65, -0.1)
    waypoints = [tasks.Waypoint(tasks.HOME), *tasks.visit(button, 0.0, "touch", "b")]
    return tasks.Scene({"b": tasks.pose(button)}, [*waypoints, tasks.Waypoint(tasks.HOME)])


def run_with_unseen_move(task, frames, name, shift, jitter=0.0):
    rig = SceneRig(START, frames, ("a",) * ("a" in frames), occlusion=0.1, lag=0.05)
    rig.start(learned(task))
    rig.run(until=lambda: np.linalg.norm(rig.tip[:3] - rig.frames[name][:3]) < 0.048)
    # The hand occludes it wherever it is, until it has backed out.
    place = rig.frames[name][:3].copy()

    def observed(each, pose):
        if each != name:
            return pose
        swing = jitter * np.sin(4 * rig.time) * np.eye(7)[1]
        return None if np.linalg.norm(rig.tip[:3] - place) < 0.1 else pose + swing

    rig.corrupt = observed
    rig.frames[name][:3] += shift
    return rig.run()


@pytest.mark.parametrize(
    ("task", "shift", "is_missed"),
    [
        (stack, (0.005, 0, 0), False),
        (stack, (0.04, 0, 0), True),
        (stack, (0, 0, -0.04), True),
        (press, (0.005, 0, 0), False),
        (press, (0, 0.04, 0), True),
        (press, (0, 0, -0.04), False),  # the press itself may do that
    ],
)
def test_a_release_or_a_press_beside_its_target_is_no_success(task, shift, is_missed):
    frames = STACK if task is stack else {"b": STACK["b"]}
    status = run_with_unseen_move(task, frames, "b", shift)
    assert (status.phase is Phase.SUCCEEDED) != is_missed, status.message
    assert ("may have missed" in status.message) == is_missed


def test_a_target_that_is_seen_elsewhere_and_never_comes_to_rest_is_no_success():
    status = run_with_unseen_move(press, {"b": STACK["b"]}, "b", (0.06, 0, 0), jitter=0.04)
    assert status.phase is Phase.ABORTED and "may have missed" in status.message

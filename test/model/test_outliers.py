"""An outlier demonstration is named and does no harm, and a good one is not flagged."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros.model.learning import learn, learn_with_diagnostics
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets.default import find_outliers

DEMOS = tasks.taught()


def outliers(demos):
    frames = tuple(demos[0].frames)
    found = find_outliers([resample_trajectory(demo, frames) for demo in demos], frames)
    return {outlier.trajectory.source.name: outlier.cause for outlier in found}


def waving(demo):
    wave = np.outer(np.sin(demo.time), [0.0, 0.2, 0.1])
    return replace(demo, position=tasks.HOME + wave)


def cut_off(demo):
    return tasks.rows_of(demo, slice(len(demo.time) * 2 // 5))


def displaced_frame(demo):
    name, poses = next(iter(demo.frames.items()))
    return replace(demo, frames=demo.frames | {name: poses + [0.06, 0.04, 0, 0, 0, 0, 0]})


def turned_over(demo):
    plate = demo.frames["plate"].copy()
    plate[:, 3:] = (Rotation.from_quat(plate[:, 3:]) * tasks.DOWN).as_quat()
    return replace(demo, frames=demo.frames | {"plate": plate})


def never_gripping(demo):
    return replace(demo, gripper=0 * demo.gripper)


def stroke(rng):
    """A task without keyposes."""
    corners = [0, 0, 0], [0.2, 0, 0], [0, 0.2, 0], [0.2, 0.2, 0]
    return tasks.Scene({}, [tasks.Waypoint(tasks.HOME + corner) for corner in corners])


@pytest.mark.parametrize(
    ("task", "corrupt", "cause"),
    [
        (tasks.pick_and_place, waving, "another motion"),
        (tasks.pick_and_place, cut_off, "cut off"),
        (tasks.pick_and_place, displaced_frame, "misses the others' close at plate"),
        (tasks.pick_and_place, turned_over, "degrees"),
        (tasks.pick_and_place, never_gripping, "works the gripper (never)"),
        (tasks.buttons, cut_off, "cut off"),
        (tasks.buttons, displaced_frame, "touch at panel"),
        (stroke, waving, "another motion"),
        (stroke, cut_off, "cut off"),
    ],
)
def test_each_kind_of_outlier_is_named_with_its_cause(task, corrupt, cause):
    demos = tasks.taught(task)
    demos[1] = corrupt(demos[1])
    found = outliers(demos)
    assert list(found) == ["demo_1"] and cause in found["demo_1"]


def test_two_outliers_among_six_are_both_found():
    demos = tasks.taught(count=6)
    demos[0], demos[4] = waving(demos[0]), displaced_frame(demos[4])
    assert set(outliers(demos)) == {"demo_0", "demo_4"}


def test_another_branch_between_the_same_keyposes_is_no_outlier():
    rng = np.random.default_rng(0)
    assert not outliers(
        [tasks.Teacher().demonstrate(tasks.around(rng, s), rng) for s in (1, 1, -1, 1)]
    )


@pytest.mark.slow
def test_at_most_one_clean_set_in_fifty_is_flagged():
    kinds = tasks.pick_and_place, tasks.round_plate, tasks.drawer, tasks.buttons, tasks.reach
    teachers = list(tasks.TEACHERS)
    flagged = sum(
        bool(outliers(tasks.taught(kinds[seed % 5], 1000 + seed, teacher=teachers[seed % 3])))
        for seed in range(50)
    )
    print(f"{flagged} of 50 clean sets of demonstrations are flagged")
    assert flagged <= 1


def test_a_rejected_outlier_does_not_affect_the_model():
    learned = learn_with_diagnostics(
        [*DEMOS[:3], replace(displaced_frame(DEMOS[3]), name="shown/last.csv")]
    )
    assert learned.set_aside == ["last.csv"] and "shown/last.csv misses" in learned.warnings[0]
    assert np.array_equal(learned.skill.means, learn(DEMOS[:3]).means)


@pytest.mark.parametrize(
    ("count", "choices"), [(3, {}), (4, {"keep_all": True}), (4, {"preset": "paper"})]
)
@pytest.mark.parametrize("corrupt", [displaced_frame, never_gripping])
def test_an_outlier_that_is_kept_gets_a_warning(corrupt, count, choices, caplog):
    skill = learn([corrupt(DEMOS[0]), *DEMOS[1:count]], **choices)
    assert len(skill.start_poses) == count
    assert [contact.action for contact in skill.contacts] == ["close", "open"]
    assert "demo_0" in caplog.text and "used all the same" in caplog.text

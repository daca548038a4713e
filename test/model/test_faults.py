"""A bad demonstration is named and does no harm, and a good one is not accused."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros.model.learning import learn, study
from tphsmm_ros.model.preprocessing.outliers import find_outliers
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory

DEMOS = tasks.taught()


def faults(demos):
    frames = tuple(demos[0].frames)
    found = find_outliers([resample_trajectory(demo, frames) for demo in demos], frames)
    return {fault.track.source.name: fault.cause for fault in found}


def waving(demo):
    wave = np.outer(np.sin(demo.time), [0.0, 0.2, 0.1])
    return replace(demo, position=tasks.HOME + wave)


def cut_off(demo):
    return tasks.rows_of(demo, slice(len(demo.time) * 2 // 5))


def missing(demo):
    name, poses = next(iter(demo.frames.items()))
    return replace(demo, frames=demo.frames | {name: poses + [0.06, 0.04, 0, 0, 0, 0, 0]})


def turned_over(demo):
    plate = demo.frames["plate"].copy()
    plate[:, 3:] = (Rotation.from_quat(plate[:, 3:]) * tasks.DOWN).as_quat()
    return replace(demo, frames=demo.frames | {"plate": plate})


def never_gripping(demo):
    return replace(demo, gripper=0 * demo.gripper)


def stroke(rng):
    """No contact anywhere."""
    corners = [0, 0, 0], [0.2, 0, 0], [0, 0.2, 0], [0.2, 0.2, 0]
    return tasks.Scene({}, [tasks.Waypoint(tasks.HOME + corner) for corner in corners])


@pytest.mark.parametrize(
    ("task", "spoil", "cause"),
    [
        (tasks.pick_and_place, waving, "another motion"),
        (tasks.pick_and_place, cut_off, "cut off"),
        (tasks.pick_and_place, missing, "misses the others' close at plate"),
        (tasks.pick_and_place, turned_over, "degrees"),
        (tasks.pick_and_place, never_gripping, "works the gripper (never)"),
        (tasks.buttons, cut_off, "cut off"),
        (tasks.buttons, missing, "touch at panel"),
        (stroke, waving, "another motion"),
        (stroke, cut_off, "cut off"),
    ],
)
def test_each_kind_of_fault_is_blamed_on_its_own_demonstration(task, spoil, cause):
    demos = tasks.taught(task)
    demos[1] = spoil(demos[1])
    found = faults(demos)
    assert list(found) == ["demo_1"] and cause in found["demo_1"]


def test_two_bad_ones_among_six_are_both_found():
    demos = tasks.taught(count=6)
    demos[0], demos[4] = waving(demos[0]), missing(demos[4])
    assert set(faults(demos)) == {"demo_0", "demo_4"}


def test_another_way_to_the_same_contacts_is_no_fault():
    rng = np.random.default_rng(0)
    assert not faults([tasks.Teacher().show(tasks.around(rng, s), rng) for s in (1, 1, -1, 1)])


@pytest.mark.slow
def test_at_most_one_clean_teaching_in_fifty_is_accused():
    kinds = tasks.pick_and_place, tasks.round_plate, tasks.drawer, tasks.buttons, tasks.reach
    teachers = list(tasks.TEACHERS)
    accused = sum(
        bool(faults(tasks.taught(kinds[seed % 5], 1000 + seed, teacher=teachers[seed % 3])))
        for seed in range(50)
    )
    print(f"{accused} of 50 clean teachings are accused")
    assert accused <= 1


def test_what_is_set_aside_leaves_no_trace():
    learned = study([*DEMOS[:3], replace(missing(DEMOS[3]), name="shown/last.csv")])
    assert learned.set_aside == ["last.csv"] and "shown/last.csv misses" in learned.warnings[0]
    assert np.array_equal(learned.skill.means, learn(DEMOS[:3]).means)


@pytest.mark.parametrize(
    ("count", "choices"), [(3, {}), (4, {"keep_all": True}), (4, {"preset": "paper"})]
)
@pytest.mark.parametrize("spoil", [missing, never_gripping])
def test_what_cannot_be_spared_is_used_with_a_warning(spoil, count, choices, caplog):
    skill = learn([spoil(DEMOS[0]), *DEMOS[1:count]], **choices)
    assert len(skill.start_poses) == count
    assert [contact.action for contact in skill.contacts] == ["close", "open"]
    assert "demo_0" in caplog.text and "used all the same" in caplog.text

"""Filtering, smoothing, segmentation and likelihood of an observed movement."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks

from tphsmm_ros.model.inference import likeness, phases

UNSEEN = tasks.taught(count=5)[-1]


@pytest.fixture(scope="module")
def skill():
    return tasks.skill_of()


def with_shifted_waypoint(waypoint, offset):
    rng = np.random.default_rng(7)
    scene = tasks.pick_and_place(rng)
    planned = scene.waypoints[waypoint]
    scene.waypoints[waypoint] = planned._replace(position=planned.position + offset)
    return tasks.Teacher().demonstrate(scene, rng)


def test_every_kind_of_inference_finds_the_keyposes_of_an_unseen_movement(skill):
    found = phases(skill, replace(UNSEEN, orientation=-UNSEEN.orientation))
    switches = UNSEEN.time[np.flatnonzero(np.diff(UNSEEN.gripper > 0.5))]
    steps = np.searchsorted(found.time, switches)
    expected = [keypose.state for keypose in skill.contacts]
    for table in (found.filtered, found.filtered_with_durations, found.smoothed):
        assert np.allclose(table.sum(axis=1), 1)
        assert table[steps].argmax(axis=1).tolist() == expected
    assert found.segmentation[steps].tolist() == expected
    assert np.unique(found.segmentation).tolist() == list(range(skill.state_count))


@pytest.mark.parametrize("fraction", [0.15, 0.45, 0.85])
def test_a_partial_movement_is_placed_in_its_phase(skill, fraction):
    partial = phases(skill, tasks.rows_of(UNSEEN, slice(int(fraction * len(UNSEEN.time)))))
    truth = phases(skill, UNSEEN).segmentation[len(partial.time) - 1]
    assert abs(partial.filtered[-1].argmax() - truth) <= 1
    assert abs(partial.filtered_with_durations[-1].argmax() - truth) <= 1


def test_unusual_movements_are_flagged_and_a_slow_one_is_not(skill):
    usual = likeness(skill, UNSEEN)
    assert not usual.unusual and not likeness(skill, replace(UNSEEN, time=2 * UNSEEN.time)).unusual
    backwards = replace(tasks.rows_of(UNSEEN, slice(None, None, -1)), time=UNSEEN.time)
    for demo in (
        backwards,
        with_shifted_waypoint(2, [0.05, 0, 0]),
        with_shifted_waypoint(4, [0.25, 0, 0]),
    ):
        assert likeness(skill, demo).unusual
    assert likeness(skill, backwards).log_likelihood < usual.log_likelihood - 10
    assert likeness(skill, tasks.rows_of(UNSEEN, slice(300))).unusual

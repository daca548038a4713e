"""Decoding: routes, state durations, and resuming a task from the middle."""

import numpy as np
import pytest
import synthetic_tasks as tasks
from synthetic_tasks import skill_of

from tphsmm_ros.errors import InputError
from tphsmm_ros.model.decoding import decode
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.situation import situation
from tphsmm_ros.motion.planner import Planner

PAPER, ONLINE = {"preset": "paper"}, {"covariance": "sva"}


@pytest.fixture(scope="module")
def unseen():
    return situation(tasks.taught(seed=9, count=1)[0])


@pytest.mark.parametrize(
    "choices", [{}, {"states": 5}, {"states": 80}, PAPER, PAPER | ONLINE, PAPER | {"states": 2}]
)
def test_no_gripper_event_is_ever_skipped(choices, unseen):
    start, frames = unseen
    lengths = set()
    for rng in (None, *map(np.random.default_rng, range(20))):
        states, keyposes, _ = decode(skill_of(**choices), frames, start, rng=rng)
        (closes, first), (opens, second) = keyposes
        assert (first.action, second.action) == ("close", "open")
        assert 0 <= closes < opens < len(states)
        lengths.add(len(states))
    assert len(lengths) > 3


def test_sampled_durations_scatter_about_the_deterministic_one(unseen):
    (start, frames), rng = unseen, np.random.default_rng(0)
    lengths = [len(decode(skill_of(), frames, start, rng=rng).states) for _ in range(60)]
    assert np.mean(lengths) == pytest.approx(len(decode(skill_of(), frames, start).states), abs=4)


# The online models have broad states, in which LQT cuts the corner.
@pytest.mark.parametrize(
    ("preset", "covariance", "least", "median"),
    [
        ("default", "full", 0.115, 0.14),
        ("paper", "full", 0.095, 0.13),
        ("default", "sva", 0.055, 0.12),
        ("paper", "sva", 0.05, 0.08),
    ],
)
@pytest.mark.parametrize("sides", [(1, -1, 1, -1), (1, 1, -1, 1)])
def test_a_task_with_two_branches_follows_one_of_them(preset, covariance, least, median, sides):
    rng = np.random.default_rng(0)
    demos = [tasks.Teacher().demonstrate(tasks.around(rng, side), rng) for side in sides]
    skill = learn(demos, preset=preset, covariance=covariance)
    planner, clearances = Planner(skill), []
    for trial in range(16):
        start, frames = situation(tasks.Teacher().situation(tasks.around(rng, 1), rng))
        schedule = planner.schedule(start, frames, rng=rng if trial > 3 else None)
        offsets = planner.plan(start, frames, schedule).poses[:, :3] - frames["post"][:3]
        clearances.append(offsets[np.abs(offsets[:, 1]).argmin(), 0])
    assert np.abs(clearances).min() > least, "the demonstrations kept 0.16 m away"
    assert median < np.median(np.abs(clearances)) < 0.17
    if sum(sides) == 0:
        assert set(np.sign(clearances)) == {-1, 1}


@pytest.mark.parametrize("seed", [2, 109])
def test_each_branch_keeps_its_clearance_though_it_mirrors_the_other(seed):
    rng = np.random.default_rng(seed)
    skill = learn(
        [tasks.Teacher().demonstrate(tasks.around(rng, side), rng) for side in (1, -1, 1, -1)]
    )
    sideways = skill.means[:, skill.frames.index("post"), 0]
    assert sideways.min() < -0.14 and sideways.max() > 0.14, "the teacher kept 0.16 m away"
    planner = Planner(skill)
    for _ in range(6):
        start, frames = situation(tasks.Teacher().situation(tasks.around(rng, 1), rng))
        schedule = planner.schedule(start, frames, rng=rng)
        offsets = planner.plan(start, frames, schedule).poses[:, :3] - frames["post"][:3]
        assert abs(offsets[np.abs(offsets[:, 1]).argmin(), 0]) > 0.115


def test_a_task_resumes_from_any_phase(unseen):
    plan = Planner(skill_of()).plan(*unseen)
    closes, opens = (event.step for event in plan.schedule.events)
    for step in range(15, len(plan.times) - 15, 7):
        state = plan.states[step].copy()
        state[7] = closes < step <= opens
        states, keyposes, _ = decode(skill_of(), unseen[1], state, from_middle=True)
        assert len(keyposes) == (step <= closes) + (step <= opens)
        assert len(states) == pytest.approx(len(plan.times) - step, abs=12)


def test_a_hand_that_stands_at_the_plate_still_has_to_grasp_it(unseen):
    plan = Planner(skill_of()).plan(*unseen)
    state = np.append(plan.poses[plan.schedule.events[0].step], np.zeros(9))
    for gripper, remaining in ((0, ["close", "open"]), (1, ["open"])):
        state[7] = gripper
        _, keyposes, _ = decode(skill_of(), unseen[1], state, from_middle=True)
        assert [keypose.action for _, keypose in keyposes] == remaining


def test_adapted_quaternions_take_the_references_sign(unseen):
    start, frames = unseen
    one, other = (skill_of().adapt(frames, sign * start[3:7]) for sign in (1, -1))
    assert np.all(one.means[:, 3:7] @ start[3:7] > 0.8)
    assert np.allclose(one.means[:, 3:7], -other.means[:, 3:7])
    assert np.allclose(one.precisions[:, :3, 3:7], -other.precisions[:, :3, 3:7])


@pytest.mark.parametrize(
    "plate", [None, np.full(7, np.nan), np.zeros(7), np.zeros(3), [0, 0, np.inf, 0, 0, 0, 1]]
)
def test_a_missing_or_unusable_frame_is_named(unseen, plate):
    frames = {"obstacle": unseen[1]["obstacle"]} | ({} if plate is None else {"plate": plate})
    with pytest.raises(InputError, match="frame 'plate'"):
        skill_of().adapt(frames)


def test_a_situation_needs_only_one_row():
    (demo,) = tasks.taught(count=1)
    start, frames = situation(tasks.rows_of(demo, [0]))
    assert np.allclose(start, [*demo.position[0], *demo.orientation[0], *[0] * 9])
    assert np.allclose(frames["plate"], demo.frames["plate"][0])

"""The planner on learned skills: against the textbook LQT, and what the executor relies on."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation
from synthetic_tasks import HOME, Scene, Teacher, Waypoint, buttons, pick_and_place, two_grasps

from benchmarks import textbook
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.situation import situation
from tphsmm_ros.motion.plan import PlaneCosts
from tphsmm_ros.motion.planner import Planner
from tphsmm_ros.motion.reproduce import reproduce

TEACHER = Teacher()
NEGATE_QUATERNION = np.tile([1, 1, 1, -1, -1, -1, -1, 1], 2)


class Task:
    """A skill, and its plan for a scene that it has not seen."""

    def __init__(self, scenes, teacher=TEACHER, **options):
        rng = np.random.default_rng(0)
        self.skill = learn(teacher.teach(scenes, rng), **options)
        self.scene = scenes(rng)
        self.demo = teacher.situation(self.scene, rng)
        self.start, self.frames = situation(self.demo)
        self.planner = Planner(self.skill)
        self.plan = self.planner.plan(self.start, self.frames)

    def replan(self, state, elapsed=0.0, plane_costs=None):
        schedule = self.plan.schedule
        return self.planner.plan(
            state, self.frames, schedule, elapsed=elapsed, plane_costs=plane_costs
        )


@pytest.fixture(scope="module")
def task():
    return Task(pick_and_place)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("covariance", ["full", "semi-tied"])
@pytest.mark.slow
def test_the_plan_is_the_textbooks(preset, covariance):
    task = Task(pick_and_place, preset=preset, covariance=covariance)
    rng = np.random.default_rng(1)
    for _ in range(5):
        start, frames = situation(TEACHER.situation(pick_and_place(rng), rng))
        start[8:] = rng.normal(0, 0.05, 8)
        states, path = textbook.replan(task.skill, start, frames)
        plan = task.planner.plan(start, frames)
        np.testing.assert_array_equal(plan.schedule.states, states)
        np.testing.assert_allclose(plan.states, path, atol=1e-6)


def test_replanning_on_every_tick_stays_by_the_first_plan_and_meets_its_keyposes(task):
    ticks = np.arange(0, task.plan.schedule.duration + 0.1, 0.01)
    plan, drift = task.plan, []
    for now in ticks:
        plan = task.replan(plan.at(now), now)
        drift.append(np.linalg.norm((plan.states[0] - task.plan.at(now))[:3]))
    assert max(drift) < 0.01
    keypose_times = [event.step * task.skill.dt for event in plan.schedule.events]
    assert np.interp(keypose_times, ticks, drift).max() < 0.0005
    assert len(plan.times) == 1
    assert not plan.states[0, 8:].any()


@pytest.mark.parametrize("early", [0, 1e-16, 1e-13, 1e-10, 1e-9, 1.1e-9, 1e-6, -1e-13])
def test_replanning_just_before_any_step_changes_nothing(task, early):
    for step in range(1, len(task.plan.times)):
        now = (step - early) * task.skill.dt
        plan = task.replan(task.plan.at(now), now)
        assert np.all(np.diff(plan.times) > 0)
        np.testing.assert_allclose(
            plan.states[1:], task.plan.states[plan.steps[1:]], atol=1e-7 + abs(early)
        )


def test_between_steps_the_rates_are_the_derivative_of_the_path(task):
    for now in np.random.default_rng(0).uniform(0.1, task.plan.schedule.duration - 0.1, 50):
        slope = (task.plan.at(now + 1e-6) - task.plan.at(now - 1e-6))[:8] / 2e-6
        np.testing.assert_allclose(task.plan.at(now)[8:], slope, atol=1e-6)
    just_before = [task.plan.at(time - 1e-12) for time in task.plan.times]
    np.testing.assert_allclose(just_before, task.plan.states, atol=1e-8)


@pytest.mark.parametrize("scenes", [pick_and_place, two_grasps, buttons])
def test_at_each_event_the_plan_is_at_its_keypose(scenes):
    task = Task(scenes)
    for event, keypose in zip(task.plan.schedule.events, task.scene.keyposes, strict=True):
        assert event.action == keypose.action
        assert task.plan.schedule.states[event.step] == event.state
        assert np.linalg.norm(task.plan.poses[event.step, :3] - keypose.position) < 0.008


def test_an_event_names_the_state_on_whichever_route_is_taken(task):
    usual = task.skill.routes[0]
    other = usual._replace(states=usual.states[::-1])
    schedule = Planner(replace(task.skill, routes=(other,))).schedule(task.start, task.frames)
    named = [event.state for event in schedule.events]
    assert named == [schedule.states[event.step] for event in schedule.events]
    assert named != [keypose.state for keypose in task.skill.contacts]


def test_negating_the_hands_quaternion_negates_the_plans(task):
    negated = task.planner.plan(task.start * NEGATE_QUATERNION, task.frames)
    np.testing.assert_allclose(negated.states * NEGATE_QUATERNION, task.plan.states, atol=1e-9)


def test_replanning_keeps_the_sense_of_a_full_rotation():
    def screw(rng):
        turns = np.linspace(0, 2.2 * np.pi, 9)
        return Scene({}, [Waypoint(HOME + [0.03 * yaw, 0, 0], yaw) for yaw in turns])

    task = Task(screw)
    assert task.plan.states[-1, 3:7] @ task.start[3:7] < -0.5
    for now in task.plan.times[:-1:10]:
        np.testing.assert_allclose(
            task.replan(task.plan.at(now), now).states[-1], task.plan.states[-1], atol=1e-7
        )


@pytest.mark.parametrize("covariance", ["full", "mfa", "semi-tied"])
def test_a_skill_taught_without_orientation_keeps_the_hands(covariance):
    task = Task(pick_and_place, Teacher(oriented=False), covariance=covariance)
    task.start[3:7] = Rotation.from_euler("xyz", [3, 0.2, 1]).as_quat()
    poses = task.replan(task.start).poses
    np.testing.assert_allclose(poses[:, 3:] - task.start[3:7], 0, atol=1e-6)
    np.testing.assert_allclose(poses[:, :3], task.plan.poses[:, :3], atol=1e-6)


def test_plane_costs_are_extra_gaussians_on_their_steps(task):
    rng = np.random.default_rng(0)
    last = len(task.plan.times) - 1
    steps = np.array([0, 1, 50, 50, 50, 51, 120, last, last + 1])
    normals = Rotation.random(len(steps), 0).apply([1, 0, 0])
    plane_costs = PlaneCosts(
        steps, normals, rng.uniform(-0.3, 0.3, len(steps)), np.full(len(steps), 1e5)
    )
    states = task.plan.schedule.states
    precisions = task.plan.precisions[states]
    information = np.einsum("tij,tj->ti", precisions, task.plan.targets[states])
    for step, normal, offset in zip(steps[:-1], normals, plane_costs.offsets, strict=False):
        precisions[step, :3, :3] += 1e5 * np.outer(normal, normal)
        information[step, :3] += 1e5 * offset * normal
    means = np.linalg.solve(precisions, information[..., None])[..., 0]
    path = textbook.track(task.start, means, precisions, task.skill.control_weights, task.skill.dt)

    deflected = task.replan(task.start, plane_costs=plane_costs)
    np.testing.assert_allclose(deflected.states, path, atol=1e-6)
    assert np.abs(deflected.poses - task.plan.poses).max() > 0.05
    np.testing.assert_array_equal(deflected.precisions, task.plan.precisions)
    for now in np.array([1, 49, 50, 121, last - 0.5]) * task.skill.dt:
        later = task.replan(deflected.at(now), now, plane_costs)
        np.testing.assert_allclose(later.states[1:], path[later.steps[1:]], atol=1e-6)


def test_from_the_middle_only_the_keyposes_ahead_remain(task):
    grasp, release = task.plan.schedule.events
    carrying = task.plan.states[(grasp.step + release.step) // 2]
    schedule = task.planner.schedule(carrying, task.frames, from_middle=True)
    (event,) = schedule.events
    plan = task.planner.plan(carrying, task.frames, schedule)
    assert np.linalg.norm(plan.poses[event.step, :3] - task.scene.keyposes[1].position) < 0.008


@pytest.mark.parametrize("start", [np.zeros(7), np.full(16, np.nan), np.zeros((2, 16))])
def test_an_unusable_start_is_refused(task, start):
    for call in (task.planner.plan, task.planner.schedule):
        with pytest.raises(InputError, match="16 finite numbers"):
            call(start, task.frames)


@pytest.mark.parametrize("elapsed", [-0.1, np.nan, np.inf])
def test_an_unusable_task_time_is_refused(task, elapsed):
    with pytest.raises(InputError, match="elapsed"):
        task.replan(task.start, elapsed)


def test_a_reproduction_uses_the_first_row_alone(task):
    demo = task.demo
    for given in (demo, tasks.rows_of(demo, [0])):
        result = reproduce(task.skill, given)
        np.testing.assert_allclose(
            np.hstack([result.position, result.orientation]), task.plan.poses
        )
        np.testing.assert_array_equal(result.frames["plate"][-1], demo.frames["plate"][0])


@pytest.mark.parametrize("seed", range(5))
def test_a_sampled_reproduction_switches_the_gripper_at_the_keyposes(task, seed):
    result = reproduce(task.skill, task.demo, rng=np.random.default_rng(seed))
    assert set(result.gripper) == {0, 1}
    switches = result.position[1 + np.flatnonzero(np.diff(result.gripper))]
    np.testing.assert_allclose(switches, [c.position for c in task.scene.keyposes], atol=0.01)


def test_a_reproduction_invents_no_channel():
    task = Task(buttons, Teacher(oriented=False))
    result = reproduce(task.skill, task.demo)
    assert result.orientation is None
    assert result.gripper is None
    assert np.isnan(result.frames["panel"][:, 3:]).all()

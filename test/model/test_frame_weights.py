"""Which frame dominates each part of a plan, derived frames included."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros import api
from tphsmm_ros.model.derived import halfway
from tphsmm_ros.model.learning import learn, learn_with_diagnostics
from tphsmm_ros.model.preprocessing import frame_weights
from tphsmm_ros.model.situation import situation
from tphsmm_ros.motion.planner import Planner


def planned(skill, scene):
    return api.plan(skill, [*scene.waypoints[0].position, *scene.hand.as_quat()], scene.frames)


def closest_approach(plan, position):
    return np.linalg.norm(plan.poses[:, :3] - position, axis=1).min()


def plate_alone(rng):
    scene = tasks.pick_and_place(rng)
    del scene.frames["obstacle"]
    return scene


def test_a_frame_seldom_gains_the_orientation_by_chance_where_another_has_the_position():
    """Four demonstrations follow frame 0, with 3 mm and 3° of error. Frame 1 is as near."""
    rng, borrowed = np.random.default_rng(0), []
    priors = frame_weights.log_priors(np.full((3, 3), 0.07))
    for _ in range(300):
        positions = rng.normal(0, 0.003, (4, 2)) + rng.normal(0, 0.04, (3, 4, 2)) * [
            [[0]],
            [[1]],
            [[1]],
        ]
        yaws = rng.normal(0, 0.05, (4, 1)) + rng.normal(0, 0.2, (3, 4, 1)) * [[[0]], [[1]], [[1]]]
        residuals = [each - each.mean(axis=1, keepdims=True) for each in (positions, yaws / 2)]
        products = np.array([[np.einsum("imk,jmk->ij", each, each)] * 3 for each in residuals])
        weights = frame_weights.fit(products, np.full(3, 3), priors, np.eye(3), np.array([1]))
        borrowed.append(1 - weights.values[1, 0, 3])
    assert np.percentile(borrowed, 95) < 0.05


def test_a_push_comes_from_behind_whichever_way_the_goal_lies():
    skill, rng = learn(tasks.taught(tasks.push)), np.random.default_rng(1)
    assert skill.frames == ("puck", "goal") and "(puck toward goal)" in skill.frame_labels
    for scene in (tasks.push(rng) for _ in range(6)):
        plan = planned(skill, scene)
        assert all(closest_approach(plan, keypose.position) < 0.01 for keypose in scene.keyposes)


@pytest.mark.parametrize("degrees", [0, 40, 175, 200])
def test_the_halfway_frame_is_on_the_hinge_and_goes_the_way_that_was_taught(degrees):
    hinge, axes = np.array([0.5, 0.2, 0.1]), Rotation.random(None, np.random.default_rng(0))

    def handle(angle):
        rotation = axes * Rotation.from_euler("z", angle, degrees=True)
        return np.concatenate([hinge + rotation.apply([0.3, 0, 0]), rotation.as_quat()])

    frame = halfway(0, 1, np.array([[handle(0), handle(angle)] for angle in (60, 150)]))
    for sign in ([1] * 7, [1, 1, 1, -1, -1, -1, -1]):
        found = frame.pose(np.zeros(7), np.array([handle(10), handle(10 + degrees) * sign]))
        assert np.allclose(found[:3], handle(10 + degrees / 2)[:3])
        assert abs(found[3:] @ handle(10 + degrees / 2)[3:]) == pytest.approx(1)


def test_a_plan_starts_from_its_own_start_and_a_replan_remembers_it():
    def rising(rng):
        scene, home = tasks.reach(rng), tasks.on_table(rng, 0.5, 0.3, 0.15)
        scene.waypoints[:1] = tasks.Waypoint(home), tasks.Waypoint(home + 0.2 * tasks.UP)
        return scene

    skill = learn(tasks.Teacher(scatter=0.003).teach(rising, np.random.default_rng(0)))
    start, frames = situation(tasks.taught(rising, seed=1, count=1)[0])
    start[:2] = 0.3, 0.6
    plan = Planner(skill).plan(start, frames)
    assert closest_approach(plan, start[:3] + 0.15 * tasks.UP) < 0.015
    again = Planner(skill).plan(plan.states[20], frames, plan.schedule, elapsed=plan.times[20])
    assert np.allclose(again.poses, plan.poses[20:], atol=1e-6)
    usual = api.adapt(skill, frames).means[0, :3]
    assert np.linalg.norm(usual - skill.start_poses[:, :3].mean(axis=0)) < 0.01


@pytest.mark.parametrize("taught_yaws", [(0, 0.3, -0.4, 0.6), (0, 1.7, 3.1, -1.6)])
def test_a_grasp_beside_a_frames_origin_is_precise_at_any_yaw(taught_yaws):
    rng = np.random.default_rng(0)

    def mug(yaw):
        position = tasks.on_table(rng, 0.65, 0.3)
        handle = position + Rotation.from_rotvec(yaw * tasks.UP).apply([0.06, 0, 0])
        grasp, release = (handle, yaw, "close", "mug"), (tasks.MARK, 0, "open", None)
        waypoints = [tasks.Waypoint(tasks.HOME), *tasks.visit(*grasp), *tasks.visit(*release)]
        return tasks.Scene({"mug": tasks.pose(position, yaw)}, waypoints)

    learned = learn_with_diagnostics(
        [tasks.Teacher().demonstrate(mug(yaw), rng) for yaw in taught_yaws]
    )
    assert not learned.warnings
    for scene in map(mug, np.linspace(-np.pi, np.pi, 13)):
        plan = planned(learned.skill, scene)
        for event, keypose in zip(plan.schedule.events, scene.keyposes, strict=True):
            rotation = Rotation.from_quat(plan.poses[event.step, 3:])
            assert np.linalg.norm(plan.poses[event.step, :3] - keypose.position) < 0.004
            assert (rotation * scene.orientation(keypose.yaw).inv()).magnitude() < np.radians(2)


def test_a_goal_that_hardly_varied_is_followed_at_the_end_of_a_task():
    def short_of(rng, reach=0.002):
        scene, goal = tasks.reach(rng), tasks.on_table(rng, 0.7, -0.2, reach)
        scene.waypoints[1:] = [tasks.Waypoint(goal + [0, 0.15, 0.1], action="touch")]
        return replace(scene, frames={"goal": tasks.pose(goal)})

    scene = short_of(np.random.default_rng(1), 0.2)
    plan = planned(learn(tasks.taught(short_of)), scene)
    assert np.linalg.norm(plan.poses[-1, :3] - scene.waypoints[-1].position) < 0.005


def test_a_tool_that_is_in_the_hand_from_the_start_is_no_frame():
    def with_tool(demo):
        tool = np.column_stack([demo.position - 0.05 * tasks.UP, demo.orientation])
        return replace(demo, frames=demo.frames | {"tool": tool})

    demos = tasks.taught(tasks.reach)
    learned = learn_with_diagnostics([with_tool(demo) for demo in demos])
    assert learned.skill.frames == ("target",) and "'tool'" in learned.warnings[0]
    assert np.array_equal(learned.skill.means, learn(demos).means)


@pytest.mark.parametrize("covariance", ["full", "sva"])
@pytest.mark.parametrize("task", [plate_alone, tasks.two_grasps, tasks.buttons])
def test_one_demonstration_is_enough_and_says_that_it_guessed(task, covariance):
    learned = learn_with_diagnostics(tasks.taught(task, count=1), covariance=covariance)
    scene = task(np.random.default_rng(1))
    plan = planned(learned.skill, scene)
    assert all(closest_approach(plan, keypose.position) < 0.008 for keypose in scene.keyposes)
    assert "guessed" in learned.warnings[0] and not learned.misses


def test_the_leave_one_out_error_is_the_teachers_own_error():
    demos = tasks.taught()
    learned = learn_with_diagnostics(demos)
    assert len(learned.misses) == 2 and max(learned.misses) < 0.005 and not learned.advice
    for demo, error in zip(demos, (0.01, -0.01) * 2, strict=True):
        demo.frames["plate"][:, 0] += error
    assert learn_with_diagnostics(demos).misses[0] == pytest.approx(0.01 * 4 / 3, abs=0.003)


def test_the_advice_names_what_to_move():
    rng = np.random.default_rng(0)
    scene = plate_alone(rng)
    unmoved = learn_with_diagnostics([tasks.Teacher().demonstrate(scene, rng) for _ in range(3)])
    assert unmoved.advice[0].endswith("move 'plate'.")
    together = [
        replace(demo, frames=demo.frames | {"tray": demo.frames["target"] + np.eye(7)[0] / 10})
        for demo in tasks.taught(tasks.reach)
    ]
    assert learn_with_diagnostics(together).advice[0].endswith("move 'target' but not 'tray'.")


@pytest.mark.parametrize(("count", "seed"), [(1, 0), (2, 5), (4, 2), (4, 6)])
def test_an_obstacle_that_is_never_touched_is_followed_as_the_hand_passes_it(count, seed):
    rng = np.random.default_rng(seed)
    skill = learn([tasks.Teacher().demonstrate(tasks.around(rng, 1), rng) for _ in range(count)])
    for shift in (-0.08, 0.08):
        scene = tasks.around(rng, 1)
        scene.frames["post"][0] += shift
        offsets = planned(skill, scene).poses[:, :3] - scene.frames["post"][:3]
        assert offsets[np.abs(offsets[:, 1]).argmin(), 0] == pytest.approx(0.16, abs=0.03)


def test_a_distractor_object_is_not_followed():
    def bystander(rng):
        scene = plate_alone(rng)
        scene.waypoints[4] = tasks.Waypoint(np.array([0.65, 0.0, 0.15]))
        scene.frames["mug"] = tasks.pose(tasks.on_table(rng, 0.65, 0.0))
        return scene

    skill, scene = learn(tasks.taught(bystander)), bystander(np.random.default_rng(1))
    scene.frames["mug"][0] += 0.3
    assert closest_approach(planned(skill, scene), scene.waypoints[4].position) < 0.04

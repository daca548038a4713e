"""The default preset reaches the keyposes of many tasks, without tuning."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros.cli.evaluate import mean_squares
from tphsmm_ros.io.demonstrations.csv_files import read_demonstrations
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.maths.covariances import COVARIANCES
from tphsmm_ros.model.situation import situation
from tphsmm_ros.motion.planner import Planner
from tphsmm_ros.motion.reproduce import reproduce
from tphsmm_ros.sim.tasks import pick_and_place as simulated
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch


def planned(skill, scene, rng, teacher=tasks.TEACHERS["flowing"]):
    return Planner(skill).plan(*situation(teacher.situation(scene, rng)))


def assert_reaches_the_keyposes(plan, scene):
    events = plan.schedule.events
    assert [(e.action, e.frame) for e in events] == [(c.action, c.frame) for c in scene.keyposes]
    for event, keypose in zip(events, scene.keyposes, strict=True):
        assert np.linalg.norm(plan.poses[event.step, :3] - keypose.position) < 0.005
        assert np.linalg.norm(plan.poses[event.step, :3] - plan.targets[event.state, :3]) < 0.002
        assert np.linalg.norm(plan.states[event.step, 8:11]) < 0.015


@pytest.mark.parametrize("teacher", tasks.TEACHERS)
@pytest.mark.parametrize(
    "task",
    [tasks.pick_and_place, tasks.round_plate, tasks.cluttered, tasks.two_grasps]
    + [tasks.drawer, tasks.buttons, tasks.reach],
)
def test_every_keypose_is_reached_at_rest_along_its_approach(task, teacher):
    skill, rng = tasks.skill_of(task, 1, teacher=teacher), np.random.default_rng(2)
    for _ in range(3):
        scene = task(rng)
        plan = planned(skill, scene, rng)
        assert_reaches_the_keyposes(plan, scene)
        indices = [index for index, waypoint in enumerate(scene.waypoints) if waypoint.action]
        for event, index in zip(plan.schedule.events, indices, strict=True):
            before, keypose = scene.waypoints[index - 1 : index + 1]
            rotation = Rotation.from_quat(plan.poses[event.step, 3:])
            assert (rotation * scene.orientation(keypose.yaw).inv()).magnitude() < np.radians(2)
            axis = (before.position - keypose.position) / np.linalg.norm(
                before.position - keypose.position
            )
            offsets = plan.poses[: event.step, :3] - plan.poses[event.step, :3]
            approach = offsets[np.flatnonzero(np.linalg.norm(offsets, axis=1) > 0.04)[-1] :]
            assert (approach @ axis).min() > -0.001
            assert approach[0] @ axis > 0.7 * np.linalg.norm(approach[0])


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_every_structure_lands_the_grasp(covariance):
    skill, rng = tasks.skill_of(covariance=covariance), np.random.default_rng(1)
    scene = tasks.pick_and_place(rng)
    assert_reaches_the_keyposes(planned(skill, scene, rng), scene)


def test_positions_alone_are_enough():
    teacher, rng = tasks.Teacher(oriented=False), np.random.default_rng(0)
    skill, scene = learn(teacher.teach(tasks.reach, rng)), tasks.reach(rng)
    assert not (skill.has_orientation or skill.has_gripper or skill.oriented.any())
    assert_reaches_the_keyposes(planned(skill, scene, rng, teacher), scene)


def test_the_grasp_follows_a_plate_far_outside_the_demonstrations():
    skill, rng = tasks.skill_of(), np.random.default_rng(0)
    start, frames = situation(tasks.taught(seed=5, count=1)[0])
    frames["plate"] = tasks.pose(frames["plate"][:3] + [-0.3, 0.2, 0.1], rng.uniform(1.2, 1.5))
    plan = Planner(skill).plan(start, frames)
    grasp, release = plan.poses[[event.step for event in plan.schedule.events], :3]
    assert np.linalg.norm(grasp - frames["plate"][:3]) < 0.004
    assert np.linalg.norm(release - tasks.MARK) < 0.004


@pytest.mark.parametrize("seed", range(3))
def test_a_frame_at_hand_that_was_never_varied_is_still_followed(seed):
    rng = np.random.default_rng(seed)
    scene = tasks.pick_and_place(rng)
    skill = learn([tasks.Teacher().demonstrate(scene, rng) for _ in range(4)])
    moved = tasks.pick_and_place(rng)
    assert_reaches_the_keyposes(planned(skill, moved, rng), moved)


def test_a_noisy_orientation_is_ignored_and_a_meaningful_one_is_kept():
    def badly_tracked(rng):
        scene = tasks.reach(rng)
        scene.frames["target"][:3] += [0.08, 0, 0]
        scene.frames["target"][3:] = Rotation.from_rotvec(rng.normal(0, 0.3, 3)).as_quat()
        return scene

    skill, rng = learn(tasks.taught(badly_tracked)), np.random.default_rng(1)
    scene = badly_tracked(rng)
    assert not skill.oriented[0] and tasks.skill_of(tasks.drawer, 1).oriented[0]
    assert_reaches_the_keyposes(planned(skill, scene, rng), scene)


def test_long_waits_at_either_end_are_cut():
    brisk, idle = (
        learn(tasks.Teacher(idle=wait).teach(tasks.reach, np.random.default_rng(0)))
        for wait in (0.4, 60)
    )
    assert idle.route_stays[0].sum() * idle.dt < brisk.route_stays[0].sum() * brisk.dt + 4.5


def test_a_full_turn_of_the_wrist_keeps_its_direction():
    def stirring(rng):
        time, bowl = np.linspace(0, rng.uniform(8, 12), 300), tasks.on_table(rng, 0.6, 0)
        angle = np.linspace(0, 2 * np.pi, 300)
        rim = 0.08 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        turns = Rotation.from_rotvec(np.outer(angle, tasks.UP)) * tasks.DOWN
        frames = {"bowl": np.tile(tasks.pose(bowl), (300, 1))}
        return Demonstration(time, bowl + rim, turns.as_quat(), frames=frames)

    *demos, unseen = (stirring(np.random.default_rng(seed)) for seed in range(5))
    assert mean_squares(reproduce(learn(demos), unseen), unseen)[0] < 5e-4


@pytest.mark.parametrize("teacher", tasks.TEACHERS)
def test_carried_frames_are_those_that_the_hand_takes(teacher):
    skill = tasks.skill_of(tasks.two_grasps, 1, teacher=teacher)
    assert skill.taken_at == {"red": 0, "blue": 2}


def test_a_frame_seen_to_stay_put_is_not_carried_and_a_hidden_one_is():
    assert tasks.skill_of(tasks.drawer, 1, teacher="hasty").carried == {}
    demos = tasks.taught(teacher="hasty")
    for demo in demos:
        demo.frames["plate"][np.argmax(demo.gripper) - 60 :] = np.nan
    assert list(learn(demos).carried) == ["plate"]


def test_a_failed_grasp_and_a_glitch_of_the_gripper_are_not_learned():
    teacher, rng = tasks.Teacher(dwell=3), np.random.default_rng(0)
    demos = teacher.teach(tasks.pick_and_place, rng)
    retried, glitched = (demo.gripper.copy() for demo in demos[:2])
    closes = np.argmax(retried > 0.5)
    retried[closes - 35 : closes - 15] = glitched[30] = 1.0
    demos[:2] = replace(demos[0], gripper=retried), replace(demos[1], gripper=glitched)
    scene = tasks.pick_and_place(rng)
    assert_reaches_the_keyposes(planned(learn(demos), scene, rng), scene)


def test_95_of_100_plans_grasp_release_and_clear_the_obstacle():
    successes = 0
    for teaching in range(10):
        rng = np.random.default_rng(teaching)
        skill = learn([sketch(random_situation(rng), rng) for _ in range(4)])
        for _ in range(10):
            unseen = random_situation(rng)
            plan = Planner(skill).plan(np.append(unseen.start, np.zeros(9)), unseen.frames)
            path, obstacle = plan.poses[:, :3], unseen.frames["obstacle"]
            grasp, release = path[[e.step for e in plan.schedule.events if e.action != "touch"]]
            local = Rotation.from_quat(obstacle[3:]).inv().apply(path - obstacle[:3])
            reach = np.add(simulated.OBSTACLE_SIZE, simulated.PLATE_SIZE)[:2] / 2
            above = local[np.all(np.abs(local[:, :2]) < reach, axis=1), 2]
            on_mark = simulated.mark("left") + [0, 0, simulated.PLATE_SIZE[2]]
            successes += (
                np.linalg.norm(grasp - unseen.frames["plate"][:3]) < 0.015
                and np.linalg.norm(release - on_mark) < 0.02
                and above.min() > 0.04
            )
    print(f"{successes} of 100 plans succeed")
    assert successes >= 95


def distance_from_valve_circle(demos, demo, path):
    """A path's largest distance, between the two valve poses, from the circle through all poses."""
    poses = [d.frames["valve_start"][0, :3] for d in demos] + [demo.frames["valve_end"][0, :3]]
    middle = np.mean(poses, axis=0)
    axes = np.linalg.svd(poses - middle)[2]
    flat = (poses - middle) @ axes[:2].T
    *centre, rest = np.linalg.lstsq(np.c_[2 * flat, [1] * len(flat)], np.sum(flat**2, 1), None)[0]
    first, last = (
        np.linalg.norm(path - demo.frames[name][0, :3], axis=1).argmin()
        for name in ("valve_start", "valve_end")
    )
    local = (path[first : last + 1] - middle) @ axes.T - [*centre, 0]
    radius = np.sqrt(rest + np.dot(centre, centre))
    return np.hypot(np.linalg.norm(local[:, :2], axis=1) - radius, local[:, 2]).max()


@pytest.mark.slow
def test_real_valve_recordings(recordings):
    demos = read_demonstrations(recordings / "baxter_valve")
    skill = learn(demos[:4])
    error = np.mean([mean_squares(reproduce(skill, demo), demo)[0] for demo in demos[4:]])
    errors, deviations = [], []
    for index, demo in enumerate(demos):
        skill = learn(demos[:index] + demos[index + 1 :])
        assert [keypose.frame for keypose in skill.contacts] == ["valve_start", "valve_end"]
        path = reproduce(skill, demo).position
        errors += [np.linalg.norm(path - f[0, :3], axis=1).min() for f in demo.frames.values()]
        deviations.append(
            [
                distance_from_valve_circle(demos, demo, trajectory)
                for trajectory in (path, demo.position)
            ]
        )
    ours, teachers = np.mean(deviations, axis=0)
    print(f"off the valve's circle by {ours:.4f} m, and the teacher by {teachers:.4f} m")
    assert ours <= 1.1 * teachers
    print(f"pose MSE {error:.4f}; miss {np.mean(errors):.4f} m, at worst {max(errors):.4f} m")
    assert error <= 0.007
    assert np.mean(errors) <= 0.006 and max(errors) <= 0.010

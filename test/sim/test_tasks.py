"""Every task can be done, by its teacher at least, and can be failed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tphsmm_ros.config.resources import resource
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.workspace import read_workspace
from tphsmm_ros.geometry.poses import compose
from tphsmm_ros.robots.baxter.arm import arm_model
from tphsmm_ros.sim.choices import TASK_CONFIGS, TASKS, TIP_LENGTH
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import load_task
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.trials import SPREAD
from tphsmm_ros.sim.world.poses import upright

ON_BOTH_ENGINES = [("mujoco", task) for task in TASKS] + [("gazebo", "stack"), ("gazebo", "drawer")]


@pytest.mark.parametrize(("backend", "task"), ON_BOTH_ENGINES)
def test_the_teachers_own_demonstration_passes_the_judge(request, backend, task):
    if backend == "gazebo":
        request.getfixturevalue("gazebo")
    rng = np.random.default_rng(0)
    with SimulatedBaxter(backend, "right", task=task) as robot:
        assert not robot.verdict().success
        assert robot.state().gripper.holding == bool(robot.task.payload)
        demo = teach(robot, robot.random_situation(rng, SPREAD), rng)
        assert robot.verdict().reason == ""
    assert tuple(demo.frames) == TASKS[task].frames
    assert (demo.gripper.min() == 1) == (task in ("pour", "wipe", "stir"))
    assert (demo.gripper.max() == 0) == (task == "button")


@pytest.mark.parametrize(
    ("turns", "taken_away_at", "is_done"),
    [
        ([3], None, True),
        ([2], None, False),
        ([6], None, False),
        ([0.9, 0, 5], None, True),
        ([1, 0, 2], None, False),
        ([6], 0, False),
        ([6], 100, True),
        ([8], 100, False),
    ],
)
def test_turns_count_unless_retraced_and_a_moved_pot_allows_more(turns, taken_away_at, is_done):
    with SimulatedBaxter(task="stir") as robot:
        task, truth, events = robot.task, robot.truth(), {}
    legs = np.linspace([0, *turns[:-1]], turns, 200).T
    for step, angle in enumerate(2 * np.pi * legs.ravel()):
        place = upright((0.05 * np.cos(angle), 0.05 * np.sin(angle), 0.125))
        poses = truth.poses | {"spoon": compose(truth.poses["pot"], place)}
        if step == taken_away_at:
            poses["pot"] = upright((-2.0, 0.0, 0.0))
        events |= task.detect_events(replace(truth, poses=poses), events)
    assert any(failed for failed, _ in task.evaluate(truth, events)[1]) != is_done


@pytest.mark.parametrize(
    ("task", "frame", "shift", "yaw", "words"),
    [
        ("stack", "red_block", (0.016, 0, 0), 0, "out of line"),
        ("stack", "red_block", (0, 0, 0), 0.3, "edges"),
        ("stack", "red_block", (0, 0, 0.03), 0, "dropped"),
        ("sort", "far_bin", (0, -0.17, -0.008), 0, "table was touched by the tin"),
        ("sort", "near_bin", (0.06, 0, 0), 0, "near_bin was touched by the carton"),
        ("button", "green_button", (0.016, 0, 0), 0, "off its centre"),
        ("button", "red_button", (0, 0, 0.01), 0, "not pressed"),
        ("button", "red_button", (0.03, 0, -0.01), 0, "touched by the gripper"),
        ("pour", "bowl", (0, 0.15, 0), 0, "balls"),
        ("stir", "pot", (0, 0, 0.04), 0, "0 times round"),
        ("stir", "pot", (0.03, 0, 0), 0, "times round"),
        ("stir", "pot", (0.06, 0, 0), 0, "pot was touched by the spoon"),
        ("insert", "fixture", (0.013, 0, 0), 0, "fixture was touched by the part"),
        ("insert", "fixture", (0, 0, 0), 0.5, "fixture was touched by the part"),
        ("wipe", "board", (0, 0, 0.012), 0, "spots"),
        ("wipe", "board", (0, 0.06, 0), 0, "spots"),
        ("wipe", "board", (0, 0, -0.012), 0, "harder"),
    ],
)
def test_a_teacher_who_misjudges_a_frame_fails(monkeypatch, task, frame, shift, yaw, words):
    with SimulatedBaxter(task=task) as robot:
        true, teacher_trajectory = robot.situation, robot.task.teacher_trajectory
        frames = true.frames | {frame: compose(true.frames[frame], upright(shift, yaw))}
        misjudged = replace(true, frames=frames)
        monkeypatch.setattr(
            robot.task, "teacher_trajectory", lambda _, rng: teacher_trajectory(misjudged, rng)
        )
        teach(robot, true, np.random.default_rng(0))
        verdict = robot.verdict()
    assert not verdict.success and any(word in verdict.reason for word in words.split("|"))


@pytest.mark.parametrize(
    ("task", "body", "enough", "too_little"),
    [("drawer", "drawer", 0.1, 0.09), ("valve", "wheel", -0.17, 0.18)],
)
def test_a_joint_must_end_near_its_goal(task, body, enough, too_little):
    with SimulatedBaxter(task=task) as robot:
        for position in (enough, too_little):
            robot.reset(replace(robot.situation, positions={body: position}))
            assert robot.verdict().success == (position == enough)


def test_the_buttons_must_be_pressed_in_order():
    with SimulatedBaxter(task="button") as robot:
        backward = dict(reversed(robot.situation.frames.items()))
        teach(robot, replace(robot.situation, frames=backward), np.random.default_rng(0))
        assert "wrong order" in robot.verdict().reason


def test_three_blocks_are_done_only_when_each_is_on_its_tray():
    with SimulatedBaxter(task="three-blocks") as robot:
        demo = teach(robot, robot.situation, np.random.default_rng(0))
        assert list(demo.frames) == ["block_1", "tray_1"] and len(robot.observations()) == 6
        assert robot.verdict().reason == "The block_2 does not stand on tray_2."
        frames = robot.situation.frames
        cleared = {f"block_{n}": frames[f"tray_{n}"] + 0.04 * np.eye(7)[2] for n in (1, 2, 3)}
        robot.reset(replace(robot.situation, frames=frames | cleared))
        assert robot.verdict().success


@pytest.mark.parametrize("name", TASK_CONFIGS)
def test_the_trials_ranges_are_wider_than_the_teachings_and_in_reach(name):
    task, rng = load_task(name), np.random.default_rng(0)
    taught, tried = (
        np.array([task.situation(rng, spread).start[:3] for _ in range(200)])
        for spread in (1.0, SPREAD)
    )
    assert np.ptp(tried, axis=0) / np.ptp(taught, axis=0) == pytest.approx([1.5] * 3, abs=0.1)
    kinematics = Kinematics(arm_model("left"), TIP_LENGTH, joint_margin=0.1)
    with SimulatedBaxter() as robot:
        elbow_up = robot.description.elbow_up_posture
    for _ in range(10):
        situation = task.situation(rng, SPREAD)
        joints = elbow_up if situation.elbow_up else kinematics.chain.rest
        for pose in task.teacher_trajectory(situation, rng)[0][::40]:
            joints = kinematics.solve(pose, joints)
            assert joints is not None


@pytest.mark.parametrize("name", TASK_CONFIGS)
def test_a_scene_file_names_only_frames_that_the_camera_tracks(name):
    tracked = load_task(name).situation(np.random.default_rng(0)).frames
    workspace = read_workspace(resource(TASK_CONFIGS[name].scene_file))
    assert {*workspace.frames, *TASK_CONFIGS[name].frames} <= set(tracked)


def test_every_task_is_documented():
    page = (Path(__file__).parents[2] / "docs/tasks.md").read_text()
    assert [name for name in TASK_CONFIGS if f"`{name}`" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_a_situation_in_view_of_the_hand_camera_is_found_however_rare(task):
    rng = np.random.default_rng(0)
    with SimulatedBaxter(task=task, camera="hand") as robot:
        for _ in range(200):
            assert set(robot.random_situation(rng).frames) == set(TASKS[task].frames)


@pytest.mark.parametrize(("task", "part"), [("valve", "wheel"), ("drawer", "drawer")])
def test_a_part_that_a_person_lowers_with_its_parent_is_not_dropped(task, part):
    with SimulatedBaxter(task=task) as robot:
        teach(robot, robot.situation, np.random.default_rng(0))
        parent = next(body.parent for body in robot.world.objects if body.name == part)
        robot.put(parent, upright((-2.0, 0.0, -0.45)))
        for _ in range(5):
            robot.step()
        assert robot.truth().poses[part][2] < -0.3 and not robot.verdict().dropped

"""Resting poses, gripper events, touches and time warping, against known answers."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from scipy.spatial.transform import Rotation

from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.preprocessing.gripper_events import describe_mismatch
from tphsmm_ros.model.preprocessing.resting_poses import resting_pose
from tphsmm_ros.model.preprocessing.time_warping import srvf_times
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets.default import find_keyposes
from tphsmm_ros.model.situation import situation


def keyposes(demos):
    """Each keypose's action, and its positions (M, 3) relative to the first frame."""
    trajs = [resample_trajectory(demo, tuple(demo.frames)) for demo in demos]
    return [
        (action, [t.values[s, :3] - t.frames[0, :3] for t, s in zip(trajs, samples, strict=True)])
        for action, samples, *_ in find_keyposes(trajs)
    ]


@pytest.mark.parametrize("hertz", [2, 15, 120])
@pytest.mark.parametrize("fault", ["outliers", "flips", "flipped at first", "lost at first"])
def test_a_resting_pose_is_found_despite_the_camera(fault, hertz):
    rng = np.random.default_rng(hertz)
    scene = tasks.pick_and_place(rng)
    demo, truth = tasks.Teacher(rate=120, speed=0.08).demonstrate(scene, rng), scene.frames["plate"]
    held = np.maximum(np.arange(len(demo.time)), np.argmax(demo.gripper))
    poses = truth + np.pad(demo.position[held] - demo.position[held[0]], [(0, 0), (0, 4)])
    poses += rng.normal(0, 0.001, poses.shape)
    observation = np.arange(len(poses)) // (120 // hertz)
    wrong = demo.time < 1.5 if "at first" in fault else observation % 5 == 0
    if "flip" in fault:
        poses[wrong, 3:] = (Rotation.from_quat(poses[wrong, 3:]) * tasks.DOWN).as_quat()
    elif fault == "outliers":
        poses[wrong, :3] += rng.normal(0, 0.3, (wrong.sum(), 3))
    else:
        poses[demo.time < 4] = [0, 0, 0, 0, 0, 0, 1]
    poses[:, 3:] *= rng.choice([-1, 1], (len(poses), 1))
    found = resting_pose(
        replace(demo, frames={"plate": poses[observation * (120 // hertz)]}), "plate"
    )
    assert np.linalg.norm(found[:3] - truth[:3]) < 0.002
    assert abs(found[3:] @ truth[3:]) > np.cos(0.003)


def test_a_frame_that_really_is_at_the_origin_is_seen_there():
    time = np.linspace(0, 1, 50)
    slid = np.array([tasks.pose(np.array([max(t - 0.5, 0), 0, 0])) for t in time])
    demo = Demonstration(time, np.ones((50, 3)), frames={"slid": slid, "fixed": slid[[0] * 50]})
    assert not any(pose[:3].any() for pose in situation(demo)[1].values())


def test_a_gripper_closed_on_the_way_down_grasps_at_the_bottom():
    demos = tasks.Teacher(dwell=0.01, speed=0.6).teach(
        tasks.pick_and_place, np.random.default_rng(0)
    )
    for demo, height in zip(demos, (0.03, 0.05, 0.08, 0.1), strict=True):
        gaps = np.linalg.norm(demo.position - demo.frames["plate"][:, :3], axis=1)
        demo.gripper[np.argmax(gaps < height) : np.argmax(demo.gripper)] = 1.0
    action, positions = keyposes(demos)[0]
    assert action == "close" and np.abs(positions).max() < 0.006


@pytest.mark.parametrize("habit", ["chatters", "starts closed"])
def test_a_gripper_habit_is_no_event(habit):
    (demo,) = tasks.taught(count=1)
    closes = np.argmax(demo.gripper)
    if habit == "chatters":
        demo.gripper[closes + 60 : closes + 67] = demo.gripper[closes + 120 : closes + 127] = 0.0
    else:
        demo.gripper[:50] = 1.0
    assert describe_mismatch(resample_trajectory(demo, ()), ("close", "open")) is None


@pytest.mark.parametrize("depth", [0.0, 0.01, 0.018])
def test_a_press_through_a_frames_origin_is_a_touch_where_it_stops(depth):
    def press(rng):
        scene = tasks.reach(rng)
        scene.waypoints.append(scene.waypoints[1])
        scene.frames["target"][2] += depth
        return scene

    ((action, positions),) = keyposes(tasks.taught(press))
    assert action == "touch" and np.mean(positions, axis=0)[2] == pytest.approx(-depth, abs=0.002)


def test_stops_that_scatter_about_a_frames_origin_are_no_press():
    def overshooting(angle):
        target = np.array([0.7, 0.0, 0.0])
        stop = target + 0.007 * np.array([np.cos(angle), np.sin(angle), 0])
        corners = np.array([tasks.HOME, target, stop, stop, stop + 0.2 * tasks.UP])
        time = np.linspace(0, 6, 600)
        path = [np.interp(time, [0, 3, 3.1, 4, 6], axis) for axis in corners.T]
        frames = {"target": np.tile(tasks.pose(target), (600, 1))}
        return Demonstration(time, np.transpose(path), frames=frames)

    ((_, positions),) = keyposes([overshooting(angle) for angle in (-1, 0, 1, 2)])
    assert np.linalg.norm(positions, axis=1).max() < 0.003


def test_corners_are_matched_whatever_the_legs_lengths_and_pace():
    def zigzag(first, second, corner_times):
        time = np.linspace(0, 10, 500)
        corners = np.cumsum([[0, 0, 0], [first, 0, 0], [0, second, 0], [0, 0, 0.2]], axis=0)
        path = [np.interp(time, [0, *corner_times, 10], axis) for axis in corners.T]
        return resample_trajectory(Demonstration(time, np.transpose(path)), ())

    trajs = zigzag(0.1, 0.3, (3, 5)), zigzag(0.3, 0.15, (2, 8))
    one, other = srvf_times(trajs, np.array([[0, len(t.time) - 1] for t in trajs]))
    assert np.interp([1.5, 3, 4, 5], one, other) == pytest.approx([1, 2, 5, 8], abs=0.25)

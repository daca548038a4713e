"""The rough camera and the hand's, as a controller meets them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sim_moves import move_tip, run

from tphsmm_ros.sim.camera import CAMERA_MODELS, Camera
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.poses import pointing_down, upright

MARKER = upright((0.55, 0.5, -0.14), 0.4)


def detections(height, seconds=200):
    """The times of the pictures that show the marker, its misses (m) and its tilts (rad)."""
    camera = Camera(CAMERA_MODELS["rough"], np.zeros(3), np.random.default_rng(0))
    tip = pointing_down(MARKER[:3] + (0, 0, height), 0.0)
    times, poses = [], []
    for now in np.arange(0, seconds, STEP):
        if (picture := camera.detect(now, {"marker": MARKER}, tip)) and picture.frames:
            assert now - picture.time == pytest.approx(0.15)
            times.append(picture.time)
            poses.append(picture.frames["marker"])
    poses = np.array(poses)
    tilts = np.arccos(Rotation.from_quat(poses[:, 3:]).apply((0, 0, 1))[:, 2])
    return np.array(times), np.linalg.norm(poses[:, :3] - MARKER[:3], axis=1), tilts


def test_the_rough_camera_is_slow_with_outliers_and_dropouts():
    times, misses, tilts = detections(0.4)
    outliers, flips = misses > 0.02, (misses < 0.02) & (tilts > 0.5)
    assert np.median(np.diff(times)) == pytest.approx(1 / 15, abs=0.005)
    assert np.mean(outliers) == pytest.approx(0.015, abs=0.007)
    assert np.mean(flips) == pytest.approx(0.015, abs=0.007)
    assert 8 < np.sum(np.diff(times) > 0.15) < 35 and np.diff(times).max() < 1.3


def test_outliers_are_likelier_just_before_the_hand_covers_the_marker():
    _, misses, tilts = detections(0.18, seconds=50)
    assert np.mean((misses > 0.02) | (tilts > 0.5)) == pytest.approx(0.24, abs=0.05)


def test_the_hands_camera_places_a_frame_rightly_while_it_moves(monkeypatch):
    with SimulatedBaxter(camera="hand") as robot:
        robot.set_speed_ratio(1.0)
        seen, step = {}, robot.step

        def watch():
            step()
            if plate := robot.observations().get("plate"):
                seen[plate.time] = plate

        monkeypatch.setattr(robot, "step", watch)
        start, plate = robot.truth().tip[:3], robot.truth().poses["plate"]
        move_tip(robot, start + (0, 0.25, 0), 1.0)
        assert {link.parent for link in robot.readings.transforms} <= {"base", "left_hand_camera"}
    misses = [np.linalg.norm(each.pose[:3] - plate[:3]) for each in seen.values()]
    assert len(misses) > 12 and np.quantile(misses, 0.8) < 0.006
    assert [each.latency for each in seen.values()] == pytest.approx([0.15] * len(seen), abs=0.011)


def test_the_hands_camera_loses_what_leaves_its_field():
    with SimulatedBaxter(camera="hand") as robot:
        robot.set_speed_ratio(1.0)
        run(robot, 0.7)
        assert set(robot.observations()) == {"plate", "obstacle"}
        move_tip(robot, robot.truth().poses["plate"][:3] + (0, 0.1, 0.1))
        run(robot, 1.0)
        ages = {name: robot.time - seen.time for name, seen in robot.observations().items()}
        assert ages["plate"] < 0.7 < ages["obstacle"]

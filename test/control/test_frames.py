import numpy as np
import pytest

from tphsmm_ros.control.frames import FrameTracker
from tphsmm_ros.control.robot import Sighting
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason

POSE = np.array([0.6, 0.2, 0.0, 0, 0, 0, 1])
FAR, NEAR = np.array([0.0, 0.0, 0.5]), np.array([0.6, 0.2, 0.1])


def watch(poses, tip=FAR):
    tracker = FrameTracker(["cup"], ControlSettings())
    for index, pose in enumerate(poses):
        tracker.update(index / 30, {"cup": Sighting(pose, index / 30)}, tip)
    return tracker


def test_jitter_and_sign_flips_are_averaged_away():
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(20):
        poses = POSE + rng.normal(0, [0.002] * 3 + [0.005] * 4, (60, 7))
        poses[:, 3:] *= rng.choice([-1, 1], (60, 1))
        estimate = watch(poses).poses["cup"]
        errors.append(estimate[:3] - POSE[:3])
        assert abs(estimate[6]) > 0.9999
    assert np.std(errors) < 0.0008


@pytest.mark.parametrize("speed", [0.05, 0.2, 1.0])
def test_a_moving_frame_is_followed_closely(speed):
    poses = POSE + np.outer(np.arange(30) / 30 * speed, np.eye(7)[0])
    assert abs(watch(poses).poses["cup"][0] - poses[-1, 0]) < 0.012


@pytest.mark.parametrize(
    ("sightings", "tip_when_lost", "tip_later", "reason"),
    [
        (5, FAR, FAR, Reason.STALE_FRAME),
        (5, NEAR, NEAR, Reason.NONE),
        (5, NEAR, FAR, Reason.STALE_FRAME),
        (5, FAR, NEAR, Reason.STALE_FRAME),
        (1, NEAR, NEAR, Reason.STALE_FRAME),
    ],
)
def test_only_the_hand_excuses_a_vanished_frame(sightings, tip_when_lost, tip_later, reason):
    tracker = watch([POSE] * sightings, tip_when_lost)
    assert tracker.update(5.0, {}, tip_later).reason is reason


def test_a_frame_at_rest_stays_put_for_ever_in_any_orientation():
    for quaternion in np.random.default_rng(0).normal(size=(20, 4)):
        pose = np.r_[POSE[:3], quaternion / np.linalg.norm(quaternion)]
        estimate = watch([pose] * 300).poses["cup"]
        np.testing.assert_allclose(np.abs(estimate), np.abs(pose), atol=1e-9)


def test_a_static_frame_never_ages():
    tracker = watch([POSE])
    assert tracker.update(1e4, {"cup": Sighting(POSE, np.inf)}, FAR).factor == 1


def test_a_frozen_frame_neither_moves_nor_ages():
    tracker = watch([POSE])
    lifted = Sighting(POSE + 0.2 * np.eye(7)[2], 1.0)
    assert tracker.update(9.0, {"cup": lifted}, FAR, frozen=["cup"]).factor == 1
    np.testing.assert_array_equal(tracker.poses["cup"], POSE)


@pytest.mark.parametrize("pose", [POSE * np.nan, POSE + np.inf, np.zeros(7)])
def test_an_invalid_pose_is_a_fault(pose):
    with pytest.raises(Fault, match="cup") as raised:
        watch([POSE, pose])
    assert raised.value.reason is Reason.NOT_FINITE

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tphsmm_ros.control.robot import Observation
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.estimator import PoseEstimator
from tphsmm_ros.control.tracking.symmetry import nearest_equivalent
from tphsmm_ros.control.tracking.tracker import FrameTracker, TrackState
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.geometry.poses import displaced, pose_error

POSE = np.array([0.6, 0.2, 0.0, 0, 0, 0, 1])
FAR, NEAR = np.array([0.0, 0.0, 0.5, 0, 1, 0, 0]), np.array([0.6, 0.2, 0.1, 0, 1, 0, 0])
NOISE = np.repeat([0.002, 0.017], 3)
X = np.eye(7)[0]


def estimated(path, rng, rate=30, seconds=4.0, noise=NOISE, faults=0.0):
    """The estimator after noisy observations of `path(t)`, and its error (T, 6) after each."""
    estimator, errors, flipped_until = PoseEstimator(0.0, path(0.0)), [], 0.0
    for time in np.arange(1, round(seconds * rate)) / rate:
        error = rng.normal(0, noise)
        if rng.random() < faults:
            error[:3] += rng.normal(0, 0.1, 3)
        if time > flipped_until + 1.0 and rng.random() < faults:
            flipped_until = time + 0.2
        error[3] += 0.9 * (time < flipped_until)
        estimator.add(
            time, displaced(path(time), error) * np.repeat([1, rng.choice([-1, 1])], [3, 4])
        )
        errors.append(pose_error(path(time), estimator.at(time)))
    return estimator, np.array(errors)


@pytest.mark.parametrize("rate", [2, 15, 30, 120])
def test_outliers_and_flips_never_move_a_frame_at_rest(rate):
    rng = np.random.default_rng(rate)
    for _ in range(4):
        estimator, errors = estimated(lambda t: POSE, rng, rate, 300 / rate, faults=0.05)
        assert np.all(np.abs(errors) < 5 * NOISE) and not estimator.velocity.any()
        assert np.all(errors[20:].std(axis=0) < 0.6 * NOISE)


@pytest.mark.parametrize("seed", range(5))
def test_frequent_outliers_are_not_taken_for_noise(seed):
    rng, estimator = np.random.default_rng(seed), PoseEstimator(0.0, POSE)
    for index in range(1, 300):
        flip, far = 0.9 * np.eye(6)[3], rng.normal(0, np.repeat([0.1, 0.2], 3))
        outlier = rng.choice([flip, far]) * (index > 30 and rng.random() < 0.25)
        estimator.add(index / 15, displaced(POSE, rng.normal(0, NOISE) + outlier))
        assert index < 30 or np.all(np.abs(pose_error(POSE, estimator.at(0.0))) < 2 * NOISE)


@pytest.mark.parametrize("gap", [0.5, 1.5, 3.0])
@pytest.mark.parametrize("second", [0.9 * np.eye(6)[3], 0.06 * np.eye(6)[1]], ids=["flip", "far"])
def test_outliers_on_both_sides_of_an_occlusion_confirm_no_jump(gap, second):
    estimator, _ = estimated(lambda t: POSE, np.random.default_rng(0))
    estimator.add(4.0, POSE + 0.1 * X)
    for time in 4.0 + gap + np.arange(2) / 30:
        estimator.add(time, displaced(POSE, second))
    assert np.all(np.abs(pose_error(POSE, estimator.at(time))) < NOISE)


@pytest.mark.parametrize("factor", [4, 20])
def test_noise_that_grows_is_not_taken_for_outliers(factor):
    rng = np.random.default_rng(factor)
    estimator, _ = estimated(lambda t: POSE, rng)
    for time in np.arange(4.0, 8.0, 1 / 30):
        estimator.add(time, displaced(POSE, rng.normal(0, factor * NOISE)))
    assert estimator.accepted_since(6.0) > 55


@pytest.mark.parametrize("noise", [0.0005, 0.002, 0.008])
def test_the_stated_uncertainty_is_about_the_real_one(noise):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(12):
        estimator, _ = estimated(
            lambda t: POSE + 0.04 * t * X, rng, 15, noise=NOISE * noise / 0.002
        )
        ratios += list((estimator.at(6.0) - POSE - 0.24 * X)[:3] / estimator.uncertainty(6.0))
    assert 0.3 < np.sqrt(np.mean(np.square(ratios))) < 1.5


@pytest.mark.parametrize("speed", [0.02, 0.05, 0.3])
def test_a_steady_velocity_is_the_least_squares_one(speed):
    rng, times = np.random.default_rng(0), np.arange(90) / 30
    poses = POSE + np.outer(speed * times + rng.normal(0, 0.0005, 90), X)
    estimator = PoseEstimator(times[0], poses[0])
    for observation in zip(times[1:], poses[1:], strict=True):
        estimator.add(*observation)
    assert estimator.velocity[0] == pytest.approx(np.polyfit(times, poses[:, 0], 1)[0], abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_slide_is_followed_and_not_extrapolated(seed):
    def path(time):
        share = np.clip(time - 1.0, 0, 1)
        return displaced(POSE, np.array([0.1, 0, 0, 0, 0, 0.35]) * share**2 * (3 - 2 * share))

    estimator, errors = estimated(path, np.random.default_rng(seed), seconds=3.0)
    assert np.abs(errors[:, 0]).max() < 0.025 and np.abs(errors[-10:, 0]).max() < 0.003
    assert not estimator.velocity.any() and not estimator.erratic


@pytest.mark.parametrize(
    ("change", "seconds"), [(0.05 * np.eye(6)[0], 0.07), (1.5 * np.eye(6)[5], 0.54)]
)
def test_a_jump_is_accepted_once_it_is_confirmed_and_a_rotation_in_place_later(change, seconds):
    estimator, _ = estimated(lambda t: POSE, np.random.default_rng(0))
    moved = displaced(POSE, change)
    for time in np.arange(4.0, 4.0 + seconds, 1 / 30):
        assert (
            abs(pose_error(POSE, estimator.at(time)) @ change) < 0.1 * change @ change
            or time > 4.49
        )
        estimator.add(time, moved)
    np.testing.assert_allclose(pose_error(moved, estimator.at(5.0)), 0, atol=1e-9)


def test_a_frame_at_rest_stays_put_in_any_orientation():
    for quaternion in np.random.default_rng(0).normal(size=(8, 4)):
        pose = np.r_[POSE[:3], quaternion / np.linalg.norm(quaternion)]
        _, errors = estimated(lambda t, pose=pose: pose, np.random.default_rng(0), noise=0 * NOISE)
        np.testing.assert_allclose(errors, 0, atol=1e-7)


def watch(poses, tip=FAR, symmetry=None, **others):
    tracker = FrameTracker(ControlSettings(), Workspace(symmetry=symmetry or {}))
    for index, pose in enumerate(poses):
        seen = {name: Observation(at, index / 30) for name, at in {"cup": pose, **others}.items()}
        tracker.update(index / 30, seen, tip, False)
    return tracker


@pytest.mark.parametrize(
    ("observations", "tip_when_lost", "tip_later", "trust"),
    [
        (5, FAR, FAR, TrackState.STALE),
        (5, NEAR, NEAR, TrackState.RELIABLE),
        (5, NEAR, FAR, TrackState.STALE),
        (5, FAR, NEAR, TrackState.STALE),
        (1, NEAR, NEAR, TrackState.STALE),
    ],
)
def test_a_lost_frame_stays_reliable_only_if_the_hand_occludes_it(
    observations, tip_when_lost, tip_later, trust
):
    tracker = watch([POSE] * observations, tip_when_lost)
    tracker.update(5.0, {}, tip_later, False)
    assert tracker.state("cup") is trust


@pytest.mark.parametrize(
    ("alive", "trust"), [(True, TrackState.RELIABLE), (False, TrackState.STALE)]
)
def test_another_frame_tells_an_occluded_marker_from_a_dead_camera(alive, trust):
    tracker = watch([POSE] * 9, NEAR, lamp=POSE + 0.3 * X)
    tracker.update(5.0, {"lamp": Observation(POSE + 0.3 * X, 5.0)} if alive else {}, NEAR, False)
    assert tracker.state("cup") is trust


def test_a_marker_that_is_reported_at_the_origin_is_lost():
    tracker = watch([POSE] * 9 + [np.eye(7)[6]] * 60)
    np.testing.assert_allclose(tracker.pose("cup"), POSE)
    assert tracker.state("cup") is TrackState.STALE


def test_a_late_camera_does_not_leave_a_moving_frame_behind():
    tracker = FrameTracker(ControlSettings(), Workspace())
    for now in np.arange(60) / 15:
        tracker.update(
            now, {"cup": Observation(POSE + 0.05 * (now - 0.2) * X, now, 0.2)}, FAR, False
        )
    np.testing.assert_allclose(tracker.pose("cup"), POSE + 0.05 * now * X, atol=1e-6)


def test_a_static_frame_never_ages_and_can_be_set_again():
    tracker = watch([POSE])
    for pose in (POSE, POSE + 0.2 * X):
        tracker.update(1e4, {"cup": Observation(pose, np.inf)}, FAR, False)
        assert tracker.state("cup") is TrackState.RELIABLE
        np.testing.assert_allclose(tracker.pose("cup"), pose)


@pytest.mark.parametrize("pose", [POSE * np.nan, POSE + np.inf, np.zeros(7)])
def test_an_invalid_pose_is_a_fault(pose):
    with pytest.raises(Fault, match="cup") as raised:
        watch([POSE, pose])
    assert raised.value.reason is Reason.NOT_FINITE


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_nearest_equivalent_is_the_best_by_enumeration(order):
    rng = np.random.default_rng(order)
    for _ in range(20):
        turn, reference = Rotation.random(2, rng)
        options = turn * Rotation.from_rotvec(
            np.outer(np.arange(order) * 2 * np.pi / order, [0, 0, 1])
        )
        best = options[int((reference.inv() * options).magnitude().argmin())]
        found = nearest_equivalent(
            *(np.r_[POSE[:3], r.as_quat()] for r in (turn, reference)), order
        )
        assert (best.inv() * Rotation.from_quat(found[3:])).magnitude() < 1e-9


def test_a_symmetric_frame_may_be_reported_either_way_round():
    other_way = displaced(POSE, np.pi * np.eye(6)[5])
    tracker = watch([POSE] * 5 + [other_way] * 40, symmetry={"cup": 2})
    np.testing.assert_allclose(np.abs(tracker.pose("cup")), POSE, atol=1e-6)


@pytest.mark.parametrize("rest", [0.0, 0.1, 0.3])
def test_the_tail_of_a_real_move_does_not_get_a_marker_ignored(rest):
    tracker, ticks = FrameTracker(ControlSettings(), Workspace()), iter(range(1000))

    def observe(shift, height, seconds):
        for _ in range(round(30 * seconds)):
            now, tip = next(ticks) / 30, FAR + np.r_[POSE[:2], height - FAR[2], 0, 0, 0, 0]
            tracker.update(now, {"a": Observation(POSE + shift * X, now)}, tip, False)

    observe(0.0, 0.3, 2.0)
    observe(0.05, 0.3, 0.5 + rest)
    observe(0.059, 0.15, 1 / 30)
    observe(0.05, 0.15, 1.0)
    tracker.confirm_view("a")
    observe(0.0, 0.15, 1.0)
    assert tracker.pose("a") == pytest.approx(POSE, abs=0.001)

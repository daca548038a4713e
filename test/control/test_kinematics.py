import numpy as np
import pytest

from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.geometry.poses import displaced, pose_distance, pose_error
from tphsmm_ros.robots.baxter.arm import arm_model


def postures(kinematics, count, seed=0):
    return np.random.default_rng(seed).uniform(kinematics.lower, kinematics.upper, (count, 7))


def test_forward_kinematics_matches_what_a_real_baxter_reported(recordings):
    pairs = np.loadtxt(recordings / "baxter_fk_pairs.csv", delimiter=",", skiprows=1)
    kinematics = Kinematics(arm_model("right"), 0.205)
    for row in pairs:
        reported = np.r_[row[7:10], row[11:], row[10]]
        error = pose_error(kinematics.forward(row[:7]), reported)
        assert np.linalg.norm(error[:3]) < 0.0065
        assert np.linalg.norm(error[3:]) < 0.02


@pytest.mark.parametrize(("side", "sign"), [("left", 1), ("right", -1)])
def test_the_untucked_hand_is_where_the_robot_description_puts_it(side, sign):
    arm = arm_model(side)
    expected = np.array(
        [0.5712, sign * 0.1808, 0.2712, sign * 0.1408, 0.9896, sign * 0.0117, 0.0255]
    )
    assert pose_distance(Kinematics(arm, 0.0).forward(arm.rest), expected) < 3e-4


def test_the_jacobian_equals_central_differences_across_the_joint_range():
    kinematics = Kinematics(arm_model("left"), 0.15)
    for joints in postures(kinematics, 20):
        columns = [
            pose_error(kinematics.forward(joints - step), kinematics.forward(joints + step)) / 2e-5
            for step in 1e-5 * np.eye(7)
        ]
        np.testing.assert_allclose(kinematics.jacobian(joints), np.transpose(columns), atol=1e-6)


def test_displacing_by_a_pose_error_gives_the_target_whatever_its_sign():
    kinematics = Kinematics(arm_model("left"), 0.1)
    poses = [kinematics.forward(joints) for joints in postures(kinematics, 30)]
    for pose, target in zip(poses, poses[1:], strict=False):
        negated = np.r_[target[:3], -target[3:]]
        assert pose_distance(displaced(pose, pose_error(pose, negated)), target) < 1e-9


def test_inverse_kinematics_returns_to_a_nearby_pose():
    kinematics = Kinematics(arm_model("right"), 0.15, joint_margin=0.2)
    rng = np.random.default_rng(1)
    regular = [joints for joints in postures(kinematics, 40) if kinematics.dexterity(joints) > 0.04]
    assert len(regular) > 10
    for joints in regular:
        target = kinematics.forward(joints)
        found = kinematics.solve(target, joints + rng.normal(0, 0.05, 7))
        assert pose_distance(kinematics.forward(found), target) < 1e-4


def test_steps_toward_an_unreachable_pose_keep_every_bound():
    kinematics = Kinematics(arm_model("left"), 0.15, joint_margin=0.1)
    target = np.array([2.0, -1.0, 0.5, 0, 0, 0, 1])
    for joints in postures(kinematics, 5):
        assert kinematics.solve(target, joints) is None
        for _ in range(100):
            joints, before = kinematics.step(joints, target, 0.05), joints
            assert np.abs(joints - before).max() <= 0.05 + 1e-12
            assert (joints >= kinematics.lower - 1e-12).all()
            assert (joints <= kinematics.upper + 1e-12).all()

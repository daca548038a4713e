"""Reproduces the situation of a recorded demonstration in the empty scene."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.poses import pose_distance
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.situation import situation
from tphsmm_ros.sim.world.poses import pointing_down
from tphsmm_ros.sim.world.situation import Situation

_SEEDS = 24
_POSES = 120
_TOLERANCE = 0.003  # m


def recorded_situation(demo: Demonstration, arm: str, kinematics: Kinematics) -> Situation:
    """Return a demonstration's start and frames, with a posture from which it can be followed.

    Args:
        demo: the demonstration. Its own joint angles are used if it has them.
        arm: `left` or `right`.
        kinematics: of the simulated arm.
    """
    if demo.orientation is None:
        poses = pointing_down(demo.position, np.zeros(len(demo.time)))
    else:
        poses = np.hstack([demo.position, demo.orientation])
    frames = dict(situation(demo)[1])
    chain = kinematics.chain
    shape = _SEEDS, len(chain.rest)
    seeds = [chain.rest, *np.random.default_rng(0).uniform(chain.lower, chain.upper, shape)]
    if all(name in demo.joints for name in chain.joint_names):
        seeds = [np.array([demo.joints[name][0] for name in chain.joint_names])]
    starts = [joints for seed in seeds if (joints := kinematics.solve(poses[0], seed)) is not None]
    if not starts:
        raise InputError(
            f"{demo.name}: the {arm} arm cannot reach its first pose. Check the choice of arm and "
            "the tool's length."
        )
    path = poses[:: max(len(poses) // _POSES, 1)]
    posture = max(starts, key=lambda joints: _posture_score(kinematics, joints, path))
    nearest = {
        name: float(np.linalg.norm(demo.position - pose[:3], axis=1).min())
        for name, pose in frames.items()
    }
    return Situation(arm, poses[0], frames, posture, nearest)


def _posture_score(kinematics: Kinematics, joints: Array, path: Array) -> tuple[int, float]:
    """How many poses the arm follows from `joints`, and how clear of limits and singularities."""
    chain = kinematics.chain
    distance_from_rest = float(np.linalg.norm(joints - chain.rest))
    score = 1.0
    for count, pose in enumerate(path):
        for _ in range(10):
            joints = kinematics.step(joints, pose, 0.15)
            if pose_distance(kinematics.forward(joints), pose) < _TOLERANCE:
                break
        else:
            return count, 0.0
        margin = np.minimum(joints - chain.lower, chain.upper - joints).min()
        score = min(score, margin / 0.4, kinematics.dexterity(joints) / 0.05)
    return len(path), score - 0.02 * distance_from_rest

"""The `cluttered` scenario: lamps in the way of the elbow and forearm, and its feasibility."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import label

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.geometry.poses import pose_distance
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.bodies import Body, Shape, link_placements, shifted
from tphsmm_ros.sim.world.distances import distances
from tphsmm_ros.sim.world.objects import GREY
from tphsmm_ros.sim.world.poses import upright
from tphsmm_ros.sim.world.situation import Situation

LAMPS = tuple(
    Body(name, (Shape("box", (0.1, 0.1, 0.1), color=GREY),), placement=shifted(x=-5.0))
    for name in ("first_lamp", "second_lamp")
)
MARGIN = 0.03
"""The clearance from a lamp that the executor and the feasibility search must keep, m."""

_LINK_RADIUS = 0.06  # m
_SPACING = 0.04  # m between the poses of a path, and between points along a link
_TRIES = 200


def hang_lamps(simulation: Simulation, situation: Situation, rng: np.random.Generator) -> Situation:
    """Place each lamp in the way of the teacher's posture, but clear of the start and the hand.

    Args:
        simulation: a simulation with `LAMPS` among its objects.
        situation: the situation to which the lamps are added.
        rng: decides the teacher's path and the lamps' positions.

    Returns:
        The situation with the lamps' poses, and with `feasible` set.
    """
    path = _subsample(simulation.task.teacher_trajectory(situation, rng)[0])
    preferred = _preferred_postures(simulation.kinematics, path)
    elbow = simulation.description.elbow_link  # between the upper arm and the forearm
    start = _link_points(simulation, preferred[:1], slice(elbow - 1, None))
    hand = _link_points(simulation, preferred, slice(elbow + 2, None))
    kept_clear = np.concatenate([start.reshape(-1, 3), hand.reshape(-1, 3)])
    lamps = {}
    for lamp, link in zip(LAMPS, (elbow, elbow + 1), strict=True):
        swept = _link_points(simulation, preferred, slice(link, link + 1)).reshape(-1, 3)
        for _ in range(_TRIES):
            pose = upright(rng.choice(swept) + rng.normal(0, 0.1, 3))
            grazes = 0.02 < distances(swept, lamp, pose).min() < _LINK_RADIUS - 0.01
            if grazes and distances(kept_clear, lamp, pose).min() > _LINK_RADIUS + 2 * MARGIN:
                lamps[lamp.name] = pose
                break
    stowed = {lamp.name: upright(lamp.placement[:3, 3]) for lamp in LAMPS}
    situation = replace(situation, untracked=situation.untracked | stowed | lamps)
    return replace(situation, feasible=has_clear_posture(simulation, situation, path, preferred[0]))


def has_clear_posture(
    simulation: Simulation, situation: Situation, path: Array, start: Array
) -> bool:
    """Return whether the arm can follow a path without collision, on a grid of elbow swivels.

    Args:
        simulation: gives the robot.
        situation: gives the lamps' poses.
        path: (N, 7) poses of the tip.
        start: (J,) initial joint angles, rad.
    """
    robot, kinematics = simulation.description, simulation.kinematics
    swivel, angles = robot.elbow_link - 1, robot.swivel_angles
    postures = np.array([_locked_postures(kinematics, path, start, swivel, a) for a in angles])
    clear = np.isfinite(postures).all(axis=-1)
    points = _link_points(simulation, postures[clear], slice(swivel, None))
    clearances = [distances(points, part, upright((0.0, 0.0, 0.0))) for part in robot.fixed_bodies]
    clearances += [
        distances(points, lamp, situation.untracked[lamp.name]) - MARGIN for lamp in LAMPS
    ]
    clear[clear] = np.min(clearances, axis=(0, 2)) > _LINK_RADIUS
    regions = label(clear)[0]
    first = regions[np.abs(angles - start[swivel]).argmin(), 0]
    return bool(first and first in regions[:, -1])


def _subsample(poses: Array) -> Array:
    kept = [poses[0]]
    for pose in poses[::4]:
        if pose_distance(kept[-1], pose) > _SPACING:
            kept.append(pose)
    return np.array(kept)


def _preferred_postures(kinematics: Kinematics, path: Array) -> Array:
    """Solve the IK (N, J) along the path, with the null space drawn toward the rest posture."""
    rest = kinematics.chain.rest
    postures = [kinematics.solve(path[0], rest)]
    for pose in path[1:]:
        joints = postures[-1]
        assert joints is not None
        for _ in range(4):
            joints = kinematics.step(joints, pose, 0.2, 0.05 * (rest - joints))
        postures.append(joints)
    return np.array(postures)


def _locked_postures(
    kinematics: Kinematics, path: Array, seed: Array, joint: int, angle: float
) -> Array:
    """Solve the IK (N, J) along the path with one joint locked. NaN where there is no solution."""
    locked = Kinematics(kinematics.chain, kinematics.tip_length, joint_margin=0.05)
    locked.lower[joint] = locked.upper[joint] = angle
    postures = np.full((len(path), len(seed)), np.nan)
    for index, pose in enumerate(path):
        if (joints := locked.solve(pose, seed, 10 if index else 50)) is not None:
            postures[index] = seed = joints
    return postures


def _link_points(simulation: Simulation, postures: Array, which: slice) -> Array:
    """Sample points (N, P, 3) along the axes of some links, in each of `postures` (N, J)."""
    links = simulation.world.links[: simulation.world.arm_joint_count]
    placements = np.array([link_placements(links, joints) for joints in postures])
    points = []
    for index in range(len(links))[which]:
        for shape in links[index].shapes:
            length = shape.size[2]
            for along in np.linspace(-length / 2, length / 2, round(length / _SPACING) + 1):
                points.append((placements[:, index] @ shape.placement @ (0, 0, along, 1))[:, :3])
    return np.stack(points, axis=1)

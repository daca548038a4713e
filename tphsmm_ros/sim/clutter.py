"""Lamps that hang where the elbow and forearm would pass, and whether the arm can avoid them."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import label

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.geometry.poses import pose_distance
from tphsmm_ros.sim.robot.description import link_placements, own_body
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.bodies import Body, Shape, shifted
from tphsmm_ros.sim.world.furniture import GREY
from tphsmm_ros.sim.world.gaps import distances
from tphsmm_ros.sim.world.poses import upright
from tphsmm_ros.sim.world.situation import Situation

LAMPS = tuple(
    Body(name, (Shape("box", (0.1, 0.1, 0.1), color=GREY),), placement=shifted(x=-5.0))
    for name in ("first_lamp", "second_lamp")
)
MARGIN = 0.03
"""Metres that the executor is asked to keep from a lamp, and that a clear posture keeps."""

_SWIVEL = 2  # the joint that swings the elbow: e0
_SWIVELS = np.arange(-2.8, 1.01, 0.2)  # rad, for the left arm
_LINK_RADIUS = 0.06  # m
_SPACING = 0.04  # m between the poses of a path, and between points along a link
_UPPER_ARM, _ELBOW, _FOREARM, _WRIST = 2, 3, 4, 5  # links
_TRIES = 200


def hang_lamps(stage: Simulation, situation: Situation, rng: np.random.Generator) -> Situation:
    """Each lamp is in the way of the teacher's posture, but clear of the start and of the hand."""
    path = _spaced(stage.task.perform(situation, rng)[0])
    usual = _usual_postures(stage.kinematics, path)
    start = _link_points(stage, usual[:1], slice(_UPPER_ARM, None))
    hand = _link_points(stage, usual, slice(_WRIST, None))
    spared = np.concatenate([start.reshape(-1, 3), hand.reshape(-1, 3)])
    lamps = {}
    for lamp, link in zip(LAMPS, (_ELBOW, _FOREARM), strict=True):
        swept = _link_points(stage, usual, slice(link, link + 1)).reshape(-1, 3)
        for _ in range(_TRIES):
            pose = upright(rng.choice(swept) + rng.normal(0, 0.1, 3))
            grazes = 0.02 < distances(swept, lamp, pose).min() < _LINK_RADIUS - 0.01
            if grazes and distances(spared, lamp, pose).min() > _LINK_RADIUS + 2 * MARGIN:
                lamps[lamp.name] = pose
                break
    stowed = {lamp.name: upright(lamp.placement[:3, 3]) for lamp in LAMPS}
    situation = replace(situation, untracked=situation.untracked | stowed | lamps)
    return replace(situation, feasible=has_clear_posture(stage, situation, path, usual[0]))


def has_clear_posture(stage: Simulation, situation: Situation, path: Array, start: Array) -> bool:
    """Whether clear postures join the start to the path's end, on a grid of elbow swings."""
    swivels = stage.task.side * _SWIVELS
    postures = np.array([_postures_at(stage.kinematics, path, start, s) for s in swivels])
    clear = np.isfinite(postures).all(axis=-1)
    points = _link_points(stage, postures[clear], slice(_UPPER_ARM, None))
    gaps = [
        distances(points, part, upright((0.0, 0.0, 0.0)))
        for part in own_body(stage.arm, stage.idle)
    ]
    gaps += [distances(points, lamp, situation.untracked[lamp.name]) - MARGIN for lamp in LAMPS]
    clear[clear] = np.min(gaps, axis=(0, 2)) > _LINK_RADIUS
    regions = label(clear)[0]
    first = regions[np.abs(swivels - start[_SWIVEL]).argmin(), 0]
    return bool(first and first in regions[:, -1])


def _spaced(poses: Array) -> Array:
    kept = [poses[0]]
    for pose in poses[::4]:
        if pose_distance(kept[-1], pose) > _SPACING:
            kept.append(pose)
    return np.array(kept)


def _usual_postures(kinematics: Kinematics, path: Array) -> Array:
    """(N, 7): along the path, with the elbow kept near its usual place."""
    rest = kinematics.chain.rest
    postures = [kinematics.solve(path[0], rest)]
    for pose in path[1:]:
        joints = postures[-1]
        assert joints is not None
        for _ in range(4):
            joints = kinematics.step(joints, pose, 0.2, 0.05 * (rest - joints))
        postures.append(joints)
    return np.array(postures)


def _postures_at(kinematics: Kinematics, path: Array, seed: Array, swivel: float) -> Array:
    """(N, 7): along the path, with the swivel locked. NaN where that is out of reach."""
    locked = Kinematics(kinematics.chain, kinematics.tip_length, joint_margin=0.05)
    locked.lower[_SWIVEL] = locked.upper[_SWIVEL] = swivel
    postures = np.full((len(path), len(seed)), np.nan)
    for index, pose in enumerate(path):
        if (joints := locked.solve(pose, seed, 10 if index else 50)) is not None:
            postures[index] = seed = joints
    return postures


def _link_points(stage: Simulation, postures: Array, which: slice) -> Array:
    """(N, P, 3): points along the axes of some of the arm's links, in postures (N, 7)."""
    links = stage.world.links[:7]
    placements = np.array([link_placements(links, joints) for joints in postures])
    points = []
    for index in range(len(links))[which]:
        for shape in links[index].shapes:
            length = shape.size[2]
            for along in np.linspace(-length / 2, length / 2, round(length / _SPACING) + 1):
                points.append((placements[:, index] @ shape.placement @ (0, 0, along, 1))[:, :3])
    return np.stack(points, axis=1)

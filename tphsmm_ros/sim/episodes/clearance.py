"""Where a careful person may move the hand or an object without hitting anything."""

import math
from itertools import product

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import rotation
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.distances import distances
from tphsmm_ros.sim.world.objects import FLOOR, TABLE

# Spheres along the tool's axis, from the tip to the wrist: each one's distance back and radius, m.
_BACK = np.array([0.02, 0.06, 0.1, 0.16, 0.22, 0.28, 0.34])
_RADII = np.array([0.02, 0.03, 0.04, 0.06, 0.07, 0.07, 0.07])
_GAP = 0.015  # m that the person keeps
_OVERSHOOT = 0.015  # m by which a compliant arm sinks further than it is lowered
_TOUCHING = 0.001  # m
_ROOM_UNDER_TOOL = 0.04  # m: a cup or a spoon also creeps in the fingers while the arm waits
_NEIGHBOUR_GAP = 0.18  # m left between the frames of two objects
_CORNERS = np.array(list(product((-0.5, 0.0, 0.5), repeat=3)))


def free_hand_offset(simulation: Simulation, offset: Array) -> Array:
    """Shorten a straight move (3,), m, of the hand and its load until it comes near nothing."""
    overshoot = _OVERSHOOT / -offset[2] if offset[2] < -1e-3 else 0.0
    shares = np.linspace(0, 1 + overshoot, 60)
    gaps = _gaps(simulation, shares[:, None] * offset)
    is_free = (gaps >= np.minimum(gaps[0] - 1e-4, _GAP)).all(axis=1)
    share = max(shares[-1 if is_free.all() else is_free.argmin() - 1] - overshoot, 0.0)
    target = simulation.truth().tip + np.append(share * offset, np.zeros(4))
    is_reachable = simulation.kinematics.solve(target, simulation.arm_joints) is not None
    return share * offset * is_reachable


def needed_lift(simulation: Simulation) -> float:
    """How far the hand must rise, m, so that it and its load may sag without touching anything."""
    room = _ROOM_UNDER_TOOL if simulation.task.payload else _GAP
    depths = np.arange(0, room, _TOUCHING)
    gaps = _gaps(simulation, -depths[:, None] * np.eye(3)[2])
    lands = ((gaps < _TOUCHING) & (gaps[0] >= _TOUCHING)).any(axis=1)
    return float(room - depths[lands.argmax()]) if lands.any() else 0.0


def is_free_object_move(simulation: Simulation, name: str, shift: Array) -> bool:
    """Whether an object, moved straight by `shift` (3,), m, misses the hand and the others."""
    points, radii = _hand_spheres(simulation)
    sweep, poses = points - np.linspace(0, 1, 10)[:, None, None] * shift, simulation.truth().poses
    parts = [body for body in simulation.world.objects if name in (body.name, body.parent)]
    if any((distances(sweep, part, poses[part.name]) < radii).any() for part in parts):
        return False
    before = poses[name][:2]
    return all(
        math.dist(before + shift[:2], pose[:2]) >= min(math.dist(before, pose[:2]), _NEIGHBOUR_GAP)
        for other, pose in simulation.frames().items()
        if other not in (part.name for part in parts)
    )


def idle_objects(simulation: Simulation) -> list[str]:
    """List the tracked objects that are not in use: nothing but the table touches them."""
    truth, scenery = simulation.truth(), {TABLE.name, FLOOR.name}
    in_use = {name for pair in truth.contacts if not pair & scenery for name in pair} | {truth.held}
    in_use |= {body.parent for body in simulation.world.objects if body.name in in_use}
    unusable = in_use | truth.positions.keys() | simulation.sensors.absent
    return [name for name in simulation.frames() if name not in unusable]


def _gaps(simulation: Simulation, offsets: Array) -> Array:
    """The gaps (S, P), m, of each pair of a hand's sphere and a body, after `offsets` (S, 3)."""
    truth, (points, radii) = simulation.truth(), _hand_spheres(simulation)
    return np.hstack(
        [
            distances(points + offsets[:, None], body, truth.poses[body.name]) - radii
            for body in simulation.world.objects
            if not (body.name == truth.held or (body.free and simulation.task.payload))
        ]
    )


def _hand_spheres(simulation: Simulation) -> tuple[Array, Array]:
    """The centres (N, 3) and radii (N,) of spheres that stand for the hand and its load, m."""
    truth = simulation.truth()
    points = [truth.tip[:3] - _BACK[:, None] * rotation(truth.tip)[:, 2]]
    loads = (body for body in simulation.world.objects if body.name == truth.held and body.free)
    points += [_surface_points(body, truth.poses[body.name]) for body in loads]
    centres = np.concatenate(points)
    return centres, np.pad(_RADII, (0, len(centres) - len(_RADII)))


def _surface_points(body: Body, pose: Pose) -> Array:
    local = [(_CORNERS * s.size) @ s.placement[:3, :3].T + s.placement[:3, 3] for s in body.shapes]
    return pose[:3] + np.concatenate(local) @ rotation(pose).T

"""Adapt, decode and track as the paper's equations read, in plain numpy.

This is the baseline of the benchmark and the oracle of the planner's tests. It is batched over
states, frames and durations, and loops only over time, where each step needs the one before. From
the package it takes the model's arrays and the frames' signed poses, nothing else.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.model.skill import Skill


def replan(skill: Skill, start: Array, frames: Frames) -> tuple[Array, Array]:
    """The model's state (T,) and the hand's state (T, 16) at each step."""
    means, precisions, disagreements = adapt(skill, frames, start[:7])
    states = decode(skill, start, means, precisions, disagreements)
    if means[states[0], 3:7] @ start[3:7] < 0:
        signs = np.tile([1, 1, 1, -1, -1, -1, -1, 1], 2)
        means, precisions = means * signs, precisions * np.outer(signs, signs)
    return states, track(start, means[states], precisions[states], skill.control_weights, skill.dt)


def adapt(skill: Skill, frames: Frames, start: Array) -> tuple[Array, Array, Array]:
    """The product of Gaussians (Eq. 9): means, precisions, and the frames' disagreement."""
    poses = skill.frame_poses(frames, start)
    x, y, z, w = poses[:, 3:].T
    a = np.tile(np.eye(16), (len(poses), 1, 1))
    a[:, :3, :3] = a[:, 8:11, 8:11] = Rotation.from_quat(poses[:, 3:]).as_matrix()
    a[:, 3:7, 3:7] = a[:, 11:15, 11:15] = np.transpose(
        [[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]], (2, 0, 1)
    )
    means = np.einsum("fij,kfj->kfi", a, skill.means)
    means[:, :, :3] += poses[:, :3]
    precisions = np.linalg.inv(a @ skill.covariances @ a.transpose(0, 2, 1))
    precision = precisions.sum(axis=1)
    mean = np.linalg.solve(precision, (precisions @ means[..., None]).sum(axis=1))[..., 0]
    offsets = means - mean[:, None]
    return mean, precision, np.einsum("kfi,kfij,kfj->k", offsets, precisions, offsets)


def decode(
    skill: Skill, start: Array, means: Array, precisions: Array, disagreements: Array
) -> Array:
    """The best route, timed by the median of the semi-Markov forward variable (Eq. 3)."""
    scores = []
    for route, shares in zip(skill.routes, skill.route_shares, strict=True):
        offset = start[:3] - means[route.states[0], :3]
        distance = offset @ precisions[route.states[0], :3, :3] @ offset
        scores.append(np.log(route.shown) - (distance + shares @ disagreements) / 2)
    visits = np.array(skill.routes[int(np.argmax(scores))].states)

    pmfs = skill.duration_laws[visits]
    survival = np.cumsum(pmfs[:, ::-1], axis=1)[:, ::-1]
    entered = np.zeros_like(pmfs)  # [v, s]: P(visit v began s steps ago)
    entered[0, 0] = 1.0
    states = []
    while True:
        reached = np.cumsum((entered * survival).sum(axis=1))
        if reached[-1] < 0.5:
            return np.array(states)
        states.append(visits[np.searchsorted(reached, 0.5)])
        leaving = (entered * pmfs).sum(axis=1)
        entered[:, 1:] = entered[:, :-1]
        entered[0, 0], entered[1:, 0] = 0.0, leaving[:-1]


def track(start: Array, mu: Array, q: Array, control_weights: Array, dt: float) -> Array:
    """LQT: the Riccati recursion (Eqs. 18 and 19, corrected), then the control law (Eq. 17)."""
    identity, r = np.eye(8), np.diag(control_weights)
    a = np.kron([[1, dt], [0, 1]], identity)
    b = np.kron([[dt**2 / 2], [dt]], identity)
    drifts = mu[:-1] @ a.T - mu[1:]
    gains, feedforward = np.empty((len(mu) - 1, 8, 16)), np.empty((len(mu) - 1, 8))

    # The last control is not free: it cancels the velocity.
    gains[-1], feedforward[-1] = np.kron([0, 1 / dt], identity), -mu[-2, 8:] / dt
    closed = a - b @ gains[-1]
    p = q[-2] + gains[-1].T @ r @ gains[-1] + closed.T @ q[-1] @ closed
    d = closed.T @ q[-1] @ (b @ feedforward[-1] + drifts[-1]) - gains[-1].T @ r @ feedforward[-1]
    for t in range(len(mu) - 3, -1, -1):
        g = np.linalg.solve(r + b.T @ p @ b, b.T)
        e = p @ drifts[t] + d
        gains[t], feedforward[t] = g @ p @ a, -g @ e
        closed = a - b @ gains[t]
        d = closed.T @ e
        p = q[t] + a.T @ p @ closed
        p = (p + p.T) / 2  # rounding grows without this

    path = np.empty_like(mu)
    path[0] = start
    for t in range(len(mu) - 1):
        path[t + 1] = a @ path[t] + b @ (feedforward[t] - gains[t] @ (path[t] - mu[t]))
    return path

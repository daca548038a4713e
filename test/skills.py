"""Short synthetic skills in front of the left arm, each learned once for all tests."""

from dataclasses import replace
from functools import cache

import numpy as np
from lagging_arm import PLATE, within_reach
from synthetic_tasks import HOME, UP, Scene, Teacher, Waypoint, on_table, pose, visit

from tphsmm_ros.model.learning import learn

TEACHER = Teacher(speed=0.4, dwell=0.3)
STACK = {"a": pose(PLATE), "b": pose(np.array([0.65, 0.15, 0.05]))}
ON_B = STACK["b"][:3] + 0.04 * UP
SHELF = pose(np.array([0.65, 0.05, 0.0]))


@cache
def learned(task, shift=(0.0, 0.25, 0.0)):
    return learn(TEACHER.teach(within_reach(task, shift), np.random.default_rng(0)))


def stack(rng):
    a, b = on_table(rng, 0.65, 0.35), on_table(rng, 0.65, -0.1) + 0.05 * UP
    a_yaw, b_yaw = rng.uniform(-0.6, 0.6, 2)
    moves = [*visit(a, a_yaw, "close", "a"), *visit(b + 0.04 * UP, b_yaw, "open", "b")]
    return Scene({"a": pose(a, a_yaw), "b": pose(b, b_yaw)}, [Waypoint(HOME), *moves])


@cache
def shelf_skill(start, end, tracked=False):
    """A skill that visits `shelf`, where the gripper goes from `start` to `end` (1 is closed).

    If `tracked`, the frame `cup` moves with the hand while the gripper is closed.
    """

    def task(rng):
        shelf, home = on_table(rng, 0.65, -0.2), HOME + rng.uniform(-0.03, 0.03, 3)
        waypoints = [Waypoint(home), *visit(shelf, 0.0, "touch", "shelf")]
        return Scene({"shelf": pose(shelf)}, waypoints)

    rng, demos = np.random.default_rng(0), []
    for _ in range(4):
        scene = within_reach(task)(rng)
        demo = TEACHER.demonstrate(scene, rng)
        there = np.linalg.norm(demo.position - scene.keyposes[0].position, axis=1) < 0.008
        switch, rows = int(np.median(np.flatnonzero(there))), np.arange(len(demo.time))
        frames = dict(demo.frames)
        if tracked:
            riding = demo.position[rows if end else np.minimum(rows, switch)]
            frames["cup"] = np.array([pose(place) for place in riding])
        gripper = np.where(rows < switch, float(start), float(end))
        demos.append(replace(demo, gripper=gripper, frames=frames))
    return learn(demos)


def wiping(rng):
    board = on_table(rng, 0.65, 0.1)
    strokes = [Waypoint(board + [0.03 * i - 0.05, 0.1 * (-1) ** i, 0]) for i in range(4)]
    above = [Waypoint(point.position + 0.1 * UP) for point in (strokes[0], strokes[-1])]
    return Scene({"board": pose(board)}, [Waypoint(HOME), above[0], *strokes, above[1]])


@cache
def wipe_skill():
    demos = TEACHER.teach(within_reach(wiping), np.random.default_rng(0))
    for demo in demos:  # the surface fixes the height
        demo.position[:, 2] = np.maximum(demo.position[:, 2] - 0.035, 0.0)
    return learn(demos)

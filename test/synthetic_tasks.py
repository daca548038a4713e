"""Synthetic tasks and scripted teachers for tests. They share no code with the simulator's."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.learning import learn

DOWN = Rotation.from_euler("x", np.pi)
UP = np.array([0.0, 0.0, 1.0])
HOME = np.array([0.55, 0.1, 0.3])
MARK = np.array([0.65, -0.3, 0.0])


class Waypoint(NamedTuple):
    """A position (m) and yaw (rad). With an action it is a keypose, in the named task frame."""

    position: np.ndarray
    yaw: float = 0.0
    action: str | None = None
    frame: str | None = None


@dataclass
class Scene:
    """The task frames' poses, the waypoints, and the hand's orientation at zero yaw."""

    frames: dict
    waypoints: list
    hand: Rotation = field(default_factory=lambda: DOWN)

    @property
    def keyposes(self):
        return [waypoint for waypoint in self.waypoints if waypoint.action]

    def orientation(self, yaw):
        return Rotation.from_rotvec(np.multiply.outer(yaw, UP)) * self.hand


def pose(position, yaw=0.0):
    return np.concatenate([position, Rotation.from_rotvec(yaw * UP).as_quat()])


def visit(position, yaw, action, frame, away=0.12 * UP):
    """Approach a keypose from the offset `away`, and retreat the same way."""
    hover = Waypoint(position + away, yaw)
    return [hover, Waypoint(position, yaw, action, frame), hover]


def on_table(rng, x, y, reach=0.1):
    return np.array([x, y, 0.0]) + rng.uniform(-reach, reach, 3) * [1, 1, 0]


def pick_and_place(rng, round_plate=False):
    plate, yaw = on_table(rng, 0.65, 0.35), rng.uniform(-0.6, 0.6)
    obstacle = on_table(rng, 0.65, 0.0, 0.03) + rng.uniform(0.05, 0.25) * UP
    waypoints = [
        Waypoint(HOME),
        *visit(plate, 0.0 if round_plate else yaw, "close", "plate"),
        Waypoint(obstacle + 0.13 * UP),
        *visit(MARK, 0.0, "open", None),
        Waypoint(HOME + 0.1 * UP),
    ]
    yaw = rng.uniform(-np.pi, np.pi) if round_plate else yaw
    return Scene({"plate": pose(plate, yaw), "obstacle": pose(obstacle)}, waypoints)


def round_plate(rng):
    return pick_and_place(rng, round_plate=True)


def cluttered(rng):
    """One frame never moves, and two lie anywhere at any angle."""
    scene = pick_and_place(rng)
    scene.frames["lamp"] = pose(np.array([1.0, 0.5, 0.2]), 1.0)
    for name in ("mug", "phone"):
        scene.frames[name] = np.append(
            on_table(rng, 0.7, 0, 0.3), Rotation.random(None, rng).as_quat()
        )
    return scene


def two_grasps(rng):
    red, blue, tray = on_table(rng, 0.5, 0.4), on_table(rng, 0.8, 0.3), on_table(rng, 0.6, -0.3)
    yaws = rng.uniform(-0.6, 0.6, 3)
    slot = Rotation.from_rotvec(yaws[2] * UP).apply([0.06, 0, 0])
    waypoints = [
        Waypoint(HOME),
        *visit(red, yaws[0], "close", "red"),
        *visit(tray + slot, yaws[2], "open", "tray"),
        *visit(blue, yaws[1], "close", "blue"),
        *visit(tray - slot, yaws[2], "open", "tray"),
        Waypoint(HOME),
    ]
    frames = dict(zip(("red", "blue", "tray"), map(pose, (red, blue, tray), yaws), strict=True))
    return Scene(frames, waypoints)


def drawer(rng):
    """A level approach to a handle that is 15 cm from the frame, a pull, and a release."""
    cabinet, yaw = on_table(rng, 0.95, 0.0) + rng.uniform(0.1, 0.3) * UP, rng.uniform(-0.4, 0.4)
    out = Rotation.from_rotvec(yaw * UP).apply([-1.0, 0, 0])
    handle = cabinet + 0.15 * out
    waypoints = [
        Waypoint(HOME - [0.2, 0, 0]),
        Waypoint(handle + 0.12 * out, yaw),
        Waypoint(handle, yaw, "close", "cabinet"),
        Waypoint(handle + 0.15 * out, yaw, "open", "cabinet"),
        Waypoint(handle + 0.27 * out, yaw),
        Waypoint(HOME - [0.2, 0, 0]),
    ]
    return Scene({"cabinet": pose(cabinet, yaw)}, waypoints, Rotation.from_euler("y", np.pi / 2))


def buttons(rng):
    """No gripper: two buttons on one panel, neither at its origin, then a bell."""
    panel, bell, yaw = on_table(rng, 0.7, 0.3), on_table(rng, 0.6, -0.3), rng.uniform(-0.7, 0.7)
    first, second = panel + Rotation.from_rotvec(yaw * UP).apply([[0.1, 0, 0], [0, -0.1, 0]])
    waypoints = [
        Waypoint(HOME),
        *visit(first, yaw, "touch", "panel"),
        *visit(second, yaw, "touch", "panel"),
        *visit(bell, 0.0, "touch", "bell"),
        Waypoint(HOME),
    ]
    return Scene({"panel": pose(panel, yaw), "bell": pose(bell)}, waypoints)


def reach(rng):
    """The task ends at its keypose."""
    target = on_table(rng, 0.7, -0.2, 0.15)
    waypoints = [Waypoint(HOME), *visit(target, 0.0, "touch", "target")[:2]]
    return Scene({"target": pose(target)}, waypoints)


def push(rng):
    """No gripper: down behind a puck, and through it to a goal in any of many directions."""
    puck, angle = on_table(rng, 0.6, 0.0, 0.08), rng.uniform(-1.2, 1.2)
    along = np.array([np.cos(angle), np.sin(angle), 0.0])
    goal = puck + rng.uniform(0.15, 0.25) * along
    behind, done = puck - 0.08 * along, goal - 0.04 * along
    waypoints = [
        Waypoint(HOME),
        *visit(behind, 0.0, "touch", "puck")[:2],
        *visit(done, 0.0, "touch", "goal")[1:],
    ]
    return Scene({"puck": pose(puck), "goal": pose(goal)}, waypoints)


def around(rng, side, clearance=0.16):
    """Carry a cup past a post, on its left (side 1) or right (side -1)."""
    cup, post = on_table(rng, 0.65, 0.4, 0.06), on_table(rng, 0.65, 0.05, 0.03)
    waypoints = [
        Waypoint(HOME + [0, 0.3, 0]),
        *visit(cup, 0.0, "close", "cup"),
        Waypoint(post + [clearance * side, 0, 0.12]),
        *visit(MARK, 0.0, "open", None),
    ]
    return Scene({"cup": pose(cup), "post": pose(post)}, waypoints)


@dataclass(frozen=True)
class Teacher:
    """A scripted demonstrator.

    Attributes:
        rate: samples per second.
        speed: m/s between waypoints.
        scatter: the standard deviation at waypoints that are no keyposes, metres.
        dwell, idle: seconds at rest at a keypose, and at either end.
        halts: whether the hand stops at every waypoint.
        recorder_noise: whether positions are quantized, and frames are noisy and move when held.
        gripper_lag: seconds by which the gripper signal is late.
        grip: the gripper signal when closed.
        oriented: whether orientations are recorded.
    """

    rate: float = 50.0
    speed: float = 0.2
    scatter: float = 0.013
    dwell: float = 0.6
    halts: bool = False
    idle: float = 0.4
    recorder_noise: bool = False
    gripper_lag: float = 0.0
    grip: float = 1.0
    oriented: bool = True

    def demonstrate(self, scene, rng, name="demonstration"):
        knots, switches = self._knots(scene, rng)
        time = np.arange(0, knots[-1, 0], 1 / self.rate)
        path = PchipInterpolator(knots[:, 0], knots[:, 1:])(self._eased(time, knots[:, 0]))
        tremor = gaussian_filter1d(rng.normal(size=(len(time), 3)), 0.04 * self.rate, axis=0)
        position = path[:, :3] + 0.0003 * tremor / tremor.std()
        orientation = scene.orientation(path[:, 3]).as_quat() * rng.choice([-1, 1])
        gripper = np.zeros(len(time))
        frames = {key: np.tile(value, (len(time), 1)) for key, value in scene.frames.items()}
        for (start, taken), (end, _) in zip(switches[::2], switches[1::2], strict=True):
            late = time - self.gripper_lag
            gripper += self.grip * np.interp(
                late, [start, start + 0.1, end, end + 0.1], [0, 1, 1, 0]
            )
            if self.recorder_noise and taken != "cabinet":
                first, last = np.searchsorted(time, [start, end])
                held = np.clip(np.arange(len(time)), first, last)
                frames[taken][:, :3] += position[held] - position[first]
        if self.recorder_noise:
            position = np.round(position / 0.0004) * 0.0004
            frames = {key: _as_tracked(poses, rng) for key, poses in frames.items()}
        if not self.oriented:
            for poses in frames.values():
                poses[:, 3:] = np.nan
        return Demonstration(
            time,
            position,
            orientation if self.oriented else None,
            gripper if switches else None,
            frames=frames,
            name=name,
        )

    def _knots(self, scene, rng):
        """Rows of time, position and yaw, and the time and frame of each gripper switch."""
        rows, switches, now = [], [], 0.0
        for index, (position, yaw, action, frame) in enumerate(scene.waypoints):
            error = rng.normal(0, 0.0014 if action else self.scatter, 4) * [1, 1, 1, 4]
            here = np.append(position, yaw) + error
            if rows:
                distance = np.linalg.norm(here[:3] - rows[-1][1:4])
                now += (0.4 + distance / self.speed) * rng.uniform(0.8, 1.2)
            rows.append(np.append(now, here))
            wait = self.dwell if action else 0.8 * (rng.random() < 0.1)
            wait = (self.idle if index in (0, len(scene.waypoints) - 1) else wait) * rng.uniform(
                0.6, 1.4
            )
            if action in ("close", "open"):
                switches.append((now + wait / 2, frame))
            if wait:
                now += wait
                rows.append(np.append(now, here))
        return np.array(rows), switches

    def _eased(self, time, knots):
        if not self.halts:
            return time
        index = np.interp(time, knots, np.arange(len(knots)))
        fraction = index % 1
        eased = np.floor(index) + fraction - np.sin(2 * np.pi * fraction) / (2 * np.pi)
        return np.interp(eased, np.arange(len(knots)), knots)

    def teach(self, task, rng, count=4):
        return [self.demonstrate(task(rng), rng, f"demo_{index}") for index in range(count)]

    def situation(self, scene, rng):
        """A fresh demonstration of a scene, whose first row has the frames exactly."""
        return replace(self, recorder_noise=False).demonstrate(scene, rng)


def _as_tracked(poses, rng):
    """2 mm and 1 degree of jitter, with drop-outs."""
    rotations = Rotation.from_rotvec(rng.normal(0, np.radians(1), (len(poses), 3)))
    noisy = np.column_stack(
        [
            poses[:, :3] + rng.normal(0, 0.002, (len(poses), 3)),
            (rotations * Rotation.from_quat(poses[:, 3:])).as_quat(),
        ]
    )
    noisy[np.repeat(rng.random(len(poses)) < 0.2, 10)[: len(poses)]] = np.nan
    return noisy


TEACHERS = {
    "flowing": Teacher(),
    "halting": Teacher(rate=20, speed=0.12, halts=True, idle=12, scatter=0.02, grip=0.4),
    "hasty": Teacher(rate=100, speed=0.4, dwell=0.2, gripper_lag=0.3, recorder_noise=True),
}


def taught(task=pick_and_place, seed=0, count=4, teacher="flowing"):
    """Demonstrations of a task in random scenes."""
    return TEACHERS[teacher].teach(task, np.random.default_rng(seed), count)


def skill_of(task=pick_and_place, seed=0, count=4, teacher="flowing", **choices):
    """The skill learned from `taught`. It is cached for all tests, so do not modify it."""
    return _skill_of(task, seed, count, teacher, frozenset(choices.items()))


@cache
def _skill_of(task, seed, count, teacher, choices):
    return learn(taught(task, seed, count, teacher), **dict(choices))


def rows_of(demo, rows):
    """The same demonstration with only some rows."""
    channels = {
        name: getattr(demo, name)[rows]
        for name in ("time", "position", "orientation", "gripper")
        if getattr(demo, name) is not None
    }
    return replace(demo, **channels, frames={key: f[rows] for key, f in demo.frames.items()})

"""Moves the hand, or an object, toward a pose that the user drags with the mouse."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.poses import displaced, length, normalised, pose_distance, pose_error
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world import STEP

HAND = ""
_TIME_CONSTANT = 0.1  # s in which most of a small gap is closed
_SPEED, _ANGULAR_SPEED = 0.25, 1.0  # m/s, rad/s
_LOWERING_SPEED = 0.12  # m/s
_MAX_LEAD, _MAX_ANGULAR_LEAD = 0.04, 0.25  # m, rad by which the person is ahead of the tip
_PRESS = 0.002  # m that the person goes on down after feeling a touch
_RESTING = 0.002 * STEP  # m in one step
_RELEASE_DELAY = 0.3  # s of rest before letting go
_TIMEOUT = 10.0  # s for which a goal is pursued
_MAX_DISTANCE = 3.0  # m from the base


def movable(simulation: Simulation) -> list[str]:
    """List the tracked objects that are not articulated."""
    tracked = simulation.situation.frames
    return [
        body.name for body in simulation.world.objects if body.name in tracked and not body.joint
    ]


class Dragging:
    """Call `step` before each step of the simulation. Whatever comes to rest is released."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._goals: dict[str, tuple[Pose, float]] = {}
        self._guided_pose: Pose | None = None
        self._lowest: float | None = None
        self._last_tip = simulation.truth().tip
        self._moved_at = simulation.time

    def aim(self, name: str, pose: Pose) -> None:
        """Set the goal pose (7,) of `HAND` or of an object, in the base frame."""
        simulation = self._simulation
        if name == HAND:
            simulation.require_hand_guiding()
        elif name not in movable(simulation):
            choices = ", ".join(movable(simulation)) or "none"
            raise InputError(f"{name[:80]!r} cannot be dragged. These objects can: {choices}.")
        if not (length(pose[:3]) < _MAX_DISTANCE and 0.5 < length(pose[3:]) < 2):
            raise InputError(f"Give a position within {_MAX_DISTANCE:g} m, and a unit quaternion.")
        self._goals[name] = normalised(pose), simulation.time + _TIMEOUT
        if name == HAND:
            self._moved_at = simulation.time

    def let_go(self) -> None:
        """Leave everything where it is."""
        self._goals.clear()
        self._release_cuff()

    def step(self) -> None:
        """Move everything that is being dragged a little further."""
        for name, (goal, deadline) in list(self._goals.items()):
            is_active = self._guide_hand(goal) if name == HAND else self._slide(name, goal)
            if not is_active or self._simulation.time > deadline:
                del self._goals[name]
        if HAND not in self._goals:
            self._release_cuff()

    def _release_cuff(self) -> None:
        if self._guided_pose is not None:
            self._simulation.guide(None)
        self._guided_pose = self._lowest = None

    def _guide_hand(self, goal: Pose) -> bool:
        simulation, tip = self._simulation, self._simulation.truth().tip
        guided = tip if self._guided_pose is None else self._guided_pose
        step = _step_toward(guided, goal)
        if step[2] < -_LOWERING_SPEED * STEP:
            step *= -_LOWERING_SPEED * STEP / step[2]
        ahead = pose_error(tip, displaced(guided, step))
        self._guided_pose = guided = displaced(tip, _limited(ahead, _MAX_LEAD, _MAX_ANGULAR_LEAD))
        # A pointer feels nothing, and would ram the hand through the table.
        if not self._is_supported():
            self._lowest = None
        else:
            self._lowest = tip[2] - _PRESS if self._lowest is None else self._lowest
            guided[2] = max(guided[2], self._lowest)
        simulation.guide(guided)
        if pose_distance(tip, self._last_tip) > _RESTING:
            self._moved_at = simulation.time
        self._last_tip = tip
        return simulation.time - self._moved_at < _RELEASE_DELAY

    def _is_supported(self) -> bool:
        """The tool touches something that does not give way, or its payload stands on something."""
        truth = self._simulation.truth()
        held = truth.held
        return any(
            any(truth.touches(link, name) for link in self._simulation.world.gripper_links)
            or (truth.touches(held, name) and pose[2] < truth.poses[held][2])
            for name, pose in truth.poses.items()
            if name != held and name not in truth.positions
        )

    def _slide(self, name: str, goal: Pose) -> bool:
        truth = self._simulation.truth()
        step = _step_toward(truth.poses[name], goal)
        if name == truth.held or length(step[[0, 1, 2, 5]]) < _RESTING:
            return False
        self._simulation.move(name, step[:3], step[5], 0.0)
        return True


def _step_toward(pose: Pose, goal: Pose) -> Array:
    """(6,): one step's translation (m) and rotation (rad) toward `goal`."""
    return STEP * _limited(pose_error(pose, goal) / _TIME_CONSTANT, _SPEED, _ANGULAR_SPEED)


def _limited(change: Array, shift: float, angle: float) -> Array:
    """A translation and a rotation vector (6,), shortened to at most these lengths."""
    scales = shift / max(length(change[:3]), shift), angle / max(length(change[3:]), angle)
    return change * np.repeat(scales, 3)

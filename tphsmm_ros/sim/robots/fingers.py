"""The two-finger gripper that every simulated robot can carry: its bodies and its mechanics."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body, Joint, Shape, shifted
from tphsmm_ros.sim.world.situation import PhysicsState

TRAVEL = 0.020833  # m, of each finger from closed to open
HOUSING_RADIUS = 0.029  # m
FINGER_LENGTH = 0.06  # m from the housing to the tip

_STIFFNESS = 2000.0  # N/m
_SPEED = 0.04  # m/s
_GRIP_FORCE = 12.0  # N
_SIGNS = {"finger_left": 1, "finger_right": -1}


def finger_bodies(wrist: str, tip: Array) -> list[Body]:
    """Build the fingers on the link `wrist`, around a tip at the placement `tip` (4, 4) in it."""
    fingers = []
    for name, sign in _SIGNS.items():
        pad = Shape("box", (0.02, 0.006, 0.068), shifted(y=sign * 0.004, z=-0.026))
        slide = Joint(True, (0, sign, 0), -0.001, TRAVEL + 0.001, _STIFFNESS, 60.0)
        fingers.append(Body(name, (pad,), wrist, tip, slide, mass=0.1))
    return fingers


class Fingers:
    """Fingers of limited speed and force, which hold by friction alone. See `SimulatedGripper`.

    Attributes:
        opening, goal: each finger's distance from closed, and the one that it moves toward, m.
        moving: they have neither reached the goal nor closed on something.
        gripping: they squeeze something.
    """

    def __init__(self) -> None:
        self.opening = self.goal = self._setpoint = TRAVEL
        self.setpoints = np.full(2, TRAVEL)
        self.moving = self.gripping = self.fail_next = False
        self.sealed = self.held = ""

    def move_to(self, goal: float) -> None:
        """Start to move each finger to `goal`, m from closed."""
        self.goal = min(max(goal, 0.0), TRAVEL)
        if self.fail_next and self.goal < self.opening - 0.001:
            # The fingers jam before they reach anything.
            self.goal, self.fail_next = 0.85 * self.opening, False

    def stop(self) -> None:
        """Stay where they are, and keep any grip."""
        self.goal = self._setpoint

    def close(self, now: float) -> None:
        self.move_to(0.0)

    def step(self, now: float, tip: Pose, state: PhysicsState) -> None:
        before, self.opening = self.opening, float(state.joints[-2] + state.joints[-1]) / 2
        max_step = _SPEED * STEP
        setpoint = self._setpoint + min(max(self.goal - self._setpoint, -max_step), max_step)
        self._setpoint = max(setpoint, self.opening - _GRIP_FORCE / _STIFFNESS)
        self.setpoints = np.full(2, self._setpoint)
        self.gripping = (self.opening - self._setpoint) * _STIFFNESS > 0.8 * _GRIP_FORCE
        self.held = (_between_fingers(state) or self.held) if self.gripping else ""
        arrived = self._setpoint == self.goal and abs(self.opening - before) < max_step / 10
        self.moving = not (self.gripping or arrived)


def _between_fingers(state: PhysicsState) -> str:
    """Return the object that both fingers touch; empty for none."""
    for name in state.poses:
        if all(frozenset((name, finger)) in state.contacts for finger in _SIGNS):
            return name
    return ""

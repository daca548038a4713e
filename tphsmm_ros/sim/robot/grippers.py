"""Baxter's suction and electric grippers: the robot's end of the protocol, and the mechanics."""

import json
import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import rotation
from tphsmm_ros.sim.engines.physics import PhysicsState
from tphsmm_ros.sim.robot.description import CUP_RADIUS, FINGER_STIFFNESS, FINGER_TRAVEL
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body

NO, YES, UNKNOWN = 0, 1, 2
COMMAND_DELAY = 0.08  # s until a command is acknowledged and begun
SEAL_GAP = 0.004  # m that the bellows bridge
SEAL_TILT = np.radians(15.0)
SUCTION_FORCE = 15.0  # N

_PUMP_DOWN = 0.15  # s
_PEELING = 0.025  # s of overload that tear the cup off: a jolt does not
_BLOW_OFF = 0.4  # s
_FINGER_SPEED = 0.04  # m/s
_GRIP_FORCE = 12.0  # N
_CALIBRATION = 1.5  # s


@dataclass
class GripperReport:
    """The fields of an EndEffectorState, less its stamp. Each flag is NO, YES or UNKNOWN."""

    id: int
    enabled: int = YES
    calibrated: int = UNKNOWN
    ready: int = YES
    moving: int = UNKNOWN
    gripping: int = UNKNOWN
    missed: int = UNKNOWN
    error: int = NO
    reverse: int = UNKNOWN
    position: float = 0.0
    force: float = 0.0
    state: str = ""
    command: str = ""
    command_sender: str = ""
    command_sequence: int = 0


class Gripper(ABC):
    """What both grippers share: late acknowledgements, and faults.

    Attributes:
        setpoints: of the tool's joints, m.
        sealed: the thing that suction fixes to the tool; empty for none.
        held: the thing that it truly holds; empty for none.
        fail_next: the next attempt to grasp comes to nothing.
        deaf: commands are lost, so reports keep acknowledging an old one.
        unsure: reports never say whether it holds something.
    """

    id: int
    ui_type: int
    setpoints: Array

    def __init__(self, things: tuple[Body, ...]) -> None:
        self._things = things
        self.sealed = self.held = ""
        self.fail_next = self.deaf = self.unsure = False
        self._inbox: deque[tuple[float, Any]] = deque()
        self._acknowledged = ("", "", 0)

    def command(self, now: float, message: Any) -> None:
        """Take an EndEffectorCommand."""
        if not self.deaf and message.id in (0, self.id):
            self._inbox.append((now + COMMAND_DELAY, message))

    def close(self, now: float) -> None:
        """Close as if it had been told to before anyone listened."""
        self._obey(now, "go", {"position": 0.0})

    def step(self, now: float, tip: Pose, seen: PhysicsState) -> None:
        """Begin the commands that are due, and work the mechanism for one step."""
        while self._inbox and self._inbox[0][0] <= now:
            message = self._inbox.popleft()[1]
            signature = (message.command, message.sender, message.sequence)
            if signature != self._acknowledged:
                self._acknowledged = signature
                self._obey(now, message.command, _numbers(message.args))
        self._work(now, tip, seen)

    def report(self, now: float) -> GripperReport:
        """What it would publish now."""
        report = GripperReport(self.id)
        report.command, report.command_sender, report.command_sequence = self._acknowledged
        self._describe(now, report)
        if self.unsure:
            report.gripping = report.missed = UNKNOWN
        return report

    @abstractmethod
    def _obey(self, now: float, command: str, arguments: dict[str, float]) -> None: ...

    @abstractmethod
    def _work(self, now: float, tip: Pose, seen: PhysicsState) -> None: ...

    @abstractmethod
    def _describe(self, now: float, report: GripperReport) -> None: ...


class SuctionGripper(Gripper):
    """A cup on bellows. It seals on the top of a free box, and tears off under too much load."""

    id, ui_type = 65537, 1

    def __init__(self, things: tuple[Body, ...]) -> None:
        super().__init__(things)
        self.setpoints = np.zeros(1)
        self._sucking = self._leaking = False
        self._attempt_end = self._blowing_end = -math.inf
        self._pumped = self._peeled = 0.0

    def _obey(self, now: float, command: str, arguments: dict[str, float]) -> None:
        if command == "go":
            if not self._sucking:
                self._leaking, self.fail_next = self.fail_next, False
            self._sucking = True
            self._attempt_end = now + arguments.get("grip_attempt_seconds", 5.0)
        elif command in ("release", "stop"):
            self._blowing_end = now + _BLOW_OFF * (command == "release")
            self._sucking = False

    def _work(self, now: float, tip: Pose, seen: PhysicsState) -> None:
        if self.sealed:
            overloaded = _strain(tip, seen.seal_force) > SUCTION_FORCE
            self._peeled = self._peeled + STEP if overloaded else 0.0
            face = self.sealed if self._sucking and self._peeled < _PEELING else ""
        else:
            self._sucking &= now < self._attempt_end
            near = self._things if self._sucking and not self._leaking else ()
            face = next((t.name for t in near if _can_seal(tip, t, seen.poses[t.name])), "")
        self._pumped = self._pumped + STEP if face else 0.0
        self.sealed = self.held = face if self._pumped >= _PUMP_DOWN else ""

    def _describe(self, now: float, report: GripperReport) -> None:
        details: dict[str, float] = {"sucking": self._sucking, "blowing": now < self._blowing_end}
        if not self.unsure:
            details |= {"vacuum": bool(self.sealed), "vacuum sensor": 160 if self.sealed else 4}
        report.gripping = YES if self.sealed else NO
        report.state = json.dumps(details)


class ElectricGripper(Gripper):
    """Two fingers that hold by friction alone.

    Attributes:
        calibrated: it obeys commands to move.
    """

    id, ui_type = 65538, 2

    def __init__(self, things: tuple[Body, ...]) -> None:
        super().__init__(things)
        self.setpoints = np.full(2, FINGER_TRAVEL)
        self.calibrated = True
        self._opening = self._goal = self._aim = FINGER_TRAVEL
        self._moving = self._gripping = False
        self._calibration_end: float | None = None

    def _obey(self, now: float, command: str, arguments: dict[str, float]) -> None:
        if command == "calibrate":
            self.calibrated, self._calibration_end = False, now + _CALIBRATION
        elif command == "clear_calibration":
            self.calibrated = False
        elif command == "stop":
            self._goal = self._aim
        elif command in ("go", "release") and self.calibrated:
            percent = min(max(arguments.get("position", 100.0), 0.0), 100.0)
            self._goal = FINGER_TRAVEL * percent / 100
            if self.fail_next and self._goal < self._opening - 0.001:
                # The fingers jam before they reach anything.
                self._goal, self.fail_next = 0.85 * self._opening, False

    def _work(self, now: float, tip: Pose, seen: PhysicsState) -> None:
        if self._calibration_end is not None:
            self._goal = FINGER_TRAVEL * (self._calibration_end - now < _CALIBRATION / 2)
            if now >= self._calibration_end:
                self.calibrated, self._calibration_end = True, None
        before, self._opening = self._opening, float(seen.joints[-2] + seen.joints[-1]) / 2
        stride = _FINGER_SPEED * STEP
        aim = self._aim + min(max(self._goal - self._aim, -stride), stride)
        self._aim = max(aim, self._opening - _GRIP_FORCE / FINGER_STIFFNESS)
        self.setpoints = np.full(2, self._aim)
        self._gripping = self._squeeze() > 0.8 * _GRIP_FORCE
        self.held = (_between_fingers(seen) or self.held) if self._gripping else ""
        arrived = self._aim == self._goal and abs(self._opening - before) < stride / 10
        self._moving = not (self._gripping or arrived)

    def _describe(self, now: float, report: GripperReport) -> None:
        report.calibrated = int(self.calibrated)
        report.ready = int(self._calibration_end is None and not self._moving)
        report.moving = int(self._moving)
        if not self._moving:
            report.gripping = int(self._gripping)
            report.missed = int(not self._gripping and self._goal < FINGER_TRAVEL)
        report.position = min(max(100 * self._opening / FINGER_TRAVEL, 0.0), 100.0)
        report.force = 30.0 * self._gripping

    def _squeeze(self) -> float:
        return (self._opening - self._aim) * FINGER_STIFFNESS


KINDS: dict[str, type[Gripper]] = {"suction": SuctionGripper, "electric": ElectricGripper}


def _between_fingers(seen: PhysicsState) -> str:
    """The thing that both fingers touch; empty for none."""
    for name in seen.poses:
        if all(frozenset((name, f"finger_{side}")) in seen.contacts for side in ("left", "right")):
            return name
    return ""


def _can_seal(tip: Pose, thing: Body, pose: Pose) -> bool:
    if not (thing.free and (box := thing.shapes[0]).kind == "box"):
        return False
    axes, half = rotation(pose), np.array(box.size) / 2
    x, y, gap = np.subtract(axes.T @ (tip[:3] - pose[:3]), box.placement[:3, 3] + (0, 0, half[2]))
    on_face = max(abs(x) - half[0], abs(y) - half[1]) < -CUP_RADIUS and -0.03 < gap < SEAL_GAP
    return bool(on_face and -rotation(tip)[:, 2] @ axes[:, 2] > np.cos(SEAL_TILT))


def _strain(tip: Pose, force: Array) -> float:
    """Newtons of pull and shear on the seal. Pressing on the load only helps it."""
    pressing = max(float(force @ rotation(tip)[:, 2]), 0.0)
    return math.sqrt(max(float(force @ force) - pressing**2, 0.0)) - pressing


def _numbers(text: str) -> dict[str, float]:
    """The finite numbers of a JSON object; the robot ignores whatever else it is sent."""
    try:
        items = json.loads(text).items()
        return {key: float(value) for key, value in items if math.isfinite(value)}
    except (ValueError, AttributeError, TypeError, OverflowError):
        return {}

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
from tphsmm_ros.sim.robots.baxter.description import CUP_RADIUS
from tphsmm_ros.sim.robots.fingers import TRAVEL, Fingers
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.situation import PhysicsState

NO, YES, UNKNOWN = 0, 1, 2
COMMAND_DELAY = 0.08  # s until a command is acknowledged and begun
SEAL_GAP = 0.004  # m that the bellows bridge
SEAL_TILT = np.radians(15.0)
SUCTION_FORCE = 15.0  # N

_SEAL_SECONDS = 0.15  # s
_OVERLOAD_SECONDS = 0.025  # s of overload that tear the cup off: a jolt does not
_BLOW_OFF_SECONDS = 0.4  # s
_CALIBRATION_SECONDS = 1.5  # s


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


class BaxterGripper(ABC):
    """What both grippers share: delayed acknowledgements, and faults. See `SimulatedGripper`.

    Attributes:
        id, ui_type: the numbers by which Baxter identifies this kind of gripper.
        drops_commands: commands are lost, so reports keep acknowledging an old one.
        hides_grip_state: reports never say whether it holds something.
    """

    id: int
    ui_type: int
    setpoints: Array

    def __init__(self, objects: tuple[Body, ...]) -> None:
        self._objects = objects
        self.sealed = self.held = ""
        self.fail_next = self.drops_commands = self.hides_grip_state = False
        self._inbox: deque[tuple[float, Any]] = deque()
        self._acknowledged = ("", "", 0)

    def command(self, now: float, message: Any) -> None:
        """Receive an EndEffectorCommand at time `now`, s."""
        if not self.drops_commands and message.id in (0, self.id):
            self._inbox.append((now + COMMAND_DELAY, message))

    def close(self, now: float) -> None:
        """Start to close without a command, and so without an acknowledgement."""
        self._execute(now, "go", {"position": 0.0})

    def step(self, now: float, tip: Pose, state: PhysicsState) -> None:
        """Start the commands that are due, and advance the mechanism by one step.

        Args:
            now: simulated time, s.
            tip: (7,) true pose of the tip.
            state: the physics after the previous step.
        """
        while self._inbox and self._inbox[0][0] <= now:
            message = self._inbox.popleft()[1]
            signature = (message.command, message.sender, message.sequence)
            if signature != self._acknowledged:
                self._acknowledged = signature
                self._execute(now, message.command, _parse_arguments(message.args))
        self._simulate(now, tip, state)

    def report(self, now: float) -> GripperReport:
        """Return the state that the gripper would publish at time `now`, s."""
        report = GripperReport(self.id)
        report.command, report.command_sender, report.command_sequence = self._acknowledged
        self._fill_report(now, report)
        if self.hides_grip_state:
            report.gripping = report.missed = UNKNOWN
        return report

    @abstractmethod
    def _execute(self, now: float, command: str, arguments: dict[str, float]) -> None: ...

    @abstractmethod
    def _simulate(self, now: float, tip: Pose, state: PhysicsState) -> None: ...

    @abstractmethod
    def _fill_report(self, now: float, report: GripperReport) -> None: ...


class SuctionGripper(BaxterGripper):
    """A suction cup on bellows. It seals on the top of a free box, and tears off if overloaded."""

    id, ui_type = 65537, 1

    def __init__(self, objects: tuple[Body, ...]) -> None:
        super().__init__(objects)
        self.setpoints = np.zeros(1)
        self._sucking = self._leaking = False
        self._attempt_end = self._blowing_end = -math.inf
        self._pump_time = self._overload_time = 0.0

    def _execute(self, now: float, command: str, arguments: dict[str, float]) -> None:
        if command == "go":
            if not self._sucking:
                self._leaking, self.fail_next = self.fail_next, False
            self._sucking = True
            self._attempt_end = now + arguments.get("grip_attempt_seconds", 5.0)
        elif command in ("release", "stop"):
            self._blowing_end = now + _BLOW_OFF_SECONDS * (command == "release")
            self._sucking = False

    def _simulate(self, now: float, tip: Pose, state: PhysicsState) -> None:
        if self.sealed:
            overloaded = _seal_load(tip, state.seal_force) > SUCTION_FORCE
            self._overload_time = self._overload_time + STEP if overloaded else 0.0
            holds = self._sucking and self._overload_time < _OVERLOAD_SECONDS
            sealed_to = self.sealed if holds else ""
        else:
            self._sucking &= now < self._attempt_end
            candidates = self._objects if self._sucking and not self._leaking else ()
            sealable = (b.name for b in candidates if _can_seal(tip, b, state.poses[b.name]))
            sealed_to = next(sealable, "")
        self._pump_time = self._pump_time + STEP if sealed_to else 0.0
        self.sealed = self.held = sealed_to if self._pump_time >= _SEAL_SECONDS else ""

    def _fill_report(self, now: float, report: GripperReport) -> None:
        details: dict[str, float] = {"sucking": self._sucking, "blowing": now < self._blowing_end}
        if not self.hides_grip_state:
            details |= {"vacuum": bool(self.sealed), "vacuum sensor": 160 if self.sealed else 4}
        report.gripping = YES if self.sealed else NO
        report.state = json.dumps(details)


class ElectricGripper(BaxterGripper, Fingers):
    """Baxter's fingers.

    Attributes:
        calibrated: it obeys commands to move.
    """

    id, ui_type = 65538, 2

    def __init__(self, objects: tuple[Body, ...]) -> None:
        BaxterGripper.__init__(self, objects)
        Fingers.__init__(self)
        self.calibrated = True
        self._calibration_end: float | None = None

    def _execute(self, now: float, command: str, arguments: dict[str, float]) -> None:
        if command == "calibrate":
            self.calibrated, self._calibration_end = False, now + _CALIBRATION_SECONDS
        elif command == "clear_calibration":
            self.calibrated = False
        elif command == "stop":
            self.stop()
        elif command in ("go", "release") and self.calibrated:
            self.move_to(TRAVEL * arguments.get("position", 100.0) / 100)

    def _simulate(self, now: float, tip: Pose, state: PhysicsState) -> None:
        if self._calibration_end is not None:
            self.goal = TRAVEL * (self._calibration_end - now < _CALIBRATION_SECONDS / 2)
            if now >= self._calibration_end:
                self.calibrated, self._calibration_end = True, None
        Fingers.step(self, now, tip, state)

    def _fill_report(self, now: float, report: GripperReport) -> None:
        report.calibrated = int(self.calibrated)
        report.ready = int(self._calibration_end is None and not self.moving)
        report.moving = int(self.moving)
        if not self.moving:
            report.gripping = int(self.gripping)
            report.missed = int(not self.gripping and self.goal < TRAVEL)
        report.position = min(max(100 * self.opening / TRAVEL, 0.0), 100.0)
        report.force = 30.0 * self.gripping


KINDS: dict[str, type[BaxterGripper]] = {"suction": SuctionGripper, "electric": ElectricGripper}


def _can_seal(tip: Pose, body: Body, pose: Pose) -> bool:
    if not (body.free and (box := body.shapes[0]).kind == "box"):
        return False
    axes, half = rotation(pose), np.array(box.size) / 2
    x, y, gap = np.subtract(axes.T @ (tip[:3] - pose[:3]), box.placement[:3, 3] + (0, 0, half[2]))
    on_face = max(abs(x) - half[0], abs(y) - half[1]) < -CUP_RADIUS and -0.03 < gap < SEAL_GAP
    return bool(on_face and -rotation(tip)[:, 2] @ axes[:, 2] > np.cos(SEAL_TILT))


def _seal_load(tip: Pose, force: Array) -> float:
    """Return the pull and shear on the seal, N, less any force that presses the cup on."""
    pressing = max(float(force @ rotation(tip)[:, 2]), 0.0)
    return math.sqrt(max(float(force @ force) - pressing**2, 0.0)) - pressing


def _parse_arguments(text: str) -> dict[str, float]:
    """The finite numbers of a JSON object; the robot ignores whatever else it is sent."""
    try:
        items = json.loads(text).items()
        return {key: float(value) for key, value in items if math.isfinite(value)}
    except (ValueError, AttributeError, TypeError, OverflowError):
        return {}

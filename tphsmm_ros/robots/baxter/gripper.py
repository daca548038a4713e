"""The protocol of Baxter's suction and electric grippers, with no ROS, clock or I/O of its own."""

import json
import math
import secrets
from dataclasses import dataclass
from typing import Any

from tphsmm_ros.control.robot import GripperState
from tphsmm_ros.errors import TaskError

SUCTION, ELECTRIC, CUSTOM = "suction", "electric", "custom"
_KIND_BY_UI_TYPE = {1: SUCTION, 2: ELECTRIC}
_KIND_BY_ID = {65537: SUCTION, 65538: ELECTRIC, 131073: CUSTOM}

# The robot cuts the air when this runs out with no seal sensed, which would drop a porous object.
SUCTION_ATTEMPT_SECONDS = 600.0
# How long a request is assumed to take when no state message shows that it has finished.
SETTLE_SECONDS = 1.5
# An unacknowledged request is abandoned after this long, so that it cannot take effect much later.
RESEND_SECONDS = 2.0
_RESEND_PERIOD = 0.1
_IN_FLIGHT = 0.3  # s for which a withdrawn request may still be acknowledged
_DEAD_ZONE = 5.0  # percent of the fingers' travel
_USABLE_TRAVEL = 100 - 2 * _DEAD_ZONE
_FINGER_SETTINGS = {
    "velocity": 50.0,
    "moving_force": 40.0,
    "holding_force": 30.0,
    "dead_zone": _DEAD_ZONE,
}
_CLOSED_THRESHOLD = 0.05  # closure beyond which the fingers may be on a wide object
_SENDER = "tphsmm"


@dataclass(frozen=True)
class GripperCommand:
    """The fields of an EndEffectorCommand."""

    id: int
    command: str
    args: str
    sender: str
    sequence: int


@dataclass
class _Request:
    action: str
    command: GripperCommand
    first_sent: float | None = None
    last_sent: float = -math.inf
    acknowledged: float | None = None
    withdrawn: bool = False
    moved: bool = False
    done: bool = False

    def expired(self, now: float) -> bool:
        return self.first_sent is not None and now > self.first_sent + RESEND_SECONDS


class GripperClient:
    """A state machine: requests become commands, and state messages become a `GripperState`.

    Pass it every state message, and publish whatever `due` returns. Times are seconds on one clock.
    """

    def __init__(self) -> None:
        self._token = secrets.token_hex(3)
        self._sequence = 0
        self._report: Any = None
        self._details: dict[str, Any] = {}
        self._time = -math.inf
        self._declared_kind: str | None = None
        self._reports_position = False
        self._open_position = 100.0
        self._request: _Request | None = None
        self._next_actions: list[str] = []

    @property
    def kind(self) -> str | None:
        """`suction`, `electric` or `custom`; None while unknown."""
        if self._declared_kind or self._report is None:
            return self._declared_kind
        # A bridge that does not latch can lose the properties.
        return SUCTION if "sucking" in self._details else _KIND_BY_ID.get(self._report.id)

    def on_properties(self, properties: Any) -> None:
        """Take an EndEffectorProperties message."""
        self._declared_kind = _KIND_BY_UI_TYPE.get(properties.ui_type, CUSTOM)

    def on_state(self, report: Any, time: float) -> None:
        """Take an EndEffectorState message that arrived at `time`."""
        new_sender = self._report is None or report.command_sender != self._report.command_sender
        self._report, self._time = report, time
        self._details = _json_object(report.state)
        # One bridge leaves the position at zero for ever.
        self._reports_position |= report.position > 0
        if self._request is not None:
            self._update_request(self._request, new_sender)

    def request(self, close: bool, opening: float = 1.0) -> None:
        """Request a grasp (True) or a release (False). This replaces any earlier request.

        Fingers are released to an `opening` from 0 to 1, on the scale of `closure`.
        """
        self._next_actions = []
        self._open_position = 100.0 if opening >= 1 else _DEAD_ZONE + opening * _USABLE_TRAVEL
        self._begin("close" if close else "open")

    def withdraw(self) -> None:
        """Never send the latest request again. If the gripper already has it, it is carried out."""
        if self._request is not None:
            self._request.withdrawn = True

    def calibrate(self) -> None:
        """Ask an electric gripper to clear its errors and calibrate. It opens and closes."""
        if self._report is None or self.kind != ELECTRIC:
            raise TaskError(
                f"Only an electric gripper is calibrated, and this one is {self.kind or 'silent'}."
                " Check it with `tphsmm doctor`."
            )
        actions = ["clear_calibration"] if self._report.calibrated == 1 else []
        actions += ["reset"] if self._report.error == 1 else []
        self._next_actions = [*actions, "calibrate", "configure"]
        self._begin(self._next_actions.pop(0))

    def due(self, now: float) -> GripperCommand | None:
        """The command to publish now: a new one, or a repeat of one not yet acknowledged."""
        request = self._request
        if request is None or request.acknowledged is not None or request.withdrawn:
            return None
        if request.first_sent is None:
            request.first_sent = now
        elif self._time < request.last_sent + _RESEND_PERIOD or request.expired(now):
            return None
        request.last_sent = now
        return request.command

    def state(self) -> GripperState | None:
        """None before the first report. A request that is never acknowledged never settles."""
        if self._report is None:
            return None
        request = self._request
        return GripperState(
            time=self._time,
            fault=" ".join(self.diagnosis()).strip(),
            closed=request.action == "close" if request else self.closure() > _CLOSED_THRESHOLD,
            settled=request is None or request.done,
            holding=self._holding(),
            positionable=self.kind == ELECTRIC,
        )

    def diagnosis(self) -> tuple[str, str]:
        """Why the gripper cannot be used, and the remedy. Both are empty if it can."""
        calibrate = "Empty it, then run `tphsmm calibrate`."
        if self._report is None or self.kind is None:
            return "The gripper has not reported its type.", "Forward its state and properties."
        if self.kind == CUSTOM:
            return "No suction or electric gripper is fitted.", "Fit one, and check its cable."
        if self._report.error == 1:
            remedy = calibrate if self.kind == ELECTRIC else "Check its cable."
            return "The gripper reports an error.", remedy
        if self.kind == ELECTRIC and self._report.calibrated != 1:
            return "The gripper is not calibrated.", calibrate
        return "", ""

    def closure(self) -> float:
        """From 0, open, to 1: closed, sucking, or gripping an object of any width."""
        if self._report is None:
            return float(self._request is not None and self._request.action == "close")
        if self._holding():
            return 1.0
        if self.kind == SUCTION and "sucking" in self._details:
            return float(self._details["sucking"] is True)
        position = self._position()
        if position is not None:
            return min(max((100 - _DEAD_ZONE - position) / _USABLE_TRAVEL, 0.0), 1.0)
        sender = self._report.command_sender
        return float(sender.startswith(_SENDER) and sender.endswith("_close"))

    def _begin(self, action: str) -> None:
        self._sequence = self._sequence % 0x7FFFFFFF + 1
        command, arguments = self._command_for(action)
        gripper_id = 0 if self._report is None else self._report.id
        args = json.dumps(arguments) if arguments else ""
        # The robot may echo sequence 0, so only a unique sender tells old echoes from new.
        sender = f"{_SENDER}_{self._token}_{self._sequence}_{action}"
        message = GripperCommand(gripper_id, command, args, sender, self._sequence)
        self._request = _Request(action, message)

    def _command_for(self, action: str) -> tuple[str, dict[str, float]]:
        suction, fingers = {"grip_attempt_seconds": SUCTION_ATTEMPT_SECONDS}, {"position": 0.0}
        if action == "close":
            by_kind = {SUCTION: suction, ELECTRIC: fingers}
            return "go", by_kind.get(self.kind or "", suction | fingers)
        if action == "open":
            fingers = {"position": self._open_position}
            return ("go", fingers) if self.kind == ELECTRIC else ("release", {})
        return action, _FINGER_SETTINGS if action == "configure" else {}

    def _update_request(self, request: _Request, new_sender: bool) -> None:
        """Advance the request by the latest state message, which echoes the last command run."""
        report, command = self._report, request.command
        echoed = report.command_sender == command.sender
        if not (echoed and report.command_sequence in (command.sequence, 0)):
            if request.acknowledged is not None or (new_sender and request.expired(self._time)):
                # Someone else has commanded the gripper since, or it has restarted.
                self._request, self._next_actions = None, []
            elif request.withdrawn and self._time > request.last_sent + _IN_FLIGHT:
                self._request = None
            return
        if request.acknowledged is None:
            request.acknowledged = self._time
        request.moved |= report.moving == 1
        waited = self._time - request.acknowledged >= SETTLE_SECONDS
        request.done = request.done or self._has_finished(request, waited)
        if request.done and self._next_actions:
            self._begin(self._next_actions.pop(0))

    def _has_finished(self, request: _Request, waited: bool) -> bool:
        report, action = self._report, request.action
        if action not in ("close", "open"):
            reached = {
                "clear_calibration": report.calibrated == 0,
                "reset": report.error == 0,
                "calibrate": report.calibrated == 1,
            }
            return report.ready == 1 and reached.get(action, True)
        holding = bool(self._holding())
        if self.kind == SUCTION:
            if action == "close":
                return holding or waited
            air = [self._details.get(key) for key in ("sucking", "blowing")]
            return not holding and True not in air and (air == [False, False] or waited)
        if report.moving == 1:
            return False
        position = self._position()
        target = 0.0 if action == "close" else self._open_position
        arrived = position is not None and abs(position - target) <= _DEAD_ZONE
        finished = arrived or request.moved or waited
        return (holding or finished) if action == "close" else (finished and not holding)

    def _position(self) -> float | None:
        position = float(self._report.position)
        known = self.kind == ELECTRIC and self._reports_position and math.isfinite(position)
        return position if known else None

    def _holding(self) -> bool | None:
        # The flags have three values: 2 is "unknown".
        indications = [{0: False, 1: True}.get(self._report.gripping), self._details.get("vacuum")]
        if True in indications:
            return True
        return False if False in indications else None


def _json_object(text: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}

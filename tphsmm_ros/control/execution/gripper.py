"""The gripper's state machine. It outlives a goal, so that no goal drops another's payload."""

import math
from dataclasses import replace
from enum import Enum

from tphsmm_ros.control.robot import GripperState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason

LOSS_TIMEOUT = 1.5
"""Seconds for which the grip flag must stay off before the payload counts as lost."""

_MAX_AGE = 3.0  # s: grippers report far more slowly than arms
_FLICKER = 0.3  # s for which the grip flag may drop out without any effect


class PayloadState(Enum):
    """What the gripper holds. In all but `EMPTY` and `RELEASED`, opening could drop something."""

    EMPTY = "empty"
    CLOSING = "closing"
    HELD = "held"
    UNKNOWN = "unknown"
    RELEASED = "released"


class GripperStateMachine:
    """Commands the gripper and tracks its payload, also when something else commands it.

        EMPTY -close-> CLOSING -settles-> HELD <-grip flag-> UNKNOWN
        any   -open--> RELEASED -settles-> EMPTY

    The grip flag is the gripper's own report that it holds something. Losing the flag never leads
    to `EMPTY`: only an open gripper does. So one that is found closed is `UNKNOWN` or `HELD`.

    Attributes:
        state: what the gripper holds.
        closed: it is closed or its suction is on, with or without a payload.
        opening: how far it was last asked to open, from 0 to 1.
        missing_for: seconds for which a closed gripper has reported that it holds nothing.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._report: GripperState | None = None
        self._unsent: bool | None = None
        self._now = self._requested_at = self._gripped_at = -math.inf
        self._timeout_message = ""
        self._withdrawn = self._withdrawal_unsent = self._disproved = False
        self.state = PayloadState.EMPTY
        self.closed = False
        self._before = self.state, self.closed
        self.opening, self.missing_for = 1.0, 0.0

    @property
    def may_hold(self) -> bool:
        """Whether opening now could drop something."""
        return self.state not in (PayloadState.EMPTY, PayloadState.RELEASED)

    @property
    def is_empty(self) -> bool:
        """Whether it is known to hold nothing, and has no request to carry out."""
        return self.state is PayloadState.EMPTY

    @property
    def is_releasing(self) -> bool:
        """Whether it has been asked to open while it may have held something."""
        return self.state is PayloadState.RELEASED and self._before[0] is not PayloadState.EMPTY

    @property
    def positionable(self) -> bool:
        """Whether it reports that it can stop at any opening."""
        return self._report is not None and self._report.positionable

    @property
    def switching(self) -> bool:
        """Whether the latest request is still being carried out."""
        return self.state in (PayloadState.CLOSING, PayloadState.RELEASED)

    @property
    def checked(self) -> bool:
        """Whether a grasp counts only if the grip flag confirms it."""
        return self._settings.expect_gripper and self._settings.check_grasp

    @property
    def flag(self) -> bool | None:
        """The grip flag, or None if it is unknown. False counts as unknown unless `checked`."""
        holding = self._report.holding if self._report and self.reported else None
        return holding if holding or self.checked else None

    @property
    def grip_is_certain(self) -> bool:
        """Whether a payload is held, and the grip flag has not dropped out even briefly."""
        return self.state is PayloadState.HELD and self.flag is not False

    @property
    def could_be_jammed(self) -> bool:
        """Whether the only sign of its payload is that the fingers stopped short."""
        report = self._report
        return self.checked and self.grip_is_certain and report is not None and report.by_position

    @property
    def reported(self) -> bool:
        """Whether the gripper's latest report is recent and shows no fault."""
        report = self._report
        return report is not None and not report.fault and self._now - report.time <= _MAX_AGE

    def check(self) -> None:
        """Raise a `Fault` if a task cannot rely on the gripper."""
        if not self._settings.has_gripper:
            message = "This task needs a gripper. If the robot has one, set has_gripper to true."
            raise Fault(Reason.GRIPPER_FAULT, message)
        if self._timeout_message:
            message, self._timeout_message = self._timeout_message, ""
            raise Fault(Reason.GRIPPER_FAULT, message)
        if self.reported or not self._settings.expect_gripper:
            return
        if self._report is not None and self._now - self._report.time <= _MAX_AGE:
            raise Fault(Reason.GRIPPER_FAULT, self._report.fault)
        message = "The gripper reports nothing. Run `tphsmm doctor`, or turn expect_gripper off."
        raise Fault(Reason.STALE_ROBOT_STATE, message)

    def update(self, now: float, report: GripperState | None) -> None:
        """Process the gripper's latest `report` at time `now`, s."""
        if now < self._now:
            self._requested_at = -math.inf  # a simulator's clock has restarted
        if report is not None and self._disproved:
            self._disproved, report = report.closed, replace(report, holding=False)
        self._now, self._report = now, report
        if self.flag is not False or self.switching:
            self._gripped_at = now
        if self.switching and self._unsent is None:
            self._await_switch()
        if not self.switching and report and self.reported and report.time > self._requested_at:
            self._read(report)
        self.missing_for = now - self._gripped_at if self.may_hold else 0.0

    def close(self) -> None:
        """Ask the gripper to close."""
        self._request(True, PayloadState.CLOSING)

    def open(self, opening: float = 1.0) -> None:
        """Ask the gripper to open, if it is `positionable` to an `opening` from 0 to 1.

        Any payload must be supported, or a person must have asked.
        """
        self.opening = opening if self.positionable else 1.0
        self._request(False, PayloadState.RELEASED)

    def withdraw(self) -> None:
        """Take back the pending request. If it has been sent, the reports show what came of it."""
        if self._unsent is not None:
            self._unsent, (self.state, self.closed) = None, self._before
        elif self.switching:
            self._withdrawn = self._withdrawal_unsent = True

    def take_withdrawal(self) -> bool:
        """Whether to tell the driver, on this tick, that the last request is withdrawn."""
        unsent, self._withdrawal_unsent = self._withdrawal_unsent, False
        return unsent

    def mark_unknown(self) -> None:
        """Record that nothing can confirm whether the grasp succeeded."""
        self.state = PayloadState.UNKNOWN

    def disprove_grip(self) -> None:
        """Take the grip flag as off until the gripper opens, since the object is seen elsewhere."""
        self._disproved = True

    def take_request(self) -> bool | None:
        """The request to send on this tick, if there is a new one."""
        request, self._unsent = self._unsent, None
        if request is not None:
            self._requested_at = self._now
        return request

    def _request(self, close: bool, state: PayloadState) -> None:
        self._before, self._withdrawn = (self.state, self.closed), False
        self.closed = self._unsent = close
        self.state, self._requested_at, self._timeout_message = state, self._now, ""

    def _await_switch(self) -> None:
        settings, report, waited = self._settings, self._report, self._now - self._requested_at
        if settings.expect_gripper:
            finished = report is not None and report.settled and report.time > self._requested_at
        else:
            finished = waited >= settings.gripper_delay
        if finished and self._withdrawn and report and report.closed != self.closed:
            self.state, self.closed = self._before
        elif finished and not self.closed:
            self.state = PayloadState.EMPTY
        elif finished:
            held = self.flag or not self.checked
            self.state = PayloadState.HELD if held else PayloadState.UNKNOWN
        elif settings.expect_gripper and waited > settings.gripper_timeout:
            self.state = PayloadState.UNKNOWN
            self._timeout_message = (
                f"The gripper did not {'close' if self.closed else 'open'} within "
                f"{settings.gripper_timeout:.0f} s. Check its connection with `tphsmm doctor`."
            )

    def _read(self, report: GripperState) -> None:
        if report.holding:
            self.state, self.closed = PayloadState.HELD, True
        elif report.settled and not report.closed:
            self.state, self.closed = PayloadState.EMPTY, False
        elif report.closed and not self.closed:
            # It was closed by another program or a button, or before this controller started.
            self.state, self.closed = PayloadState.UNKNOWN, True
        elif self.state is PayloadState.HELD and self._now - self._gripped_at > _FLICKER:
            self.state = PayloadState.UNKNOWN

"""What the gripper holds. This outlives a goal, so that no goal drops what another took."""

import math
from enum import Enum

from tphsmm_ros.control.robot import GripperState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason

DOUBT_SECONDS = 1.5
"""How long a grip flag must say no, before that is acted on."""

_SILENCE = 3.0  # s: grippers report far more slowly than arms
_FLICKER = 0.3  # s for which a grip flag may drop out without casting doubt


class LoadState(Enum):
    """All but `EMPTY` and `RELEASED` mean that opening the gripper could drop something."""

    EMPTY = "empty"
    CLOSING = "closing"
    HELD = "held"
    UNKNOWN = "unknown"
    RELEASED = "released"


class Load:
    """Works the gripper, and follows what it holds, whoever worked it.

        EMPTY -close-> CLOSING -settles-> HELD <-the flag-> UNKNOWN
        any   -open--> RELEASED -settles-> EMPTY

    A flag that drops out never makes it `EMPTY`: only an open gripper does.

    Attributes:
        closed: the gripper is closed or sucking, with or without a load.
        missing_for: seconds for which a closed gripper has reported that it holds nothing.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._report: GripperState | None = None
        self._unsent: bool | None = None
        self._now = self._asked_at = self._gripped_at = -math.inf
        self._overdue = ""
        self.state = LoadState.EMPTY
        self.closed = False
        self.missing_for = 0.0

    @property
    def may_hold(self) -> bool:
        """Opening now could drop something."""
        return self.state not in (LoadState.EMPTY, LoadState.RELEASED)

    @property
    def switching(self) -> bool:
        """The latest request has not yet run its course."""
        return self.state in (LoadState.CLOSING, LoadState.RELEASED)

    @property
    def checked(self) -> bool:
        """A grip is believed only on the gripper's word."""
        return self._settings.expect_gripper and self._settings.check_grasp

    @property
    def flag(self) -> bool | None:
        """Whether the gripper says that it holds something. A no counts only if `checked`."""
        holding = self._report.holding if self._report and self.reported else None
        return holding if holding or self.checked else None

    @property
    def reported(self) -> bool:
        """The gripper's reports are fresh and sound."""
        report = self._report
        return report is not None and not report.fault and self._now - report.time <= _SILENCE

    def check(self) -> None:
        """Raise if a task cannot rely on the gripper."""
        if not self._settings.has_gripper:
            raise Fault(
                Reason.GRIPPER_FAULT,
                "This task needs a gripper, and the robot has none. If it has one, set "
                "has_gripper to true.",
            )
        if self._overdue:
            message, self._overdue = self._overdue, ""
            raise Fault(Reason.GRIPPER_FAULT, message)
        if self.reported or not self._settings.expect_gripper:
            return
        if self._report is not None and self._now - self._report.time <= _SILENCE:
            raise Fault(Reason.GRIPPER_FAULT, self._report.fault)
        raise Fault(
            Reason.STALE_ROBOT_STATE,
            "The gripper reports nothing. Check it with `tphsmm doctor`, or set expect_gripper "
            "to false.",
        )

    def update(self, now: float, report: GripperState | None) -> None:
        """Take in the gripper's latest report."""
        if now < self._now:
            self._asked_at = -math.inf  # a simulator's clock has started again
        self._now, self._report = now, report
        if self.flag is not False or self.switching:
            self._gripped_at = now
        if self.switching and self._unsent is None:
            self._await_switch()
        if not self.switching and report and self.reported and report.time > self._asked_at:
            self._read(report)
        self.missing_for = now - self._gripped_at if self.may_hold else 0.0

    def close(self) -> None:
        """Ask the gripper to close."""
        self._ask(True, LoadState.CLOSING)

    def open(self) -> None:
        """Ask it to open. The caller answers for the load: it is supported, or a person asks."""
        self._ask(False, LoadState.RELEASED)

    def doubt(self) -> None:
        """A grip that nothing confirms may not have taken."""
        self.state = LoadState.UNKNOWN

    def take_request(self) -> bool | None:
        """The request to send on this tick, if there is a new one."""
        request, self._unsent = self._unsent, None
        if request is not None:
            self._asked_at = self._now
        return request

    def _ask(self, close: bool, state: LoadState) -> None:
        self.closed = self._unsent = close
        self.state, self._asked_at, self._overdue = state, self._now, ""

    def _await_switch(self) -> None:
        settings, report, waited = self._settings, self._report, self._now - self._asked_at
        if settings.expect_gripper:
            over = report is not None and report.settled and report.time > self._asked_at
        else:
            over = waited >= settings.gripper_delay
        if over and not self.closed:
            self.state = LoadState.EMPTY
        elif over:
            self.state = LoadState.HELD if self.flag or not self.checked else LoadState.UNKNOWN
        elif settings.expect_gripper and waited > settings.gripper_timeout:
            self.state = LoadState.UNKNOWN
            self._overdue = (
                f"The gripper did not {'close' if self.closed else 'open'} within "
                f"{settings.gripper_timeout:.0f} s. Check that commands reach it with "
                "`tphsmm doctor`."
            )

    def _read(self, report: GripperState) -> None:
        if report.holding:
            self.state, self.closed = LoadState.HELD, True
        elif report.settled and not report.closed:
            self.state, self.closed = LoadState.EMPTY, False
        elif report.closed and not self.closed:
            # Someone else has closed it.
            self.closed = True
            self.state = LoadState.EMPTY if self.flag is False else LoadState.UNKNOWN
        elif self.state is LoadState.HELD and self._now - self._gripped_at > _FLICKER:
            self.state = LoadState.UNKNOWN

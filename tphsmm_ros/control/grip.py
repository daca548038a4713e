"""Works the gripper for one goal, and checks that it keeps hold."""

from tphsmm_ros.control.robot import GripperState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason

_SILENCE = 3.0  # s: grippers report far more slowly than arms
_LOSS = 0.3  # s without a grip before the load counts as lost


class Grip:
    """Requests to the gripper, and their outcome.

    Attributes:
        closed: the latest request.
    """

    def __init__(self, settings: ControlSettings, closed: bool) -> None:
        self._settings = settings
        self._state: GripperState | None = None
        self._unsent: bool | None = None
        self._waited = 0.0
        self._confirmed = False
        self._empty_for = 0.0
        self.closed = closed

    @property
    def lost(self) -> bool:
        """A grip that was confirmed has since been lost."""
        return self._empty_for > _LOSS

    @property
    def holding(self) -> bool | None:
        """Whether it holds something; None when it cannot tell, or is not to be asked."""
        if self._state is None or not self._settings.check_grasp:
            return None
        return self._state.holding

    @property
    def finished(self) -> bool:
        """The latest request has run its course. Raises when that takes too long."""
        if self._state is None:
            return self._waited >= self._settings.gripper_delay
        if self._unsent is None and self._state.closed == self.closed and self._state.settled:
            return True
        if self._waited > self._settings.gripper_timeout:
            action = "close" if self.closed else "open"
            raise Fault(
                Reason.GRIPPER_FAULT,
                f"The gripper did not {action} within {self._waited:.0f} s. Check that commands "
                "reach it with `tphsmm doctor`.",
            )
        return False

    def confirm(self) -> bool:
        """Whether the grasp took, or is not to be checked. Raises if the gripper cannot tell."""
        if self._state is None or not self._settings.check_grasp:
            return True
        if self.holding is None:
            raise Fault(
                Reason.GRIPPER_FAULT,
                "The gripper cannot tell whether it holds anything. Check it with `tphsmm doctor`, "
                "or set check_grasp to false.",
            )
        return self.holding

    def update(self, now: float, state: GripperState | None, dt: float) -> None:
        """Take in the gripper's report. Raises if it cannot be used."""
        self._waited += dt
        if not self._settings.expect_gripper:
            return
        if state is None or now - state.time > _SILENCE:
            raise Fault(
                Reason.STALE_ROBOT_STATE,
                "The gripper reports nothing. Check it with `tphsmm doctor`, or set "
                "expect_gripper to false.",
            )
        if state.fault:
            raise Fault(Reason.GRIPPER_FAULT, state.fault)
        self._state = state
        self._confirmed = self.closed and (self._confirmed or self.holding is True)
        missing = self._confirmed and self.holding is False
        self._empty_for = self._empty_for + dt if missing else 0.0

    def request(self, close: bool) -> None:
        """Ask the gripper to close or open."""
        self.closed = self._unsent = close
        self._waited = self._empty_for = 0.0
        self._confirmed = False

    def take_request(self) -> bool | None:
        """The request to send on this tick, if there is a new one."""
        request, self._unsent = self._unsent, None
        return request

"""Commands the empty gripper to the openings that were demonstrated, where it can stop at them.

The fingers are moved only while the gripper is known to be empty, so this cannot drop anything.
"""

from tphsmm_ros.control.execution.gripper import GripperStateMachine
from tphsmm_ros.control.execution.replanner import Replanner

_TOLERANCE = 0.02  # of the stroke


def release_opening(replanner: Replanner) -> float:
    """How far to open at the next keypose, 0 to 1: at a release, or after a failed grasp."""
    closures, keypose = replanner.schedule.closures, replanner.next_keypose
    if closures is None or keypose is None:
        return 1.0
    closure = closures[max(keypose.step - (keypose.action == "close"), 0)]
    return 1.0 - float(closure) if closure < 1 else 1.0


class Preshaping:
    """Follows the demonstrated opening while the hand is empty.

    Args:
        gripper: is commanded.
        replanner: gives the schedule, and the progress along it.
    """

    def __init__(self, gripper: GripperStateMachine, replanner: Replanner) -> None:
        self._gripper, self._replanner = gripper, replanner
        closures = replanner.schedule.closures
        self._partial = closures is not None and bool(
            ((closures > _TOLERANCE) & (closures < 1)).any()
        )
        # Anyone may have moved the fingers since the last request, so repeat it once.
        self._must_send = self._partial

    def expire(self) -> None:
        """Repeat the next request, since the last one may have been withdrawn or overridden."""
        self._must_send = self._partial

    @property
    def note(self) -> str:
        """A sentence for the goal's result, if the gripper cannot do what was demonstrated."""
        cannot = self._partial and not self._gripper.positionable
        return " The gripper was taught partly open, but this one only opens fully." * cannot

    def update(self, lag: float) -> None:
        """Request a new opening if one is due. The arm trails the plan by `lag` seconds."""
        gripper, replanner = self._gripper, self._replanner
        if not gripper.positionable or replanner.loaded or not gripper.is_empty:
            return
        opening, schedule = 1.0, replanner.schedule
        if schedule.closures is not None:
            # Open wider only once the lagging hand has got there too, as out of a narrow fixture.
            trailing = max(replanner.step - round(lag / schedule.dt), 0)
            recent = schedule.closures[trailing : replanner.step + 1]
            if not (recent < 1).any():
                return
            opening = 1.0 - float(recent[recent < 1].max())
        if self._must_send or abs(opening - gripper.opening) > _TOLERANCE:
            self._must_send = False
            gripper.open(opening)

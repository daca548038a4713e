"""What the executor is doing, and why the arm is slow, stopped or was never started."""

from dataclasses import dataclass
from enum import Enum, IntEnum

from tphsmm_ros.errors import TaskError


class Phase(Enum):
    """The state of a goal, as users see it. The last four are outcomes."""

    IDLE = "idle"
    WAITING = "waiting"
    APPROACHING = "approaching"
    POSTURING = "posturing"
    MOVING = "moving"
    ARRIVING = "arriving"
    GRIPPING = "gripping"
    RETRYING = "retrying"
    YIELDING = "yielding"
    SUCCEEDED = "succeeded"
    REFUSED = "refused"
    STOPPED = "stopped"
    ABORTED = "aborted"


class Reason(IntEnum):
    """Reason codes. Programs rely on the numbers: add, but never renumber."""

    NONE = 0
    CANCELLED = 1
    STOP_REQUESTED = 2
    SHUTDOWN = 3
    BUSY = 4
    NO_MODEL = 5
    BAD_REQUEST = 6
    STALE_ROBOT_STATE = 10
    STALE_FRAME = 11
    ROBOT_DISABLED = 12
    EMERGENCY_STOP = 13
    COLLISION = 14
    NOT_FINITE = 15
    TOOL_MISMATCH = 16
    INTERNAL_ERROR = 17
    JOINT_POSITION = 20
    JOINT_SPEED = 21
    TIP_SPEED = 22
    TIP_ACCELERATION = 23
    SINGULARITY = 24
    TRACKING_ERROR = 25
    KEEP_OUT = 26
    PUSHED = 27
    CUFF = 28
    UNREACHABLE = 30
    UNFAMILIAR_SITUATION = 31
    FAR_START = 32
    GRIPPER_FAULT = 40
    GRASP_FAILED = 41
    LOAD_LOST = 42
    PROFILE_MISMATCH = 50
    CONTROLLER_INACTIVE = 51
    PROTECTIVE_STOP = 52
    SPEED_SCALING = 53
    CLOCK_SKEW = 54
    UNEXPECTED_FORCE = 55
    NO_FORCE_SENSOR = 56


@dataclass(frozen=True)
class Status:
    """The state of the latest goal.

    Attributes:
        phase: what it is doing, or its outcome.
        reason: why the arm is slowed or was stopped.
        message: that reason in words, with the remedy.
        progress: the fraction of the task that is done, 0 to 1.
        speed_factor: task seconds per second; 1 is the pace of the demonstrations.
    """

    phase: Phase = Phase.IDLE
    reason: Reason = Reason.NONE
    message: str = ""
    progress: float = 0.0
    speed_factor: float = 0.0


@dataclass(frozen=True)
class Limit:
    """A guard's speed limit: a factor from 0 (halt) to 1 (full speed), and the reason.

    With `forbids_step`, the step that was just computed is undone before it is sent.
    """

    factor: float = 1.0
    reason: Reason = Reason.NONE
    message: str = ""
    forbids_step: bool = False


class Fault(TaskError):
    """Ends a goal: a refusal before the arm moves, an abort afterwards."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason

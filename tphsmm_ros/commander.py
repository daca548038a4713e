"""Drives the running nodes from a plain script: record, learn, execute. Every wait has a deadline.

with Commander() as robot:
    robot.execute("place", frames={"cup": "mug"}, approach=True)
"""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros.bootstrap.environment import prepare

# The client needs the ROS types, which exist only once `prepare` has run.
if TYPE_CHECKING:
    from tphsmm_ros.ros.runtime.client import Client, GoalHandle

__all__ = ["Commander", "Feedback", "Motion", "Result", "TaskError"]


class Feedback(NamedTuple):
    """A motion's `state`, its `progress` from 0 to 1, and the `reason` code for any slowing."""

    state: str
    progress: float
    reason: str


class Result(NamedTuple):
    """How a motion ended. `reason` is a reason code's name, and `message` gives the remedy."""

    success: bool
    reason: str
    message: str


class Motion:
    """A goal that the controller is working on."""

    def __init__(self, client: "Client", goal: "GoalHandle") -> None:
        self._client, self._goal = client, goal

    @property
    def feedback(self) -> Feedback:
        """The latest feedback that arrived during a wait."""
        latest = self._goal.feedback
        if latest is None:
            return Feedback("waiting", 0.0, "NONE")
        return Feedback(latest.state, latest.progress, latest.reason_name)

    def is_done(self, timeout: float = 0.1) -> bool:
        """Wait up to `timeout` seconds for the end. The motion goes on either way."""
        with suppress(TaskError):
            self._client.wait_for(lambda: self._goal.done, "the motion to end", timeout)
        return self._goal.done

    def result(self, timeout: float = 600.0) -> Result:
        """Wait for the end. After `timeout` seconds the arm is stopped, and `TaskError` raised."""
        answer = self._goal.result(timeout)
        return Result(answer.success, answer.reason_name, answer.message)

    def cancel(self, timeout: float = 5.0) -> Result:
        """Stop the arm, with its grip kept."""
        if not self._goal.done:
            self._goal.cancel()
        return self.result(timeout)


class Commander:
    """A context manager. Leaving it, by an exception too, cancels a motion that still runs.

    Whatever fails or takes longer than its `timeout`, in seconds, raises `TaskError`. Only a
    motion reports its failure as a `Result`.
    """

    def __init__(self, timeout: float = 10.0) -> None:
        """`timeout` bounds the search for each node, and each call that names none."""
        prepare()
        self._timeout = timeout
        self._motions: list[Motion] = []

    def __enter__(self) -> "Commander":
        from tphsmm_ros.ros.runtime.client import connect

        self._stack = ExitStack()
        self._client = self._stack.enter_context(connect(self._timeout))
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack, suppress(TaskError):
            for motion in self._motions:
                motion.cancel()

    def start_recording(self, skill: str) -> None:
        """Begin a demonstration of `skill`."""
        self._client.request("start_recording", skill=skill)

    def stop_recording(self) -> Path:
        """Save the demonstration, and return its file."""
        return Path(self._client.request("stop_recording").file)

    def discard_recording(self) -> None:
        """Drop the demonstration."""
        self._client.request("discard_recording")

    def learn(self, skill: str, timeout: float = 600.0) -> Path:
        """Learn from all of a skill's demonstrations, and return the model's file."""
        from tphsmm_ros.ros.runtime.client import INTERFACES, succeeded

        goal = self._client.send(INTERFACES["learn"], "learn", skill=skill)
        return Path(succeeded(goal.result(timeout)).file)

    def start(
        self,
        *skills: str,
        frames: Mapping[str, str] | None = None,
        approach: bool = False,
        resume: bool = False,
        speed: float | None = None,
        dry_run: bool = False,
        repeat: int | None = None,
    ) -> Motion:
        """Start executing, and return at once.

        Args:
            skills: the skills to execute in turn; with none, the loaded one.
            frames: the frame to use in place of each taught one, by the taught name.
            approach: first move the arm to where the task begins.
            resume: continue the last goal that was stopped or aborted.
            speed: a multiple of the demonstrated speed; by default the controller's parameter.
            dry_run: plan and check without moving.
            repeat: the number of cycles of a repeated motion; by default the median demonstrated.
        """
        from tphsmm_ros.control.goal import repeat_field
        from tphsmm_ros.ros.runtime.client import INTERFACES

        goal = self._client.send(
            INTERFACES["execute"],
            "execute",
            skills=list(skills),
            frames=[f"{taught}={actual}" for taught, actual in (frames or {}).items()],
            approach=approach,
            resume=resume,
            speed=float(speed or 0.0),
            dry_run=dry_run,
            repeat=repeat_field(repeat),
        )
        unfinished = [motion for motion in self._motions if not motion.is_done(0.0)]
        self._motions = [*unfinished, Motion(self._client, goal)]
        return self._motions[-1]

    def execute(self, *skills: str, timeout: float = 600.0, **options: Any) -> Result:
        """`start`, and wait for the result."""
        return self.start(*skills, **options).result(timeout)

    def set_gripper(self, closed: bool) -> None:
        """Close or open the gripper, between motions. Opening drops what it holds."""
        self._client.request("gripper", data=closed)

    def call(self, kind: Any, name: str, timeout: float | None = None, **request: Any) -> Any:
        """Call any other service under `/tphsmm`, and return its response, even a failure.

        Args:
            kind: the service's type, such as `std_srvs.srv.Trigger`.
            name: its name relative to `/tphsmm`.
            timeout: seconds to wait; by default the commander's.
            request: the request's fields.
        """
        return self._client.call(kind, name, timeout, **request)

"""Takes models and goals for an executor, and lets a goal wait for what is still starting up."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.robot import Command, RobotState, Sighting
from tphsmm_ros.control.status import Phase, Reason, Status
from tphsmm_ros.data.models import model_from_bytes
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.skill import Skill

_WORTH_WAITING_FOR = (Reason.NO_MODEL, Reason.STALE_ROBOT_STATE, Reason.STALE_FRAME)


@dataclass(frozen=True)
class Request:
    """A goal: `speed` None takes the setting, and an empty `skill` takes whichever is loaded."""

    dry_run: bool = False
    speed: float | None = None
    skill: str = ""


class GoalIntake:
    """One goal at a time. A model that arrives during a motion serves from the next goal on.

    Attributes:
        skill_name: the latest model's name.
    """

    def __init__(self, executor: Executor, patience: float) -> None:
        """A goal waits up to `patience` seconds for a model, the robot's reports and its frames."""
        self._executor = executor
        self._patience = patience
        self._model: bytes | None = None
        self._skill: Skill | None = None
        self._waiting: Request | None = None
        self._since: float | None = None
        self._own_status: Status | None = None
        self.skill_name = ""

    @property
    def busy(self) -> bool:
        """A goal is waiting or running."""
        return self._waiting is not None or self._executor.active

    @property
    def status(self) -> Status:
        """How the latest goal stands."""
        return self._own_status or self._executor.status

    def offer_model(self, name: str, content: bytes) -> None:
        """Replace the model. It is read when a goal needs it, so never inside a motion."""
        self.skill_name, self._model, self._skill = name, content, None

    def submit(self, request: Request) -> Status | None:
        """Queue a goal for the next tick. Returns a refusal if another one is under way."""
        if self.busy:
            return Status(Phase.REFUSED, Reason.BUSY, "A goal is running. Cancel or stop it first.")
        self._waiting, self._since, self._own_status = request, None, Status(Phase.WAITING)
        return None

    def stop(self, reason: Reason, message: str) -> None:
        """End the waiting or running goal, if there is one."""
        if self._waiting is not None:
            self._waiting, self._own_status = None, Status(Phase.STOPPED, reason, message)
        self._executor.stop(reason, message)

    def tick(
        self,
        now: float,
        robot: RobotState | None,
        look: Callable[[Iterable[str]], Mapping[str, Sighting]],
    ) -> Command:
        """What to send now. `look` gives the sightings of the frames that it is asked for."""
        executor = self._executor
        if self._waiting is None:
            running = executor.run if executor.active else None
            sightings = look(executor.frames_for(running.skill)) if running else {}
            return executor.tick(now, robot, sightings)
        # The last goal's hold goes on while this one waits.
        command = executor.tick(now, robot, {})
        request = self._waiting
        self._since = now if self._since is None else self._since
        try:
            skill = self._find_skill(request)
        except InputError as error:
            status = Status(Phase.REFUSED, Reason.NO_MODEL, str(error))
        else:
            sightings = look(executor.frames_for(skill))
            status = executor.start(now, skill, robot, sightings, request.speed, request.dry_run)
        if status.reason in _WORTH_WAITING_FOR and 0 <= now - self._since < self._patience:
            self._own_status = replace(status, phase=Phase.WAITING)
        else:
            self._waiting = None
            self._own_status = None if executor.active else status
        return command

    def _find_skill(self, request: Request) -> Skill:
        if self._model is None:
            raise InputError("There is no model yet. Call the learner's `learn` or `load_model`.")
        if request.skill and request.skill != self.skill_name:
            raise InputError(
                f"The loaded skill is '{self.skill_name}', not '{request.skill}'. Call the "
                "learner's `load_model`."
            )
        if self._skill is None:
            self._skill = model_from_bytes(self._model, f"The model of '{self.skill_name}'")
        return self._skill

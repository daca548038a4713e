"""Takes models and requests, and hands the executor one skill at a time once all is ready."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.robot import Command, Observation, RobotState
from tphsmm_ros.control.status import Fault, Phase, Reason, Status
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.models import model_from_bytes
from tphsmm_ros.model.skill import Skill

_WORTH_WAITING_FOR = (Reason.NO_MODEL, Reason.STALE_ROBOT_STATE, Reason.STALE_FRAME)
_LONGEST_WATCH = 1.5  # s spent on having the frames confirmed

Look = Callable[[Iterable[str]], Mapping[str, Observation]]


@dataclass(frozen=True)
class Request(Goal):
    """A goal, and the skills that it is for.

    Attributes:
        skill: if given, the loaded skill must be this one.
        skills: if given, these are done in turn, instead of the loaded one.
        close_gripper: if given, no skill is done: a person asks to close or open the gripper.
    """

    skill: str = ""
    skills: tuple[str, ...] = ()
    close_gripper: bool | None = None


@dataclass
class _Program:
    """A request's skills, the `place` of the one that is due, and of the one last `begun`."""

    request: Request
    names: tuple[str, ...]
    skills: dict[str, Skill]
    place: int = 0
    begun: int = -1

    @property
    def skill(self) -> Skill:
        return self.skills[self.names[self.place]]

    def goal(self) -> Goal:
        request, frames = self.request, self.skill.frames
        substitutes = {old: new for old, new in request.frames.items() if old in frames}
        approach = request.approach or len(self.names) > 1
        return Goal(request.dry_run, request.speed, substitutes, approach, follows=self.place > 0)

    def told(self, status: Status) -> Status:
        """A status of the due skill, as one of the whole sequence."""
        count = len(self.names)
        if count == 1:
            return status
        ended = status.phase in (Phase.REFUSED, Phase.STOPPED, Phase.ABORTED)
        which = f"Skill {self.place + 1} of {count}, '{self.names[self.place]}': " * ended
        moved = status.phase is Phase.REFUSED and self.place > 0 and not self.request.dry_run
        return replace(
            status,
            phase=Phase.ABORTED if moved else status.phase,
            message=which + status.message,
            progress=(self.place + status.progress) / count,
        )


class GoalManager:
    """One request at a time. A model that arrives during a motion serves from the next one on.

    Attributes:
        skill_name: the latest model's name.
    """

    def __init__(self, executor: Executor, patience: float) -> None:
        """A goal waits up to `patience` seconds for a model, the robot's reports and its frames."""
        self._executor = executor
        self._patience = patience
        self._model: bytes | None = None
        self._skill: Skill | None = None
        self._request: Request | None = None
        self._offered: dict[str, bytes] = {}
        self._program: _Program | None = None
        self._unfinished: _Program | None = None
        self._waiting: Goal | None = None
        self._since: float | None = None
        self._switched = False
        self._frames: tuple[str, ...] = ()
        self._own_status: Status | None = None
        self.skill_name = ""

    @property
    def busy(self) -> bool:
        """A request is waiting or running."""
        return self._request is not None

    @property
    def status(self) -> Status:
        """How the latest request stands."""
        status = self._own_status or self._executor.status
        return status if self._program is None else self._program.told(status)

    @property
    def missing_skill(self) -> str | None:
        """A skill whose model the waiting request needs to be offered."""
        wanted = self._request.skills if self._request and not self._request.resume else ()
        return next((name for name in wanted if name not in self._offered), None)

    def offer_model(self, name: str, content: bytes) -> None:
        """Replace the model. It is read when a goal needs it, so never inside a motion."""
        self.skill_name, self._model, self._skill = name, content, None
        if name == self.missing_skill:
            self._offered[name], self._since = content, None

    def submit(self, request: Request) -> Status | None:
        """Queue a request for the next tick. Returns a refusal if another one is under way."""
        if self.busy:
            return Status(Phase.REFUSED, Reason.BUSY, "A goal is running. Cancel or stop it first.")
        self._request, self._offered, self._program = request, {}, None
        self._switched = False
        self._waiting, self._since, self._own_status = None, None, Status(Phase.WAITING)
        return None

    def stop(self, reason: Reason, message: str, phase: Phase = Phase.STOPPED) -> None:
        """End the waiting or running request, if there is one."""
        if self._executor.active:
            self._executor.stop(reason, message)
        elif self.busy:
            self._own_status = Status(phase, reason, message)
        self._request = None

    def tick(self, now: float, robot: RobotState | None, look: Look) -> Command:
        """What to send now. `look` gives the observations of the frames that it is asked for."""
        executor, program = self._executor, self._program
        if executor.active:
            assert program is not None
            command = executor.tick(now, robot, look(self._frames))
            if executor.status.phase is Phase.SUCCEEDED and program.place + 1 < len(program.names):
                program.place += 1
                self._waiting, self._since, self._own_status = None, None, Status(Phase.WAITING)
            elif not executor.active:
                self._request = None
            return command
        # The last goal's hold goes on while this one waits.
        command = executor.tick(now, robot, {})
        if self._request is not None:
            self._since = now if self._since is None else self._since
            try:
                status = self._begin(self._request, now, now - self._since, robot, look)
            except Fault as fault:
                status = Status(Phase.REFUSED, fault.reason, str(fault))
            if status.reason in _WORTH_WAITING_FOR and 0 <= now - self._since < self._patience:
                status = replace(status, phase=Phase.WAITING)
            self._own_status = None if executor.active else status
            if status.phase in (Phase.REFUSED, Phase.SUCCEEDED):
                self._request = None
        return command

    def _begin(
        self, request: Request, now: float, waited: float, robot: RobotState | None, look: Look
    ) -> Status:
        executor = self._executor
        if request.close_gripper is not None:
            return self._work_gripper(request.close_gripper)
        if self._program is None:
            self._program = self._resumed(request) if request.resume else self._assemble(request)
        program = self._program
        if self._waiting is None:
            # A sequence that was cut short between two skills has no run to take up.
            resumes = program.request.resume and executor.unfinished is not None
            self._waiting = replace(program.goal(), resume=resumes)
        goal, later = self._waiting, program.names[program.place + 1 :]
        # Later skills' frames are followed too, as the hand may hide them by the time they are due.
        wanted = (executor.frames_for(skill, program.request) for skill in program.skills.values())
        self._frames = tuple(dict.fromkeys(name for names in wanted for name in names))
        observations = look(self._frames)
        if robot is not None and not self._executor.load.switching:
            tracker = executor.watch(now, program.skill, robot, observations, goal)
            fresh = [name for name in observations if name in tracker and tracker.is_in_view(name)]
            ready = all(tracker.is_confirmed(name, now - waited - 1.0) for name in fresh)
        else:
            ready = robot is None
        if not ready and 0 <= waited < min(_LONGEST_WATCH, self._patience):
            return Status(Phase.WAITING)
        status = executor.start(now, program.skill, robot, observations, goal)
        if executor.active:
            self._unfinished, program.begun = program, program.place
        elif status.phase is Phase.SUCCEEDED and later and not goal.resume:
            return self._rehearse(program)
        return status

    def _work_gripper(self, close: bool) -> Status:
        load = self._executor.load
        if not self._switched:
            load.check()
            self._switched = True
            (load.close if close else load.open)()
        if load.switching:
            return Status(Phase.GRIPPING)
        load.check()
        if not close and load.may_hold:
            raise Fault(Reason.GRIPPER_FAULT, "The gripper still holds something. Free it by hand.")
        holds = {True: " It holds something.", False: " It holds nothing.", None: ""}[load.flag]
        message = f"The gripper is closed.{holds}" if close else "The gripper is open."
        return Status(Phase.SUCCEEDED, message=message)

    def _assemble(self, request: Request) -> _Program:
        try:
            if self.missing_skill is not None:
                raise InputError(
                    f"The model of '{self.missing_skill}' has not come. Is the learner running?"
                )
            skills = {
                name: model_from_bytes(content, f"The model of '{name}'")
                for name, content in self._offered.items()
            } or {self.skill_name: self._loaded_skill(request)}
        except InputError as error:
            raise Fault(Reason.NO_MODEL, str(error)) from error
        names = request.skills or (self.skill_name,)
        taught = list(dict.fromkeys(frame for skill in skills.values() for frame in skill.frames))
        for frame in request.frames:
            if frame not in taught:
                raise Fault(
                    Reason.BAD_REQUEST,
                    f"No frame '{frame}' was taught. Choose from: {', '.join(taught) or 'none'}.",
                )
        preflight.check_handovers(names, [self._executor.taught(skills[name]) for name in names])
        return _Program(request, names, skills)

    def _loaded_skill(self, request: Request) -> Skill:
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

    def _resumed(self, request: Request) -> _Program:
        """The program that was cut short, with its own skills and frames."""
        program, executor = self._unfinished, self._executor
        if program is None or not (executor.unfinished or program.place != program.begun):
            raise Fault(Reason.BAD_REQUEST, "No goal was cut short. Leave out --resume.")
        asked = request.skills or tuple(filter(None, [request.skill]))
        if asked and asked != program.names:
            raise Fault(
                Reason.BAD_REQUEST,
                f"What was cut short is '{' '.join(program.names)}'. Name that or nothing.",
            )
        speed = request.speed or program.request.speed
        again = replace(program.request, dry_run=request.dry_run, speed=speed, resume=True)
        return replace(program, request=again)

    def _rehearse(self, program: _Program) -> Status:
        """Check a dry run's further skills, each from where the one before would end."""
        assert self._executor.run is not None
        state = self._executor.run.state
        while program.place + 1 < len(program.names):
            program.place += 1
            try:
                state = self._executor.rehearse(state, program.skill, program.goal())
            except Fault as fault:
                if fault.reason is not Reason.STALE_FRAME:
                    raise
                name = program.names[program.place]
                message = f"Dry run: every check passed, but '{name}' on cannot be checked. {fault}"
                return Status(Phase.SUCCEEDED, message=message)
        return Status(Phase.SUCCEEDED, message="Dry run: every check of every skill passed.")

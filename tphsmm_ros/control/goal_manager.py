"""Accepts models and requests, and starts each skill once its model, robot and frames are ready."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.robot import Command, Observations, RobotState
from tphsmm_ros.control.status import Fault, Phase, Reason, Status
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.models import model_from_bytes
from tphsmm_ros.model.skill import Skill

_TRANSIENT = (Reason.NO_MODEL, Reason.STALE_ROBOT_STATE, Reason.STALE_FRAME)
_CONFIRMATION_TIMEOUT = 1.5  # s that a goal waits for its frames to be confirmed

FrameLookup = Callable[[Iterable[str]], Observations]


@dataclass(frozen=True)
class Request(Goal):
    """A goal, and the skills to run with it.

    Attributes:
        skill: if given, the loaded skill must have this name.
        skills: if given, these are run in order, instead of the loaded one.
        close_gripper: if given, no skill is run: a person asks to close or open the gripper.
    """

    skill: str = ""
    skills: tuple[str, ...] = ()
    close_gripper: bool | None = None


@dataclass
class _Sequence:
    """A request's skills, with the `index` of the current one and that of the last `started`."""

    request: Request
    names: tuple[str, ...]
    skills: dict[str, Skill]
    index: int = 0
    started: int = -1

    @property
    def skill(self) -> Skill:
        return self.skills[self.names[self.index]]

    @property
    def has_next(self) -> bool:
        return self.index + 1 < len(self.names)

    def goal(self) -> Goal:
        request, frames = self.request, self.skill.frames
        substitutes = {old: new for old, new in request.frames.items() if old in frames}
        approach = request.approach or len(self.names) > 1
        # A count is for the skills that repeat a motion. If none does, the first one refuses it.
        repeats = self.skill.loops or not any(skill.loops for skill in self.skills.values())
        goal = Goal(request.dry_run, request.speed, substitutes, approach, follows=self.index > 0)
        return replace(goal, repeat=request.repeat) if repeats else goal

    def overall(self, status: Status) -> Status:
        """Convert the current skill's status into that of the whole sequence."""
        count = len(self.names)
        if count == 1:
            return status
        ended = status.phase in (Phase.REFUSED, Phase.STOPPED, Phase.ABORTED)
        which = f"Skill {self.index + 1} of {count}, '{self.names[self.index]}': " * ended
        moved = status.phase is Phase.REFUSED and self.index > 0 and not self.request.dry_run
        return replace(
            status,
            phase=Phase.ABORTED if moved else status.phase,
            message=which + status.message,
            progress=(self.index + status.progress) / count,
        )


class GoalManager:
    """Handles one request at a time. A model that arrives during a motion is used from the next.

    Attributes:
        skill_name: the name of the latest model.
    """

    def __init__(self, executor: Executor, timeout: float) -> None:
        """A goal waits up to `timeout` seconds for a model, the robot's reports and its frames."""
        self._executor = executor
        self._timeout = timeout
        self._model: bytes | None = None
        self._skill: Skill | None = None
        self._request: Request | None = None
        self._offered: dict[str, bytes] = {}
        self._sequence: _Sequence | None = None
        self._unfinished: _Sequence | None = None
        self._waiting: Goal | None = None
        self._since: float | None = None
        self._switched = False
        self._frames: tuple[str, ...] = ()
        self._own_status: Status | None = None
        self.skill_name = ""

    @property
    def busy(self) -> bool:
        """Whether a request is waiting or running."""
        return self._request is not None

    @property
    def status(self) -> Status:
        """The state of the latest request."""
        status = self._own_status or self._executor.status
        return status if self._sequence is None else self._sequence.overall(status)

    @property
    def missing_skill(self) -> str | None:
        """A skill of the waiting request whose model has yet to be passed to `offer_model`."""
        wanted = self._request.skills if self._request and not self._request.resume else ()
        return next((name for name in wanted if name not in self._offered), None)

    def offer_model(self, name: str, content: bytes) -> None:
        """Replace the model. It is parsed when a goal needs it, so never during a motion."""
        self.skill_name, self._model, self._skill = name, content, None
        if name == self.missing_skill:
            self._offered[name], self._since = content, None

    def submit(self, request: Request) -> Status | None:
        """Queue a request for the next tick. Returns a refusal if another one is under way."""
        if self.busy:
            return Status(Phase.REFUSED, Reason.BUSY, "A goal is running. Cancel or stop it first.")
        self._request, self._offered, self._sequence = request, {}, None
        self._switched = False
        self._waiting, self._since, self._own_status = None, None, Status(Phase.WAITING)
        return None

    def stop(self, reason: Reason, message: str, phase: Phase = Phase.STOPPED) -> None:
        """End the waiting or running request, if there is one.

        Args:
            reason: the code to report.
            message: that reason in words.
            phase: the outcome of a request that was still waiting.
        """
        if self._executor.active:
            self._executor.stop(reason, message)
        elif self.busy:
            self._executor.stop(reason, message)
            self._own_status = Status(phase, reason, message)
        self._request = None

    def tick(self, now: float, robot: RobotState | None, lookup: FrameLookup) -> Command:
        """Compute the command to send now.

        Args:
            now: the time, s.
            robot: the latest reports, or None if there have been none.
            lookup: returns the latest observations of the TF frames that it is given.
        """
        executor, sequence = self._executor, self._sequence
        if executor.active:
            assert sequence is not None
            command = executor.tick(now, robot, lookup(self._frames))
            if executor.status.phase is Phase.SUCCEEDED and sequence.has_next:
                sequence.index += 1
                self._waiting, self._since, self._own_status = None, None, Status(Phase.WAITING)
            elif not executor.active:
                self._request = None
            return command
        # The hold after the last goal continues while this one waits.
        command = executor.tick(now, robot, {})
        if self._request is not None:
            self._since = now if self._since is None else self._since
            try:
                status = self._begin(now, robot, lookup)
            except Fault as fault:
                status = Status(Phase.REFUSED, fault.reason, str(fault))
            if status.reason in _TRANSIENT and 0 <= now - self._since < self._timeout:
                status = replace(status, phase=Phase.WAITING)
            self._own_status = None if executor.active else status
            if status.phase in (Phase.REFUSED, Phase.SUCCEEDED):
                self._request = None
        return command

    def _begin(self, now: float, robot: RobotState | None, lookup: FrameLookup) -> Status:
        """Start the request's current skill if all is ready."""
        executor, request, since = self._executor, self._request, self._since
        assert request is not None and since is not None
        if executor.limiter.moving:
            return Status(Phase.WAITING)  # the checks take many ticks, and would interrupt braking
        if request.close_gripper is not None:
            return self._command_gripper(request.close_gripper)
        assemble = self._resumed if request.resume else self._assemble
        sequence = self._sequence = self._sequence or assemble(request)
        if self._waiting is None:
            # A sequence that was interrupted between two skills has no run to resume.
            self._waiting = sequence.goal()
            if request.resume and executor.unfinished is not None:
                self._waiting = replace(self._waiting, resume=True, approach=request.approach)
        goal = self._waiting
        # Later skills' frames are tracked too, as the hand may occlude them by then.
        wanted = (executor.frames_for(each, sequence.request) for each in sequence.skills.values())
        self._frames = tuple(dict.fromkeys(name for names in wanted for name in names))
        observations = lookup(self._frames)
        ready = robot is None
        if robot is not None and not executor.gripper.switching:
            tracker = executor.observe(now, sequence.skill, robot, observations, goal)
            fresh = [name for name in observations if name in tracker and tracker.is_in_view(name)]
            ready = all(tracker.is_confirmed(name, since - 1.0) for name in fresh)
        if not ready and 0 <= now - since < min(_CONFIRMATION_TIMEOUT, self._timeout):
            return Status(Phase.WAITING)
        status = executor.start(now, sequence.skill, robot, observations, goal)
        if executor.active:
            self._unfinished, sequence.started = sequence, sequence.index
        elif status.phase is Phase.SUCCEEDED and sequence.has_next:
            return self._check_later_skills(sequence)
        return status

    def _command_gripper(self, close: bool) -> Status:
        gripper = self._executor.gripper
        if not self._switched:
            gripper.check()
            self._switched = True
            (gripper.close if close else gripper.open)()
        if gripper.switching:
            return Status(Phase.GRIPPING)
        gripper.check()
        if not close and gripper.may_hold:
            raise Fault(Reason.GRIPPER_FAULT, "The gripper still holds something. Free it by hand.")
        holds = {True: " It holds something.", False: " It holds nothing.", None: ""}[gripper.flag]
        message = f"The gripper is closed.{holds}" if close else "The gripper is open."
        return Status(Phase.SUCCEEDED, message=message)

    def _assemble(self, request: Request) -> _Sequence:
        try:
            if (missing := self.missing_skill) is not None:
                raise InputError(f"The model of '{missing}' has not come. Is the learner running?")
            skills = {
                name: model_from_bytes(content, f"The model of '{name}'")
                for name, content in self._offered.items()
            } or {self.skill_name: self._loaded_skill(request)}
        except InputError as error:
            raise Fault(Reason.NO_MODEL, str(error)) from error
        names = request.skills or (self.skill_name,)
        frames = list(dict.fromkeys(frame for skill in skills.values() for frame in skill.frames))
        for frame in request.frames:
            if frame not in frames:
                message = f"No task frame '{frame}'. Choose from: {', '.join(frames) or 'none'}."
                raise Fault(Reason.BAD_REQUEST, message)
        preflight.check_sequence(names, [self._executor.properties(skills[name]) for name in names])
        return _Sequence(request, names, skills)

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

    def _resumed(self, request: Request) -> _Sequence:
        """The interrupted sequence, with its own skills and frames."""
        sequence, executor = self._unfinished, self._executor
        if sequence is None or not (executor.unfinished or sequence.index != sequence.started):
            raise Fault(Reason.BAD_REQUEST, "No goal was interrupted. Leave out --resume.")
        asked = request.skills or tuple(filter(None, [request.skill]))
        if asked and asked != sequence.names:
            message = f"'{' '.join(sequence.names)}' was interrupted. Name that, or no skill."
            raise Fault(Reason.BAD_REQUEST, message)
        if request.frames and request.frames != sequence.request.frames:
            message = "A resumed goal keeps its frames. Leave out --frame, or leave out --resume."
            raise Fault(Reason.BAD_REQUEST, message)
        speed = request.speed or sequence.request.speed
        again = replace(sequence.request, dry_run=request.dry_run, speed=speed, resume=True)
        return replace(sequence, request=again)

    def _check_later_skills(self, sequence: _Sequence) -> Status:
        """Check the rest of a dry run's skills, each from where the one before would end."""
        assert self._executor.run is not None
        run = self._executor.run
        while sequence.has_next:
            sequence.index += 1
            try:
                run = self._executor.check_next(run, sequence.skill, sequence.goal())
            except Fault as fault:
                if fault.reason is not Reason.STALE_FRAME:
                    raise
                name = sequence.names[sequence.index]
                message = f"Dry run: passed up to '{name}', which cannot be checked yet. {fault}"
                return Status(Phase.SUCCEEDED, message=message)
        return Status(Phase.SUCCEEDED, message="Dry run: every check of every skill passed.")

"""The person beside the robot: what they can do, and how they get a failed goal going again.

Each action is a generator that yields once for every step of the simulation.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.goal_manager import Request
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.geometry.poses import (
    compose,
    displaced,
    length,
    pose_distance,
    pose_error,
    relative,
    rotation,
)
from tphsmm_ros.sim.controller import SimulatedController
from tphsmm_ros.sim.episodes.clearance import needed_lift
from tphsmm_ros.sim.judge import PERSON
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world import STEP

Steps = Iterator[None]

_GUIDING_SPEED = 0.3  # m/s, on average
_AFTERMATH = 0.5  # s after a person lets go, in which what happens is still their doing
_GOAL_TIMEOUT = 90.0  # s
_RESUMES = 2  # that are tried after an event, before starting over
_FRESH_STARTS = 2
_CORRECTIONS, _SAG = 3, 0.005  # of the height before letting go, and m that each allows for
_HEADING_STEPS, _MIN_TRAVEL = 20, 0.008  # steps over which the tip must move so far, m


@dataclass
class EpisodeLog:
    """What happened in an episode.

    Attributes:
        story: each event, request and outcome, with its time.
        possible: nothing that the task needs was lost for good.
        started_over: resuming failed, so the operator put everything back and began again.
        gave_up: that failed too.
        excuse: why a wrong result would not be the arm's fault; see `Judge.excuse`.
    """

    story: list[str] = field(default_factory=list)
    possible: bool = True
    started_over: bool = False
    gave_up: bool = False
    excuse: str = ""


@dataclass
class Operator:
    """Sees the whole scene, but knows of the controller only what its status says.

    Attributes:
        acting_until: what happens before this time is this person's doing, s.
        handled: the objects that they last moved. It is empty if they last worked on the arm.
        repairs: how to end each fault that still lasts, by the time at which it ends, s.
        taken_away: the former pose (7,) of each object that is to be brought back.
        moved_at: when each object that the camera has not shown since was last moved, s.
        is_done: the controller has reported the task as done.
        resumes: how often resuming has been tried since the last event.
        lies_until: the end of the camera's latest false reports, s.
    """

    simulation: Simulation
    controller: SimulatedController
    rng: np.random.Generator
    log: EpisodeLog
    acting_until: float = -math.inf
    handled: frozenset[str] = frozenset()
    repairs: list[tuple[float, Callable[[], object]]] = field(default_factory=list)
    taken_away: dict[str, Pose] = field(default_factory=dict)
    moved_at: dict[str, float] = field(default_factory=dict)
    lies_until: float = -math.inf

    def __post_init__(self) -> None:
        self._began, self._fresh_starts = self.simulation.time, 0
        self._is_task_running, self.is_done, self._is_new_goal = True, False, False
        self.resumes = 0
        self._recent = deque([self.simulation.truth().tip], maxlen=_HEADING_STEPS)

    @property
    def heading(self) -> Array:
        """The level unit vector (3,) along which the tip moves; zero if it hardly does."""
        travel = np.append(self._recent[-1][:2] - self._recent[0][:2], 0.0)
        return travel / length(travel) if length(travel) > _MIN_TRAVEL else np.zeros(3)

    def note(self, text: str) -> None:
        """Add a line to the story."""
        status, seconds = self.controller.goals.status, self.simulation.time - self._began
        self.log.story.append(
            f"{seconds:5.2f} s, {status.phase.value} {status.progress:.0%}: {text}"
        )

    def watch(self) -> None:
        """Call it once a step. It notes how a goal ends, and ends the faults that are due."""
        goals, now = self.controller.goals, self.simulation.time
        self._recent.append(self.simulation.truth().tip)
        if self._is_new_goal and goals.status.phase is Phase.POSTURING:
            # It asks for the whole task again, so what earlier goals did no longer counts.
            self._is_new_goal = False
            self.simulation.judge.forget_events()
        if self._is_task_running and not goals.busy:
            self._is_task_running, self.is_done = False, goals.status.phase is Phase.SUCCEEDED
            self.note(goals.status.message or "No goal runs.")
        for _, repair in (each for each in self.repairs if each[0] <= now):
            repair()
        self.repairs = [each for each in self.repairs if each[0] > now]

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> Steps:
        """Let so many seconds pass, or fewer if the condition comes to hold."""
        for _ in range(round(seconds / STEP)):
            if until():
                return
            yield

    def execute(self, request: Request) -> None:
        """Send a goal that moves the arm."""
        self.controller.goals.submit(request)
        self._is_task_running, self._is_new_goal = True, not request.resume
        self.note(("resume" if request.resume else "execute") + " with approach" * request.approach)

    def ask(self, request: Request) -> Generator[None, None, bool]:
        """Send a dry run or a gripper request, wait for it, and return whether it succeeded."""
        goals = self.controller.goals
        goals.submit(request)
        yield from self.wait(_GOAL_TIMEOUT, lambda: not goals.busy)
        return goals.status.phase is Phase.SUCCEEDED

    @contextmanager
    def acting(self, *handled: str) -> Iterator[None]:
        """Take the blame for what goes wrong meanwhile: for all, or for the `handled` objects."""
        self.handled = frozenset(handled)
        was_finished, self.acting_until = not self.simulation.verdict().unfinished, math.inf
        yield
        self.acting_until = self.simulation.time + _AFTERMATH
        if was_finished and self.simulation.verdict().unfinished:
            self.log.excuse = PERSON

    def guide(self, target: Pose) -> Steps:
        """Lead the tip straight to a pose (7,) by the cuff, and keep hold of it."""
        start = self.simulation.truth().tip
        change, seconds = pose_error(start, target), pose_distance(start, target) / _GUIDING_SPEED
        for angle in np.linspace(0, np.pi, round((0.2 + seconds) / STEP)):
            self.simulation.guide(displaced(start, change * (1 - np.cos(angle)) / 2))
            yield
        yield from self.wait(0.15)

    def guide_by(self, offset: Array) -> Steps:
        """Lead the tip by an offset (3,), m."""
        yield from self.guide(self.simulation.truth().tip + np.append(offset, np.zeros(4)))

    def let_go(self) -> Steps:
        """Release the cuff, after lifting a hand that has sunk too close to what is under it."""
        for _ in range(_CORRECTIONS):
            truth = self.simulation.truth()
            if truth.held not in truth.positions and (lift := needed_lift(self.simulation)):
                yield from self.guide_by(np.array([0.0, 0.0, lift + _SAG]))
        self.simulation.guide(None)

    def regrip(self, poses: dict[str, Pose]) -> Steps:
        """Open the gripper, and hold objects at their `poses` (7,) while it closes again."""
        simulation = self.simulation
        for close in (False, True):
            for _ in self.ask(Request(close_gripper=close)):
                for name, pose in poses.items() if not simulation.truth().held else ():
                    simulation.put(name, pose)
                yield

    def recover(self) -> Steps:
        """Wait for the faults to end, and resume. If that keeps failing, start over or give up."""
        yield from self.wait(_GOAL_TIMEOUT, lambda: not (self.repairs or self.controller.is_active))
        with self.acting():
            for name, pose in self.taken_away.items():
                yield from self._bring_back(name, pose)
            self.taken_away.clear()
        yield from self.wait(self.rng.uniform(0.5, 1.5))
        status = self.controller.goals.status
        if self.resumes < _RESUMES and status.reason is not Reason.BAD_REQUEST:
            self.resumes += 1
            self.execute(Request(resume=True, approach=bool(self.rng.random() < 0.3)))
        elif self._fresh_starts < _FRESH_STARTS and self.log.possible:
            self._fresh_starts, self.resumes, self.log.started_over = (
                self._fresh_starts + 1,
                0,
                True,
            )
            yield from self._start_over()
        else:
            self.log.gave_up = True

    def _bring_back(self, name: str, pose: Pose) -> Steps:
        """Put an object where it was, after leading the hand out of the way."""
        simulation = self.simulation
        if math.dist(simulation.truth().tip[:3], pose[:3]) < 0.2:
            yield from self.guide_by(np.array([0.0, 0.0, 0.12]))
            simulation.guide(None)
        self.note(f"the {name} is brought back")
        simulation.put(name, pose)
        simulation.sensors.absent -= {b.name for b in simulation.world.objects if b.parent == name}
        simulation.sensors.absent.discard(name)
        self.moved_at[name] = simulation.time

    def _start_over(self) -> Steps:
        """Lead the arm to its start, empty the gripper, put everything back, and execute anew."""
        simulation, situation = self.simulation, self.simulation.situation
        self.note("start over")
        with self.acting():
            if simulation.truth().held in simulation.truth().positions:
                yield from self.ask(Request(close_gripper=False))
            tip = simulation.truth().tip
            yield from self.guide_by(-0.03 * rotation(tip)[:, 2])
            yield from self.guide_by(np.array([0.0, 0.0, max(situation.start[2] - tip[2], 0.0)]))
            yield from self.guide(situation.start)
            simulation.guide(None)
            for name, pose in situation.frames.items():
                if name not in simulation.truth().positions:
                    simulation.put(name, pose)
            for name in simulation.truth().positions:
                simulation.put_joint(name, situation.positions.get(name, 0.0))
            if simulation.task.payload:
                yield from self.wait(0.5)
                tip, loads = simulation.truth().tip, situation.untracked.items()
                grips = {name: relative(situation.start, pose) for name, pose in loads}
                yield from self.regrip({name: compose(tip, grip) for name, grip in grips.items()})
            else:
                yield from self.ask(Request(close_gripper=False))
            yield from self.wait(0.5)
        self.log.excuse = ""
        self.controller.load_model()
        self.execute(Request())

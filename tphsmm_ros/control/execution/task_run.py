"""One run of a skill: steps its stages, and lets the guards judge each step."""

from collections.abc import Callable, Mapping
from itertools import chain

import numpy as np

from tphsmm_ros.control.execution import nominal_stages, preflight, recovery_stages
from tphsmm_ros.control.execution.guards import GUARDS
from tphsmm_ros.control.execution.payload import LoadState
from tphsmm_ros.control.execution.stages import TRANSITIONS, Stage, Steps
from tphsmm_ros.control.execution.state import RunState
from tphsmm_ros.control.robot import Observation, RobotState
from tphsmm_ros.control.status import Fault, Limit, Phase, Reason, Status

_HALTED = 0.05  # of full speed
_HEADWAY = 0.02  # rad that show a slow arm not to be halted

# Each stage's code, and the phase that it is reported as.
_STAGES: dict[Stage, tuple[Callable[[RunState], Steps], Phase]] = {
    Stage.PREPARE: (nominal_stages.prepare, Phase.POSTURING),
    Stage.APPROACH: (nominal_stages.approach, Phase.APPROACHING),
    Stage.SWING: (nominal_stages.swing, Phase.POSTURING),
    Stage.TRAVEL: (nominal_stages.travel, Phase.MOVING),
    Stage.ARRIVE: (nominal_stages.arrive, Phase.ARRIVING),
    Stage.GRASP: (nominal_stages.grasp, Phase.GRIPPING),
    Stage.RELEASE: (nominal_stages.release, Phase.GRIPPING),
    Stage.SLIPPED: (recovery_stages.slipped, Phase.RETRYING),
    Stage.CHECK_GRIP: (recovery_stages.check_grip, Phase.RETRYING),
    Stage.WITHDRAW: (recovery_stages.withdraw, Phase.RETRYING),
    Stage.LOOK: (recovery_stages.look, Phase.RETRYING),
    Stage.YIELD: (recovery_stages.give_way, Phase.YIELDING),
    Stage.REJOIN: (recovery_stages.rejoin, Phase.POSTURING),
}


class TaskRun:
    """Raises a `Fault` from the constructor and `resume` to refuse, and from `tick` to abort.

    Attributes:
        state: what the run knows, its plan and frames included.
    """

    def __init__(self, state: RunState) -> None:
        self.state = state
        self._check_from(0.0)
        self._enter(Stage.PREPARE)

    @property
    def status(self) -> Status:
        """How the goal stands."""
        state = self.state
        progress = state.itinerary.elapsed / max(state.itinerary.schedule.duration, 1e-9)
        if self.stage is Stage.DONE:
            return Status(Phase.SUCCEEDED, progress=progress)
        travels = self.stage is Stage.TRAVEL
        limit, rate = (state.clock.limit, state.clock.rate) if travels else (state.limit, 0.0)
        return Status(self._phase, limit.reason, limit.message, progress, rate)

    def tick(
        self, now: float, dt: float, robot: RobotState, observations: Mapping[str, Observation]
    ) -> None:
        """Advance by `dt` seconds. The new setpoints are `state.arm.joints`."""
        state = self.state
        self._sense(now, dt, robot, observations)
        if self.stage is not Stage.YIELD and (robot.cuff or state.arm.is_pushed()):
            reason = Reason.CUFF if robot.cuff else Reason.PUSHED
            state.limit = Limit(0.0, reason, "The arm yields until it is let go.")
            self._enter(Stage.YIELD)
        while self.stage is not Stage.DONE:
            try:
                next(self._steps)
                break
            except StopIteration as end:
                assert end.value in TRANSITIONS[self.stage], (self.stage, end.value)
                self._enter(end.value)
        if self.stage not in (Stage.YIELD, Stage.DONE):
            self._guard()

    def pause(self) -> None:
        """Keep the present setpoints, and take up the task from rest afterwards."""
        self.state.arm.stand()
        self.state.clock.rate = 0.0

    def resume(self, now: float, robot: RobotState, speed: float | None) -> None:
        """Check that a run which was cut short can go on from where the arm is now."""
        state = self.state
        state.now, state.robot, state.pushes = now, robot, 0
        state.clock.speed = speed or state.clock.speed
        state.arm.tool.update(robot, np.inf)
        state.arm.links.place_body(robot.other_joints)
        state.arm.give_way(robot.joints, fully=True)
        state.arm.drift, state.limit = np.zeros(3), Limit()
        state.arm.start_afresh()
        grasping = state.grasp is not None and state.grasp.pending
        if not grasping:
            preflight.check_resume(state.taught, state.itinerary.loaded, state.load)
        state.look(state.itinerary.step)
        if not grasping and state.must_see is None:
            state.require_frames()
            self._check_from(state.itinerary.find_phase(state.frames.poses, state.arm.commanded))
        self._enter(Stage.REJOIN)

    def _check_from(self, elapsed: float) -> None:
        """Plan and check all at once, since no command is due yet."""
        for _ in chain(self.state.restart(elapsed), self.state.check_way()):
            pass

    def _sense(
        self, now: float, dt: float, robot: RobotState, observations: Mapping[str, Observation]
    ) -> None:
        state = self.state
        state.now, state.dt, state.robot = now, dt, robot
        state.arm.sense(robot, dt)
        state.tracker.update(now, observations, state.arm.measured[:3])
        state.look(state.itinerary.step)
        if state.grasp and state.load.state is LoadState.HELD and state.load.flag is not False:
            state.grasp.held_at = state.arm.measured

    def _enter(self, stage: Stage) -> None:
        self.stage, self.state.on_plan = stage, stage in (Stage.TRAVEL, Stage.ARRIVE)
        self._halted_at, self._halted_for = self.state.arm.joints, 0.0
        if stage is not Stage.DONE:
            steps, self._phase = _STAGES[stage]
            self._steps = steps(self.state)

    def _guard(self) -> None:
        state, arm = self.state, self.state.arm
        arm.survey(state.loaded, state.itinerary.step)
        state.limit = limit = min((guard(state) for guard in GUARDS), key=lambda each: each.factor)
        if limit.forbids_step:
            arm.take_back()
        if limit.factor >= _HALTED or np.abs(arm.joints - self._halted_at).max() > _HEADWAY:
            self._halted_at, self._halted_for = arm.joints, 0.0
        self._halted_for += state.dt
        if self._halted_for > state.settings.stall_timeout:
            raise Fault(limit.reason, limit.message)

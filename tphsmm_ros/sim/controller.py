"""The controller in lockstep with a simulation, over a link that can lose or delay messages."""

import math
from collections import deque
from dataclasses import dataclass, replace

from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal_manager import GoalManager
from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.io.models import model_to_bytes
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.sim.simulation import Simulation

_TIMEOUT = 5.0  # simulated seconds that a goal waits for its frames
_LATE_STEPS = 12  # by which a late report trails


@dataclass
class LinkFaults:
    """The simulated time, s, until which each fault lasts.

    Attributes:
        controller_down: the controller does not run.
        commands_lost: its joint commands do not arrive.
        reports_late: the joint angles and the tip pose arrive late.
        grip_unreported: the gripper reports no grip, as with a porous load.
    """

    controller_down: float = -math.inf
    commands_lost: float = -math.inf
    reports_late: float = -math.inf
    grip_unreported: float = -math.inf


class SimulatedController:
    """The controller's own executor, with the default settings.

    Args:
        simulation: the robot that it drives.
        skill: the model that it is given at each start.
        workspace: the contents of its scene file.
    """

    def __init__(self, simulation: Simulation, skill: Skill, workspace: Workspace) -> None:
        self._simulation, self._model = simulation, model_to_bytes(skill)
        self._reports: deque[RobotState] = deque(maxlen=_LATE_STEPS)
        self.workspace, self.faults = workspace, LinkFaults()
        self.start()

    @property
    def is_active(self) -> bool:
        """Whether a goal runs, or the arm is still being stopped after one."""
        return self.goals.busy or self._executor.holding

    def start(self) -> None:
        """Start, with no memory of any earlier run."""
        simulation, settings = self._simulation, self._simulation.control_settings()
        # The nominal arm: the executor must find the simulated one's errors by itself.
        self._executor = Executor(simulation.description.nominal, settings, self.workspace)
        self.goals = GoalManager(self._executor, _TIMEOUT)
        self.load_model()
        simulation.set_speed_ratio(settings.speed_ratio)

    def load_model(self) -> None:
        """Make the task's skill the loaded one."""
        self.goals.offer_model(self._simulation.task_name, self._model)

    def step(self) -> None:
        """Run one tick, and one step of the simulation."""
        simulation, now = self._simulation, self._simulation.time
        state, command = self._received_state(), Command()
        if now >= self.faults.controller_down:
            command = self.goals.tick(now, state, simulation.observations)
        if now < self.faults.commands_lost:
            command = replace(command, joints=None)
        simulation.send(command)
        simulation.step()

    def _received_state(self) -> RobotState:
        state, now = self._simulation.state(), self._simulation.time
        self._reports.append(state)
        if now < self.faults.reports_late:
            state = replace(state, joints=self._reports[0].joints, tip=self._reports[0].tip)
        if now < self.faults.grip_unreported and state.gripper and state.gripper.holding:
            state = replace(state, gripper=replace(state.gripper, holding=False))
        return state

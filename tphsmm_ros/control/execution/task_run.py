"""One run of a skill. It builds the components, hands each stage its own, and steps them."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.collision.link_distances import LinkDistances
from tphsmm_ros.control.execution import nominal_stages as nominal
from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.execution import recovery_stages as recovery
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.equivalent_grasps import chosen_grasp, workspace_for
from tphsmm_ros.control.execution.gripper import GripperStateMachine
from tphsmm_ros.control.execution.gripper_stages import GripperStages
from tphsmm_ros.control.execution.guards import SafetyMonitor
from tphsmm_ros.control.execution.joint_planner import JointPlanner
from tphsmm_ros.control.execution.keyposes import KeyposeHandler
from tphsmm_ros.control.execution.mover import Mover
from tphsmm_ros.control.execution.openings import Preshaping
from tphsmm_ros.control.execution.rejoining import Rejoiner
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.execution.scene import PlanningScene
from tphsmm_ros.control.execution.stages import TRANSITIONS, Stage, Steps
from tphsmm_ros.control.execution.task_clock import TaskClock
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.tool import Tool
from tphsmm_ros.control.robot import Observations, RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Limit, Reason, Status
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.control.tracking.tracker import FrameTracker
from tphsmm_ros.control.workspace import Workspace

_MAX_DETOURS = 2  # in one run
_IMPACTS = (Reason.COLLISION, Reason.PROTECTIVE_STOP, Reason.UNEXPECTED_FORCE)


class ControlSetup(NamedTuple):
    """What stays the same from goal to goal: the arm, the settings and the scene file."""

    arm: ArmModel
    settings: ControlSettings
    workspace: Workspace


class TaskRun:
    """The state machine of one skill, from its first check to its end, across any resumptions.

    The constructor and `resumed` raise a `Fault` to refuse the goal, and `tick` to abort it.

    Args:
        setup: the arm, the settings and the scene file.
        properties: of the skill to run.
        goal: how to run it.
        gripper: outlives the run.
        tracker: has been updated to the current time.
        robot: the latest reports.
        payload: None if the hand begins empty. Otherwise the TF frames known to be in it, with
            their poses (7,) relative to the tip.
    """

    def __init__(
        self,
        setup: ControlSetup,
        properties: SkillProperties,
        goal: Goal,
        gripper: GripperStateMachine,
        tracker: FrameTracker,
        robot: RobotState,
        payload: Mapping[str, Pose] | None,
    ) -> None:
        settings, workspace = setup.settings, workspace_for(setup.workspace, properties.skill, goal)
        skill, tool = properties.skill, Tool(setup.arm, robot, settings)
        clearance = Clearance(workspace, tool.kinematics.tip_length)
        links = LinkDistances(tool.kinematics, clearance, workspace.body)
        self.arm = arm = CommandedArm(tool, links, settings, robot)
        start = properties.nearest_start(tool.pose) if goal.approach else tool.pose
        frames = TaskFrames(properties, tracker, goal.frames, workspace, settings)
        loaded = payload is not None
        if payload is not None:
            frames.begin_holding(payload, tool.pose, start)
        self.scene = scene = PlanningScene(frames, clearance)
        scene.update(0)
        frames.require(can_retreat=False)
        sides, flipped = chosen_grasp(setup.workspace, skill, goal, frames.poses, start)
        frames.use_sides(sides)
        plan = Replanner(skill, frames.poses, start, loaded, clearance, goal.repeat, flipped)
        self.replanner = plan
        scene.allow_demonstrated_contacts(properties, plan)
        preflight.check_start(properties, frames.poses, start, settings)

        self.tracker, self._properties, self._gripper = tracker, properties, gripper
        self._setup, self._pushes, self._detours = setup, 0, 0
        self._clock = clock = TaskClock(goal.speed, arm)
        self._joint_planner = joints = JointPlanner(arm, skill, start if goal.approach else None)
        self._keyposes = keyposes = KeyposeHandler(gripper, scene, plan, properties, settings)
        self._monitor = monitor = SafetyMonitor(arm, gripper, scene, plan, properties.uses_gripper)
        self._mover = mover = Mover(arm, clock, plan, joints, frames, monitor)
        self._rejoiner = Rejoiner(mover, keyposes, plan, joints, scene, gripper, arm, properties)
        self.preshaping = Preshaping(gripper, plan)
        _at_once(chain(mover.restart(0.0), mover.check_path()))
        self._enter(Stage.PREPARE)

    @property
    def status(self) -> Status:
        """The phase, the progress, and the limit that slows the arm most."""
        progress = self.replanner.elapsed / max(self.replanner.schedule.duration, 1e-9)
        clock, travelling = self._clock, self.stage is Stage.TRAVEL
        limit, rate = (clock.limit, clock.rate) if travelling else (self._monitor.limit, 0.0)
        return Status(self.stage.phase, limit.reason, limit.message, progress, rate)

    def tick(self, now: float, dt: float, robot: RobotState, observations: Observations) -> None:
        """Sense, let the current stage take one step, and check it. The result is `arm.joints`.

        Args:
            now: the time, s.
            dt: the length of this tick, s.
            robot: the latest reports.
            observations: the latest observation of each TF frame.
        """
        self.arm.sense(robot, dt)
        self.tracker.update(now, observations, self.arm.measured, self._gripper.may_hold)
        self.scene.update(self.replanner.step, self.replanner.target)
        if self.stage is not Stage.YIELD and (robot.cuff or self.arm.is_pushed()):
            reason = Reason.CUFF if robot.cuff else Reason.PUSHED
            self._monitor.override(Limit(0.0, reason, "The arm yields until it is released."))
            self._pushes += 1
            self._clock.halt()
            self._gripper.withdraw()
            self._enter(Stage.YIELD)
        elif (
            self.stage is Stage.TRAVEL and self._monitor.is_blocked and self._detours < _MAX_DETOURS
        ):
            self._detours += 1
            self._clock.halt()
            self._enter(Stage.DETOUR)
        self._record(self.arm.measured, interrupted=self.stage in (Stage.YIELD, Stage.REJOIN))
        while self.stage is not Stage.DONE:
            try:
                next(self._steps)
                break
            except StopIteration as end:
                assert end.value in TRANSITIONS[self.stage], (self.stage, end.value)
                self._enter(end.value)
        if self.stage in (Stage.TRAVEL, Stage.ARRIVE):
            self.preshaping.update(self.arm.lag)
        if self.stage not in (Stage.YIELD, Stage.DONE):
            on_plan = self.stage in (Stage.TRAVEL, Stage.ARRIVE)
            self._monitor.check(on_plan, self._keyposes.grasp_pending)

    def pause(self) -> None:
        """Keep the setpoints while reports are lost. The next tick continues from rest."""
        self.arm.hold()
        self.arm.note_outage()
        self._clock.halt()
        if self._gripper.switching and self.stage not in (Stage.YIELD, Stage.REJOIN):
            # A person may lift the arm unnoticed before the command arrives.
            self._gripper.withdraw()
            self._enter(Stage.REJOIN)

    def end(self, reason: Reason) -> None:
        """Record that the run was stopped or aborted. An impact may have moved the payload."""
        clearance, tip = self.scene.clearance, self.arm.measured[None]
        solid = (each for each in clearance.polytopes if each.shape not in clearance.allowances)
        is_inside = any(clearance.distances(each, tip, True)[0] < 0 for each in solid)
        at_keypose = self.stage is Stage.ARRIVE and self.replanner.next_keypose is not None
        was_held_back = at_keypose and reason is Reason.TRACKING_ERROR
        if self.replanner.loaded and (reason in _IMPACTS or is_inside or was_held_back):
            self._keyposes.grip_unknown = True

    def watch(self, robot: RobotState) -> None:
        """Record what a person does with the arm and the gripper while the run is stopped."""
        tip = self.arm.tool.actual(self.arm.kinematics.forward(robot.joints))
        self._record(tip, interrupted=True)

    def resumed(self, robot: RobotState, tracker: FrameTracker, goal: Goal) -> "TaskRun":
        """A checked copy of this interrupted run, which continues from where the arm is now.

        This run stays as it is, so neither a refusal nor a dry run changes anything.

        Args:
            robot: the latest reports.
            tracker: a copy of this run's, updated to the current time.
            goal: gives the speed, and whether to approach the path first.
        """
        shared = (self._setup, self._properties, self._properties.skill, self._gripper)
        memo = {id(each): each for each in (*shared, self.arm.kinematics, self._setup.arm)}
        run = deepcopy(self, memo | {id(self.tracker): tracker, id(self._steps): None})
        run._pushes, run._detours, run._clock.speed = 0, 0, goal.speed or self._clock.speed
        run.arm.resume(robot)
        run._monitor.override(Limit())
        run._record(run.arm.measured, interrupted=True)
        _at_once(run._rejoiner.check(goal.approach))
        run._enter(Stage.REJOIN)
        return run

    def skip_to_end(self) -> RobotState:
        """Complete a dry run's keyposes in the scene. Returns the robot as it would end."""
        arm, joints = self.arm, self._joint_planner.path.joints[-1]
        replanner = self.replanner
        poses = replanner.nominal_plan(self.scene.frames.poses).poses
        for keypose in replanner.schedule.events[replanner.completed :]:
            self._keyposes.complete(poses[keypose.step])
        tip = arm.tool.actual(arm.kinematics.forward(joints))
        return replace(arm.robot, joints=joints, tip=tip)

    def _record(self, tip: Pose, interrupted: bool) -> None:
        self._keyposes.update(tip, interrupted)
        if interrupted:
            self._rejoiner.watch(tip)
            self.preshaping.expire()

    def _enter(self, stage: Stage) -> None:
        self.stage = stage
        self._monitor.begin_stage()
        if stage is not Stage.DONE:
            self._steps = self._stages()[stage]()

    def _stages(self) -> dict[Stage, Callable[[], Steps]]:
        mover, keyposes, gripper, arm = self._mover, self._keyposes, self._gripper, self.arm
        plan, frames, joints = self.replanner, self.scene.frames, self._joint_planner
        gripping = GripperStages(mover, keyposes, plan, frames, gripper, arm)
        return {
            Stage.PREPARE: lambda: nominal.prepare(mover, gripper, self._properties),
            Stage.APPROACH: lambda: nominal.approach(mover, joints),
            Stage.NULL_SPACE: lambda: nominal.null_space(mover, joints),
            Stage.TRAVEL: lambda: nominal.travel(mover, keyposes, plan, frames, self._clock),
            Stage.ARRIVE: lambda: nominal.arrive(mover, keyposes, plan, frames, arm, self._monitor),
            Stage.GRASP: gripping.grasp,
            Stage.RELEASE: gripping.release,
            Stage.SLIP: lambda: gripping.slip(self._setup.workspace.body.load_radius),
            Stage.CHECK_GRIP: gripping.check_grip,
            Stage.RETREAT: lambda: recovery.retreat(mover, keyposes, plan, frames),
            Stage.DETOUR: lambda: recovery.detour(mover, arm),
            Stage.OBSERVE: lambda: recovery.observe(mover, keyposes, plan, frames),
            Stage.YIELD: lambda: recovery.comply(arm, self._pushes),
            Stage.REJOIN: self._rejoiner.rejoin,
        }


def _at_once(ticks: Iterator[None]) -> None:
    """Do work without spreading it over ticks, since no command is due yet."""
    for _ in ticks:
        pass

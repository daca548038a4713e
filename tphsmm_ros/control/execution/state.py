"""All that one run of a skill knows. The stages change it, and the guards judge it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision import allowed_contacts
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.collision.link_distances import Links
from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.execution.approach import find_approach
from tphsmm_ros.control.execution.feasibility import JointPath, Reach
from tphsmm_ros.control.execution.payload import Load
from tphsmm_ros.control.execution.replanner import Itinerary
from tphsmm_ros.control.execution.setpoints import Arm
from tphsmm_ros.control.execution.task_clock import TaskClock
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.tool import Tool
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Limit
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.control.tracking.tracker import FrameTracker
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.motion.planner import Event


class Setup(NamedTuple):
    """What an executor is made with."""

    arm: ArmModel
    settings: ControlSettings
    workspace: Workspace


class Footstep(NamedTuple):
    """Setpoints (N,) that were sent at task time `elapsed`, with `done` contacts made."""

    elapsed: float
    done: int
    joints: Array
    position: Array


@dataclass
class Grasp:
    """The latest closing of the gripper.

    Attributes:
        site: the tip's pose then. Whatever it took is supported there.
        held_at: the tip's pose when the grip was last certain.
        pending: the task has not yet counted it as made.
    """

    site: Pose
    held_at: Pose
    pending: bool = True


class RunState:
    """Raises a `Fault` from the constructor if the situation or the plan is not fit to begin.

    Attributes:
        path: the posture along the plan.
        approach_to: the pose to which the arm is to be brought before the task, until it is there.
        approach: the legs (S, N) of the way there.
        footsteps: the way that the arm has come, which it can retrace.
        must_see: a frame, by its name on TF, that has to be seen anew before the task goes on.
        limit: the guards' say after the latest step.
        on_plan: the hand follows the plan, and not a way of the joints' own.
    """

    path: JointPath

    def __init__(
        self,
        setup: Setup,
        taught: SkillProperties,
        goal: Goal,
        load: Load,
        tracker: FrameTracker,
        carrying: Mapping[str, Pose],
        now: float,
        robot: RobotState,
        loaded: bool,
    ) -> None:
        """The gripper begins `loaded` or not, `carrying` frames at these poses from the tip."""
        settings, workspace = setup.settings, setup.workspace.following(goal.frames)
        self.taught, self.load, self.tracker = taught, load, tracker
        self.settings, self.hand = settings, workspace.body
        self.now, self.dt, self.robot = now, PERIOD, robot
        self.clock = TaskClock(goal.speed or settings.speed, settings)
        tool = Tool(setup.arm, robot, settings)
        self.clearance = Clearance(workspace, tool.kinematics.tip_length)
        links = Links(tool.kinematics, self.clearance, workspace.body)
        links.place_body(robot.other_joints)
        self.arm = Arm(tool, links, settings, robot.joints)
        self.approach_to = taught.nearest_start(tool.pose) if goal.approach else None
        self.approach: list[Array] = []
        self.footsteps: list[Footstep] = []
        self.grasp: Grasp | None = None
        self.must_see: str | None = None
        self.limit, self.on_plan = Limit(), False
        self.failed_grasps = self.withdrawals = self.pushes = 0

        start = tool.pose if self.approach_to is None else self.approach_to
        self.frames = TaskFrames(taught, tracker, goal.frames, workspace, settings)
        if loaded:
            self.frames.begin_holding(carrying, tool.pose, start)
        self._placed: Mapping[str, Pose] | None = None
        self.look(0)
        self.require_frames()
        self.itinerary = Itinerary(taught.skill, self.frames.poses, start, loaded, self.clearance)
        self.clearance.taken_at = {
            self.frames.actual[name]: self.itinerary.schedule.events[contact].step
            for name, contact in taught.skill.taken_at.items()
        }
        self.clearance.allowances = allowed_contacts.as_taught(
            self.clearance,
            taught,
            self.itinerary.schedule,
            self.itinerary.loaded_steps,
            self.frames.actual,
        )
        preflight.check_start(taught, self.frames.poses, start, settings)

    @property
    def posture(self) -> Array:
        """(N,) the posture that was checked for this point of the task."""
        return self.path.at(self.itinerary.elapsed)

    @property
    def loaded(self) -> bool:
        """There may be something in the gripper to keep clear."""
        return self.itinerary.loaded or (self.load.may_hold and not self.load.switching)

    def look(self, step: int) -> None:
        """Bring the frames and the keep-outs up to date with the tracker."""
        self.frames.update(self.now, step)
        if self.frames.standing is not self._placed:
            self._placed = self.frames.standing
            self.clearance.place(self.frames.standing)

    def require_frames(self) -> None:
        """Raise unless the frames allow the task to go on, or can be looked at again."""
        limit = self.frames.limit
        if limit.factor == 0 and not (self.footsteps and self.frames.doubtful):
            raise Fault(limit.reason, limit.message)

    def make_contact(self, tip: Pose) -> None:
        """Count the next contact as made at `tip`, with what that means for the frames."""
        itinerary = self.itinerary
        event = itinerary.next_event
        assert event is not None
        pushed = event.action == "touch" and not itinerary.loaded
        if event.action == "open" or pushed:
            self._put_down(tip, event)
        self.take_frames(tip)
        itinerary.count_contact()
        self.withdrawals = 0

    def take_frames(self, tip: Pose) -> None:
        """Freeze the frames that the next contact takes along."""
        for name, contact in self.taught.skill.taken_at.items():
            if contact == self.itinerary.done:
                self.frames.take(name, tip)

    def restart(self, elapsed: float) -> Iterator[None]:
        """Plan the rest of the task from rest at the present setpoints, a little on each tick."""
        self.arm.start_afresh()
        self.clock.rate = 0.0
        pose = self.arm.commanded if self.approach_to is None else self.approach_to
        self.footsteps = [step for step in self.footsteps if step.elapsed < elapsed]
        yield
        yield from self.itinerary.restart(self.frames.poses, pose, elapsed)

    def check_way(self) -> Iterator[None]:
        """Check the plan against the keep-outs and the arm's reach, a little on each tick."""
        itinerary, arm = self.itinerary, self.arm
        yield
        preflight.check_clear(itinerary, self.frames.poses, self.settings)
        yield
        names, postures = arm.kinematics.chain.joint_names, self.taught.skill.postures
        known = all(name in postures for name in names)
        taught = np.array([postures[name] for name in names if known]).T
        reach = Reach(arm.kinematics, arm.links, itinerary, self.settings.min_dexterity, taught)
        if self.approach_to is None:
            self.path = yield from reach.search(arm.joints)
        else:
            target = arm.tool.nominal(self.approach_to)
            self.approach, self.path = yield from find_approach(
                reach, self.clearance, arm.joints, target, itinerary.loaded
            )
        arm.survey(self.loaded, itinerary.step)

    def _put_down(self, tip: Pose, release: Event) -> None:
        """The keep-outs of what was carried return, where the hand leaves it."""
        clearance, itinerary = self.clearance, self.itinerary
        for name, place in self.frames.put_down(tip).items():
            clearance.taken_at.pop(name, None)
            for shape in (shape for shape in clearance.shapes if shape.frame == name):
                plan = itinerary.unbent(self.frames.poses)
                clearance.allowances[shape] = allowed_contacts.once_put_down(
                    clearance, shape, place, plan, itinerary.loaded_steps, release
                )

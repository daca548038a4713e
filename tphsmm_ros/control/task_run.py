"""One goal, from its checks to its last step.

The task is written as a generator that yields once a tick. A push or a lost load throws the
generator away and starts another; all that must outlive it is kept in the itinerary.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control import guards, preflight
from tphsmm_ros.control.arm_model import ArmModel
from tphsmm_ros.control.clearance import Clearance
from tphsmm_ros.control.frames import FrameTracker
from tphsmm_ros.control.grip import Grip
from tphsmm_ros.control.guarded_arm import GuardedArm
from tphsmm_ros.control.itinerary import Itinerary
from tphsmm_ros.control.kinematics import length, pose_distance
from tphsmm_ros.control.reach import JointPath, find_joint_path
from tphsmm_ros.control.robot import Command, RobotState, Sighting
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Fault, Limit, Phase, Reason, Status
from tphsmm_ros.control.task_clock import TaskClock
from tphsmm_ros.control.tool import Tool
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.planner import Event

_ARRIVED = 0.002  # m
_BACK_OFF = 0.15  # m from a failed grasp: enough for a camera to see the object again
_DEEPER = 0.002  # m further in on each retry
_IN_PASSING = 0.08  # m/s: a touch made faster than this is not stopped for
_LET_GO = 0.6  # s at rest before a pushed arm counts as released
_MAX_PUSHES = 20
_HALTED = 0.05  # of full speed

Steps = Iterator[None]


class TaskRun:
    """Raises a `Fault` from the constructor to refuse, and from `tick` to abort."""

    def __init__(
        self,
        chain: ArmModel,
        settings: ControlSettings,
        workspace: Workspace,
        skill: Skill,
        speed: float,
        now: float,
        robot: RobotState,
        sightings: Mapping[str, Sighting],
    ) -> None:
        self.skill = skill
        self._settings = settings
        self._speed = speed
        self._robot = robot
        self._dt = PERIOD
        tool = Tool(chain, robot, settings)
        self._clearance = Clearance(workspace, tool.kinematics.tip_length)
        self.arm = GuardedArm(tool, self._clearance, settings, robot.joints)
        self.frames = FrameTracker((*skill.frames, *workspace.frames), settings)
        self._familiarity = Limit()
        self._look(now, sightings, ())
        if self._frame_limit.factor == 0:
            raise Fault(self._frame_limit.reason, self._frame_limit.message)
        self.itinerary = Itinerary(skill, self.frames.poses, tool.pose, self._clearance)
        preflight.check_start(skill, self.itinerary, tool.pose, settings)
        self._grip = Grip(settings, self.itinerary.starts_loaded)
        if self.itinerary.uses_gripper:
            self._grip.update(now, robot.gripper, 0.0)
            preflight.check_grip(self.itinerary, self._grip.holding)
        self._path = self._checked_way()
        self._clock = TaskClock(speed, settings)
        self._phase = Phase.POSTURING
        self._limit = Limit()
        self._halted_for = 0.0
        self._failed_grasps = self._pushes = 0
        self._steps = self._begin()

    @property
    def status(self) -> Status:
        """How the goal stands."""
        progress = self.itinerary.elapsed / max(self.itinerary.schedule.duration, 1e-9)
        rate = self._clock.rate if self._phase is Phase.MOVING else 0.0
        return Status(self._phase, self._limit.reason, self._limit.message, progress, rate)

    def tick(
        self, now: float, dt: float, robot: RobotState, sightings: Mapping[str, Sighting]
    ) -> Command:
        """Advance by `dt` seconds."""
        self._robot, self._dt = robot, dt
        self.arm.sense(robot, dt)
        self._look(now, sightings, self.itinerary.frozen)
        if self.itinerary.uses_gripper:
            self._grip.update(now, robot.gripper, dt)
        if self._phase is not Phase.YIELDING:
            if robot.cuff or self.arm.is_pushed():
                self._steps = self._give_way(Reason.CUFF if robot.cuff else Reason.PUSHED)
            elif self._grip.lost and self.itinerary.loaded:
                self._steps = self._recover_load()
        try:
            next(self._steps)
        except StopIteration:
            self._phase, self._limit = Phase.SUCCEEDED, Limit()
        halted = self._limit.factor < _HALTED and self._phase is not Phase.YIELDING
        self._halted_for = self._halted_for + dt if halted else 0.0
        if self._halted_for > self._settings.stall_timeout:
            raise Fault(self._limit.reason, self._limit.message)
        return Command(self.arm.joints, self._grip.take_request())

    def pause(self) -> Command:
        """Keep the present setpoints, and take up the task from rest afterwards."""
        self.arm.stand()
        self._clock.rate = 0.0
        return Command(self.arm.joints)

    def _look(self, now: float, sightings: Mapping[str, Sighting], frozen: Collection[str]) -> None:
        freshness = self.frames.update(now, sightings, self.arm.measured[:3], frozen)
        if self.frames.moved:
            poses = self.frames.poses
            # A keep-out on a carried frame has become the load.
            self._clearance.place({name: poses[name] for name in poses if name not in frozen})
            self._familiarity = preflight.familiarity(self.skill, poses, self._settings)
        self._frame_limit = min(freshness, self._familiarity, key=lambda limit: limit.factor)

    def _begin(self) -> Steps:
        if self.itinerary.uses_gripper:
            yield from self._switch(self.itinerary.starts_loaded)
        yield from self._perform()

    def _perform(self) -> Steps:
        itinerary = self.itinerary
        if len(self._path.swing) > 1:
            # A few waypoints keep the elbow going round the way that was checked.
            for posture in self._path.swing[::-8][::-1]:
                yield from self._go_to(Phase.POSTURING, itinerary.pose, posture)
            self._path = replace(self._path, swing=self._path.swing[-1:])
        while (event := itinerary.next_event) is not None:
            if event.action == "touch":
                speed = np.linalg.norm(itinerary.plan.at(itinerary.time_of(event))[8:11])
                yield from self._travel(event, halt=bool(speed < _IN_PASSING))
                if speed < _IN_PASSING:
                    yield from self._arrive(event)
            else:
                yield from self._travel(event)
                yield from self._arrive(event)
                yield from self._switch(event.action == "close")
                if event.action == "close" and not self._grip.confirm():
                    yield from self._retry()
                    continue
                if event.action == "open":
                    self._failed_grasps = 0
            itinerary.done += 1
        yield from self._travel(None)
        yield from self._arrive(None)

    def _travel(self, event: Event | None, halt: bool = True) -> Steps:
        """Run the task's clock up to an event, replanning as the frames move."""
        itinerary = self.itinerary
        goal = itinerary.time_of(event)
        self._phase = Phase.MOVING
        itinerary.replan(self.frames.poses)
        while itinerary.elapsed < goal:
            # While a frame is in doubt, the hand comes to rest along the plan that it had.
            if self._frame_limit.factor > 0:
                itinerary.keep_up(self.frames.poses, self.frames.moved)
            limits = [self._frame_limit, self.arm.limit]
            if itinerary.intrusion is not None:
                limits.append(guards.intrusion_limit(itinerary.intrusion, itinerary.elapsed))
            self._clock.update(
                itinerary.plan, itinerary.elapsed, goal if halt else np.inf, limits, self._dt
            )
            self._limit = self._clock.limit
            itinerary.advance(min(itinerary.elapsed + self._clock.rate * self._dt, goal))
            self.arm.follow(itinerary.pose, self._path.at(itinerary.elapsed), itinerary.loaded)
            yield

    def _arrive(self, event: Event | None) -> Steps:
        """Wait for the lagging arm. At a contact, also remove its last millimetres."""
        itinerary, arm = self.itinerary, self.arm
        self._clock.rate = 0.0
        depth = np.zeros(7)
        if event is not None and event.action == "close" and self._failed_grasps:
            inward = itinerary.pose[:3] - itinerary.lead_in(self.frames.poses, 0.03)[1][:3]
            depth[:3] = inward * self._failed_grasps * _DEEPER / max(length(inward), 1e-3)
        switches = event is not None and event.action != "touch"
        tolerance = self._settings.contact_tolerance * (1 if switches else 2)
        waited = 0.0
        while True:
            self._phase = Phase.ARRIVING
            self._limit = min(self._frame_limit, arm.limit, key=lambda limit: limit.factor)
            news = self.frames.moved or waited == 0
            if event is not None and news and self._frame_limit.factor > 0:
                itinerary.meet(self.frames.poses, event)
            target = itinerary.pose + depth
            arm.follow(target, self._path.at(itinerary.elapsed), itinerary.loaded, trim=switches)
            yield
            waited += self._dt
            miss = pose_distance(arm.measured, target)
            # A surface may keep the tip from its goal: near enough and at rest will then do.
            near = miss < _ARRIVED or (miss < tolerance and (arm.is_blocked or not switches))
            if near and self._frame_limit.factor > 0:
                return
            if waited > self._settings.stall_timeout + 2.0:
                if miss < tolerance:
                    return
                raise Fault(
                    Reason.TRACKING_ERROR,
                    f"The tip stays {miss * 1000:.0f} mm from {np.round(target[:3], 3).tolist()}. "
                    "Check what holds it back.",
                )

    def _switch(self, close: bool) -> Steps:
        self._grip.request(close)
        self._phase, self._limit = Phase.GRIPPING, Limit()
        self.arm.stand()
        yield
        while not self._grip.finished:
            yield

    def _retry(self) -> Steps:
        """Let go, back away along the approach, look again, and rewind the task to there."""
        self._failed_grasps += 1
        if self._failed_grasps > self._settings.grasp_retries:
            raise Fault(
                Reason.GRASP_FAILED,
                f"The gripper held nothing in {self._failed_grasps} attempts. Check the object "
                "and its frame; if it is meant to close on nothing, set check_grasp to false.",
            )
        yield from self._switch(False)
        elapsed, pose = self.itinerary.lead_in(self.frames.poses, _BACK_OFF)
        self.itinerary.restart(self.frames.poses, pose, elapsed)
        yield from self._go_to(Phase.RETRYING, pose, self._path.at(elapsed))
        for _ in range(round(_LET_GO / PERIOD)):
            self.arm.follow(pose, self._path.at(elapsed), self.itinerary.loaded)
            yield

    def _recover_load(self) -> Steps:
        """Retry a load that slips as it is lifted. One that falls later is not looked for."""
        itinerary = self.itinerary
        grasps = [
            i for i in range(itinerary.done) if itinerary.schedule.events[i].action == "close"
        ]
        where = self.arm.measured[:3]
        if grasps:
            site = itinerary.plan.targets[itinerary.schedule.events[grasps[-1]].state, :3]
            if np.linalg.norm(where - site) < _BACK_OFF:
                itinerary.done = grasps[-1]
                yield from self._retry()
                yield from self._perform()
                return
        raise Fault(
            Reason.LOAD_LOST,
            f"The gripper lost its load at {np.round(where, 2).tolist()}. Put it back, then send "
            "a new goal.",
        )

    def _go_to(self, phase: Phase, pose: Pose, posture: Array) -> Steps:
        """Move straight and slowly to a pose and, with the tip there, toward a posture."""
        waited = 0.0
        while True:
            self._phase, self._limit = phase, self.arm.limit
            before = self.arm.joints
            self.arm.approach(pose, posture, self.itinerary.loaded, 0.5 * min(self._speed, 1.0))
            yield
            settled = np.abs(self.arm.joints - before).max() < 0.05 * self._speed * self._dt
            if settled and pose_distance(self.arm.commanded, pose) < 0.02:
                return
            waited += self._dt
            if waited > 10.0 / self._speed:
                raise Fault(
                    Reason.UNREACHABLE,
                    f"The arm could not get to {np.round(pose[:3], 2).tolist()}. Clear the way.",
                )

    def _give_way(self, reason: Reason) -> Steps:
        """Go where the arm is led until it is let go, then find the phase again and resume."""
        self._pushes += 1
        self._phase = Phase.YIELDING
        self._limit = Limit(0.0, reason, "The arm yields, and goes on once it is let go.")
        self._clock.rate = waited = 0.0
        while self._robot.cuff or self.arm.still_for < _LET_GO or waited < _LET_GO:
            if waited > self._settings.yield_timeout or self._pushes > _MAX_PUSHES:
                raise Fault(reason, "The arm was not let go. Send a new goal when it is free.")
            self.arm.give_way(self._robot.joints, self._robot.cuff or waited == 0)
            waited += self._dt
            yield
        itinerary, event = self.itinerary, self.itinerary.next_event
        self.arm.start_afresh()
        if event is not None and self._grip.closed != itinerary.loaded:
            # The push came while the gripper was switching.
            if event.action == "open" or self._grip.holding:
                itinerary.done += 1
            else:
                yield from self._switch(False)
        pose, frames = self.arm.commanded, self.frames.poses
        itinerary.restart(frames, pose, itinerary.find_phase(frames, pose))
        self._path = self._checked_way()
        yield from self._perform()

    def _checked_way(self) -> JointPath:
        """Check the rest of the task against the keep-outs and the arm's reach."""
        kinematics = self.arm.kinematics
        preflight.check_clear(self.itinerary, self.frames.poses, self._settings)
        names = kinematics.chain.joint_names
        known = all(name in self.skill.postures for name in names)
        taught = np.array([self.skill.postures[name] for name in names if known]).T
        return find_joint_path(
            kinematics, self.itinerary.plan, self.arm.joints, taught, self._settings.min_dexterity
        )

"""The executor in closed loop with a first-order lag and a gripper. No physics, so it is fast."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from synthetic_tasks import DOWN, pose
from synthetic_tasks import MARK as _MARK

from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import GripperState, Observation, RobotState
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Phase
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.geometry.poses import compose, relative
from tphsmm_ros.robots.baxter.arm import arm_model

START = np.array([0.55, 0.35, 0.3, 0, 1, 0, 0])
PLATE, MARK = np.array([0.65, 0.62, 0.0]), _MARK + [0, 0.25, 0]
AT_TIP = np.eye(7)[6]  # a camera's mount, from which the tool may hide anything
FRAMES = {"plate": pose(PLATE), "obstacle": pose(np.array([0.65, 0.25, 0.12]))}
# Baxter's geometry, with a Panda's limits on acceleration and jerk.
STIFF = replace(
    arm_model("left"),
    max_acceleration=np.array([15, 7.5, 10, 12.5, 15, 20, 20]),
    max_jerk=np.array([7500, 3750, 5000, 6250, 7500, 10000, 10000]),
    stiff=True,
)


class Rig:
    """The executor with a lagging arm, and a record of what it did.

    Set `reports` to override fields of the robot's state, and change `frames` to move the objects.
    While `gripper_link` is off, a request stays `pending`, until it is withdrawn if `withdraws`.
    """

    def __init__(
        self,
        start,
        frames,
        keep_outs=(),
        lag=0.2,
        side="left",
        tip=0.15,
        arm=None,
        scene=None,
        **settings,
    ):
        arm = arm or arm_model(side)
        self.kinematics = Kinematics(arm, tip, joint_margin=0.1)
        self.settings = ControlSettings(**settings)
        self.executor = Executor(arm, self.settings, Workspace(tuple(keep_outs), **(scene or {})))
        self.joints, self._tip = self._posture(np.asarray(start)), (None, None)
        self.frames = {name: np.array(pose) for name, pose in frames.items()}
        self.lag, self.sag, self.grips = lag, 0.0, True
        self.time, self.closed, self.reports = 0.0, False, {}
        self.gripper_link, self.withdraws, self.pending = True, True, None
        self.commands, self.tips, self.switches, self.statuses = [], [], [], []

    @property
    def tip(self):
        if self._tip[0] != (joints := self.joints.tobytes()):
            self._tip = joints, self.kinematics.forward(self.joints)
        return self._tip[1].copy()

    @property
    def status(self):
        return self.executor.status

    def state(self):
        gripper, now = self.gripper_state(self.reports_grip()), self.time
        truthful = RobotState(now, self.joints, self.tip, now, True, False, now, gripper=gripper)
        return replace(truthful, **self.reports) if self.reports else truthful

    def reports_grip(self):
        return self.closed and self.grips

    def gripper_state(self, holding):
        settled = self.pending is None
        return GripperState(
            self.time, "", self.closed if settled else self.pending, settled, holding
        )

    def observations(self):
        frame_time = self.time - round(self.time / PERIOD) % 5 * PERIOD
        return {name: Observation(pose, round(frame_time, 6)) for name, pose in self.frames.items()}

    def start(self, skill, **goal):
        return self.executor.start(
            self.time, skill, self.state(), self.observations(), Goal(**goal)
        )

    def tick(self):
        return self.executor.tick(self.time, self.state(), self.observations())

    def step(self):
        self.time += PERIOD
        command = self.tick()
        if command.joints is not None:
            self.commands.append(command.joints)
            pull = command.joints + self.sag - self.joints
            self.joints = self.joints + pull * PERIOD / self.lag
        if command.withdraw_gripper and self.withdraws:
            self.pending = None
        if command.close_gripper is not None:
            self.pending = command.close_gripper
        if self.gripper_link:
            if self.pending not in (None, self.closed):
                self.closed = self.pending
                self.switches.append(self.tip)
            self.pending = None
        self.tips.append(self.tip)
        self.statuses.append(self.status)

    def idle(self, seconds):
        """Step for that long, whether or not a goal runs."""
        for _ in range(round(seconds / PERIOD)):
            self.step()

    def run(self, until=lambda: False, seconds=120.0):
        """Step until the condition holds, the time is up, or the executor stops sending."""
        for _ in range(round(seconds / PERIOD)):
            if until() or not (self.executor.active or self.executor.holding):
                break
            self.step()
        return self.status

    def move_by_hand(self, offset, cuff=True, ticks=60):
        """A person moves the tip by `offset` (3,), m, and releases it."""
        away = self.kinematics.solve(self.tip + np.r_[offset, 0, 0, 0, 0], self.joints)
        self.reports["cuff"] = cuff
        for joints in np.linspace(self.joints, self.joints if away is None else away, ticks):
            self.joints = joints
            self.step()
        del self.reports["cuff"]

    def _posture(self, start):
        """Of the postures found from a few seeds, the first with the wrist in mid-range."""
        rng, arm = np.random.default_rng(0), self.kinematics.chain
        ranges = self.kinematics.ranges(arm.rest)
        seeds = (arm.rest, *rng.uniform(*ranges, (50, len(arm.rest))))
        found = (self.kinematics.solve(start, seed) for seed in seeds)
        return next(joints for joints in found if joints is not None and abs(joints[-1]) < 2)


class SceneRig(Rig):
    """A rig with a camera, whose `movable` frames are objects that the gripper can pick up.

    The hand occludes what is within `occlusion` metres below it. `corrupt(name, pose)` may alter an
    observation, or return None to drop it. A `mount` (7,) relative to the tip puts the camera on
    the hand.
    """

    def __init__(self, start, frames, movable=("plate",), rate=30, occlusion=0.13, **options):
        super().__init__(start, frames, **options)
        self.movable, self.period, self.occlusion = movable, 1 / rate, occlusion
        self.held, self.grip, self.flag, self.drops = None, None, None, []
        self.corrupt, self.seen, self.next_image = lambda name, pose: pose, {}, 0.0
        self.conveyor, self.mount = np.zeros(3), None

    def reports_grip(self):
        return self.held is not None if self.flag is None else self.flag

    def observations(self):
        if self.time >= self.next_image - 1e-9:
            self.next_image += self.period
            tip = self.tip
            viewpoint = None if self.mount is None else compose(tip, self.mount)
            for name, true in self.frames.items():
                x, y, z = tip[:3] - true[:3]
                hidden = np.hypot(x, y) < self.occlusion / 2 and abs(z) < self.occlusion
                if not hidden and (seen := self.corrupt(name, true.copy())) is not None:
                    self.seen[name] = Observation(seen, self.time, viewpoint=viewpoint)
        return dict(self.seen)

    def hold(self, name):
        self.closed, self.held, self.grip = True, name, relative(self.tip, self.frames[name])

    def drop_payload(self):
        self.frames[self.held][2], self.held = 0.0, None

    def step(self):
        was_closed = self.closed
        super().step()
        for name in self.movable:
            if name == self.held:
                self.frames[name] = compose(self.tip, self.grip)
            elif not self.drops:
                self.frames[name][:3] += self.conveyor * PERIOD
            closes = self.grips and self.closed and not was_closed
            if closes and np.linalg.norm(self.frames[name][:3] - self.tip[:3]) < 0.012:
                self.hold(name)
        if self.held and not self.closed:
            self.held = None
            self.drops.append(self.tip[:3])


def clearances(keep_out, tips, frames=None, loaded=False, **scene):
    """The hand's clearance (N,) from one keep-out at each of the tip poses, m."""
    clearance = Clearance(Workspace((keep_out,), **scene), 0.15)
    clearance.place(frames or {})
    return clearance.distances(clearance.polytopes[0], np.array(tips), loaded)


def assert_placed(rig, plate=PLATE, mark=MARK):
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    assert np.linalg.norm(rig.switches[-2][:3] - plate) < 0.006
    assert np.linalg.norm(rig.switches[-1][:3] - mark) < 0.006


def assert_smooth(rig):
    """Commanded motion stays within the limits on speed and acceleration."""
    joints, limits = np.array(rig.commands), rig.settings
    velocity = np.diff([rig.kinematics.forward(q)[:3] for q in joints], axis=0) / PERIOD
    assert np.abs(np.diff(joints, axis=0)).max() / PERIOD <= limits.max_joint_speed + 1e-9
    assert np.linalg.norm(velocity, axis=1).max() <= 1.02 * limits.max_tip_speed
    acceleration = np.linalg.norm(np.diff(velocity, axis=0), axis=1) / PERIOD
    assert acceleration.max() <= 1.25 * limits.max_tip_acceleration


def within_reach(task, shift=(0.0, 0.25, 0.0)):
    """A task of `synthetic_tasks`, moved in front of the left arm."""

    def shifted(rng):
        scene = task(rng)
        frames = {name: pose + np.r_[shift, 0, 0, 0, 0] for name, pose in scene.frames.items()}
        waypoints = [point._replace(position=point.position + shift) for point in scene.waypoints]
        # Half a rotation about the tool's axis puts Baxter's last joint in mid-range.
        hand = scene.hand * Rotation.from_euler("z", np.pi) if scene.hand is DOWN else scene.hand
        return replace(scene, frames=frames, waypoints=waypoints, hand=hand)

    return shifted

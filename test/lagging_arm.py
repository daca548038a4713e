"""An executor on the simplest plant: first-order lag and a gripper. No physics, so it is quick."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from synthetic_tasks import DOWN

from tphsmm_ros.baxter.arm import chain
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.kinematics import Kinematics
from tphsmm_ros.control.robot import GripperState, RobotState, Sighting
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.workspace import Workspace


class Rig:
    """Set `reports` to override what the robot says, and change `frames` to move the world."""

    def __init__(self, start, frames, keep_outs=(), lag=0.2, side="left", tip=0.15, **settings):
        self.kinematics = Kinematics(chain(side), tip, joint_margin=0.1)
        self.settings = ControlSettings(**settings)
        self.executor = Executor(chain(side), self.settings, Workspace(tuple(keep_outs)))
        self.joints = self._posture(np.asarray(start))
        self.frames = {name: np.array(pose) for name, pose in frames.items()}
        self.lag, self.sag, self.grips = lag, 0.0, True
        self.time, self.closed, self.reports = 0.0, False, {}
        self.commands, self.tips, self.switches, self.statuses = [], [], [], []

    @property
    def tip(self):
        return self.kinematics.forward(self.joints)

    @property
    def status(self):
        return self.executor.status

    def state(self):
        gripper = GripperState(self.time, closed=self.closed, holding=self.closed and self.grips)
        now = self.time
        honest = RobotState(now, self.joints, self.tip, now, True, False, now, gripper=gripper)
        return replace(honest, **self.reports)

    def sightings(self):
        frame_time = self.time - round(self.time / PERIOD) % 5 * PERIOD
        return {name: Sighting(pose, round(frame_time, 6)) for name, pose in self.frames.items()}

    def start(self, skill, **goal):
        return self.executor.start(self.time, skill, self.state(), self.sightings(), **goal)

    def step(self):
        self.time += PERIOD
        command = self.executor.tick(self.time, self.state(), self.sightings())
        if command.joints is not None:
            self.commands.append(command.joints)
            pull = command.joints + self.sag - self.joints
            self.joints = self.joints + pull * PERIOD / self.lag
        if command.close_gripper not in (None, self.closed):
            self.closed = command.close_gripper
            self.switches.append(self.tip)
        self.tips.append(self.tip)
        self.statuses.append(self.status)

    def run(self, until=lambda: False, seconds=120.0):
        """Step until the condition holds, the time is up, or the executor has fallen silent."""
        for _ in range(round(seconds / PERIOD)):
            if until() or not (self.executor.active or self.executor.holding):
                break
            self.step()
        return self.status

    def _posture(self, start):
        """Of the postures found from a few seeds, the first with the wrist in mid-range."""
        rng, arm = np.random.default_rng(0), self.kinematics.chain
        seeds = (arm.rest, *rng.uniform(arm.lower, arm.upper, (50, 7)))
        found = (self.kinematics.solve(start, seed) for seed in seeds)
        return next(joints for joints in found if joints is not None and abs(joints[6]) < 2)


def within_reach(task, shift=(0.0, 0.25, 0.0)):
    """A task of `synthetic_tasks`, moved in front of the left arm."""

    def shifted(rng):
        scene = task(rng)
        frames = {name: pose + np.r_[shift, 0, 0, 0, 0] for name, pose in scene.frames.items()}
        waypoints = [point._replace(place=point.place + shift) for point in scene.waypoints]
        # Half a turn about the tool puts Baxter's last joint in mid-range.
        hand = scene.hand * Rotation.from_euler("z", np.pi) if scene.hand is DOWN else scene.hand
        return replace(scene, frames=frames, waypoints=waypoints, hand=hand)

    return shifted

"""The simulated world as it truly is: an arm and gripper in the physics, and people around them."""

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.baxter.arm import chain
from tphsmm_ros.sim.choices import EMPTY, gripper_for
from tphsmm_ros.sim.engines.physics import Drive, start_physics
from tphsmm_ros.sim.judge import Judge, Verdict
from tphsmm_ros.sim.robot import grippers
from tphsmm_ros.sim.robot.description import (
    IDLE_POSTURE,
    arm_links,
    as_built,
    own_body,
    robot_meshes,
)
from tphsmm_ros.sim.robot.motors import IMPACT_PAUSE, LAG_RANGE, Motors
from tphsmm_ros.sim.tasks import load_task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body, World
from tphsmm_ros.sim.world.disturbances import Belt, Drag, Glide
from tphsmm_ros.sim.world.furniture import FLOOR, TABLE
from tphsmm_ros.sim.world.situation import Situation, Truth

_HAND_OVER_STEPS = 100
_NO_PUSH = np.zeros(3)
_ELBOW_GAIN = 1.0  # 1/s, at which a teacher brings the elbow back to its usual place


class Simulation:
    """Advances in steps of `STEP`. Call `reset` before the first.

    Attributes:
        time: seconds simulated; a reset does not rewind it.
        kinematics: of the arm as built, which is as drawn only if it is `bare`.
        bare: like `baxter_gz`, it has exact geometry and no gripper, and starts at all zeros.
        idle: the posture of the other arm, rad.
        joints: the arm's seven angles, rad, then the tool's joints, m.
        cuff_squeezed: someone holds the cuff, without moving the arm.
        pressed_until: when each button that was pressed comes up again, s.
    """

    def __init__(
        self,
        backend: str,
        arm: str,
        rng: np.random.Generator,
        gripper: str,
        tip_length: float,
        task: str,
        window: bool,
        bare: bool,
        props: tuple[Body, ...],
    ) -> None:
        self.arm, self.bare = arm, bare
        self.idle = (0.0,) * len(IDLE_POSTURE) if bare else IDLE_POSTURE
        self.gripper_kind = gripper = gripper_for(task, gripper)
        self.task_name = task
        self.task = load_task(task, arm, gripper)
        if bare and self.task.load:
            raise InputError(
                f"A baxter_gz robot cannot hold the {self.task.load}. Start another task."
            )
        self.is_empty = task == EMPTY
        self.time = 0.0
        self._steps = 0
        self._rng = rng
        built = chain(arm) if bare else as_built(chain(arm), tip_length, rng)
        self.kinematics = Kinematics(built, tip_length, joint_margin=0.05)
        self.motors = Motors(built)
        things = (
            (FLOOR,)
            if self.is_empty
            else (FLOOR, TABLE, *own_body(arm, self.idle), *self.task.things(), *props)
        )
        self.world = World(
            arm_links(built, gripper, tip_length), things, robot_meshes(arm, self.idle)
        )
        self._physics = start_physics(backend, self.world, window)

    def close(self) -> None:
        """End the physics, with any process that it started."""
        self._physics.close()

    def reseed(self, rng: np.random.Generator) -> None:
        """From the next reset on, let `rng` decide the arm's lag and the sensors' noise."""
        self._rng = np.random.default_rng(rng.integers(2**63))

    def reset(self, situation: Situation, lag: float | None = None) -> None:
        """Set a situation up, with no faults, and a lag (s) drawn unless given."""
        if situation.arm != self.arm:
            raise InputError(f"This simulator moves the {self.arm} arm. Use a situation for it.")
        usual = self.kinematics.chain.rest if situation.posture is None else situation.posture
        joints = self.kinematics.solve(situation.start, usual)
        if joints is None:
            raise InputError("The arm cannot reach the situation's start. Move it nearer.")
        self.situation, self._usual_posture = situation, usual
        self.gripper = grippers.KINDS[self.gripper_kind](self.world.things)
        self.motors.restart(joints, self._rng.uniform(*LAG_RANGE) if lag is None else lag)
        self.cuff_squeezed = False
        self.pressed_until: dict[str, float] = {}
        self._guided: Array | None = None
        self._drag: Drag | None = None
        self._glides: dict[str, Glide | Belt] = {}
        self._set_up(joints)
        self._judge = Judge(self.task, situation, self.world, self._truth)

    def step(self) -> None:
        """Advance by one step."""
        self.gripper.step(self.time, self._truth.tip, self._seen)
        arm = self._guided
        if arm is None:
            arm = self.motors.setpoints(self.time, self.joints[:7], floating=self.cuff)
        push = _NO_PUSH
        if self._drag is not None:
            push = self._drag.advance(self._truth.tip[:3])
            self._drag = None if self._drag.over else self._drag
        self._glides.pop(self.gripper.held, None)
        moved = {name: glide.advance() for name, glide in self._glides.items()}
        self._glides = {name: glide for name, glide in self._glides.items() if not glide.over}
        setpoints = np.concatenate([arm, self.gripper.setpoints])
        self._advance(Drive(setpoints, push, self.gripper.sealed, moved))
        if self._judge.watch(self._truth) and not self.in_collision:
            self.motors.impact_time = self.time

    @property
    def cuff(self) -> bool:
        """Someone squeezes the cuff, so that the arm floats."""
        dragged_by_cuff = self._drag is not None and self._drag.cuff
        return self.cuff_squeezed or dragged_by_cuff or self._guided is not None

    @property
    def in_collision(self) -> bool:
        """The arm has hit something, and pauses."""
        return self.time - self.motors.impact_time < IMPACT_PAUSE

    def truth(self) -> Truth:
        """The true poses, for scenarios and the judge only."""
        return self._truth

    def frames(self) -> Frames:
        """The true poses of what the camera tracks."""
        poses = self._truth.poses
        return {name: poses.get(name, pose) for name, pose in self.situation.frames.items()}

    def verdict(self) -> Verdict:
        """The judge's finding on everything since the last reset."""
        return self._judge.verdict()

    def guide(self, tip: Pose | None) -> None:
        """Lead the tip to a nearby pose during the next step, holding the cuff. None lets go."""
        if tip is None:
            self._guided = None
            self.motors.hold(self.joints[:7])
            return
        joints = self.joints[:7] if self._guided is None else self._guided
        drift = _ELBOW_GAIN * STEP * (self._usual_posture - joints)
        self._guided = self.kinematics.step(joints, tip, 0.05, drift)

    def move(self, name: str, shift: Array, yaw: float, seconds: float) -> None:
        """Move a thing by (3,) metres and turn it by `yaw` radians, until it is held."""
        if name not in self._truth.poses:
            raise InputError(f"This scene has no {name or 'thing'} to move. Start another task.")
        self._glides[name] = Glide(self._truth.poses[name], shift, yaw, seconds)

    def convey(self, name: str, velocity: Array) -> None:
        """Move a thing at a steady (3,) m/s, until it is held."""
        self._glides[name] = Belt(self._truth.poses[name], velocity)

    def drag_hand(self, offset_xyz: Array, seconds: float, cuff: bool = False) -> None:
        """Pull the tip (3,) metres from where it is, by force. The person lets go 0.6 s later."""
        self._drag = Drag(self._truth.tip[:3], np.asarray(offset_xyz, float), seconds, cuff)

    def fail_next_grasp(self) -> None:
        """Let the cup leak, or the fingers jam, on the next attempt only."""
        self.gripper.fail_next = True

    def _set_up(self, joints: Array) -> None:
        """Put everything in place, and keep it there while the gripper closes on any load."""
        situation, things = self.situation, self.world.things
        poses = situation.frames | situation.untracked
        places = {t.name: poses[t.name] for t in things if t.name in poses and not t.joint}
        positions = {t.name: situation.positions.get(t.name, 0.0) for t in things if t.joint}

        def drive(restart: bool) -> Drive:
            setpoints = np.concatenate([joints, self.gripper.setpoints])
            return Drive(setpoints, _NO_PUSH, "", places, positions, restart)

        self._advance(drive(restart=True))
        if self.task.load:
            self.gripper.close(self.time)
            for _ in range(_HAND_OVER_STEPS):
                self.gripper.step(self.time, self._truth.tip, self._seen)
                self._advance(drive(restart=False))
                if self.gripper.held:
                    break

    def _advance(self, drive: Drive) -> None:
        self._seen = seen = self._physics.step(drive)
        if not np.isfinite(seen.joints).all():
            raise TaskError("The physics has diverged. Start the simulator again.")
        self._steps += 1
        self.time = self._steps * STEP
        self.joints = seen.joints
        tip = self.kinematics.forward(self.joints[:7])
        self._truth = Truth(
            tip, seen.joints, seen.poses, seen.positions, seen.contacts, self.gripper.held
        )

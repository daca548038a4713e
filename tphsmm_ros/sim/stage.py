"""The simulated world as it truly is: an arm and gripper in the physics, and people around them."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.baxter.arm import chain
from tphsmm_ros.control.kinematics import Kinematics
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim.engines.physics import Drive, start_physics
from tphsmm_ros.sim.judge import Judge, Truth, Verdict
from tphsmm_ros.sim.robot.description import arm_links, as_built, robot_meshes
from tphsmm_ros.sim.robot.grippers import GRIPPERS
from tphsmm_ros.sim.robot.motors import IMPACT_PAUSE, LAG_RANGE, Motors
from tphsmm_ros.sim.world import scene
from tphsmm_ros.sim.world.bodies import furnish
from tphsmm_ros.sim.world.disturbances import Drag, Glide
from tphsmm_ros.sim.world.scene import STEP, Situation

SCENES = ("pick-and-place", "empty")

# The empty scene keeps its plate and obstacle far out of reach.
_STOWED = {
    "plate": scene.upright(np.array([-5.0, 0.0, scene.FLOOR_HEIGHT + scene.PLATE_SIZE[2]]), 0.0),
    "obstacle": scene.upright(np.array([-5.0, 0.0, scene.FLOOR_HEIGHT - 1.0]), 0.0),
}
_NO_PUSH = np.zeros(3)
_ELBOW_GAIN = 1.0  # 1/s, at which a teacher brings the elbow back to its usual place


class Stage:
    """Advances in steps of `scene.STEP`. Call `reset` before the first.

    Attributes:
        time: seconds simulated; a reset does not rewind it.
        kinematics: of the arm as built, which is as drawn only if `exact`.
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
        scene_name: str,
        window: bool,
        exact: bool,
    ) -> None:
        for value, choices in ((gripper, tuple(GRIPPERS)), (scene_name, SCENES)):
            if value not in choices:
                raise InputError(f"The simulator has no '{value}'. Use {' or '.join(choices)}.")
        self.arm = arm
        self.gripper_kind = gripper
        self.is_empty = scene_name == "empty"
        self.time = 0.0
        self._steps = 0
        self._rng = rng
        built = chain(arm) if exact else as_built(chain(arm), tip_length, rng)
        self.kinematics = Kinematics(built, tip_length, joint_margin=0.05)
        self.motors = Motors(built)
        links = arm_links(built, gripper, tip_length)
        self.world = furnish(
            links, robot_meshes(arm), arm, handle=gripper == "electric", table=not self.is_empty
        )
        self._physics = start_physics(backend, self.world, window)

    def close(self) -> None:
        """End the physics, with any process that it started."""
        self._physics.close()

    def reset(self, situation: Situation, lag: float | None = None) -> None:
        """Set a situation up: gripper open, no faults, and a lag (s) drawn unless given."""
        if situation.arm != self.arm:
            raise InputError(f"This simulator moves the {self.arm} arm. Use a situation for it.")
        seed = self.kinematics.chain.rest if situation.posture is None else situation.posture
        joints = self.kinematics.solve(situation.start, seed)
        if joints is None:
            raise InputError("The arm cannot reach the situation's start. Move it nearer.")
        self.situation = situation
        self.gripper = GRIPPERS[self.gripper_kind]()
        self.motors.restart(joints, self._rng.uniform(*LAG_RANGE) if lag is None else lag)
        self.cuff_squeezed = False
        self.pressed_until: dict[str, float] = {}
        self._guided: Array | None = None
        self._drag: Drag | None = None
        self._glides: dict[str, Glide] = {}
        places = _STOWED if self.is_empty else situation.frames
        setpoints = np.concatenate([joints, self.gripper.setpoints])
        self._advance(Drive(setpoints, _NO_PUSH, False, places["obstacle"], places["plate"], True))
        self._judge = Judge(situation, self._truth)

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
        moved = {name: glide.advance() for name, glide in self._glides.items()}
        self._glides = {name: glide for name, glide in self._glides.items() if not glide.over}
        self._advance(
            Drive(
                np.concatenate([arm, self.gripper.setpoints]),
                push,
                self.gripper.sealed,
                moved.get("obstacle", self._truth.obstacle),
                None if self.gripper.holding else moved.get("plate"),
            )
        )
        self._judge.watch(self._truth, self._seen.obstacle_touched)
        if self._seen.obstacle_touched and not self.in_collision:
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

    def verdict(self) -> Verdict:
        """The judge's finding on everything since the last reset."""
        if self.is_empty:
            return self._judge.passing(self.situation.demonstrated)
        return self._judge.placing()

    def guide(self, tip: Pose | None) -> None:
        """Lead the tip to a nearby pose during the next step, holding the cuff. None lets go."""
        if tip is None:
            self._guided = None
            self.motors.hold(self.joints[:7])
            return
        joints = self.joints[:7] if self._guided is None else self._guided
        drift = _ELBOW_GAIN * STEP * (self.kinematics.chain.rest - joints)
        self._guided = self.kinematics.step(joints, tip, 0.05, drift)

    def slide_plate(self, offset_xy: Array, yaw: float, seconds: float) -> None:
        """Slide the plate by (2,) metres and turn it by `yaw` radians, unless it is held."""
        self._glides["plate"] = Glide(self._truth.plate, np.append(offset_xy, 0.0), yaw, seconds)

    def raise_obstacle(self, metres: float, seconds: float) -> None:
        """Push the obstacle further out of the table."""
        shift = np.array([0.0, 0.0, metres])
        self._glides["obstacle"] = Glide(self._truth.obstacle, shift, 0.0, seconds)

    def drag_hand(self, offset_xyz: Array, seconds: float, cuff: bool = False) -> None:
        """Pull the tip (3,) metres from where it is, by force. The person lets go 0.6 s later."""
        self._drag = Drag(self._truth.tip[:3], np.asarray(offset_xyz, float), seconds, cuff)

    def fail_next_grasp(self) -> None:
        """Let the cup leak, or the fingers jam, on the next attempt only."""
        self.gripper.fail_next = True

    def _advance(self, drive: Drive) -> None:
        self._seen = self._physics.step(drive)
        if not np.isfinite(self._seen.joints).all():
            raise TaskError("The physics has diverged. Start the simulator again.")
        self._steps += 1
        self.time = self._steps * STEP
        self.joints = self._seen.joints
        tip = self.kinematics.forward(self.joints[:7])
        self._truth = Truth(tip, self._seen.plate, drive.obstacle, self.gripper.holding)

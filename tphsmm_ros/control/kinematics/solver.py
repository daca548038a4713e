"""Forward kinematics with Pinocchio, and differential inverse kinematics with DAQP."""

import daqp
import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.geometry.poses import LEVER, pose_distance, pose_error

AT_LIMIT = 1e-3
"""Radians of `room` at which a joint has met its limit."""

_UNBOUNDED = 1e30
_DAMPING = 1e-5  # m²/rad²: keeps the step finite at a singularity
_POSTURE_WEIGHT = 1e-4  # m²/rad²: small, so that it only settles the redundant joint


class Kinematics:
    """An arm with a tool that reaches `tip_length` metres along the hand's z axis."""

    def __init__(self, chain: ArmModel, tip_length: float, joint_margin: float = 0.0) -> None:
        """Inverse kinematics stays `joint_margin` radians inside the joint limits."""
        self.chain = chain
        self.tip_length = tip_length
        self.lower = chain.lower + joint_margin
        self.upper = chain.upper - joint_margin
        self._model = pin.Model()
        joint = 0
        for name, origin in zip(chain.joint_names, chain.origins, strict=False):
            joint = self._model.addJoint(joint, pin.JointModelRZ(), pin.SE3(origin), name)
        tip = pin.SE3(chain.origins[-1]) * pin.SE3(np.eye(3), np.array([0.0, 0.0, tip_length]))
        self._tip = self._model.addFrame(pin.Frame("tip", joint, 0, tip, pin.FrameType.OP_FRAME))
        self._data = self._model.createData()
        count = len(chain.joint_names)
        # These are views into the data, and fetching one costs more than the kinematics.
        self._tip_placement = self._data.oMf[self._tip]
        self._joint_placements = [self._data.oMi[joint + 1] for joint in range(count)]
        self._identity = np.eye(count)
        self._no_rows = np.zeros((0, count))

    def forward(self, joints: Array) -> Pose:
        """The tip's pose at joint angles (N,), in radians."""
        pin.framesForwardKinematics(self._model, self._data, joints)
        return self._tip_pose()

    def _tip_pose(self) -> Pose:
        """Where the latest `forward` or `jacobian` has left the tip."""
        pose: Pose = pin.SE3ToXYZQUAT(self._tip_placement)
        return pose

    def joint_frames(self, joints: Array) -> Array:
        """(N, 4, 4) each joint's frame in the base's."""
        pin.forwardKinematics(self._model, self._data, joints)
        return np.array([placement.homogeneous for placement in self._joint_placements])

    def jacobian(self, joints: Array) -> Array:
        """(6, N): the tip's linear (m/rad) and angular (rad/rad) motion, in base axes."""
        return np.array(
            pin.computeFrameJacobian(
                self._model, self._data, joints, self._tip, pin.LOCAL_WORLD_ALIGNED
            )
        )

    def room(self, joints: Array) -> Array:
        """(N,) radians from each joint to its nearer limit, less the margin."""
        return np.minimum(joints - self.lower, self.upper - joints)

    def dexterity(self, joints: Array) -> float:
        """The tip's motion per radian in its worst direction, m/rad: 0 at a singularity."""
        jacobian = self.jacobian(joints)
        jacobian[3:] *= LEVER
        return float(np.sqrt(max(np.linalg.eigvalsh(jacobian @ jacobian.T)[0], 0.0)))

    def step(
        self,
        joints: Array,
        target: Pose,
        max_step: Array | float,
        drift: Array | None = None,
        barriers: tuple[Array, Array] | None = None,
    ) -> Array:
        """Joint angles one step nearer to `target`.

        Minimises |W (J Δq − e)|² + λ |Δq|² + w |Δq − drift|² within the joint limits and
        |Δq| ≤ `max_step` (rad), where e is the pose error and W scales angles by `LEVER`.
        `drift` (N,) is the step, in radians, that the redundant joint should prefer.
        `barriers` are further rows G (P, N) and bounds h (P,) ≤ 0, with G Δq ≥ h.
        """
        jacobian = self.jacobian(joints)
        error = pose_error(self._tip_pose(), target)
        error[3:] *= LEVER
        jacobian[3:] *= LEVER
        # Damping that grows with the error keeps an unreachable target from shaking the arm.
        damping = _DAMPING + _POSTURE_WEIGHT + error @ error
        hessian = jacobian.T @ jacobian + damping * self._identity
        gradient = -jacobian.T @ error
        if drift is not None:
            gradient -= _POSTURE_WEIGHT * drift
        # A joint found outside its limits may stay or come back, but go no further.
        upper = _clipped(self.upper - joints, 0.0, max_step)
        lower = -_clipped(joints - self.lower, 0.0, max_step)
        rows, bounds = barriers or (self._no_rows, np.zeros(0))
        change, _, outcome, _ = daqp.solve(
            hessian,
            gradient,
            np.ascontiguousarray(rows),
            np.concatenate([upper, np.full(len(bounds), _UNBOUNDED)]),
            np.concatenate([lower, bounds]),
            np.zeros(len(joints) + len(bounds), dtype=np.intc),
        )
        return joints + _clipped(change, lower, upper) if outcome > 0 else joints.copy()

    def solve(self, target: Pose, seed: Array, iterations: int = 100) -> Array | None:
        """Joint angles within 0.1 mm of `target`, found by descent from `seed`, or None."""
        joints = np.clip(seed, self.lower, self.upper)
        for _ in range(iterations):
            joints = self.step(joints, target, 0.3)
            if pose_distance(self.forward(joints), target) < 1e-4:
                return joints
        return None


def _clipped(values: Array, least: Array | float, most: Array | float) -> Array:
    return np.minimum(np.maximum(values, least), most)  # at a fraction of np.clip's cost

"""Forward kinematics with Pinocchio, and differential inverse kinematics with DAQP."""

import math

import daqp
import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.arm_model import ArmModel

LEVER = 0.3
"""Metres of position that weigh as much as one radian of orientation."""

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
        self._identity = np.eye(count)
        self._no_rows = np.zeros((0, count))
        self._inequalities = np.zeros(count, dtype=np.intc)

    def forward(self, joints: Array) -> Pose:
        """The tip's pose at joint angles (N,), in radians."""
        pin.framesForwardKinematics(self._model, self._data, joints)
        return np.array(pin.SE3ToXYZQUAT(self._data.oMf[self._tip]))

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
        self, joints: Array, target: Pose, max_step: Array | float, drift: Array | None = None
    ) -> Array:
        """Joint angles one step nearer to `target`.

        Minimises |W (J Δq − e)|² + λ |Δq|² + w |Δq − drift|² within the joint limits and
        |Δq| ≤ `max_step` (rad), where e is the pose error and W scales angles by `LEVER`.
        `drift` (N,) is the step, in radians, that the redundant joint should prefer.
        """
        error = pose_error(self.forward(joints), target)
        jacobian = self.jacobian(joints)
        error[3:] *= LEVER
        jacobian[3:] *= LEVER
        # Damping that grows with the error keeps an unreachable target from shaking the arm.
        damping = _DAMPING + _POSTURE_WEIGHT + error @ error
        hessian = jacobian.T @ jacobian + damping * self._identity
        gradient = -jacobian.T @ error
        if drift is not None:
            gradient -= _POSTURE_WEIGHT * drift
        # A joint found outside its limits may stay or come back, but go no further.
        upper = (self.upper - joints).clip(0.0, max_step)
        lower = -(joints - self.lower).clip(0.0, max_step)
        change, _, outcome, _ = daqp.solve(
            hessian, gradient, self._no_rows, upper, lower, self._inequalities
        )
        return joints + change.clip(lower, upper) if outcome > 0 else joints.copy()

    def solve(self, target: Pose, seed: Array, iterations: int = 100) -> Array | None:
        """Joint angles within 0.1 mm of `target`, found by descent from `seed`, or None."""
        joints = np.clip(seed, self.lower, self.upper)
        for _ in range(iterations):
            joints = self.step(joints, target, 0.3)
            if pose_distance(self.forward(joints), target) < 1e-4:
                return joints
        return None


def pose_error(pose: Pose, target: Pose) -> Array:
    """(6,): the translation (m) and rotation vector (rad) from `pose` to `target`, in base axes."""
    turn = pin.XYZQUATToSE3(target).rotation @ pin.XYZQUATToSE3(pose).rotation.T
    return np.concatenate([target[:3] - pose[:3], pin.log3(turn)])


def length(vector: Array) -> float:
    """The norm of a short vector, at a fraction of numpy's cost."""
    return math.hypot(*vector.tolist())


def pose_distance(pose: Pose, target: Pose) -> float:
    """Metres between two poses, counting a radian as `LEVER` metres."""
    error = pose_error(pose, target)
    return math.hypot(length(error[:3]), LEVER * length(error[3:]))


def displaced(pose: Pose, change: Array) -> Pose:
    """`pose` moved by a translation and rotation vector (6,): the inverse of `pose_error`."""
    placement = pin.XYZQUATToSE3(pose)
    moved = pin.SE3(pin.exp3(change[3:]) @ placement.rotation, pose[:3] + change[:3])
    # Left alone, a quaternion's rounding error grows with each trip through a matrix.
    return normalised(pin.SE3ToXYZQUAT(moved))


def rotation(pose: Pose) -> Array:
    """(3, 3): the axes of `pose` as columns, in base axes."""
    return np.array(pin.XYZQUATToSE3(pose).rotation)


def normalised(pose: Array) -> Pose:
    """The first seven numbers of a state or pose, with the quaternion at unit length."""
    return np.concatenate([pose[:3], pose[3:7] / length(pose[3:7])])

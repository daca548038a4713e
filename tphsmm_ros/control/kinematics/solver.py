"""Forward kinematics with Pinocchio, and differential inverse kinematics with DAQP."""

import daqp
import numpy as np
import pinocchio as pin

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.geometry.poses import LEVER, pose_distance, pose_error

_AT_LIMIT = 1e-3  # rad
_UNBOUNDED = 1e30
_DAMPING = 1e-5  # m²/rad²: keeps the step finite at a singularity
_POSTURE_WEIGHT = 1e-4  # m²/rad²: small, so that it acts only in the null space


class Kinematics:
    """The kinematics of an arm with a straight tool.

    Args:
        chain: the arm.
        tip_length: the tool's length along the hand's z axis, m.
        joint_margin: how far inverse kinematics stays inside the joint limits, rad.
    """

    def __init__(self, chain: ArmModel, tip_length: float, joint_margin: float = 0.0) -> None:
        self.chain, self.tip_length = chain, tip_length
        self.lower, self.upper = chain.lower + joint_margin, chain.upper - joint_margin
        self._continuous, self.is_redundant = np.isinf(chain.upper), len(chain.joint_names) > 6
        self._model = pin.Model()
        joint = 0
        for name, origin in zip(chain.joint_names, chain.origins, strict=False):
            joint = self._model.addJoint(joint, pin.JointModelRZ(), pin.SE3(origin), name)
        tip = pin.SE3(chain.origins[-1]) * pin.SE3(np.eye(3), np.array([0.0, 0.0, tip_length]))
        self._tip = self._model.addFrame(pin.Frame("tip", joint, 0, tip, pin.FrameType.OP_FRAME))
        self._data = self._model.createData()
        # Keep these views into the data: fetching one costs more than the kinematics.
        self._tip_placement = self._data.oMf[self._tip]
        self._joint_placements = [self._data.oMi[joint + 1] for joint in range(self._model.nq)]
        self._identity = np.eye(self._model.nq)

    def forward(self, joints: Array) -> Pose:
        """The tip's pose at joint angles (N,), in radians."""
        pin.framesForwardKinematics(self._model, self._data, joints)
        return pin.SE3ToXYZQUAT(self._tip_placement)

    def joint_frames(self, joints: Array) -> Array:
        """(N, 4, 4) each joint's frame in the base's."""
        pin.forwardKinematics(self._model, self._data, joints)
        return np.array([placement.homogeneous for placement in self._joint_placements])

    def jacobian(self, joints: Array) -> Array:
        """(6, N): the tip's linear (m/rad) and angular (rad/rad) motion, in base axes."""
        axes = pin.LOCAL_WORLD_ALIGNED
        return np.array(pin.computeFrameJacobian(self._model, self._data, joints, self._tip, axes))

    def limit_margins(self, joints: Array) -> Array:
        """Each joint's distance (N,) to its nearer limit, less `joint_margin`, rad."""
        return np.minimum(joints - self.lower, self.upper - joints)

    def ranges(self, joints: Array) -> tuple[Array, Array]:
        """The joint limits (N,), rad. A continuous joint's are half a turn around `joints`."""
        lower = np.where(self._continuous, joints - np.pi, self.lower)
        return lower, np.where(self._continuous, joints + np.pi, self.upper)

    def nearest_turn(self, joints: Array, reference: Array) -> Array:
        """The posture `joints` (N,), with each continuous joint in the turn nearest `reference`."""
        return joints + self._continuous * 2 * np.pi * np.round((reference - joints) / (2 * np.pi))

    def joint_at_limit(self, joints: Array) -> str | None:
        """The name of a joint that has reached its limit, if there is one."""
        margins = self.limit_margins(joints)
        return self.chain.joint_names[margins.argmin()] if margins.min() < _AT_LIMIT else None

    def dexterity(self, joints: Array) -> float:
        """The Jacobian's smallest singular value, m/rad, with angles scaled by `LEVER`."""
        jacobian = self.jacobian(joints)
        jacobian[3:] *= LEVER
        return float(np.sqrt(max(np.linalg.eigvalsh(jacobian @ jacobian.T)[0], 0.0)))

    def weakest_direction(self, joints: Array) -> Array:
        """The unit motion (6,) of the tip, of either sign, that `dexterity` refers to."""
        jacobian = self.jacobian(joints)
        jacobian[3:] *= LEVER
        return np.linalg.svd(jacobian)[0][:, -1]

    def step(
        self,
        joints: Array,
        target: Pose,
        max_step: Array | float,
        bias: Array | None = None,
        barriers: tuple[Array, Array] | None = None,
    ) -> Array:
        """One step of damped least-squares inverse kinematics, as a quadratic program.

            minimise |W (J Δq − e)|² + λ |Δq|² + w |Δq − bias|²

        within the joint limits, where e is the pose error and W scales angles by `LEVER`. The
        damping λ grows with |e|² (Sugihara, 2011).

        Args:
            joints: (N,) the current joint angles, rad.
            target: (7,) the tip pose to approach.
            max_step: the bound on |Δq| for each joint, rad.
            bias: (N,) the step to prefer in the null space, rad.
            barriers: further constraints G Δq ≥ h, as G (P, N) in m/rad and h (P,) ≤ 0 in m.

        Returns:
            The new joint angles (N,), which equal `joints` if the program has no solution.
        """
        jacobian = self.jacobian(joints)  # also updates the tip's placement
        error = pose_error(pin.SE3ToXYZQUAT(self._tip_placement), target)
        error[3:] *= LEVER
        jacobian[3:] *= LEVER
        # Damping that grows with the error keeps an unreachable target from shaking the arm.
        damping = _DAMPING + _POSTURE_WEIGHT + error @ error
        hessian = jacobian.T @ jacobian + damping * self._identity
        gradient = -jacobian.T @ error
        if bias is not None:
            gradient -= _POSTURE_WEIGHT * bias
        # A joint that is outside its limits may stay or return, but not go further out.
        upper = _clipped(self.upper - joints, 0.0, max_step)
        lower = -_clipped(joints - self.lower, 0.0, max_step)
        rows, bounds = barriers or (self._identity[:0], np.zeros(0))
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
        """Iterate `step` until the tip is within 0.1 mm of `target`.

        Args:
            target: (7,) the tip pose.
            seed: (N,) the joint angles to start from, rad.
            iterations: the most steps to take.

        Returns:
            The joint angles (N,), or None if it does not converge.
        """
        joints = np.clip(seed, self.lower, self.upper)
        for _ in range(iterations):
            joints = self.step(joints, target, 0.3)
            if pose_distance(self.forward(joints), target) < 1e-4:
                return joints
        return None


def _clipped(values: Array, lower: Array | float, upper: Array | float) -> Array:
    return np.minimum(np.maximum(values, lower), upper)  # at a fraction of np.clip's cost

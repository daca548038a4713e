"""Synthetic demonstrations of the pick-and-place."""

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.sim import camera
from tphsmm_ros.sim.scene import STEP, Situation
from tphsmm_ros.sim.script import write_script


def sketch(situation: Situation, rng: np.random.Generator) -> Demonstration:
    """The teacher's path and the camera's view of it, without physics or joint angles."""
    script = write_script(situation, rng, "suction")
    count = len(script.poses)
    frames = {name: np.tile(pose, (count, 1)) for name, pose in situation.frames.items()}
    held = np.flatnonzero(script.closed)
    grip = script.poses[np.clip(np.arange(count), held[0], held[-1])]
    frames["plate"] = _carried(situation.frames["plate"], grip)
    for name, poses in frames.items():
        frames[name] = camera.blurred(poses, rng)
        frames[name][camera.is_covered(poses, script.poses)] = np.nan
    return Demonstration(
        time=np.arange(count) * STEP,
        position=script.poses[:, :3],
        orientation=script.poses[:, 3:],
        gripper=script.closed.astype(float),
        frames=frames,
        name="synthetic sketch",
    )


def _carried(pose: Pose, grip: Array) -> Array:
    """(T, 7): where `pose` goes when it is fixed to a hand that moves through `grip` (T, 7)."""
    turn = Rotation.from_quat(grip[:, 3:]) * Rotation.from_quat(grip[0, 3:]).inv()
    position = grip[:, :3] + turn.apply(pose[:3] - grip[0, :3])
    return np.hstack([position, (turn * Rotation.from_quat(pose[3:])).as_quat()])

"""Synthetic kinesthetic teaching: a scripted teacher guides the arm by hand."""

from collections.abc import Generator

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.robot import Command
from tphsmm_ros.errors import TaskError
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.sim import camera
from tphsmm_ros.sim.choices import TASK_CONFIGS
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.tasks.pick_and_place import PickAndPlace
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.situation import Situation

_PRESS_STEPS, _REPEAT_STEPS, _TIMEOUT_STEPS = 15, 100, 500  # steps
_FRAME_LIFETIME = 0.25  # s after which a frame counts as lost


def guide_through_task(
    simulation: Simulation, rng: np.random.Generator
) -> Generator[bool | None, None, None]:
    """Guide the arm through the task. The caller steps the simulation once after each item.

    Yields:
        True while the teacher presses the button that closes the gripper, False for the one that
        opens it, and otherwise None.
    """
    poses, closures = simulation.task.teacher_trajectory(simulation.situation, rng)
    closed = bool(simulation.task.payload)
    try:
        for pose, wanted in zip(poses, closures.tolist(), strict=True):
            simulation.guide(pose)
            if wanted == closed:
                yield None
                continue
            closed = wanted
            for waited in range(_TIMEOUT_STEPS):
                if waited > _PRESS_STEPS and bool(simulation.gripper.held) == closed:
                    break
                # Like a person, the teacher presses again when nothing happens.
                yield closed if waited % _REPEAT_STEPS < _PRESS_STEPS else None
            else:
                raise TaskError(
                    f"The gripper did not {'grasp' if closed else 'let go'} when the teacher "
                    "pressed the cuff's button. Check that the recorder is running."
                )
    finally:
        simulation.guide(None)


def teach(simulation: Simulation, situation: Situation, rng: np.random.Generator) -> Demonstration:
    """Reset the simulation, guide the arm through the task, and record a demonstration.

    Args:
        simulation: the robot and its task.
        situation: the initial conditions.
        rng: the source of the teacher's errors.
    """
    simulation.reset(situation)
    rows, observations, pressed = [], [], None
    for button in guide_through_task(simulation, rng):
        if button != pressed:
            simulation.send(Command(close_gripper=button))
        pressed = button
        simulation.step()
        joints, tip, _ = simulation.readings
        assert joints is not None and tip is not None
        rows.append([simulation.time, *tip, simulation.gripper_closure(), *joints])
        observations.append(simulation.observations())
    table = np.array(rows)
    frames = {
        name: np.full((len(rows), 7), np.nan) for name in TASK_CONFIGS[simulation.task_name].frames
    }
    for row, (now, seen) in enumerate(zip(table[:, 0], observations, strict=True)):
        for name in frames.keys() & seen.keys():
            if now - seen[name].time <= _FRAME_LIFETIME:
                frames[name][row] = seen[name].pose
    return Demonstration(
        time=table[:, 0] - table[0, 0],
        position=table[:, 1:4],
        orientation=table[:, 4:8],
        gripper=table[:, 8],
        frames=frames,
        joints=dict(zip(simulation.kinematics.chain.joint_names, table[:, 9:].T, strict=True)),
        name="synthetic demonstration",
        robot=simulation.profile.robot,
    )


def sketch(situation: Situation, rng: np.random.Generator) -> Demonstration:
    """Synthesize a pick-and-place demonstration quickly, without physics or joint angles."""
    path, closed = PickAndPlace(situation.arm, "suction").teacher_trajectory(situation, rng)
    count = len(path)
    frames = {name: np.tile(pose, (count, 1)) for name, pose in situation.frames.items()}
    held = np.flatnonzero(closed)
    grip = path[np.clip(np.arange(count), held[0], held[-1])]
    frames["plate"] = _carried(situation.frames["plate"], grip)
    for name, poses in frames.items():
        frames[name] = camera.blurred(poses, rng)
        frames[name][camera.is_occluded(poses, path)] = np.nan
    return Demonstration(
        time=np.arange(count) * STEP,
        position=path[:, :3],
        orientation=path[:, 3:],
        gripper=closed.astype(float),
        frames=frames,
        name="synthetic sketch",
    )


def _carried(pose: Pose, grip: Array) -> Array:
    """Return the poses (T, 7) of a frame at `pose`, fixed to a hand with poses `grip` (T, 7)."""
    rotation = Rotation.from_quat(grip[:, 3:]) * Rotation.from_quat(grip[0, 3:]).inv()
    position = grip[:, :3] + rotation.apply(pose[:3] - grip[0, :3])
    return np.hstack([position, (rotation * Rotation.from_quat(pose[3:])).as_quat()])

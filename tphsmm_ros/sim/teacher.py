"""Synthetic demonstrations: a scripted person guides the arm by its cuff."""

from collections.abc import Generator

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.robot import Command
from tphsmm_ros.errors import TaskError
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.sim.choices import SETUPS
from tphsmm_ros.sim.robot import camera
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.tasks.pick_and_place import PickAndPlace
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.situation import Situation

_PRESS, _PRESS_AGAIN, _PATIENCE = 15, 100, 500  # steps
_FRAME_LIFETIME = 0.25  # s after which a frame counts as unseen


def guide_through(
    stage: Simulation, rng: np.random.Generator
) -> Generator[bool | None, None, None]:
    """Guide the arm through the task. Step the stage once after each item.

    An item is True while the teacher presses the cuff's button that closes the gripper, False for
    the one that opens it, and otherwise None.
    """
    poses, closures = stage.task.perform(stage.situation, rng)
    closed = bool(stage.task.load)
    try:
        for pose, wanted in zip(poses, closures.tolist(), strict=True):
            stage.guide(pose)
            if wanted == closed:
                yield None
                continue
            closed = wanted
            for waited in range(_PATIENCE):
                if waited > _PRESS and bool(stage.gripper.held) == closed:
                    break
                # Like a person, the teacher presses again when nothing happens.
                yield closed if waited % _PRESS_AGAIN < _PRESS else None
            else:
                raise TaskError(
                    f"The gripper did not {'grasp' if closed else 'let go'} when the teacher "
                    "pressed the cuff's button. Check that the recorder is running."
                )
    finally:
        stage.guide(None)


def teach(robot: SimulatedBaxter, situation: Situation, rng: np.random.Generator) -> Demonstration:
    """Reset the robot, guide it through the task, and keep what a recorder would hear."""
    robot.reset(situation)
    rows, observations, pressed = [], [], None
    for button in guide_through(robot, rng):
        if button != pressed:
            robot.send(Command(close_gripper=button))
        pressed = button
        robot.step()
        state = robot.state()
        assert state.tip is not None
        rows.append([state.time, *state.tip, robot.gripper_client.closure(), *state.joints])
        observations.append(robot.observations())
    table = np.array(rows)
    frames = {name: np.full((len(rows), 7), np.nan) for name in SETUPS[robot.task_name].frames}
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
        joints=dict(zip(robot.kinematics.chain.joint_names, table[:, 9:].T, strict=True)),
        name="synthetic demonstration",
    )


def sketch(situation: Situation, rng: np.random.Generator) -> Demonstration:
    """A pick-and-place and the camera's view of it, without physics or joint angles."""
    path, closed = PickAndPlace(situation.arm, "suction").perform(situation, rng)
    count = len(path)
    frames = {name: np.tile(pose, (count, 1)) for name, pose in situation.frames.items()}
    held = np.flatnonzero(closed)
    grip = path[np.clip(np.arange(count), held[0], held[-1])]
    frames["plate"] = _carried(situation.frames["plate"], grip)
    for name, poses in frames.items():
        frames[name] = camera.blurred(poses, rng)
        frames[name][camera.is_covered(poses, path)] = np.nan
    return Demonstration(
        time=np.arange(count) * STEP,
        position=path[:, :3],
        orientation=path[:, 3:],
        gripper=closed.astype(float),
        frames=frames,
        name="synthetic sketch",
    )


def _carried(pose: Pose, grip: Array) -> Array:
    """(T, 7): where `pose` goes when it is fixed to a hand that moves through `grip` (T, 7)."""
    turn = Rotation.from_quat(grip[:, 3:]) * Rotation.from_quat(grip[0, 3:]).inv()
    position = grip[:, :3] + turn.apply(pose[:3] - grip[0, :3])
    return np.hstack([position, (turn * Rotation.from_quat(pose[3:])).as_quat()])

"""What can be asked of the simulator, by name.

Launch files read this in a Python that has only ROS's own packages, so it imports no physics.
"""

from dataclasses import dataclass

from tphsmm_ros.errors import InputError

BACKENDS = ("mujoco", "gazebo")
GRIPPERS = ("suction", "electric")
AUTO = "auto"
"""In place of a gripper: the task's own."""

TIP_LENGTH = 0.15
"""Metres from the hand to the cup's lip, or to the point between the fingertips."""


@dataclass(frozen=True)
class Setup:
    """All that the recorder, learner and controller are told of a task: what a user would state.

    Attributes:
        frames: to record.
        grippers: that can do it, the usual one first.
        scene_file: its keep-outs and the size of its load, among the shipped files.
    """

    frames: tuple[str, ...]
    grippers: tuple[str, ...]
    scene_file: str


DEFAULT_TASK = "pick-and-place"
TASKS = {
    DEFAULT_TASK: Setup(("plate", "obstacle"), GRIPPERS, "config/scene.yaml"),
}
EMPTY = "empty"
"""In place of a task: no table and no things, to stage someone's recording in."""


def gripper_for(task: str, wanted: str) -> str:
    """The gripper that is `wanted`, or for `AUTO` the usual one, if it can do the task."""
    if task not in (*TASKS, EMPTY):
        raise InputError(f"There is no task '{task}'. Use one of: {', '.join(TASKS)}.")
    usable = GRIPPERS if task == EMPTY else TASKS[task].grippers
    if wanted not in (AUTO, *usable):
        raise InputError(f"No '{wanted}' gripper does {task}. Use {' or '.join(usable)}.")
    return usable[0] if wanted == AUTO else wanted

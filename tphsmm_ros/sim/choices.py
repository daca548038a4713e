"""The names of the simulator's engines, grippers, cameras and tasks.

Launch files import this in a Python that has only ROS's own packages, so it imports no physics.
"""

from dataclasses import dataclass

from tphsmm_ros.errors import InputError

BACKENDS = ("mujoco", "gazebo")
GRIPPERS = ("suction", "electric")
CAMERAS = ("clean", "rough", "hand")
ROBOT_GRIPPERS = {"baxter": GRIPPERS, "ur": ("electric",), "franka": ("electric",)}
"""The robots that are simulated, by a profile's `robot`, with the grippers that each can carry."""
AUTO = "auto"
"""In place of a gripper: the task's own."""

TIP_LENGTH = 0.15
"""Metres from the hand to the cup's lip, or to the point between the fingertips."""


@dataclass(frozen=True)
class TaskConfig:
    """All that the recorder, learner and controller are told of a task: what a user would state.

    Attributes:
        frames: the task frames to record.
        grippers: those that can do the task, the default first.
        scene_file: its keep-outs and the size of its payload, among the shipped files.
    """

    frames: tuple[str, ...]
    grippers: tuple[str, ...]
    scene_file: str


DEFAULT_TASK = "pick-and-place"
TASKS = {
    DEFAULT_TASK: TaskConfig(("plate", "obstacle"), GRIPPERS, "config/scene.yaml"),
    "stack": TaskConfig(("blue_block", "red_block"), ("suction",), "config/tasks/stack.yaml"),
    "sort": TaskConfig(
        ("carton", "tin", "near_bin", "far_bin"), ("suction",), "config/tasks/sort.yaml"
    ),
    "drawer": TaskConfig(("cabinet", "drawer"), ("electric",), "config/tasks/drawer.yaml"),
    "button": TaskConfig(("red_button", "green_button"), ("suction",), "config/tasks/button.yaml"),
    "valve": TaskConfig(("valve", "wheel"), ("electric",), "config/tasks/valve.yaml"),
    "pour": TaskConfig(("bowl",), ("electric",), "config/tasks/pour.yaml"),
    "wipe": TaskConfig(("board",), ("suction",), "config/tasks/wipe.yaml"),
    "stir": TaskConfig(("pot",), ("electric",), "config/tasks/stir.yaml"),
    "insert": TaskConfig(("part", "fixture"), ("electric",), "config/tasks/insert.yaml"),
}
THREE_BLOCKS = "three-blocks"
"""No single goal finishes this scene: it is for a user's script that repeats one skill."""
TASK_CONFIGS = TASKS | {
    THREE_BLOCKS: TaskConfig(("block_1", "tray_1"), ("suction",), "config/tasks/three-blocks.yaml")
}
DEMO_SKILL = "demo"
"""The name under which `tphsmm demo` records and learns."""
EMPTY = "empty"
"""In place of a task: no table and no objects, for the situation of a recorded demonstration."""


def gripper_for(task: str, wanted: str, robot: str = "baxter") -> str:
    """Choose a gripper that can do a task.

    Args:
        task: one of `TASK_CONFIGS`, or `EMPTY`.
        wanted: one of `GRIPPERS`, or `AUTO` for the task's usual one.
        robot: the `robot` of the profile.
    """
    if task not in (*TASK_CONFIGS, EMPTY):
        raise InputError(f"There is no task '{task}'. Use one of: {', '.join(TASK_CONFIGS)}.")
    if robot not in ROBOT_GRIPPERS:
        raise InputError(f"No {robot} is simulated. Use a profile for {', '.join(ROBOT_GRIPPERS)}.")
    fitted = set(ROBOT_GRIPPERS[robot])
    suitable = GRIPPERS if task == EMPTY else TASK_CONFIGS[task].grippers
    usable = [gripper for gripper in suitable if gripper in fitted]
    if not usable or wanted in set(GRIPPERS) - fitted:
        tasks = ", ".join(name for name, each in TASKS.items() if fitted & set(each.grippers))
        raise InputError(
            f"The simulated {robot} has fingers and no suction cup. With them it does: {tasks}."
        )
    if wanted not in (AUTO, *usable):
        raise InputError(f"No '{wanted}' gripper does {task}. Use {' or '.join(usable)}.")
    return usable[0] if wanted == AUTO else wanted

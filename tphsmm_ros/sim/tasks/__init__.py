"""What the simulated robot is taught: one file for each task."""

import numpy as np

from tphsmm_ros.sim.choices import AUTO, DEFAULT_TASK, EMPTY, THREE_BLOCKS, gripper_for
from tphsmm_ros.sim.tasks.button import PressButtons
from tphsmm_ros.sim.tasks.drawer import Drawer
from tphsmm_ros.sim.tasks.empty import Empty
from tphsmm_ros.sim.tasks.insert import Insert
from tphsmm_ros.sim.tasks.pick_and_place import PickAndPlace
from tphsmm_ros.sim.tasks.pour import Pour
from tphsmm_ros.sim.tasks.sort import Sort
from tphsmm_ros.sim.tasks.stack import Stack
from tphsmm_ros.sim.tasks.stir import Stir
from tphsmm_ros.sim.tasks.task import Task
from tphsmm_ros.sim.tasks.three_blocks import ThreeBlocks
from tphsmm_ros.sim.tasks.valve import Valve
from tphsmm_ros.sim.tasks.wipe import Wipe
from tphsmm_ros.sim.world.situation import Situation

_CLASSES: dict[str, type[Task]] = {
    DEFAULT_TASK: PickAndPlace,
    "stack": Stack,
    "sort": Sort,
    "drawer": Drawer,
    "button": PressButtons,
    "valve": Valve,
    "pour": Pour,
    "wipe": Wipe,
    "stir": Stir,
    "insert": Insert,
    THREE_BLOCKS: ThreeBlocks,
    EMPTY: Empty,
}


def load_task(name: str, arm: str = "left", gripper: str = AUTO) -> Task:
    """Create a task.

    Args:
        name: one of `choices.TASK_CONFIGS`, or `EMPTY`.
        arm: `left` or `right`.
        gripper: one of `choices.GRIPPERS`, or `AUTO` for the task's default.
    """
    gripper = gripper_for(name, gripper)
    return _CLASSES[name](arm, gripper)


def random_situation(rng: np.random.Generator, arm: str = "left") -> Situation:
    """Sample a situation of the default task."""
    return load_task(DEFAULT_TASK, arm).situation(rng)

"""Moves a colcon install's programs into the virtual environment that has pip's libraries.

`ros2 run` and `ros2 launch` start them with the first `python3` on the path, often the system's.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from tphsmm_ros.config.resources import resource
from tphsmm_ros.errors import TaskError


def enter_environment() -> None:
    """Re-execute this program in the right virtual environment, unless it already runs there.

    That is the one named by TPHSMM_ENV, else the active one, else the one of the colcon build.
    """
    chosen = os.environ.get("TPHSMM_ENV")
    if chosen and not _is_environment(chosen):
        sys.exit(f"TPHSMM_ENV={chosen} is not a virtual environment.")
    if not chosen and sys.prefix == sys.base_prefix:
        with suppress(TaskError):
            chosen = resource("built_in.txt").read_text("utf-8").strip()
    if chosen and _is_environment(chosen) and not Path(chosen).samefile(sys.prefix):
        # The ROS wheels set this once they have found their own environment's libraries.
        os.environ.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
        python = str(Path(chosen, "bin/python"))
        os.execv(python, [python, *sys.argv])


def _is_environment(folder: str) -> bool:
    return Path(folder, "pyvenv.cfg").is_file() and Path(folder, "bin/python").exists()

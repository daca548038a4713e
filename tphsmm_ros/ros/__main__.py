"""`python -m tphsmm_ros.ros NAME [--ros-args ...]` runs one node."""

import os
import signal
import sys
from importlib import import_module

from tphsmm_ros.errors import TphsmmError
from tphsmm_ros.ros import NODES
from tphsmm_ros.ros.bootstrap.environment import prepare
from tphsmm_ros.ros.bootstrap.isolation import announced


def start(name: str) -> None:
    """Run the node of that name until it is told to stop."""
    if name not in NODES:
        sys.exit(f"There is no node '{name}'. Choose from: {', '.join(NODES)}.")
    # On matrices this small, BLAS threads only add jitter. numpy reads these when it is imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Until the node takes over, Ctrl-C has nothing to clean up, and needs no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        prepare()
        module = import_module(f"tphsmm_ros.ros.nodes.{name}")
    except TphsmmError as error:
        sys.exit(f"{name}: {error}")
    except ModuleNotFoundError as error:
        sys.exit(
            f"{name}: {sys.executable} lacks {error.name}. Activate the virtual environment that "
            "has it, or name that in TPHSMM_ENV. See docs/guides/install.md."
        )
    with announced(name):
        module.main()


if __name__ == "__main__":
    start(sys.argv.pop(1) if len(sys.argv) > 1 else "")

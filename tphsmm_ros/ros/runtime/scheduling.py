"""Lowers the CPU priority of the processes that do not move the arm. It needs no privilege."""

import os
from contextlib import suppress
from pathlib import Path

_NICENESS = 5  # a third of the usual share: with less, a busy machine would hardly learn


def lower_priority() -> None:
    """Lower this process's priority below that of the nodes that move the arm."""
    os.nice(_NICENESS)
    # Linux shares the CPU among sessions (autogroups) first, and only then by niceness.
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(_NICENESS))

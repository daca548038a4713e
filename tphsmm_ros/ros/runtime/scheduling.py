"""What our processes ask of Linux's scheduler. None of it needs a privilege."""

import ctypes
import os
import platform
import struct
from contextlib import suppress
from pathlib import Path

_NICENESS = 5  # a third of the usual share: with less, a busy machine would hardly learn
_SHORTEST_SLICE = 100_000  # ns
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python and most C libraries lack the call
_ATTRIBUTES = struct.Struct("IIQiIQQQ")


def give_way() -> None:
    """Have this process yield the processor to the nodes that move the arm."""
    os.nice(_NICENESS)
    # Linux shares the processor among sessions first, and only then goes by niceness.
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(_NICENESS))


def ask_for_prompt_wake_ups() -> None:
    """Have this thread run as soon as it wakes, though for no greater share of the time.

    Since Linux 6.12 the thread with the shorter time slice goes first; older ones ignore the wish.
    A policy that the user chose, as with `chrt`, is left alone.
    """
    call = _SCHED_SETATTR.get(platform.machine())
    if call is not None and os.sched_getscheduler(0) == os.SCHED_OTHER:
        size, niceness = _ATTRIBUTES.size, os.nice(0)
        wish = _ATTRIBUTES.pack(size, os.SCHED_OTHER, 0, niceness, 0, _SHORTEST_SLICE, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, wish, 0)

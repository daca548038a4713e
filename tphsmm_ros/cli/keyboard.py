"""Single key presses from the terminal."""

import os
import select
import sys
import termios
import time
import tty
from collections.abc import Generator
from contextlib import suppress


def has_keyboard() -> bool:
    """Whether standard input is a terminal that this program may read."""
    if not sys.stdin.isatty():
        return False
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()  # false for a background job
    except OSError:  # it is not the controlling terminal, so no job control applies
        return True


def keys(seconds: float) -> Generator[str, None, None]:
    """Each key as it is pressed, for that long. Close the generator to restore the terminal."""
    terminal, end = sys.stdin.fileno(), time.monotonic() + seconds
    before = termios.tcgetattr(terminal)
    tty.setcbreak(terminal, termios.TCSANOW)
    try:
        while (left := end - time.monotonic()) > 0:
            if select.select([terminal], [], [], min(left, 1.0))[0]:
                if not (key := os.read(terminal, 1)):
                    return
                yield key.decode(errors="replace")
    finally:
        with suppress(termios.error):  # the terminal may have been closed
            termios.tcsetattr(terminal, termios.TCSANOW, before)

"""Child processes that never outlive their parent, even if it is killed."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.ros import nodes_namespace
from tphsmm_ros.ros.runtime.scheduling import lower_priority

GRACE_SECONDS = 10.0
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


def _set_up_child(parent: int, low_priority: bool) -> None:
    """Have the kernel signal this process when `parent`, which started it, ends."""
    _prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
    if os.getppid() != parent:
        os._exit(1)
    if low_priority:
        lower_priority()


@contextmanager
def parameters_file(parameters: Mapping[str, Any]) -> Iterator[str]:
    """The path of a temporary ROS parameters file."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml") as file:
        # JSON is YAML that quotes every string, so ROS cannot take a frame named `y` for true.
        json.dump({"/**": {"ros__parameters": dict(parameters)}}, file, ensure_ascii=False)
        file.flush()
        yield file.name


class Processes(ExitStack):
    """Starts programs, from the main thread, and on leaving ends them, the latest first.

    Args:
        logs: a folder for each one's output, as NAME.log; by default it goes to standard error.
    """

    def __init__(self, logs: Path | None = None) -> None:
        super().__init__()
        self._logs = logs
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(
        self, name: str, command: Sequence[str], *, low_priority: bool = False, **options: Any
    ) -> subprocess.Popen[bytes]:
        """Start a program.

        Args:
            name: its key in `running`, and the name of its log.
            command: the program and its arguments.
            low_priority: let every other process run first.
            options: further arguments of `subprocess.Popen`.
        """
        output = self.enter_context((self._logs / f"{name}.log").open("ab")) if self._logs else 2
        parent = os.getpid()
        process: subprocess.Popen[Any] = subprocess.Popen(
            command,
            **{"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output} | options,
            # Ctrl-C then reaches only us, and the controller can stop before the ROS 1 bridge does.
            start_new_session=True,
            preexec_fn=lambda: _set_up_child(parent, low_priority),
        )
        self.callback(_terminate, process)
        self.running[name] = process
        return process

    def start_node(
        self, name: str, parameters: Mapping[str, Any] | None = None
    ) -> subprocess.Popen[bytes]:
        """Start one of this package's nodes in its namespace."""
        command = [sys.executable, "-m", "tphsmm_ros.ros", name, "--ros-args"]
        command += ["-r", f"__ns:={nodes_namespace()}"]
        if parameters:
            command += ["--params-file", self.enter_context(parameters_file(parameters))]
        return self.start(name, command)

    def stop(self, name: str, how: signal.Signals = signal.SIGINT) -> int:
        """End a program, and return its exit code."""
        return _terminate(self.running.pop(name), how)

    def log(self, name: str) -> str:
        """What a program has written so far, if logs are kept."""
        return (self._logs / f"{name}.log").read_text(errors="replace") if self._logs else ""

    def check(self) -> None:
        """Raise if a program has ended by itself."""
        for name, process in self.running.items():
            if process.poll() is not None:
                log_tail = "\n".join(self.log(name).splitlines()[-15:])
                error = InputError if process.returncode == 2 else TaskError
                raise error(f"The {name} ended with code {process.returncode}.\n{log_tail}".strip())


def _terminate(process: subprocess.Popen[bytes], how: signal.Signals = signal.SIGTERM) -> int:
    if process.poll() is None:
        process.send_signal(how)
        try:
            process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    return process.wait()

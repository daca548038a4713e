"""A node's main loop, and the QoS of latched topics."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from tphsmm_ros.errors import InputError, TphsmmError
from tphsmm_ros.ros.runtime.parameters import refuse_unknown
from tphsmm_ros.ros.runtime.spinning import LeanExecutor

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Publisher and subscriber both need this QoS, or a late subscriber receives nothing."""

_FINAL_SPIN_SECONDS = 0.2
_signals: list[int] = []


def exit_if_signalled() -> None:
    """For a node that waits in its constructor, where `run_node` cannot yet end it."""
    if _signals:
        sys.exit(0)


def run_node(make_node: Callable[[], Node]) -> None:
    """Spin a node, on one thread, until SIGINT, SIGTERM or SIGHUP.

    The node may have three optional methods:

    - `poll()` runs its own control loop (see `spinning.Poll`).
    - `delays_shutdown()` keeps it spinning after the signal for as long as it returns true.
    - `close()` is called last, while it can still publish, and also after an exception.

    Unless it raised, it then spins briefly without timers, so that the results of goals are sent.
    """
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: _signals.append(received))
    # rclpy's own handlers would shut the context down before a last command could be sent.
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"error: check the node's arguments and parameters: {error}", file=sys.stderr)
        sys.exit(2)
    try:
        node = make_node()
        with _spinning(node) as executor:
            while not _signals or getattr(node, "delays_shutdown", bool)():
                executor.run_cycle(getattr(node, "poll", lambda: None))
    except TphsmmError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        rclpy.try_shutdown()


@contextmanager
def _spinning(node: Node) -> Iterator[LeanExecutor]:
    executor = LeanExecutor()
    executor.add_node(node)
    try:
        refuse_unknown(node)
        yield executor
    finally:
        getattr(node, "close", lambda: None)()
    for timer in node.timers:
        timer.cancel()
    deadline = time.monotonic() + _FINAL_SPIN_SECONDS
    while time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.02)
    node.destroy_node()

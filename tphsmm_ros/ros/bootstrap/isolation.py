"""A ROS graph that no other machine, and no other run on this one, can join."""

import logging
import os
import random
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros import NODES

_log = logging.getLogger(__name__)

THIS_MACHINE = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
"""The environment that hides a node from other machines."""
if os.environ.get("ROS_DISTRO") == "humble":
    THIS_MACHINE["ROS_LOCALHOST_ONLY"] = "1"

# Domain 0 is everyone's default, and higher ones use ports that Linux hands out at random.
_DOMAINS = range(1, 102)
# Each of these can lead discovery off the machine.
_DISCOVERY_VARIABLES = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "RMW_IMPLEMENTATION",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


@contextmanager
def private_domain() -> Iterator[int]:
    """Confine ROS contexts and child processes started inside to loopback and an unused domain."""
    with ExitStack() as stack:
        domain = _claim_domain(stack)
        wanted = {"ROS_DOMAIN_ID": str(domain), "SKIP_DEFAULT_XML": "1", **THIS_MACHINE}
        before = {name: os.environ.pop(name, None) for name in {*_DISCOVERY_VARIABLES, *wanted}}
        os.environ.update(wanted)
        try:
            yield domain
        finally:
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value


@contextmanager
def announced(node: str) -> Iterator[None]:
    """Hold an abstract socket whose name says that `node` runs, and if on loopback only."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as marker:
        with suppress(OSError):  # a node of the same name already holds it
            marker.bind(_socket_name(node, hidden=os.environ.get("ROS_LOCALHOST_ONLY") == "1"))
        yield


def join_hidden_nodes() -> None:
    """On Humble, only a program that keeps to loopback itself sees nodes that do.

    So this sets ROS_LOCALHOST_ONLY if all the running nodes have it. Nodes without it take
    precedence, since they may drive a real arm.
    """
    if os.environ.get("ROS_LOCALHOST_ONLY") != "1" and _any_node(True) and not _any_node(False):
        _log.warning("Using ROS_LOCALHOST_ONLY=1, to reach the nodes on this machine that have it.")
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def _any_node(hidden: bool) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        return any(probe.connect_ex(_socket_name(node, hidden)) == 0 for node in NODES)


def _socket_name(node: str, hidden: bool) -> str:
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    return f"\0tphsmm-{node}-{domain[:9]}-{'hidden' if hidden else 'open'}"


def _claim_domain(stack: ExitStack) -> int:
    # The kernel frees an abstract socket's name however its owner ends.
    claim = stack.enter_context(socket.socket(socket.AF_UNIX))
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID") or _has_participants(domain):
            continue
        try:
            claim.bind(f"\0tphsmm-domain-{domain}")
        except OSError:
            continue
        return domain
    raise TaskError("Every ROS domain on this machine is in use. End some ROS programs.")


def _has_participants(domain: int) -> bool:
    """Whether a program on this machine holds one of the domain's DDS discovery ports."""
    for offset in (0, *range(10, 74, 2)):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", 7400 + 250 * domain + offset))
            except OSError:
                return True
    return False

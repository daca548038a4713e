"""Makes ROS 2 and every message type that we use importable, generating what is missing.

`python -m tphsmm_ros.ros.bootstrap.environment COMMAND...` runs any program with those types.
"""

import ctypes
import os
import sys
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import tphsmm_ros
from tphsmm_ros.config.resources import resource
from tphsmm_ros.errors import TaskError, TphsmmError


@cache
def prepare() -> tuple[Path, ...]:
    """Call before importing ROS. Returns the install prefixes of the generated packages."""
    if find_spec("rclpy") is None:
        raise TaskError(
            "This needs ROS 2, and rclpy is not importable. Source your ROS 2 set-up, or use "
            "./run, or install this package with its [sim] extra."
        )
    from tphsmm_ros.ros.bootstrap.generation import generated

    if Path(sys.prefix, "share/rclpy").is_dir():  # the ROS wheels
        os.environ["AMENT_PREFIX_PATH"] = _extended("AMENT_PREFIX_PATH", [Path(sys.prefix)])
    # Each folder of definitions is a package that TF or some robot's driver needs.
    folders = sorted(resource("interfaces").glob("*/msg"))
    definitions = {msg.parent.name: msg.parent for msg in folders}
    definitions["tphsmm_ros"] = resource("msg").parent
    prefixes = tuple(
        generated(package, folder)
        for package, folder in definitions.items()
        if not _is_installed(package)
    )
    for prefix in prefixes:
        _load(prefix)
    return prefixes


def provide(packages: Iterable[str]) -> None:
    """Make a profile's `message_packages` importable. Only those not installed are generated."""
    from tphsmm_ros.ros.bootstrap.generation import generated

    prepare()
    for package in packages:
        if not _is_installed(package):
            _load(generated(package, resource(f"interfaces/ros2_control/{package}")))


def variables() -> dict[str, str]:
    """The environment in which a program that never calls `prepare` finds the same types."""
    prefixes = prepare()
    folders = {"AMENT_PREFIX_PATH": "", "LD_LIBRARY_PATH": "lib", "PYTHONPATH": "python"}
    return os.environ | {
        name: _extended(name, [prefix / folder for prefix in prefixes])
        for name, folder in folders.items()
    }


def _is_installed(package: str) -> bool:
    # A bare folder of definitions can be imported too, but has no origin.
    spec = find_spec(package) and find_spec(f"{package}.msg")
    return spec is not None and spec.origin is not None


def _load(prefix: Path) -> None:
    # The loader read LD_LIBRARY_PATH at start-up, but it also finds what is already loaded.
    for library in sorted(prefix.glob("lib/*.so")):
        ctypes.CDLL(str(library))
    sys.path.append(str(prefix / "python"))
    if (prefix / "python/tphsmm_ros").is_dir():
        tphsmm_ros.__path__.append(str(prefix / "python/tphsmm_ros"))


def _extended(variable: str, folders: list[Path]) -> str:
    parts = [*os.environ.get(variable, "").split(os.pathsep), *map(str, folders)]
    return os.pathsep.join(dict.fromkeys(filter(None, parts)))


if __name__ == "__main__":
    try:
        os.execvpe(sys.argv[1], sys.argv[1:], variables())
    except TphsmmError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"Cannot run {sys.argv[1]}: {error.strerror}.")

"""Finds or unpacks Gazebo 11, and builds our two small libraries for it in the user's cache."""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tphsmm_ros.errors import TaskError
from tphsmm_ros.sim.engines.gazebo.debian import run, unpack_gazebo

_LONGEST_SET_UP = 3600.0  # s


@dataclass(frozen=True)
class Gazebo:
    """A Gazebo that is ready to run.

    Attributes:
        programs: the folder of gzserver and gzclient.
        plugin: the library built from lockstep.cc.
        environment: what its programs need, to run and to keep to loopback.
    """

    programs: Path
    plugin: Path
    environment: dict[str, str]


def cache_folder() -> Path:
    """Holds everything downloaded or built for Gazebo. It may be deleted at any time."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tphsmm/gazebo"


def is_available() -> bool:
    """Whether `prepare_gazebo` can do without a download."""
    return _installed_flags() is not None or (cache_folder() / "bullseye").is_dir()


def prepare_gazebo() -> Gazebo:
    """An installed Gazebo 11 if there is one with headers, else Debian 11's. Quick once done."""
    if not shutil.which("c++"):
        raise TaskError("Gazebo's plugin needs a C++ compiler. Install g++.")
    cache = cache_folder()
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "lock").open("w") as lock:
            _take_turn(lock.fileno())
            return _prepare(cache)
    except OSError as error:
        raise TaskError(
            f"Cannot set Gazebo up in {cache}: {error}. Set XDG_CACHE_HOME to a folder with room."
        ) from error


def _prepare(cache: Path) -> Gazebo:
    flags, environment = _installed_flags(), {}
    if flags is None:
        root = cache / "bullseye"
        if not root.is_dir():
            unpack_gazebo(root)
        prefix, flags, environment = root / "usr", _unpacked_flags(root), _unpacked_variables(root)
    else:
        prefix = Path(str(shutil.which("gzserver"))).resolve().parents[1]
        environment = {"LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", "")}
    server = (prefix / "bin/gzserver").stat()
    version = f"{prefix} {server.st_size} {server.st_mtime}"
    environment |= {
        "LD_PRELOAD": str(_build(cache, "loopback", ["-ldl"], version)),
        "GAZEBO_IP": "127.0.0.1",
        "IGN_IP": "127.0.0.1",
        "GAZEBO_MODEL_DATABASE_URI": "",
        "GAZEBO_RESOURCE_PATH": str(prefix / "share/gazebo-11"),
    }
    return Gazebo(prefix / "bin", _build(cache, "lockstep", flags, version), environment)


def _take_turn(lock: int) -> None:
    """Wait for any other process that is setting Gazebo up."""
    deadline = time.monotonic() + _LONGEST_SET_UP
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.1)
    raise TaskError("Another process has been setting Gazebo up for an hour. End it, and retry.")


def _installed_flags() -> list[str] | None:
    if not (shutil.which("gzserver") and shutil.which("pkg-config")):
        return None
    query = ["pkg-config", "--cflags", "gazebo >= 11", "gazebo < 12"]
    found = subprocess.run(query, capture_output=True, text=True, timeout=60)
    return None if found.returncode else shlex.split(found.stdout)


def _unpacked_flags(root: Path) -> list[str]:
    include = root / "usr/include"
    folders = (include, *include.glob("*-[0-9]*"), *include.glob("ignition/*"))
    return [word for folder in sorted(folders) for word in ("-isystem", str(folder))]


def _unpacked_variables(root: Path) -> dict[str, str]:
    """What the packages' own scripts, and their place under /, would have seen to."""
    (libraries,) = root.glob("usr/lib/*-linux-gnu*")
    folders = [root / "lib" / libraries.name, libraries, root / "usr/lib"]
    folders += [libraries / name for name in ("blas", "lapack", "pulseaudio", "gazebo-11/plugins")]
    return {
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, folders)),
        "OGRE_RESOURCE_PATH": str(libraries / "OGRE-1.9.0"),
        "QT_PLUGIN_PATH": str(libraries / "qt5/plugins"),
        "LIBGL_DRIVERS_PATH": str(libraries / "dri"),
    }


def _build(cache: Path, name: str, flags: list[str], version: str) -> Path:
    """The library made from NAME.cc. Gazebo's symbols are left for gzserver to supply."""
    source = Path(__file__).with_name(f"{name}.cc")
    digest = hashlib.sha256(source.read_bytes() + repr((flags, version)).encode()).hexdigest()
    library = cache / f"lib{name}-{digest[:16]}.so"
    if not library.exists():
        print(f"Building {source.name} for Gazebo, once.", file=sys.stderr)
        partial = library.with_suffix(".partial")
        # Gazebo's headers count on <cstdint>, which newer compilers no longer include for them.
        options = ["-std=c++17", "-O1", "-shared", "-fPIC", "-include", "cstdint"]
        command = ["c++", str(source), *flags, *options, "-o", str(partial)]
        run(command, f"Use g++ 10 or later, or delete {cache} to start afresh.")
        partial.rename(library)
    return library

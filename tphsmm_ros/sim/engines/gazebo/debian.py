"""Unpacks Debian 11's Gazebo into a folder, without root and without touching the system's apt."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from tphsmm_ros.errors import TaskError

_HEADERS = (
    "libboost1.74-dev",
    "libgazebo-dev",
    "libignition-common-dev",
    "libignition-math-dev",
    "libignition-msgs-dev",
    "libignition-transport-dev",
    "libprotobuf-dev",
    "libsdformat-dev",
    "libtbb-dev",
)
# Gazebo runs on the machine's own C and C++ runtimes, as the plugin is built by its compiler.
_RUNTIMES = ("libc6", "libgcc-s1", "libstdc++6")
_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_DEADLINE = 3600.0  # s
_OTHERWISE = (
    "Install Gazebo 11 with its headers (`apt install gazebo libgazebo-dev` on Ubuntu 22.04), or "
    "install apt and debian-archive-keyring and set TPHSMM_DEBIAN_MIRROR to the URL of a Debian "
    "mirror that has bullseye."
)


def unpack_gazebo(root: Path) -> None:
    """Create `root`, whole or not at all. An interrupted download is resumed."""
    if not (shutil.which("apt-get") and _KEYRING.exists()):
        raise TaskError(f"Gazebo 11 is not installed, and cannot be fetched. {_OTHERWISE}")
    work = root.with_name("download")
    apt = _private_apt(work, find_mirror())
    print(
        f"Gazebo 11 is not installed. Unpacking Debian 11's into {root}: about 270 MB to download "
        "and 1.1 GB on disk, once. It needs no root and changes nothing outside that cache.",
        file=sys.stderr,
    )
    archives = work / "archives"
    # Signatures and checksums are verified by apt.
    run([*apt, "update"], _OTHERWISE)
    run([*apt, "install", "--yes", "--download-only", "gazebo"], _OTHERWISE, progress=True)
    run([*apt, "download", *_HEADERS], _OTHERWISE, folder=archives)
    tree = work / "tree"
    shutil.rmtree(tree, ignore_errors=True)
    packages = [file for file in archives.glob("*.deb") if file.name.split("_")[0] not in _RUNTIMES]
    for package in tqdm(sorted(packages), "unpacking", unit="package", disable=None):
        run(["dpkg-deb", "--extract", str(package), str(tree)], "Check that the disk has room.")
    tree.rename(root)
    shutil.rmtree(work)


def find_mirror() -> str:
    """TPHSMM_DEBIAN_MIRROR, or else the mirror from which this Debian takes its own release."""
    if mirror := os.environ.get("TPHSMM_DEBIAN_MIRROR"):
        return mirror
    system = platform.freedesktop_os_release()
    if system["ID"] == "debian":
        query = ["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
        release = f"Release: {system.get('VERSION_CODENAME')}"
        if mirrors := run([*query, release, "Component: main"], _OTHERWISE).split():
            return mirrors[0]
    raise TaskError(f"Gazebo 11 is not installed, and apt knows no Debian mirror. {_OTHERWISE}")


def run(
    command: Sequence[str], remedy: str, folder: Path | None = None, progress: bool = False
) -> str:
    """Run a command and return its output. A failure raises `TaskError`.

    Args:
        command: the program and its arguments.
        remedy: the advice that ends the error message.
        folder: the working directory.
        progress: on a terminal, show the output rather than return it.
    """
    output = sys.stderr if progress and sys.stderr.isatty() else subprocess.PIPE
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            timeout=_DEADLINE,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise TaskError(f"Setting Gazebo up, {command[0]} failed: {error}. {remedy}") from error
    if done.returncode:
        raise TaskError(f"Setting Gazebo up, {command[0]} failed:\n{done.stderr[-2000:]}{remedy}")
    return done.stdout or ""


def _private_apt(work: Path, mirror: str) -> list[str]:
    """An apt-get that knows only bullseye, believes nothing installed, and writes under `work`."""
    for folder in ("lists/partial", "archives/partial", "empty"):
        (work / folder).mkdir(parents=True, exist_ok=True)
    (work / "status").touch()
    (work / "sources.list").write_text(f"deb [signed-by={_KEYRING}] {mirror} bullseye main\n")
    settings = {
        "Dir::Etc::SourceList": work / "sources.list",
        "Dir::Etc::SourceParts": work / "empty",
        "Dir::State": work,
        "Dir::State::status": work / "status",
        "Dir::Cache": work,
        "APT::Install-Recommends": "false",
        "Acquire::Languages": "none",
        "Acquire::Retries": 3,
    }
    lines = [f'{name} "{value}";' for name, value in settings.items()]
    # The machine's hooks would act on its own package cache.
    hooks = ("Pre-Invoke", "Post-Invoke", "Post-Invoke-Success")
    lines += [f"#clear APT::Update::{hook};" for hook in hooks]
    (work / "apt.conf").write_text("\n".join(lines) + "\n")
    return ["apt-get", "--config-file", str(work / "apt.conf")]

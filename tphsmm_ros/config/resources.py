"""Files that ship with the package: `config/`, `launch/` and the interface definitions."""

from pathlib import Path

from tphsmm_ros.errors import TaskError

_PACKAGE = Path(__file__).absolute().parents[1]


def resource(relative: str) -> Path:
    """Find a file or folder such as `config/scene.yaml` in a wheel, checkout or colcon install."""
    roots = [_PACKAGE / "share"]
    # `colcon build --symlink-install` links the package back to its checkout.
    checkout = Path(__file__).resolve().parents[2]
    if (checkout / "setup.py").is_file():
        roots.append(checkout)
    roots += [prefix / "share" / _PACKAGE.name for prefix in _PACKAGE.parents]
    for root in roots:
        if (root / relative).exists():
            return root / relative
    raise TaskError(f"This installation of tphsmm_ros lacks {relative}. Install it again.")

"""The scene file: keep-outs, the size of the hand and its payload, and symmetric frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from tphsmm_ros.config.settings import from_mapping, setting
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.yaml_files import read_yaml

ROUND = 0
"""The symmetry order of a frame that looks the same after any rotation about its z axis."""


@dataclass(frozen=True)
class KeepOut:
    """A shape that the arm, the tool and the payload stay away from."""

    name: str = setting("keep-out", "Used in messages.")
    shape: str = setting("box", "A cylinder stands along z.", choices=("box", "cylinder", "sphere"))
    frame: str = setting("", "The TF frame that it moves with; empty for the base.")
    size: tuple[float, ...] = setting((), "Full extent along x, y and z.", "m")
    center: tuple[float, ...] = setting((0.0, 0.0, 0.0), "Its centre in that frame.", "m")
    yaw: float = setting(0.0, "Its rotation about that frame's z axis.", "rad", -6.3, 6.3)
    margin: float = setting(0.04, "Planned clearance; half of it is enforced.", "m", 0.002, 0.5)
    support: bool = setting(False, "Loads rest on it, and it may be touched as demonstrated.")

    def __post_init__(self) -> None:
        if len(self.size) != 3 or min(self.size) <= 0 or len(self.center) != 3:
            raise InputError(
                f"Keep-out '{self.name}' needs a `size` of three positive lengths and a `center` "
                "of three coordinates, in metres, such as [0.1, 0.1, 0.3]."
            )


@dataclass(frozen=True)
class HandShape:
    """Three cylinders on the tool's axis: the load beyond the tip, the tool, and the wrist."""

    load_radius: float = setting(0.06, "Radius of what the gripper carries.", "m", 0.0, 0.5)
    load_length: float = setting(0.03, "How far it reaches beyond the tip.", "m", 0.0, 1.0)
    tool_radius: float = setting(0.03, "Radius from the tip to the hand.", "m", 0.0, 0.3)
    wrist_radius: float = setting(0.07, "Radius of the hand and wrist.", "m", 0.0, 0.3)
    wrist_length: float = setting(0.23, "From the hand back to the wrist's bend.", "m", 0.0, 0.5)

    @property
    def load_reach(self) -> float:
        """The distance from the tip within which the whole payload lies, m."""
        return self.load_radius + self.load_length


@dataclass(frozen=True)
class Workspace:
    """The contents of a scene file. `symmetry` gives the order of each symmetric frame."""

    keep_outs: tuple[KeepOut, ...] = ()
    body: HandShape = field(default_factory=HandShape)
    symmetry: Mapping[str, int] = field(default_factory=dict)

    @property
    def frames(self) -> tuple[str, ...]:
        """The frames that keep-outs move with."""
        return tuple(dict.fromkeys(shape.frame for shape in self.keep_outs if shape.frame))

    def with_substitutes(self, substitutes: Mapping[str, str]) -> "Workspace":
        """Move each substituted frame's keep-outs and symmetry to its substitute.

        A substitute that has its own keeps those.
        """
        moves = {old: new for old, new in substitutes.items() if new not in self.frames}
        shapes = (replace(s, frame=moves.get(s.frame, s.frame)) for s in self.keep_outs)
        inherited = {
            new: self.symmetry[old] for old, new in substitutes.items() if old in self.symmetry
        }
        return replace(self, keep_outs=tuple(shapes), symmetry={**inherited, **self.symmetry})


def read_workspace(path: Path, body: HandShape | None = None) -> Workspace:
    """Read and check a scene file. The robot's `body` gives the sizes that the file leaves out."""
    content = read_yaml(path)
    stated = [content.pop(key) for key in list(content) if _name(key) == "symmetry"]
    workspace = from_mapping(Workspace, content, str(path))
    if body is not None:
        sections = (value or () for key, value in content.items() if _name(key) == "body")
        given = {_name(key) for section in sections for key in section}
        sizes = {name: getattr(workspace.body, name) for name in given}
        workspace = replace(workspace, body=replace(body, **sizes))
    return replace(workspace, symmetry=_orders(stated[0] or {}, path)) if stated else workspace


def _name(key: object) -> str:
    return str(key).strip().lower()


def _orders(symmetry: object, path: Path) -> dict[str, int]:
    remedy = "Give each frame a whole number from 1, or `round`, as in `symmetry: {plate: 4}`."
    if not isinstance(symmetry, Mapping):
        raise InputError(f"{path}: 'symmetry' names no frames. {remedy}")
    orders = {}
    for name, order in symmetry.items():
        word = str(order).strip().lower()
        if word != "round" and not (word.isdecimal() and int(word) > 0):
            raise InputError(f"{path}: the symmetry of '{name}' cannot be {order!r}. {remedy}")
        orders[str(name)] = ROUND if word == "round" else int(word)
    return orders

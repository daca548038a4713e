"""The scene file: shapes to keep out of, and the size of the tool and its load."""

from dataclasses import dataclass, field
from pathlib import Path

from tphsmm_ros.data.settings import from_mapping, read_yaml, setting
from tphsmm_ros.errors import InputError


@dataclass(frozen=True)
class KeepOut:
    """A shape that the tool and its load stay away from."""

    name: str = setting("keep-out", "Used in messages.")
    shape: str = setting("box", "A cylinder stands along z.", choices=("box", "cylinder", "sphere"))
    frame: str = setting("", "The TF frame that it moves with; empty for the base.")
    size: tuple[float, ...] = setting((), "Full extent along x, y and z.", "m")
    center: tuple[float, ...] = setting((0.0, 0.0, 0.0), "Its centre in that frame.", "m")
    yaw: float = setting(0.0, "Its turn about that frame's z axis.", "rad", -6.3, 6.3)
    margin: float = setting(0.04, "Planned clearance; half of it is enforced.", "m", 0.002, 0.5)
    support: bool = setting(False, "Loads rest on it, so only the tool and wrist keep out.")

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


@dataclass(frozen=True)
class Workspace:
    """The contents of a scene file."""

    keep_outs: tuple[KeepOut, ...] = ()
    body: HandShape = field(default_factory=HandShape)

    @property
    def frames(self) -> tuple[str, ...]:
        """The frames that keep-outs move with."""
        return tuple(dict.fromkeys(shape.frame for shape in self.keep_outs if shape.frame))


def read_workspace(path: Path) -> Workspace:
    """Read and check a scene file."""
    return from_mapping(Workspace, read_yaml(path), str(path))

"""The options of one execution of a skill."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from tphsmm_ros.errors import InputError
from tphsmm_ros.model.storage import MAX_REPEATS


@dataclass(frozen=True)
class Goal:
    """How to run a skill.

    Attributes:
        dry_run: make every check, but do not move.
        speed: 1 is the pace of the demonstrations; None uses the `speed` setting.
        frames: for each task frame that is substituted, the TF frame to use in its place.
        approach: first move the arm to where the task begins.
        resume: continue from where the last goal was interrupted.
        follows: this is a later skill of a sequence, so the frame estimates carry over.
        repeat: the number of cycles of a repeated motion; None for the median demonstrated.
        side_angles: rotates symmetric task frames from their easiest side to another, rad.
        other_way_round: flips a reversible hand from its easier orientation to the other.
    """

    dry_run: bool = False
    speed: float | None = None
    frames: Mapping[str, str] = field(default_factory=dict)
    approach: bool = False
    resume: bool = False
    follows: bool = False
    repeat: int | None = None
    side_angles: Mapping[str, float] = field(default_factory=dict)
    other_way_round: bool = False


def repeat_field(repeat: int | None) -> int:
    """A repeat count as the action's goal takes it, where 0 stands for the default."""
    if repeat is not None and not (repeat == int(repeat) and 1 <= repeat <= MAX_REPEATS):
        raise InputError(f"The repeat count must be from 1 to {MAX_REPEATS}, not {repeat}.")
    return int(repeat or 0)


def frame_substitutes(pairs: Iterable[str]) -> dict[str, str]:
    """Parse strings of the form TAUGHT=ACTUAL into a goal's `frames`."""
    substitutes: dict[str, str] = {}
    for pair in pairs:
        learned, _, actual = (part.strip() for part in pair.partition("="))
        if not learned or not actual or "=" in actual:
            raise InputError(f"'{pair}' names no two frames. Write TAUGHT=ACTUAL, as in cup=mug.")
        if substitutes.setdefault(learned, actual) != actual:
            raise InputError(f"Frame '{learned}' is given two substitutes. Keep one.")
    return substitutes

"""What is asked of the executor."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from tphsmm_ros.errors import InputError


@dataclass(frozen=True)
class Goal:
    """How to perform a skill.

    Attributes:
        dry_run: check, but do not move.
        speed: 1 is the teacher's pace; None takes the setting.
        frames: the frame that stands in for each taught one, where they differ.
        approach: first bring the arm to where the task begins.
        resume: go on from where the last goal was cut short.
        follows: it is the next of a sequence, so what is known of the frames still holds.
    """

    dry_run: bool = False
    speed: float | None = None
    frames: Mapping[str, str] = field(default_factory=dict)
    approach: bool = False
    resume: bool = False
    follows: bool = False


def frame_substitutes(pairs: Iterable[str]) -> dict[str, str]:
    """A goal's `frames`, from texts of the form TAUGHT=ACTUAL."""
    substitutes: dict[str, str] = {}
    for pair in pairs:
        taught, _, actual = (part.strip() for part in pair.partition("="))
        if not taught or not actual or "=" in actual:
            raise InputError(f"'{pair}' names no two frames. Write TAUGHT=ACTUAL, as in cup=mug.")
        if substitutes.setdefault(taught, actual) != actual:
            raise InputError(f"Frame '{taught}' is given two substitutes. Keep one.")
    return substitutes

"""What every command hands back."""

from typing import Any, NamedTuple


class Outcome(NamedTuple):
    """A command's result.

    Attributes:
        summary: printed under `--json`.
        text: printed otherwise.
        ok: False if the task failed, which makes the exit code 1.
    """

    summary: dict[str, Any]
    text: str
    ok: bool = True

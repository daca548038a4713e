"""The result that every command returns to `main`."""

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

    @classmethod
    def of_response(cls, response: Any) -> "Outcome":
        """The outcome of a service whose response has `success` and `message`."""
        summary = {"success": response.success, "message": response.message}
        return cls(summary, response.message, response.success)

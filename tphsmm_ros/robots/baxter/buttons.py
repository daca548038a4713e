"""A debounced button on Baxter's arm."""

import math
from collections.abc import Callable
from typing import Any

_DEBOUNCE_SECONDS = 0.3


class Button:
    """Calls `on_press` once for each press. A button that is down at the start was not pressed."""

    def __init__(self, clock: Callable[[], float], on_press: Callable[[], object]) -> None:
        self._clock, self._on_press = clock, on_press
        self._down = True
        self._pressed_at = -math.inf

    def on_state(self, message: Any) -> None:
        """Take the button's DigitalIOState message."""
        was_down, self._down, now = self._down, message.state == 1, self._clock()
        if self._down and not was_down and abs(now - self._pressed_at) > _DEBOUNCE_SECONDS:
            self._pressed_at = now
            self._on_press()

"""Requests to stop early: signals, and the wall-time limit."""

import signal
import threading
from time import monotonic
from types import FrameType
from typing import Any, Self

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


class Interrupts:
    """While entered, a signal is only noted, so that the step under way can end. Entries may nest."""

    def __init__(self, began: float) -> None:
        self.began, self.received = began, 0
        self._previous: list[dict[int, Any]] = []

    def __enter__(self) -> Self:
        on_main_thread = threading.current_thread() is threading.main_thread()
        self._previous.append({number: signal.signal(number, self._note) for number in SIGNALS if on_main_thread})
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.pop().items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        self.received = number

    def runs_out(self, limit: float | None, needed: float) -> bool:
        """Whether `needed` more seconds, and a margin for ending, would pass the limit."""
        return limit is not None and monotonic() - self.began + needed + min(0.5 + 0.02 * limit, 30) > limit

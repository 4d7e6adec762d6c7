"""Asking a design to stop at its next step: by a signal, or when its time is up."""

import math
import signal
import threading
import time
from numbers import Real
from types import FrameType
from typing import Any, Self

from ._errors import InputError
from ._parallel import Comm

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Stop:
    """A context in which SIGTERM, SIGUSR1 and Ctrl-C set a flag. A second Ctrl-C interrupts."""

    def __init__(self, max_time: float | None = None) -> None:
        if max_time is not None and not (isinstance(max_time, Real) and max_time > 0):
            raise InputError(f"max_time must be a positive number of seconds, not {max_time!r}")
        self._deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._handlers: dict[int, Any] = {}
        self._seen: str | None = None
        self.reason: str | None = None  # once the ranks have agreed on it

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *failure: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def due(self) -> str | None:
        """By what this rank has been asked to stop, if it has."""
        if self._seen is None and time.monotonic() > self._deadline:
            self._seen = "the time limit"
        return self._seen

    def agreed(self, comm: Comm) -> bool:
        """Whether any rank has been asked to stop. Collective."""
        self.reason = next(filter(None, comm.allgather(self.due())), None)
        if self.reason:
            self._seen = self.reason
        return self.reason is not None

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and self._seen == "SIGINT":
            raise KeyboardInterrupt
        self._seen = signal.Signals(number).name

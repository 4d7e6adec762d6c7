"""Doing each piece of a design once, keeping it, and stopping between two pieces.

A piece is a start of the screen, a step on the plate, or a solve of the verification. No stop is
heeded before one new piece is done, so a resumed job always gets further than the last.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._parallel import Comm, on_root, together, world
from .._progress import Progress
from .._stop import Stop
from .._types import Array
from .iterate import Journal, merged

_UNSAVED = 2.0  # seconds of screening that a kill may cost; a start is too short to save each one

type Screened = tuple[Array, float, float]  # the controls, and two figures that rank them


class Work:
    """Every method is collective over all ranks, unless it is given fewer."""

    def __init__(self, journal: Journal, stop: Stop, progress: Progress) -> None:
        self.journal, self.progress, self._stop = journal, progress, stop
        self.stopped_by: str | None = None  # only if a piece was left undone
        self._screens = 0

    def halted(self, comm: Comm) -> bool:
        """Whether the next piece is to be left undone. Ask only if there is one."""
        if any(comm.allgather(self.journal.advanced)) and self._stop.agreed(comm):
            self.stopped_by = self._stop.reason
        return self.stopped_by is not None

    def meet(self) -> None:
        """Give every rank what the others have done on their own."""
        entries, reasons = zip(
            *world().allgather((self.journal.entries, self.stopped_by)), strict=True
        )
        self.journal.entries = merged(entries)
        self.stopped_by = next(filter(None, reasons), None)

    def once(self, key: str, job: Callable[[], list[Any]]) -> list[Any]:
        """The rows of numbers that a job of all ranks gives, or gave in an earlier run."""
        if key not in self.journal.entries:
            self.journal.keep(key, job())
            on_root(self.journal.flush)
        return self.journal.entries[key]["rows"]

    def screened(
        self, job: Callable[[Array, bool], Screened], starts: list[Array]
    ) -> list[Screened]:
        """What a job makes of each start, with the starts spread over single ranks.

        After a stop there may be fewer. If none is done, the job is told to hurry with the first.
        """
        self._screens += 1
        comm, journal, saved = world(), self.journal, time.monotonic()
        keys = [f"screen {self._screens}, start {index}" for index in range(len(starts))]
        undone = [index for index, key in enumerate(keys) if key not in journal.entries]
        with together(comm):
            for index in undone[comm.rank :: comm.size]:
                if self.stopped_by or (journal.advanced and self._stop.due()):
                    self.stopped_by = self.stopped_by or self._stop.due()
                    break
                x, *figures = job(starts[index], False)
                journal.keep(keys[index], [x.tolist(), figures])
                detail = f"stage {self._screens}, start {index + 1} of {len(starts)}"
                self.progress.step(index / len(starts), detail)
                if time.monotonic() > saved + _UNSAVED:
                    journal.flush()
                    saved = time.monotonic()
        self.meet()
        on_root(journal.flush)
        rows = [journal.entries[key]["rows"] for key in keys if key in journal.entries]
        with together(comm):
            found = [(np.array(x), value, other) for x, (value, other) in rows]
            return found or [job(start, True) for start in starts[:1]]

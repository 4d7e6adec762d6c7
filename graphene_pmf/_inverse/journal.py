"""The record from which a design resumes.

A search is a fixed sequence of named minimisations, and a solve depends on nothing but its
controls. The last accepted step of each minimisation is therefore all that has to be kept.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from .iterate import Iterate

type Entries = dict[str, dict[str, Any]]


CARRIED = "carried"  # the key of a design that the search starts from, in place of its starts


class Journal:
    """Entries are plain JSON values. `write` stores them, and is called at every accepted step."""

    def __init__(self, entries: Entries, write: Callable[[Entries], None]) -> None:
        self.entries, self._write = entries, write

    def last(self, key: str) -> Iterate | None:
        if (entry := self.entries.get(key)) is None:
            return None
        step = entry["step"]
        return Iterate(**step | {"x": np.array(step["x"])})

    def note(self, key: str, step: Iterate) -> None:
        misfits = self.entries.get(key, {}).get("misfits", [])[: step.iteration]
        plain = asdict(step) | {"x": step.x.tolist(), "blocked": bool(step.blocked)}
        self.entries[key] = {"step": plain, "misfits": [*misfits, step.misfit]}

    def flush(self) -> None:
        self._write(self.entries)


def merged(parts: list[Entries]) -> Entries:
    """The furthest step of each minimisation."""
    entries: Entries = {}
    for key, entry in sorted(
        (item for part in parts for item in part.items()),
        key=lambda item: (item[1]["step"]["iteration"], bool(item[1]["step"]["ended_by"])),
    ):
        entries[key] = entry
    return entries

"""Where a minimisation stands and why it ended, and the record from which a design resumes.

A search is a fixed sequence of named minimisations, and a solve depends on nothing but its
controls. The last accepted step of each minimisation is therefore all that has to be kept of it.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._types import Array

CONVERGED = "the objective stopped falling"
FLAT = "the objective has no gradient there; start elsewhere, and make every control smooth"
STUCK = "no step lowered the objective, though its gradient says that one should"
BLOCKED = "every step downhill ended with no stable equilibrium"
WEAKENED = "its minimum did not hold on a finer mesh within the limits, so it was made gentler"
BUCKLED = "the sheet still buckles, and the other targets were matched as if it did not"
EXACT = 1e-8  # of the norm: a misfit of 1e-4 is far below any mesh's error
CARRIED = "carried"  # the key of a design that the search starts from, in place of its starts

type Entries = dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Iterate:
    """All that an optimiser needs to carry on from an accepted step."""

    x: Array
    value: float = np.inf
    misfit: float = np.inf
    iteration: int = 0
    damping: float = 1e-3  # relative to the Hessian's mean diagonal; the region is its inverse
    slow_steps: int = 0
    ended_by: str = ""  # one of the reasons above, or a failure's own words
    blocked: bool = False  # whether a longer step had no stable equilibrium


class Journal:
    """Entries are plain JSON values: a minimisation's last step, or any other work's rows."""

    def __init__(self, entries: Entries, write: Callable[[Entries], None]) -> None:
        self.entries, self._write = entries, write
        self.advanced = False  # whether this rank has added anything to the entries that it read

    def last(self, key: str) -> Iterate | None:
        if (entry := self.entries.get(key)) is None:
            return None
        step = entry["step"]
        return Iterate(**step | {"x": np.array(step["x"])})

    def note(self, key: str, step: Iterate) -> None:
        misfits = self.entries.get(key, {}).get("misfits", [])[: step.iteration]
        plain = asdict(step) | {"x": step.x.tolist(), "blocked": bool(step.blocked)}
        entry = {"step": plain, "misfits": [*misfits, step.misfit]}
        self.advanced |= key not in self.entries or _reach(entry) > _reach(self.entries[key])
        self.entries[key] = entry

    def keep(self, key: str, rows: list[Any]) -> None:
        self.entries[key], self.advanced = {"rows": rows}, True

    def forget(self, prefix: str) -> None:
        self.entries = {k: entry for k, entry in self.entries.items() if not k.startswith(prefix)}

    def flush(self) -> None:
        self._write(self.entries)


def merged(parts: Iterable[Entries]) -> Entries:
    """All their entries, with the furthest step of each minimisation."""
    items = (item for part in parts for item in part.items())
    return dict(sorted(items, key=lambda item: _reach(item[1])))


def _reach(entry: dict[str, Any]) -> tuple[int, bool]:
    step = entry.get("step")
    return (step["iteration"], bool(step["ended_by"])) if step else (0, True)

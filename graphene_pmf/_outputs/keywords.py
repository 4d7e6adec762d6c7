"""What a command and its Python function share: positions, and options' names in messages."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._errors import InputError, SolveError
from .._units import named_quantity

type Position = str | Sequence[float | str]
_FARTHEST = 1e7  # nm; ten times the largest sheet


def position(name: str, given: Position) -> list[float]:
    """A point in nm, from "X,Y" or a pair. Both numbers have a unit, or both are in nm."""
    try:
        cells = given.strip().strip("()").split(",") if isinstance(given, str) else list(given)
    except TypeError:
        cells = []
    parts, shown = [str(cell).strip() for cell in cells], repr(given)[:42]
    if len(parts) != 2:
        raise InputError(f"{name}: {shown} is not X,Y; write, for example, 2.5,4 (in nm)")
    bare = all(re.search(r"[\d.]$", part) for part in parts)
    point = [named_quantity(name, f"{part} nm" if bare else part, "length") for part in parts]
    if max(map(abs, point)) > _FARTHEST:
        raise InputError(f"{name}: {shown} is more than 10 mm from the origin")
    return point


def without_dashes(text: str) -> str:
    """A command's message for a caller in Python, to whom `--levels` is the keyword `levels`."""
    return re.sub(r"(?<![^\s(])--([a-z][a-z-]*)", lambda flag: flag[1].replace("-", "_"), text)


@contextmanager
def called_from_python(result: object) -> Iterator[None]:
    """Check that a function was given a result, and name keywords instead of flags in errors."""
    from .result import Result

    if not isinstance(result, Result):
        raise InputError(
            f"expected a Result, not {type(result).__name__}; load_result reads a directory"
        )
    try:
        yield
    except (InputError, SolveError) as error:
        raise type(error)(without_dashes(str(error))) from None

"""`modes`, as a command and a function: the frequencies and shapes of small vibrations."""

import sys
from argparse import ArgumentParser, Namespace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError
from .._outputs.keywords import called_from_python
from .._parallel import on_root

if TYPE_CHECKING:
    from .._outputs.modes import Modes
    from .._outputs.result import Result

_COUNT, _MOST = 6, 48


def modes(
    result: "Result", *, count: int = _COUNT, out: str | PathLike[str] | None = None
) -> "Modes":
    """The lowest modes about a result's equilibrium, which is solved for again. Collective.

    Args:
        count: How many modes.
        out: A directory for modes.json, modes.npz and modes.png. By default nothing is written.
    """
    with called_from_python(result):
        return _modes(result, count, None if out is None else Path(out))


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--count", type=int, default=_COUNT, metavar="N", help=f"how many modes (default: {_COUNT})"
    )
    parser.add_argument(
        "--out", type=Path, metavar="OUT", help="where to write (default: modes/ in the result)"
    )


def run(args: Namespace) -> None:
    from .._outputs.directory import load_result

    out = args.out or args.directory / "modes"
    found = _modes(load_result(args.directory), args.count, out)

    def show() -> None:
        print(*found._lines(), f"Wrote modes.png, modes.npz and modes.json in {out}", sep="\n")
        for warning in found.summary["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)

    on_root(show)


def _modes(result: "Result", count: int, out: Path | None) -> "Modes":
    if not (isinstance(count, Integral) and 1 <= count <= _MOST):
        raise InputError(f"--count must be from 1 to {_MOST}, not {count!r}")
    from .._atomic import require_writable

    if out:
        on_root(lambda: require_writable(out))
    from .modes import modes_of

    found = modes_of(result, int(count))
    if out:
        on_root(lambda: found._write(out))
    return found

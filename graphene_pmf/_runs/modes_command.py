"""`modes`, as a command and a function: the frequencies and shapes of small vibrations."""

from argparse import ArgumentParser, Namespace
from functools import partial
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING

from .._errors import InputError
from .._outputs.analysis import Analysis, add_out
from .._outputs.keywords import called_from_python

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
        return _analysis(count).of(result, out)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--count", type=int, default=_COUNT, metavar="N", help=f"how many modes (default: {_COUNT})"
    )
    add_out(parser, "modes")


def run(args: Namespace) -> None:
    _analysis(args.count).run(args)


def _analysis(count: int) -> Analysis:
    if not (isinstance(count, Integral) and 1 <= count <= _MOST):
        raise InputError(f"--count must be from 1 to {_MOST}, not {count!r}")
    from .._outputs.modes import Modes
    from .modes import modes_of

    compute = partial(modes_of, count=int(count))
    return Analysis("modes", compute, Modes._write, Modes._lines, "npz", collective=True)

"""`optics`, as a command and a function: maps of Raman or luminescence shifts."""

from argparse import ArgumentParser, Namespace
from os import PathLike
from typing import TYPE_CHECKING

from .._errors import InputError
from .._outputs.analysis import Analysis, add_out
from .._outputs.keywords import called_from_python
from .._units import named_quantity

if TYPE_CHECKING:
    from .._outputs.result import Result
    from .optical import OpticalMaps


def optics(result: "Result", spot: str, *, out: str | PathLike[str] | None = None) -> "OpticalMaps":
    """Maps of graphene's Raman shifts, or of a semiconductor's luminescence. Collective.

    Args:
        spot: The laser spot's full width at half its intensity, such as "400 nm".
        out: A directory for optics.png, optics.csv and optics.json. By default nothing is written.
    """
    with called_from_python(result):
        return _analysis(spot).of(result, out)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--spot",
        required=True,
        metavar="WIDTH",
        help='the full width of the laser spot at half its intensity, such as "400 nm"',
    )
    add_out(parser, "optics")


def run(args: Namespace) -> None:
    _analysis(args.spot).run(args)


def _analysis(text: object) -> Analysis:
    if not 0.1 <= (spot := named_quantity("--spot", text, "length")) <= 1e6:
        raise InputError(f"--spot: {text!r} must be from 0.1 nm to 1 mm")

    from .optical import describe, optical_maps, write_maps

    return Analysis("optics", lambda result: optical_maps(result, spot), write_maps, describe)

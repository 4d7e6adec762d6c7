"""`ldos`, as a command and a function: the local density of states of the deformed lattice."""

import re
import sys
from argparse import ArgumentParser, Namespace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError
from .._outputs.keywords import Position, called_from_python, position
from .._parallel import on_root
from .._units import named_quantity

if TYPE_CHECKING:
    from .._outputs.result import Result
    from .ldos import Spectrum


def ldos(
    result: "Result",
    at: Position,
    *,
    broadening: str | None = None,
    out: str | PathLike[str] | None = None,
) -> "Spectrum":
    """The local density of states on both sublattices. Collective; every rank gets it.

    Args:
        at: The undeformed position: (2.5, 4) in nm, or ("1.2 um", "-300 nm").
        broadening: The width of a level, such as "5 meV".
        out: A directory for ldos.png, ldos.csv and ldos.json. By default nothing is written.
    """
    with called_from_python(result):
        point, width = position("at", at), _broadening(broadening)
        return on_root(lambda: _computed(result, point, width, None if out is None else Path(out)))


def add_arguments(parser: ArgumentParser) -> None:
    # argparse would take the value in `--at -2,3` for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument(
        "--at",
        required=True,
        metavar="X,Y",
        help="the undeformed position: 2.5,4 is in nm; or give units, as in 1.2um,-300nm",
    )
    parser.add_argument(
        "--broadening",
        metavar="ENERGY",
        help='the width of a level, such as "5 meV" (default: 1/12 of the first Landau level)',
    )
    parser.add_argument(
        "--out", type=Path, metavar="OUT", help="where to write (default: ldos/ in the result)"
    )


def run(args: Namespace) -> None:
    """Compute, write and print the spectrum. Collective; rank 0 does the work."""
    point, broadening = position("--at", args.at), _broadening(args.broadening)

    from .._outputs.directory import load_result
    from .._progress import Progress
    from .ldos_files import describe

    result, out = load_result(args.directory), args.out or args.directory / "ldos"

    def work() -> None:
        with Progress(True) as progress:
            progress.stage("computing the density of states")
            spectrum = _computed(result, point, broadening, out)
        print(*describe(spectrum), f"Wrote ldos.png, ldos.csv and ldos.json in {out}", sep="\n")
        for warning in spectrum.summary["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)

    on_root(work)


def _computed(
    result: "Result", point: list[float], broadening: float | None, out: Path | None
) -> "Spectrum":
    import numpy as np

    from .._atomic import require_writable, staged
    from .ldos import local_spectrum
    from .ldos_files import write_spectrum

    if out:
        require_writable(out)
    spectrum = local_spectrum(result, np.array(point), broadening)
    if out:
        with staged(out) as directory:
            write_spectrum(spectrum, directory)
    return spectrum


def _broadening(text: str | None) -> float | None:
    if text is None:
        return None
    value = named_quantity("--broadening", text, "level")
    if not 1e-6 <= value <= 0.2:
        raise InputError(f"--broadening: {text!r} must be from 0.001 meV to 200 meV")
    return value

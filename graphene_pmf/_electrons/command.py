"""`graphene-pmf ldos`: the local density of states of a result's deformed lattice."""

import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._errors import InputError
from .._units import named_quantity, parse_quantity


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
    point, broadening = _point(args.at), _broadening(args.broadening)

    import numpy as np

    from .._atomic import require_writable, staged
    from .._outputs.directory import load_result
    from .._parallel import on_root
    from .._progress import Progress
    from .ldos import local_spectrum
    from .ldos_files import describe, write_spectrum

    result, out = load_result(args.directory), args.out or args.directory / "ldos"

    def work() -> None:
        require_writable(out)
        with Progress(True) as progress:
            progress.stage("computing the density of states")
            spectrum = local_spectrum(result, np.array(point), broadening)
        with staged(out) as directory:
            write_spectrum(spectrum, directory)
        print(*describe(spectrum), f"Wrote ldos.png, ldos.csv and ldos.json in {out}", sep="\n")
        for warning in spectrum.summary["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)

    on_root(work)


def _point(text: str) -> list[float]:
    parts = [part.strip() for part in text.strip().strip("()").split(",")]
    if len(parts) != 2:
        raise InputError(f"--at: {text[:40]!r} is not X,Y; write, for example, --at 2.5,4 (in nm)")
    bare = [bool(re.search(r"[\d.]$", part)) for part in parts]
    try:
        point = [parse_quantity(f"{part} nm" if all(bare) else part, "length") for part in parts]
    except InputError as error:
        raise InputError(f"--at: {error}") from None
    if max(map(abs, point)) > 1e7:
        raise InputError(f"--at: {text[:40]!r} is more than 10 mm from the origin")
    return point


def _broadening(text: str | None) -> float | None:
    if text is None:
        return None
    value = named_quantity("--broadening", text, "level")
    if not 1e-6 <= value <= 0.2:
        raise InputError(f"--broadening: {text!r} must be from 0.001 meV to 200 meV")
    return value

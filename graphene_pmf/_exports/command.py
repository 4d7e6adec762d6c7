"""`graphene-pmf export`: files for fabrication and tight binding, and a report."""

import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._errors import InputError
from .._units import named_quantity
from .request import DEFAULT_LEVELS, FILES, MAX_LEVELS, MAX_TILES, Request


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        action="append",
        metavar="LIST",
        help=f"any of {','.join(FILES)} (default: all that apply; gds only with --levels)",
    )
    parser.add_argument(
        "--tiles", default="1x1", metavar="NxM", help="repeat a periodic cell (default: 1x1)"
    )
    parser.add_argument(
        "--pixel",
        metavar="LENGTH",
        help='the substrate\'s sampling, such as "2 nm" (default: 1/256 of the shorter side)',
    )
    parser.add_argument(
        "--levels",
        type=int,
        metavar="N",
        help=f"the heights in the GDSII masks, from 2 to {MAX_LEVELS} (default: {DEFAULT_LEVELS}); "
        "the case is solved again on these steps",
    )
    parser.add_argument(
        "--resolution",
        metavar="LENGTH",
        help='the width (FWHM) by which the process rounds each step, such as "20 nm" '
        "(default: 1/6 of the substrate's typical wavelength)",
    )
    parser.add_argument(
        "--out", type=Path, metavar="OUT", help="where to write (default: export/ in the result)"
    )


def run(args: Namespace) -> None:
    """Write the files and say what they hold. Collective; rank 0 writes."""
    request = _request(args)

    from .._outputs.directory import load_result
    from .._parallel import on_root
    from .describe import describe
    from .export import export

    out = args.out or args.directory / "export"
    outcome = export(load_result(args.directory), out, request, show=True)

    def show() -> None:
        print(f"Wrote in {out}:")
        for name, facts in outcome["files"].items():
            print(f"  {name:16}" + f"\n{'':18}".join(describe(name, facts)))
        for name, reason in outcome["skipped"].items():
            print(f"Skipped {name}: {reason}")
        for warning in outcome["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)

    on_root(show)


def _request(args: Namespace) -> Request:
    formats = None if args.format is None else _formats(",".join(args.format))
    if args.levels is not None and not 2 <= args.levels <= MAX_LEVELS:
        raise InputError(f"--levels must be from 2 to {MAX_LEVELS}, not {args.levels}")
    if formats and "gds" not in formats and (args.levels or args.resolution):
        raise InputError("--levels and --resolution belong to the masks; add gds to --format")
    pixel, resolution = _length("--pixel", args.pixel), _length("--resolution", args.resolution)
    return Request(formats, _tiles(args.tiles), pixel, args.levels, resolution)


def _formats(text: str) -> tuple[str, ...]:
    names = {name.strip().lower() for name in text.split(",")} - {""}
    if not names or names - set(FILES):
        wrong = min(names - set(FILES), default="")
        raise InputError(f"--format: {wrong[:40]!r} is not one of {', '.join(FILES)}")
    return tuple(name for name in FILES if name in names)


def _tiles(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})(?:\s*[xX×]\s*(\d{1,9}))?", text.strip())
    if match is None:
        raise InputError(f"--tiles: {text[:40]!r} is not NxM; write, for example, --tiles 3x2")
    tiles = int(match[1]), int(match[2] or match[1])
    if not 1 <= min(tiles) <= max(tiles) <= MAX_TILES:
        raise InputError(f"--tiles: each count must be from 1 to {MAX_TILES}, not {text}")
    return tiles


def _length(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    value = named_quantity(flag, text, "length")
    if value < 1e-4:
        raise InputError(f"{flag}: {text!r} must be at least 0.0001 nm")
    return value

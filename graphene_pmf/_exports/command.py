"""`export`, as a command and a function: files for fabrication and tight binding, and a report."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._outputs.analysis import add_flags
from .._outputs.keywords import called_from_python, without_dashes
from .._units import named_quantity
from .request import BITMAPS, DEFAULT_LEVELS, FILES, MAX_LEVELS, MAX_TILES, Request

if TYPE_CHECKING:
    from .._outputs.result import Result

type Tiles = str | int | Sequence[int]


def export(
    result: "Result",
    out: str | PathLike[str],
    *,
    format: str | Iterable[str] | None = None,
    tiles: Tiles | None = None,
    pixel: str | None = None,
    levels: int | None = None,
    resolution: str | None = None,
    invert: bool = False,
) -> dict[str, Any]:
    """Write a result's files into the directory `out`, all or none. Collective.

    Args:
        format: Any of gsf, tiff, png, bmp, stl, gds, xyz, hoppings and report. By default all
            that apply, but for the bitmaps.
        tiles: How often a periodic cell repeats, such as 3x2, or 3 for both directions. In
            Python it may be a pair.
        pixel: The substrate's sampling, such as "2 nm". By default 1/256 of the shorter side.
        levels: The number of heights in the GDSII masks.
        resolution: The width (FWHM) by which the process rounds each step, such as "20 nm". By
            default 1/6 of the substrate's typical wavelength.
        invert: Whether white is etched in the bitmaps, instead of black.

    Returns:
        The facts of each of the `files`, the reason for each format `skipped`, and `warnings`.
    """
    from .export import export as write

    with called_from_python(result):
        request = _request(format, tiles, pixel, levels, resolution, invert)
        outcome = write(result, Path(out), request)
    skipped = {name: without_dashes(reason) for name, reason in outcome["skipped"].items()}
    return outcome | {"skipped": skipped, "warnings": [*map(without_dashes, outcome["warnings"])]}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        action="append",
        metavar="LIST",
        help=f"Any of {','.join(FILES)}. By default all that apply, but gds only with --levels or "
        "[process], and png and bmp only if named.",
    )
    parser.add_argument(
        "--levels",
        type=int,
        metavar="N",
        help=f"The heights in the GDSII masks, from 2 to {MAX_LEVELS}. By default "
        f"{DEFAULT_LEVELS}. The case is solved again on these steps.",
    )
    parser.add_argument("--invert", action="store_true", help="In png and bmp, etch what is white.")
    add_flags(parser, export, ["--tiles NxM", "--pixel LENGTH", "--resolution LENGTH"])


def run(args: Namespace) -> None:
    """Write the files and say what they hold. Collective; rank 0 writes."""
    request = _request(
        args.format, args.tiles, args.pixel, args.levels, args.resolution, args.invert
    )
    from .._outputs.directory import load_result
    from .export import export as write

    write(load_result(args.directory), args.out or args.directory / "export", request, show=True)


def _request(
    format: str | Iterable[str] | None,
    tiles: Tiles | None,
    pixel: str | None,
    levels: int | None,
    resolution: str | None,
    invert: bool,
) -> Request:
    formats = None if format is None else _formats(format)
    bitmaps = {*BITMAPS} & {*(formats or ())}
    if invert and not bitmaps:
        raise InputError("--invert belongs to the bitmaps; add png or bmp to --format")
    if levels is not None and not (isinstance(levels, Integral) and 2 <= levels <= MAX_LEVELS):
        raise InputError(f"--levels must be from 2 to {MAX_LEVELS}, not {levels!r}")
    if formats and "gds" not in formats and (levels or (resolution and not bitmaps)):
        raise InputError("--levels and --resolution belong to the masks; add gds to --format")
    step, rounding = _length("--pixel", pixel), _length("--resolution", resolution)
    return Request(formats, _tiles(tiles), step, levels and int(levels), rounding, bool(invert))


def _formats(given: str | Iterable[str]) -> tuple[str, ...]:
    text = _joined(given, ",")
    names = {name.strip().lower() for name in text.split(",")} - {""}
    if not names or names - set(FILES):
        wrong = min(names - set(FILES), default="")
        raise InputError(f"--format: {wrong[:40]!r} is not one of {', '.join(FILES)}")
    return tuple(name for name in FILES if name in names)


def _joined(given: object, separator: str) -> str:
    """A list as the command line would have it."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return separator.join(map(str, given))
    return str(given)


def _tiles(given: Tiles | None) -> tuple[int, int]:
    text = "1" if given is None else _joined(given, "x")
    match = re.fullmatch(r"(\d{1,9})(?:\s*[xX×]\s*(\d{1,9}))?", text.strip())
    if match is None:
        raise InputError(f"--tiles: {text[:40]!r} is not NxM; write, for example, 3x2")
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

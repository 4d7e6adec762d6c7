"""Deciding which files a result gives, and writing them."""

import json
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from .._atomic import read_record, require_free, staged
from .._electrons.lattice import check_lattice_size, deformed_lattice
from .._errors import InputError
from .._outputs import analysis
from .._outputs.nodes import frame_of
from .._outputs.result import Result
from .._parallel import on_root, world
from .._progress import Progress
from . import atoms, bitmap, gds, images, stl
from .report import write_report
from .request import BITMAPS, FILES, Request
from .substrate import Substrate, raster_of
from .written import Written, warnings_of

MANIFEST = "export.json"


def export(result: Result, out: Path, request: Request, show: bool = False) -> dict[str, Any]:
    """Write the files, all or none, and `show` what they hold. Collective; rank 0 writes.

    Returns the facts of each of the `files`, the reason for each format `skipped`, and `warnings`.
    """
    # What several formats share is computed once, and only when it is needed.
    substrate = cache(lambda: Substrate(result, request))
    lattice = cache(lambda: deformed_lattice(result, request.tiles))
    formats, skipped = _choose(result, request, substrate)
    on_root(lambda: _check_destination(result, out, formats))
    files: dict[str, Written] = {}
    writers: dict[str, Callable[[Path], Written]] = {
        "gsf": lambda path: images.write_gsf(path, substrate()),
        "tiff": lambda path: images.write_tiff(path, substrate()),
        **dict.fromkeys(BITMAPS, lambda path: bitmap.write_bitmap(path, substrate())),
        "stl": lambda path: stl.write_stl(path, substrate().facets, substrate().surface),
        "gds": lambda path: gds.write(path, substrate(), figures),
        "xyz": lambda path: atoms.write_xyz(path, lattice()),
        "hoppings": lambda path: atoms.write_hoppings(path, lattice()),
        "report": lambda path: write_report(path, result, files),
    }

    def write() -> dict[str, Any]:
        with staged(out, MANIFEST, _ours(out)) as directory:
            for name in formats:
                progress.stage(f"writing {FILES[name]}")
                files[FILES[name]] = writers[name](directory / FILES[name])
            facts = {name: file.facts for name, file in files.items()}
            earlier = read_record(out / MANIFEST)
            manifest = {name: earlier[name] for name in earlier if (out / name).exists()} | facts
            (directory / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
        warnings = warnings_of(files) + result._repeated_warnings()
        return {"files": facts, "warnings": warnings, "skipped": skipped}

    with Progress(show and world().rank == 0) as progress:
        figures = gds.solve(substrate(), progress) if "gds" in formats else {}
        outcome = on_root(write)
    if show:
        on_root(lambda: analysis.show(_lines(out, files, skipped), outcome["warnings"]))
    return outcome


def _choose(
    result: Result, request: Request, substrate: Callable[[], Substrate]
) -> tuple[list[str], dict[str, str]]:
    """The formats to write, and why each other is left out. Nothing large is allocated."""
    if request.tiles != (1, 1) and not raster_of(result, request).repeats:
        raise InputError("--tiles: only a periodic cell repeats, if a rectangle or a rhombus")
    if request.pixel and request.pixel > (largest := frame_of(result).sides.min() / 4):
        raise InputError(f"--pixel must be at most {largest:.4g} nm here")
    case, formats, skipped = result.case, [], {}
    stepped = (case.process and case.process.levels) or (case.substrate and case.substrate.depth)
    masks = request.formats or request.levels or request.resolution or stepped
    for name in request.formats or (name for name in FILES if name not in BITMAPS):
        try:
            if name in ("xyz", "hoppings"):
                check_lattice_size(result, request.tiles)
            elif name == "stl":
                substrate().facets.check_size(stl.MAX_PIXELS)
            elif name == "gds":
                gds.check(substrate())
                if not masks:
                    raise InputError("give the number of etch levels, as --levels 8")
            elif name != "report":
                substrate().raster.check_size(images.MAX_PIXELS)
            formats.append(name)
        except InputError as error:
            if request.formats or (name == "gds" and masks):
                raise InputError(f"cannot export {name}: {error}") from None
            skipped[name] = str(error)
    return formats, skipped


def _lines(out: Path, files: dict[str, Written], skipped: dict[str, str]) -> Iterator[str]:
    yield from (f"Misfit of the masks: {file.lead}" for file in files.values() if file.lead)
    yield f"Wrote in {out}:"
    yield from (f"  {name:16}" + f"\n{'':18}".join(file.lines) for name, file in files.items())
    yield from (f"Skipped {name}: {reason}" for name, reason in skipped.items())


def _check_destination(result: Result, out: Path, formats: list[str]) -> None:
    require_free(out, [MANIFEST, *(FILES[name] for name in formats)], _ours(out))
    source = result.case.substrate and result.case.substrate.file
    if source and Path(source).resolve() in [(out / FILES[name]).resolve() for name in formats]:
        raise InputError(f"{source} is the case's own substrate; choose another directory (--out)")


def _ours(out: Path) -> set[str]:
    """The files of an earlier export."""
    entries = read_record(out / MANIFEST)
    known = all(name in FILES.values() and isinstance(e, dict) for name, e in entries.items())
    return {MANIFEST, *entries} if entries and known else set()

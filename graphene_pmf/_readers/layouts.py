"""Layouts: what is drawn on the layers of a GDSII, OASIS or DXF file."""

import gzip
import re
import zlib
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from .._errors import InputError, naming, refusing
from .._units import length_unit
from .layout_worker import Drawing, read_drawing
from .worker import WorkerError, in_own_process

_STARTS = {
    "GDSII": rb"\x00\x06\x00\x02",
    "OASIS": rb"%SEMI-OASIS",
    "DXF": rb"AutoCAD Binary DXF|(\xef\xbb\xbf)?\s*(999\s*\n.*\n\s*)*0\s*\n\s*SECTION",
}
_SUFFIXES = {".gds": "GDSII", ".gds2": "GDSII", ".oas": "OASIS", ".dxf": "DXF"}
_SECONDS, _MEMORY = 120, 4 * 2**30  # that reading may take


def layout_format(path: Path) -> str | None:
    """The format of a layout by its first bytes, or else by its name; None for any other file."""
    packed = path.suffix.lower() == ".gz"
    with (
        refusing(f"{path}: it cannot be read ({{}})", OSError, EOFError, zlib.error),
        (gzip.open if packed else open)(path, "rb") as file,
    ):
        start = file.read(1024)
    named = _SUFFIXES.get(Path(path.stem if packed else path).suffix.lower())
    return next((kind for kind, first in _STARTS.items() if re.match(first, start)), named)


def read_layout(table: Any, key: str, layer: Any = None) -> Drawing:
    """The `layer`, or else the table's own, of the `file` and `cell` that the table `key` names.

    It is in nm. In DXF the table's unit prevails, since CAD programs often leave a wrong one.
    """
    path, given = table.file, table.layer if layer is None else layer
    names = [] if given is None else given if isinstance(given, list) else [given]
    with naming(path):
        kind, status = str(layout_format(path)), path.stat()
        version = status.st_mtime_ns, status.st_size
        found = _read(path, kind, table.cell, tuple(map(str, names)), key, version)
        if not (unit := length_unit(table.unit) if table.unit else found.unit):
            raise InputError(
                f'the drawing does not state its unit; under [{key}], add it as unit = "um"'
            )
        if not all(shapely.area(parts).any() for parts in found.shapes):
            raise InputError("what is drawn on that layer has no area; draw closed shapes")
    (scale, used), notes = (unit, unit) if kind == "DXF" else (1.0, found.unit), []
    if found.unit and not np.isclose(unit, found.unit, rtol=1e-6, atol=0):
        notes.append(
            f"{path.name} gives its unit as {found.unit:g} nm, and {key}.unit as {unit:g} nm. It "
            f"was read in units of {used:g} nm; correct the file, or remove the key"
        )
    shapes = [shapely.transform(parts, lambda xy: scale * xy) for parts in found.shapes]
    return found._replace(shapes=shapes, notes=notes)


@lru_cache(maxsize=4)
def _read(
    path: Path, kind: str, cell: str | None, layers: tuple[str, ...], key: str, version: object
) -> Drawing:
    """Every later step reads its case again, so the answers for a `version` of a file are kept."""
    try:
        call = partial(read_drawing, path, kind, cell, layers, key)
        return in_own_process(call, _SECONDS, _MEMORY)
    except WorkerError as error:
        reason = re.sub(r"^\S*Error: |\[GDSTK\] | '?\S*/layout'?|\.$", "", str(error))
        raise InputError(
            f"it cannot be read as {kind} ({reason}); check that it is complete, or save it again"
        ) from None

"""What `substrate.file` holds, told by its content: Fourier coefficients or a height map."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, naming
from .._types import Array
from . import gwyddion, matrices, xyz
from .arrays import NPY_MAGIC, read_npy
from .coefficients import COLUMNS, Coefficients, read_coefficients
from .columns import COORDINATES, PLANE, comsol_unit, find_header, find_values
from .height_map import HeightMap, MapFile, refuse_holes
from .images import read_grey_picture
from .nanonis import read_sxm
from .points import FEWEST_POINTS, find_grid
from .rows import numeric_separator, read_head, read_matrix, split
from .text import read_start, text_encoding, turns_binary
from .tiff import TIFF_MAGIC, from_instrument, read_tiff
from .vendors import format_of_header, read_vendor

# The formats that are known by how they begin.
_READERS = {
    rb"Gwyddion Simple Field 1\.0\n": gwyddion.read_gsf,
    rb"GWYP": gwyddion.read_gwy,
    rb":NANONIS_VERSION:": read_sxm,
    rb"graphene-pmf substrate, in nm": xyz.read_exported_stl,
    rb"\x89PNG|BM[^\0]*\0": read_grey_picture,
}
_PICTURES = (b"\xff\xd8\xff", b"GIF8")
_HIGHEST = 1e15  # nm; programs mark holes with numbers such as 1e38
_ABRUPT = 3  # how many times the step from blank lines to the scan exceeds that to its next line


def read_substrate(spec: Any) -> Coefficients | HeightMap:
    """Read the file of a case's `[substrate]`."""
    with naming(spec.file):
        with np.errstate(over="ignore", invalid="ignore"):  # what overflows is refused below
            found = _read(MapFile(spec))
        return _validated(spec, found) if isinstance(found, HeightMap) else found


def _read(file: MapFile) -> Coefficients | HeightMap:
    start = read_start(path := file.path)
    for beginning, reader in _READERS.items():
        if re.match(beginning, start):
            return reader(file)
    if start.startswith(NPY_MAGIC):
        if file.spec.channel:
            note = f"substrate.channel has no effect, since {path} is one array; remove the key"
            file.notes.append(note)
        return file.height_map("NumPy array", read_npy(path), None)
    if start.startswith(_PICTURES):
        raise InputError(
            "this is a picture, which does not hold the heights; "
            "export the data as .gsf, as text or as a 16-bit greyscale PNG or TIFF"
        )
    is_tiff = start.startswith(TIFF_MAGIC)
    if is_tiff and path.suffix.lower() in (".tif", ".tiff") and not from_instrument(path):
        return read_tiff(file)
    encoding = None if format_of_header(start) else text_encoding(start)
    if encoding and not turns_binary(path, encoding):
        return _read_text(file)
    if found := read_vendor(file):
        return found
    if is_tiff and not from_instrument(path):
        return read_tiff(file)
    raise InputError(
        "the format is unknown or the file is damaged; export a scan from Gwyddion "
        "as .gsf or text, and save a workbook as CSV"
    )


def _read_text(file: MapFile) -> Coefficients | HeightMap:
    spec, path, head = file.spec, file.path, read_head(file.path)
    for pair in ("m", "n"), ("cos", "sin"):  # with either pair, the lack of the other is told
        if find_header(path, head, {name: COLUMNS[name] for name in pair}):
            return read_coefficients(path)
    names = (*COORDINATES["z"], "height", "h")
    if header := find_header(path, head, PLANE | {"z": names}):
        return xyz.read_named_xyz(file, header)
    sections = matrices.find_sections(path)
    if not (sections and "width" in sections[0].keys) and find_header(path, head, PLANE):
        if (header := find_values(path, head, "z", names, "length")) is None:
            raise InputError("the table has x and y but no height; name that column z_nm")
        return xyz.read_named_xyz(file, header, header.cells[header.columns["z"]])
    if comsol_unit(head):
        raise InputError("export it from COMSOL with the data format Spreadsheet")
    first = sections[0] if sections else None
    if first and any("wsxm ascii matrix" in line.lower() for line in head[: first.start]):
        return matrices.read_wsxm_matrix(file, head, first)
    width = sum(map(bool, split(first.line, numeric_separator(first.line) or " "))) if first else 0
    if first is None or (width == 4 and not (first.keys or spec.size or spec.unit)):
        raise InputError(
            "this is neither Fourier coefficients under the header m,n,cos_nm,sin_nm "
            "nor a height map with a size and a unit; check its header"
        )
    if width == 3 and "width" not in first.keys:
        rows = read_matrix(path, first.start, first.line, first.stop)
        # With a size, a few rows of three may also be a narrow matrix.
        is_table = spec.size is None or len(rows) >= FEWEST_POINTS
        if rows.shape[1] == 3 and (is_table or find_grid(rows[:, :2], rows[:, 2])):
            return xyz.read_bare_xyz(file, rows, head[: first.start])
    return matrices.read_text_matrix(file, sections)


def _validated(spec: Any, found: HeightMap) -> HeightMap:
    width, height = found.size
    if not (1 <= width <= 1e6 and 1 <= height <= 1e6):
        raise InputError(
            f"the map measures {width:g} × {height:g} nm, and each side must be "
            "from 1 nm to 1 mm; check the unit"
        )
    huge = abs(found.heights) > _HIGHEST
    mended_later = spec.crop is not None or spec.fill_holes
    if mended_later and 2 * huge.sum() < huge.size:
        found.heights[huge] = np.nan  # a marker for a hole
    if spec.crop is None and (stopped := _stopped_early(found)):
        if np.isfinite(found.heights).all():
            found = replace(found, notes=(*found.notes, f"{spec.file}: {stopped}"))
        elif not spec.fill_holes:
            raise InputError(f"the map has holes: {stopped}")
    known = found.heights[np.isfinite(found.heights)]
    if not mended_later or not known.size:
        refuse_holes(found.heights)
    if abs(known).max() > _HIGHEST:
        raise InputError(
            f"the map holds a height of {abs(known).max():g} nm, which may stand for "
            "a hole; set substrate.fill_holes = true, or check the unit"
        )
    if np.ptp(known) == 0:
        raise InputError(
            f"the map is flat: every height is {known[0]:g} nm; "
            "export another channel, or leave out substrate.file for a flat substrate"
        )
    return found


def _stopped_early(found: HeightMap) -> str | None:
    """What to tell the user if the lines at the top or the bottom of a map were never scanned."""
    (width, height), count = found.size, len(found.heights)
    for rows, edge in ((found.heights[::-1], "top"), (found.heights, "bottom")):
        if blank := _blank_lines(rows):
            lost = height * blank / count
            low, high = (0, height - lost) if edge == "top" else (lost, height)
            return (
                f"its {edge} {blank} of {count} lines hold no measurement, as in a scan that was "
                "stopped early; leave them out with "
                f'substrate.crop = ["0 nm", "{low:g} nm", "{width:g} nm", "{high:g} nm"]'
            )
    return None


def _blank_lines(rows: Array) -> int:
    """How many of the first rows are NaN or one repeated number, counting one that is so in part.

    A flat surround is one number too, but relief rises from it gradually or in few places.
    """
    blank = np.isnan(rows) if np.isnan(rows[0]).all() else rows == rows[0, 0]
    whole = int(blank.all(axis=1).argmin())
    if whole == 0 or whole > len(rows) - 4:
        return 0
    count = whole + int(blank[whole, 0] or blank[whole, -1])
    if np.isnan(rows[0, 0]):
        return count
    first, second = rows[count : count + 2]
    abrupt = np.median(abs(first - rows[0])) > _ABRUPT * np.median(abs(second - first)) > 0
    return count if abrupt and np.mean(np.diff(first) != 0) > 0.5 else 0

"""What `substrate.file` holds, told by its content: Fourier coefficients or a height map."""

from pathlib import Path

import numpy as np

from .._errors import InputError
from . import coefficients, xyz
from .arrays import NPY_MAGIC, read_npy
from .coefficients import Coefficients, read_coefficients
from .columns import Names, comsol_unit, find_header
from .gwy import GWY_MAGIC, read_gwy
from .gwyddion import GSF_MAGIC, find_sections, header_keys, read_gsf, read_text_matrix
from .height_map import HeightMap, map_size, refuse_holes, unit_length
from .limits import MAX_BYTES
from .nanonis import SXM_MAGIC, read_sxm
from .options import MapOptions
from .regular_grid import find_grid
from .rows import numeric_separator, read_head, read_matrix, split
from .scattered import FEWEST_POINTS
from .text import open_bytes, text_encoding, turns_binary
from .tiff import TIFF_MAGIC, from_instrument, read_tiff
from .vendors import format_of_header, read_vendor
from .wsxm import read_wsxm_matrix

__all__ = ["Coefficients", "HeightMap", "read_substrate"]

_OWN_READERS = {GSF_MAGIC: read_gsf, GWY_MAGIC: read_gwy, SXM_MAGIC: read_sxm}
_PARTS_OF_COEFFICIENTS: list[Names] = [
    {name: coefficients.COLUMNS[name] for name in pair} for pair in (("m", "n"), ("cos", "sin"))
]
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
_HIGHEST = 1e15  # nm; programs mark holes with numbers such as 1e38


def read_substrate(spec: MapOptions) -> Coefficients | HeightMap:
    """Read `spec.file`."""
    assert spec.file is not None
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is refused below
        found = _read(spec, spec.file)
    if isinstance(found, HeightMap):
        _validate(spec, found)
    return found


def _read(spec: MapOptions, path: Path) -> Coefficients | HeightMap:
    with open_bytes(path, MAX_BYTES) as stream:
        start = stream.read(4096)
    for magic, reader in _OWN_READERS.items():
        if start.startswith(magic):
            return reader(spec, path)
    if start.startswith(NPY_MAGIC):
        values = read_npy(path)[::-1]
        size = map_size(spec, None, values.shape)
        return HeightMap(values * unit_length(spec, ""), size, format="NumPy array")
    if start.startswith(_PICTURES):
        raise InputError(
            f"{path}: this is a picture, which does not hold the heights; "
            "export the data as .gsf, as text or as a 16-bit greyscale TIFF"
        )
    is_tiff = start.startswith(TIFF_MAGIC)
    if is_tiff and path.suffix.lower() in (".tif", ".tiff") and not from_instrument(path):
        return read_tiff(spec, path)
    encoding = None if format_of_header(start) else text_encoding(start)
    if encoding and not turns_binary(path, encoding):
        return _read_text(spec, path)
    if found := read_vendor(spec, path):
        return found
    if is_tiff and not from_instrument(path):
        return read_tiff(spec, path)
    raise InputError(
        f"{path}: the format is unknown or the file is damaged; export a scan from Gwyddion "
        "as .gsf or text, and save a workbook as CSV"
    )


def _read_text(spec: MapOptions, path: Path) -> Coefficients | HeightMap:
    head = read_head(path)
    if any(find_header(path, head, names) for names in _PARTS_OF_COEFFICIENTS):
        return read_coefficients(path)
    if header := find_header(path, head, xyz.COLUMNS):
        return xyz.read_named_xyz(spec, header, header_keys(head[: header.start]))
    sections = find_sections(path)
    if not (sections and "width" in sections[0].keys) and find_header(
        path, head, {name: xyz.COLUMNS[name] for name in "xy"}
    ):
        raise InputError(f"{path}: the table has x and y but no height; name that column z_nm")
    if comsol_unit(head):
        raise InputError(f"{path}: export it from COMSOL with the data format Spreadsheet")
    first = sections[0] if sections else None
    if first and any("wsxm ascii matrix" in line.lower() for line in head[: first.start]):
        return read_wsxm_matrix(spec, path, head, first)
    width = sum(map(bool, split(first.line, numeric_separator(first.line) or " "))) if first else 0
    if first is None or (width == 4 and not (first.keys or spec.size or spec.unit)):
        raise InputError(
            f"{path}: this is neither Fourier coefficients under the header m,n,cos_nm,sin_nm "
            "nor a height map with a size and a unit; check its header"
        )
    if width == 3 and "width" not in first.keys:
        rows = read_matrix(path, first.start, first.stop, first.line)
        # With a size, a few rows of three may also be a narrow matrix.
        is_table = spec.size is None or len(rows) >= FEWEST_POINTS
        if rows.shape[1] == 3 and (is_table or find_grid(rows[:, :2], rows[:, 2])):
            return xyz.read_bare_xyz(spec, path, rows, head[: first.start])
    return read_text_matrix(spec, path, sections)


def _validate(spec: MapOptions, found: HeightMap) -> None:
    width, height = found.size
    if not (1 <= width <= 1e6 and 1 <= height <= 1e6):
        raise InputError(
            f"{spec.file}: the map measures {width:g} × {height:g} nm, and each side must be "
            "from 1 nm to 1 mm; check the unit"
        )
    huge = abs(found.heights) > _HIGHEST
    mended_later = spec.crop is not None or spec.fill_holes
    if mended_later and 2 * huge.sum() < huge.size:
        found.heights[huge] = np.nan  # a marker for a hole
    known = found.heights[np.isfinite(found.heights)]
    if not mended_later or not known.size:
        refuse_holes(spec, found.heights)
    if abs(known).max() > _HIGHEST:
        raise InputError(
            f"{spec.file}: the map holds a height of {abs(known).max():g} nm, which may stand for "
            "a hole; set substrate.fill_holes = true, or check the unit"
        )
    if np.ptp(known) == 0:
        raise InputError(
            f"{spec.file}: the map is flat: every height is {known[0]:g} nm; "
            "export another channel, or leave out substrate.file for a flat substrate"
        )

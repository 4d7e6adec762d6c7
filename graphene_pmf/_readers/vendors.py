"""Instruments' own formats, through the optional package SurfaceTopography."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, refusing
from .channels import is_other_signal
from .height_map import HeightMap, MapFile, stated_length
from .limits import check_shape
from .text import read_start

OLDEST = (1, 27, 1)  # of SurfaceTopography; 1.22, for one, turns WSxM scans by half a turn
# How the formats begin whose header is text, and SurfaceTopography's name for each.
_TEXT_HEADERS = {
    r"[\\?]\*": "di",
    r"WSxM(?![^\n]*\s*WSxM ASCII)": "wsxm",
    r"fileformat": "bcr",
    r"fileType": "mi",
    r"\[DataSet\]": "ezd",
    r"aISO|aBCR": "sdf",
}
# Its readers of bare arrays and text are left out: they would guess which axis is x.
_GENERIC = {"xyz", "asc", "npy", "npz", "mat", "h5", "hgt"}
_REMEDY = "export the height channel from Gwyddion as .gsf or text"


def format_of_header(start: bytes) -> str | None:
    """The instrument format that begins with these bytes, if its header is text in any encoding."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    text = text.replace("\r", "\n")
    return next((name for pattern, name in _TEXT_HEADERS.items() if re.match(pattern, text)), None)


def read_vendor(file: MapFile) -> HeightMap | None:
    """The chosen height channel, as Gwyddion shows it; None if no reader knows the file."""
    with warnings.catch_warnings(action="ignore"):
        if (reader := _open(file.path)) is None:
            return None
        with _refusing(reader), reader:
            return _read(file, reader)


def _readers() -> list[Any]:
    try:
        from SurfaceTopography import __version__
        from SurfaceTopography.IO import readers
    except ImportError as error:
        lacking = f"an extra ({error})"
    else:
        if tuple(map(int, re.findall(r"\d+", __version__)[:3])) >= OLDEST:
            return [reader for reader in readers if reader.format() not in _GENERIC]
        lacking = f"a newer SurfaceTopography than {__version__}"
    raise InputError(
        f'an instrument\'s own format needs {lacking}: pip install "graphene-pmf[scans]"; '
        f"or {_REMEDY}"
    )


def _open(path: Path) -> Any:
    """The reader that opens the file. If the file is one's own and it fails, its reason is told."""
    start = read_start(path, 512)
    failures: list[tuple[bool, Any, Exception]] = []
    for reader in _readers():
        if (match := reader.can_read(start).name) == "NO":
            continue
        try:
            return reader(str(path))
        except Exception as error:  # this is also how a reader says that the file is not its own
            kind = type(error).__name__
            sure = match == "YES" or reader.format() == format_of_header(start)
            likely = kind == "UnsupportedFormatFeature" or (
                path.suffix[1:].lower() in reader.file_extensions() and kind != "FileFormatMismatch"
            )
            if sure or likely:
                failures.append((sure, reader, error))
    if not failures:
        return None
    _, reader, reason = max(failures, key=lambda failure: failure[0])
    with _refusing(reader):
        raise reason


def _refusing(reader: Any) -> Any:
    """A damaged file fails in any way that its reader does."""
    message = f"SurfaceTopography cannot read it as {reader.name()} ({{}})"
    return refusing(f"{message}; check that the file is complete, or {_REMEDY}", Exception)


def _read(file: MapFile, reader: Any) -> HeightMap:
    # A channel that is not a height has a pair of units, or says what else it is.
    channels = [
        channel
        for channel in reader.channels
        if channel.dim == 2
        and isinstance(channel.unit, str)
        and getattr(channel, "is_height_channel", True)
    ]
    if not channels:
        names = ", ".join(str(channel.name) for channel in reader.channels[:20])
        raise InputError(f"no channel ({names}) is a map of heights with a unit; {_REMEDY}")
    stored = channels[file.choose([(_name(channel), channel.unit) for channel in channels])]
    nx, ny = stored.nb_grid_pts
    check_shape((ny, nx))
    size, unit = stored.physical_sizes, stated_length(stored.unit, "heights")
    missing = {"physical_sizes": (1, 1)} if size is None else {}  # any will do to read the heights
    if reader.format() == "di":
        size = _nanoscope_size(file.path, stored)
    size = None if size is None else (unit * size[0], unit * size[1])
    # A whole square frame has as many lines as points, or a half or a quarter as many.
    if reader.format() != "di" and size and np.isclose(*size) and ny < nx and nx % ny:
        if file.spec.size is None:
            file.notes.append(
                f"{file.path} says that its {nx} × {ny} pixels fill a square; if the scan was "
                f'stopped early, set substrate.size = ["{size[0]:g} nm", '
                f'"{size[0] * ny / nx:g} nm"], and otherwise set it to the side of the square'
            )
        size = file.spec.size or size
    values = reader.topography(channel_index=stored.index, **missing).heights()
    # SurfaceTopography indexes by (x, y), with y running down from the top of the picture.
    return file.height_map(reader.name(), np.ma.filled(values.astype(float), np.nan).T, size)


def _name(channel: Any) -> str:
    """SurfaceTopography calls every WSxM channel "Default", whatever was recorded."""
    metadata = channel.info.get("raw_metadata") or {}
    recorded = metadata.get("General Info", {}).get("Acquisition channel", "")
    return recorded if is_other_signal(recorded) else str(channel.name)


def _nanoscope_size(path: Path, stored: Any) -> tuple[float, float]:
    """Nanoscope may give the width twice, and the size of the whole frame for a part of one."""
    (width, height), (nx, ny) = stored.physical_sizes, stored.nb_grid_pts
    # The settings of the scan come before the lists of what was recorded.
    settings = read_start(path, 2**20).decode("latin-1").lower().partition("image list")[0]
    planned = dict(re.findall(r"\\(lines|aspect ratio): *(\S.*)", settings))
    aspect = stored.info["raw_metadata"].get("aspect ratio") or "1:1"
    if np.isclose(width, height, rtol=1e-6, atol=0):
        height = width / _ratio(aspect)
    lines = int(planned.get("lines", ny))
    if ny < lines and not np.isclose(width / nx, height / ny, rtol=1e-3, atol=0):
        frame = width / _ratio(planned.get("aspect ratio", aspect))
        if np.isclose(height, frame, rtol=1e-3, atol=0):
            return width, frame * ny / lines
    return width, height


def _ratio(aspect: str) -> float:
    with refusing(f"its Aspect Ratio, {aspect[:20]!r}, is not a ratio; {_REMEDY}", Exception):
        across, along = map(float, aspect.split(":"))
        return across / along

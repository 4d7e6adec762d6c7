"""Instruments' own formats, through the optional package SurfaceTopography."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .channels import choose_channel, is_other_signal
from .height_map import HeightMap, map_size, stated_length
from .limits import check_shape
from .options import MapOptions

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


def read_vendor(spec: MapOptions, path: Path) -> HeightMap | None:
    """The chosen height channel, as Gwyddion shows it; None if no reader knows the file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = _open(path)
        if reader is None:
            return None
        try:
            with reader:
                return _read(spec, path, reader)
        except InputError:
            raise
        except Exception as error:  # a damaged file fails in any way that its reader does
            raise _failure(path, reader, error) from None


def _readers(path: Path) -> list[Any]:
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
        f"{path}: an instrument's own format needs {lacking}: "
        f'pip install "graphene-pmf[scans]"; or {_REMEDY}'
    )


def _open(path: Path) -> Any:
    """The reader that opens the file. If the file is one's own and it fails, its reason is told."""
    with path.open("rb") as stream:
        head = stream.read(512)
    failures: list[tuple[bool, int, InputError]] = []
    for reader in _readers(path):
        match = reader.can_read(head).name
        if match == "NO":
            continue
        try:
            return reader(str(path))
        except Exception as error:  # this is also how a reader says that the file is not its own
            kind = type(error).__name__
            sure = match == "YES" or reader.format() == format_of_header(head)
            likely = kind == "UnsupportedFormatFeature" or (
                path.suffix[1:].lower() in reader.file_extensions() and kind != "FileFormatMismatch"
            )
            if sure or likely:
                failures.append((not sure, len(failures), _failure(path, reader, error)))
    if failures:
        raise min(failures)[2]
    return None


def _failure(path: Path, reader: Any, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    return InputError(
        f"{path}: SurfaceTopography cannot read it as {reader.name()} ({reason}); "
        f"check that the file is complete, or {_REMEDY}"
    )


def _read(spec: MapOptions, path: Path, reader: Any) -> HeightMap:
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
        raise InputError(f"{path}: no channel ({names}) is a map of heights with a unit; {_REMEDY}")
    index, name, notes = choose_channel(spec, [_name(channel) for channel in channels])
    channel = channels[index]
    shape = tuple(channel.nb_grid_pts)[::-1]
    check_shape(path, shape)
    unit = stated_length(spec, channel.unit, "heights")
    sides = channel.physical_sizes
    if reader.format() == "di":
        sides = _nanoscope_sides(path, sides, channel.info["raw_metadata"].get("aspect ratio", ""))
    size = map_size(spec, None if sides is None else (sides[0] * unit, sides[1] * unit), shape)
    missing = {"physical_sizes": (size[0] / unit, size[1] / unit)} if sides is None else {}
    values = reader.topography(channel_index=channel.index, **missing).heights()
    # SurfaceTopography indexes by (x, y), with y running down from the top of the picture.
    heights = np.ma.filled(values.astype(float), np.nan).T[::-1] * unit
    return HeightMap(heights, size, name, reader.name(), notes=notes)


def _name(channel: Any) -> str:
    """SurfaceTopography calls every WSxM channel "Default", whatever was recorded."""
    metadata = channel.info.get("raw_metadata") or {}
    recorded = metadata.get("General Info", {}).get("Acquisition channel", "")
    return recorded if is_other_signal(recorded) else str(channel.name)


def _nanoscope_sides(path: Path, sides: tuple[float, float], aspect: str) -> tuple[float, float]:
    """Nanoscope may give the width twice, and leave the height to the aspect ratio."""
    if not aspect or not np.isclose(sides[0], sides[1], rtol=1e-6, atol=0):
        return sides
    ratio = re.fullmatch(r"(\d*\.?\d+)\s*:\s*(\d*\.?\d+)", aspect)
    if ratio is None or not float(ratio[1]):
        raise InputError(f"{path}: its Aspect Ratio, {aspect[:20]!r}, is not a ratio; {_REMEDY}")
    return sides[0], sides[0] * float(ratio[2]) / float(ratio[1])

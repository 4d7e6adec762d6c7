"""Instruments' own formats, through the optional package SurfaceTopography."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .height_map import HeightMap, choose_channel, map_size, stated_length
from .limits import check_shape
from .options import MapOptions

# Its readers of bare arrays and text are left out: they would guess which axis is x.
_GENERIC = {"xyz", "asc", "npy", "npz", "mat", "h5", "hgt"}
_REMEDY = "export the height channel from Gwyddion as .gsf or text"


def read_vendor(spec: MapOptions, path: Path) -> HeightMap | None:
    """The chosen height channel, as Gwyddion shows it; None if no reader knows the file."""
    try:
        from SurfaceTopography.IO import readers
    except ImportError:
        raise InputError(
            f"{path}: an instrument's own format needs an extra: "
            f'pip install "graphene-pmf[scans]"; or {_REMEDY}'
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = _open(path, readers)
        if reader is None:
            return None
        try:
            with reader:
                return _read(spec, path, reader)
        except InputError:
            raise
        except Exception as error:  # a damaged file fails in any way that its reader does
            raise InputError(
                f"{path}: this {reader.name()} file is cut short or damaged "
                f"({str(error)[:100]}); {_REMEDY}"
            ) from None


def _open(path: Path, readers: list[Any]) -> Any:
    with path.open("rb") as stream:
        head = stream.read(512)
    for reader in readers:
        if reader.format() not in _GENERIC and reader.can_read(head).name != "NO":
            try:
                return reader(str(path))
            except Exception:  # this is how a reader says that the file is not its own
                continue
    return None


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
    index, name, notes = choose_channel(spec, [str(channel.name) for channel in channels])
    channel = channels[index]
    check_shape(path, tuple(channel.nb_grid_pts)[::-1])
    unit = stated_length(spec, channel.unit, "heights")
    sides = channel.physical_sizes
    size = map_size(spec, None if sides is None else (sides[0] * unit, sides[1] * unit))
    missing = {"physical_sizes": (size[0] / unit, size[1] / unit)} if sides is None else {}
    values = reader.topography(channel_index=channel.index, **missing).heights()
    # SurfaceTopography indexes by (x, y), with y running down from the top of the picture.
    heights = np.ma.filled(values.astype(float), np.nan).T[::-1] * unit
    return HeightMap(heights, size, name, reader.name(), notes=notes)

"""Nanonis `.sxm` scans: a text header, then each channel's frames as big-endian floats."""

import re
from pathlib import Path

import numpy as np

from .._errors import InputError
from .channels import choose_channel, in_length_units
from .height_map import HeightMap, map_size, unit_length
from .limits import MAX_BYTES, check_shape
from .options import MapOptions
from .text import decode, open_bytes

SXM_MAGIC = b":NANONIS_VERSION:"
_MAX_HEADER = 2**20
_DIRECTIONS = {"both": ("Forward", "Backward"), "forward": ("Forward",), "backward": ("Backward",)}


def read_sxm(spec: MapOptions, path: Path) -> HeightMap:
    """The chosen frame, as Gwyddion shows it. Lines that were never scanned are NaN."""
    with open_bytes(path, MAX_BYTES) as stream:
        header, marker, _ = stream.read(_MAX_HEADER).partition(b"\x1a\x04")
        parts = re.split(r"(?m)^:(.+):\r?$", decode(header))
        keys = {key: value.strip() for key, value in zip(parts[1::2], parts[2::2], strict=True)}
        try:
            nx, ny = map(int, keys["SCAN_PIXELS"].split())
            width, height = (1e9 * float(side) for side in keys["SCAN_RANGE"].split())
            angle = float(keys.get("SCAN_ANGLE", "0"))
            upwards = {"up": True, "down": False}[keys["SCAN_DIR"].lower()]
            names, units = zip(*_frames(keys["DATA_INFO"]), strict=True)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path}: the Nanonis header is cut short or damaged ({str(error)[:60]}); "
                "copy the file again"
            ) from None
        if keys["NANONIS_VERSION"] == "1":  # it lists the lines before the columns
            nx, ny = ny, nx
        check_shape(path, (ny, nx))
        start, frame = len(header + marker), 4 * nx * ny
        if (found := path.stat().st_size - start) != frame * len(names):
            raise InputError(
                f"{path}: {len(names)} frames of {nx} × {ny} pixels take {frame * len(names)} "
                f"bytes, but there are {found}; the file is cut short or damaged, so copy it again"
            )
        candidates = in_length_units(list(units))
        index, channel, notes = choose_channel(spec, [names[i] for i in candidates])
        stream.seek(start + frame * candidates[index])
        values = np.frombuffer(stream.read(frame), ">f4").reshape(ny, nx).astype(float)
    # The values are in the order in which the tip took them.
    values = values[:: 1 if upwards else -1, :: -1 if "(Backward)" in channel else 1]
    if angle:
        notes += (
            f"{path} was scanned at an angle of {angle:g}°; x runs along its scan lines, "
            "so give sheet.zigzag_angle relative to those",
        )
    heights = values * unit_length(spec, units[candidates[index]])
    size = map_size(spec, (width, height), (ny, nx))
    return HeightMap(heights, size, channel, "Nanonis", notes=notes)


def _frames(table: str) -> list[tuple[str, str]]:
    """The name and unit of each frame, in the order stored."""
    heads, *rows = (line.strip().split("\t") for line in table.splitlines() if line.strip())
    channels = [dict(zip(heads, row, strict=False)) for row in rows]
    return [
        (f"{channel['Name']} ({direction})", channel["Unit"])
        for channel in channels
        for direction in _DIRECTIONS[channel["Direction"].lower()]
    ]

"""Nanonis `.sxm` scans: a text header, then each channel's frames as big-endian floats."""

import re

from .._errors import refusing
from .arrays import raw_frames
from .height_map import HeightMap, MapFile
from .text import decode, read_start

_DAMAGED = "the Nanonis header is cut short or damaged ({}); copy the file again"
_DIRECTIONS = {"both": ("Forward", "Backward"), "forward": ("Forward",), "backward": ("Backward",)}


def read_sxm(file: MapFile) -> HeightMap:
    """The chosen frame, as Gwyddion shows it. Lines that were never scanned are NaN."""
    header, marker, _ = read_start(file.path, 2**20).partition(b"\x1a\x04")
    parts = re.split(r"(?m)^:(.+):\r?$", decode(header))
    keys = {key: value.strip() for key, value in zip(parts[1::2], parts[2::2], strict=True)}
    with refusing(_DAMAGED, KeyError, ValueError, IndexError):
        nx, ny = map(int, keys["SCAN_PIXELS"].split())
        width, height = (1e9 * float(side) for side in keys["SCAN_RANGE"].split())
        angle = float(keys.get("SCAN_ANGLE", "0"))
        upwards = {"up": True, "down": False}[keys["SCAN_DIR"].lower()]
        # Version 1 lists the lines before the columns.
        shape = (nx, ny) if keys["NANONIS_VERSION"] == "1" else (ny, nx)
        index = file.choose(frames := _frames(keys["DATA_INFO"]))
    if angle:
        file.notes.append(
            f"{file.path} was scanned at an angle of {angle:g}°; x runs along its scan lines, "
            "so give sheet.zigzag_angle relative to those"
        )
    values = raw_frames(file.path, len(header + marker), ">f4", len(frames), shape)[index]
    # The values are in the order in which the tip took them.
    values = values[:: -1 if upwards else 1, :: -1 if "(Backward)" in file.channel else 1]
    return file.height_map("Nanonis", values, (width, height))


def _frames(table: str) -> list[tuple[str, str]]:
    """The name and unit of each frame, in the order stored."""
    heads, *rows = (line.strip().split("\t") for line in table.splitlines() if line.strip())
    channels = [dict(zip(heads, row, strict=False)) for row in rows]
    return [
        (f"{channel['Name']} ({direction})", channel["Unit"])
        for channel in channels
        for direction in _DIRECTIONS[channel["Direction"].lower()]
    ]

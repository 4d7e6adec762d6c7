"""Gwyddion's binary files: its own `.gwy`, and the Simple Field `.gsf`."""

import re
import struct
from mmap import ACCESS_READ, mmap
from typing import Any

import numpy as np

from .._errors import InputError, refusing
from .._units import is_unit
from .arrays import raw_frames
from .height_map import HeightMap, MapFile, stated_length
from .text import decode, read_start

_NUMBERS = {b"b": "<b", b"c": "<b", b"i": "<i", b"q": "<q", b"d": "<d"}
_DAMAGED = "this Gwyddion file is cut short or damaged ({}); save it again"


def read_gsf(file: MapFile) -> HeightMap:
    """A text header, one to four NULs, then little-endian floats from the top row down."""
    header = read_start(file.path, 2**20).partition(b"\0")[0]
    pairs = (line.partition("=") for line in decode(header).split("\n"))
    keys = {key.strip(): value.strip() for key, _, value in pairs}
    with refusing(_DAMAGED, KeyError, ValueError):
        shape = int(keys["YRes"]), int(keys["XRes"])
        sides = [float(keys[key]) for key in ("XReal", "YReal") if key in keys]
    (values,) = raw_frames(file.path, len(header) // 4 * 4 + 4, "<f4", 1, shape)
    size = _size(sides, keys.get("XYUnits", "")) if len(sides) == 2 else None
    file.choose([(keys.get("Title", ""), keys.get("ZUnits", ""))])
    if keys.get("Periodic") == "true":
        file.holds_whole_periods()
    return file.height_map("Gwyddion Simple Field", values, size)


@refusing(_DAMAGED, ValueError, struct.error, KeyError, TypeError, AttributeError, RecursionError)
def read_gwy(file: MapFile) -> HeightMap:
    """The chosen height channel. A mask only marks pixels, so they keep their heights."""
    with file.path.open("rb") as stream:
        data = mmap(stream.fileno(), 0, access=ACCESS_READ)
    data.seek(len("GWYP"))
    items = _next_value(data, b"o")
    keys = [key for key in items if re.fullmatch(r"/\d+/data", key)]
    # A Fourier transform has heights too, but its sides are not lengths.
    keys = [key for key in keys if is_unit(_unit(items[key], "xy") or "m", "length")]
    if not keys:
        raise InputError("it holds no image; in Gwyddion, rasterise XYZ data and save it again")
    key = keys[file.choose([(items.get(f"{k}/title", ""), _unit(items[k], "z")) for k in keys])]
    field, mask = items[key], items.get(key.replace("data", "mask"))
    if marked := mask and np.count_nonzero(mask["data"] > 0):
        file.notes.append(
            f"a mask marks {marked} pixels of {file.path}, and their heights were used as they "
            "are; if they are faulty, interpolate under the mask in Gwyddion"
        )
    size = _size([abs(field["xreal"]), abs(field["yreal"])], _unit(field, "xy"))
    return file.height_map("Gwyddion", field["data"].reshape(field["yres"], field["xres"]), size)


def _size(sides: list[float], unit: str) -> list[float] | None:
    return [side * stated_length(unit, "size") for side in sides] if unit else None


def _unit(field: dict[str, Any], axes: str) -> str:
    return field.get(f"si_unit_{axes}", {}).get("unitstr", "")


def _next_value(data: mmap, kind: bytes) -> Any:
    """A `.gwy` file is nested objects of named components. A capital letter's kind is an array.

    Arrays are views of the file, so only the chosen channel is loaded. The package gwyfile would
    load all of them, and fails on the Latin-1 text that instruments leave in the metadata.
    """
    if kind in _NUMBERS:
        return struct.unpack(_NUMBERS[kind], data.read(struct.calcsize(_NUMBERS[kind])))[0]
    if kind == b"s":
        if (end := data.find(b"\0")) < 0:
            raise ValueError("a string has no end")
        return decode(data.read(end + 1 - data.tell())[:-1])
    if kind == b"o":
        _next_value(data, b"s")  # the name of its class
        end, components = struct.unpack("<I", data.read(4))[0] + data.tell(), {}
        while data.tell() < end:
            name = _next_value(data, b"s")
            components[name] = _next_value(data, data.read(1))
        return components
    (count,) = struct.unpack("<I", data.read(4))
    if kind in (b"S", b"O"):
        return [_next_value(data, kind.lower()) for _ in range(count)]
    array = np.frombuffer(data, _NUMBERS[kind.lower()], count, data.tell())
    data.seek(data.tell() + array.nbytes)
    return array

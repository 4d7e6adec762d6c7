"""Gwyddion's own `.gwy` files: nested objects, each a list of named and typed components."""

import mmap
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._units import is_unit
from .channels import choose_channel, in_length_units
from .height_map import HeightMap, map_size, stated_length, unit_length
from .limits import MAX_BYTES, check_shape
from .options import MapOptions
from .text import decode, open_bytes

GWY_MAGIC = b"GWYP"
_NUMBERS = {b"b": "<b", b"c": "<b", b"i": "<i", b"q": "<q", b"d": "<d"}


def read_gwy(spec: MapOptions, path: Path) -> HeightMap:
    """The chosen height channel. A mask only marks pixels, so they keep their heights."""
    with open_bytes(path, MAX_BYTES) as stream:
        data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        return _height_map(spec, path, _Cursor(data, len(GWY_MAGIC)).value(b"o"))
    except InputError:
        raise
    except (ValueError, struct.error, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: this Gwyddion file is cut short or damaged ({str(error)[:100]}); "
            "save it again"
        ) from None


def _height_map(spec: MapOptions, path: Path, items: dict[str, Any]) -> HeightMap:
    keys = [key for key in items if re.fullmatch(r"/\d+/data", key)]
    # A Fourier transform has heights too, but its sides are not lengths.
    keys = [key for key in keys if is_unit(_unit(items[key], "xy") or "m", "length")]
    if not keys:
        raise InputError(
            f"{path}: it holds no image; in Gwyddion, rasterise XYZ data and save it again"
        )
    keys = [keys[i] for i in in_length_units([_unit(items[key], "z") for key in keys])]
    index, channel, notes = choose_channel(spec, [items.get(f"{key}/title", "") for key in keys])
    field = items[keys[index]]
    shape = field["yres"], field["xres"]
    check_shape(path, shape)
    size = None
    if unit := _unit(field, "xy"):
        lateral = stated_length(spec, unit, "size")
        size = abs(field["xreal"]) * lateral, abs(field["yreal"]) * lateral
    heights = field["data"].reshape(shape)[::-1] * unit_length(spec, _unit(field, "z"))
    mask = items.get(keys[index].replace("data", "mask"))
    if marked := mask and np.count_nonzero(mask["data"] > 0):
        notes += (
            f"a mask marks {marked} pixels of {path}, and their heights were used as they are; "
            "if they are faulty, interpolate under the mask in Gwyddion",
        )
    return HeightMap(heights, map_size(spec, size, shape), channel, "Gwyddion", notes=notes)


def _unit(field: dict[str, Any], axes: str) -> str:
    return field.get(f"si_unit_{axes}", {}).get("unitstr", "")


class _Cursor:
    """A position in the file. Arrays are views of it, so only the chosen channel is loaded."""

    def __init__(self, data: mmap.mmap, position: int) -> None:
        self.data, self.position = data, position

    def value(self, kind: bytes) -> Any:
        """The next value. A capital letter is an array of the small letter's type."""
        if kind in _NUMBERS:
            return self._number(_NUMBERS[kind])
        if kind == b"s":
            return self._string()
        if kind == b"o":
            return self._object()
        count = self._number("<I")
        if kind in (b"S", b"O"):
            return [self.value(kind.lower()) for _ in range(count)]
        array = np.frombuffer(self.data, _NUMBERS[kind.lower()], count, self.position)
        self.position += array.nbytes
        return array

    def _number(self, layout: str) -> Any:
        (number,) = struct.unpack_from(layout, self.data, self.position)
        self.position += struct.calcsize(layout)
        return number

    def _string(self) -> str:
        start, end = self.position, self.data.find(b"\0", self.position)
        if end < 0:
            raise ValueError("a string has no end")
        self.position = end + 1
        return decode(self.data[start:end])

    def _object(self) -> dict[str, Any]:
        self._string()  # the name of its class
        end = self._number("<I") + self.position
        components = {}
        while self.position < end:
            name = self._string()
            components[name] = self.value(self._number("c"))
        return components

"""A measured topography, and the rules for its channel, size and unit that all formats share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from .._units import is_unit, length_unit, unit_factor
from .channels import height_channels, listed
from .limits import check_shape

_ROUNDING = 1e-3  # files give their size to about four digits


@dataclass(frozen=True, eq=False)
class HeightMap:
    """Heights on a regular grid over the rectangle from 0 to `size`."""

    heights: Array  # (ny, nx), nm; row 0 has the lowest y
    size: tuple[float, float]  # nm
    channel: str = ""
    format: str = ""
    offset: tuple[float, float] = (0.5, 0.5)  # of the first value from the corner, in pixels
    notes: tuple[str, ...] = ()

    def describe(self) -> dict[str, Any]:
        """What was read, before any cropping or levelling."""
        known = self.heights[np.isfinite(self.heights)]
        return {
            "size_nm": [float(side) for side in self.size],
            "rms_nm": float(known.std()),
            "range_nm": float(np.ptp(known)),
            "pixels": list(self.heights.shape[::-1]),
            "channel": self.channel,
            "format": self.format,
        }


class MapFile:
    """A file while it is read. A format's reader calls `choose`, and ends with `height_map`."""

    def __init__(self, spec: Any) -> None:
        self.spec, self.path = spec, spec.file  # the case's [substrate], with lengths in nm
        self.channel = self.unit = ""  # of the heights; "" if the file gives none
        self.notes: list[str] = []

    def choose(self, channels: list[tuple[str, str]]) -> int:
        """Which of the channels with these names and units to read."""
        heights = height_channels(channels, self.spec.channel)
        self.channel, *others = heights
        if others:
            self.notes.append(
                f"{self.path} has several height channels ({listed(heights)}) and the first was "
                f'read; choose one under [substrate], as in channel = "{others[-1]}"'
            )
        self.unit = channels[heights[self.channel]][1]
        return heights[self.channel]

    def holds_whole_periods(self) -> None:
        """Note that an export says so, unless the case knows it or uses only a part."""
        if not (self.spec.periodic or self.spec.crop):
            self.notes.append(
                f"{self.path} holds whole periods of an exported cell, but is read as a measured "
                "scan, and may lie shifted under the domain; set substrate.periodic = true"
            )

    def height_map(
        self, format: str, values: Array, size: Sequence[float] | None, unit: float | None = None
    ) -> HeightMap:
        """The map of these values, whose top row comes first. `size` is the file's own, in nm.

        `unit` is the nm in a value of 1, if that is not the channel's unit.
        """
        check_shape(values.shape)
        size = self._size(size, values.shape)
        heights = values[::-1].astype(float)
        heights *= unit or self.unit_length(self.unit)
        return HeightMap(heights, size, self.channel, format, notes=tuple(self.notes))

    def unit_length(self, stated: str, what: str = "heights") -> float:
        """The nm in one unit, from the file or the case. Where both give it they must agree."""
        given = self.spec.unit and length_unit(self.spec.unit)
        if not (factor := stated_length(stated, what) if stated else given):
            raise InputError(
                f'the unit of the {what} is unknown; under [substrate], add it as in unit = "nm"'
            )
        if given and not np.isclose(given, factor, rtol=1e-6, atol=0):
            raise InputError(
                f"the file gives its {what} in {stated}, and substrate.unit differs; "
                "remove that key"
            )
        return factor

    def _size(self, stated: Sequence[float] | None, shape: tuple[int, ...]) -> tuple[float, float]:
        """Where the file and the case both give the size, they must agree to one pixel.

        Some programs measure between the outermost points, and others between the outer edges of
        their pixels. The file's size is then used.
        """
        given = self.spec.size
        if stated is None:
            if given is None:
                unit = "" if self.spec.unit else ' and, if it has no height unit, unit = "nm"'
                raise InputError(
                    f"the file does not give its size with a unit; under [substrate], "
                    f'add width and height as in size = ["2 um", "1 um"]{unit}'
                )
            return given
        difference = abs(np.subtract(given or stated, stated))
        if (difference > np.abs(stated) * (_ROUNDING + 1 / (np.array(shape[::-1]) - 1))).any():
            raise InputError(
                f"the file gives its size as {stated[0]:g} × {stated[1]:g} nm, "
                "and substrate.size differs; remove that key"
            )
        if given and np.allclose(given, stated, rtol=_ROUNDING, atol=0):
            return given
        return float(stated[0]), float(stated[1])


def stated_length(unit: str, what: str) -> float:
    """The nm in a unit that the file states."""
    if not is_unit(unit, "length"):
        raise InputError(
            f"the unit of the {what} is {unit[:40]!r}, which is not a known length; "
            "export a height channel, in a unit such as m, um or nm"
        )
    return unit_factor(unit, "length")


def refuse_holes(heights: Array) -> None:
    """InputError if a pixel has no height."""
    holes = ~np.isfinite(heights)
    if holes.any():
        row, column = np.unravel_index(holes[::-1].argmax(), holes.shape)
        raise InputError(
            f"the map has holes: {holes.sum()} of {holes.size} pixels are missing or "
            f"NaN, the first in row {row + 1} from the top, column {column + 1}; "
            "set substrate.fill_holes = true, or leave them out with substrate.crop"
        )

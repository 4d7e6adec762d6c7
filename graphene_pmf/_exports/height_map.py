"""The substrate on a rectangular grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._geometry.frame import Frame
from .._types import Array, Field

_CHUNK = 200_000  # points at a time


@dataclass(frozen=True, eq=False)
class Raster:
    """A rectangle that is divided into pixels and repeated. All pairs are (x, y)."""

    origin: Array  # the lower left corner, nm
    period: Array  # nm
    pixels: Array  # in one period
    tiles: tuple[int, int]
    repeats: bool

    @classmethod
    def over(cls, frame: Frame, pixel: float, tiles: tuple[int, int], repeats: bool) -> "Raster":
        """The box around a flake or a cell. That of a rhombus is a period too, of two cells."""
        period = np.ptp(frame.bounds, axis=0)
        cells = frame.fractional(frame.origin + np.diag(period))
        whole = frame.periodic and np.allclose(cells, np.rint(cells), rtol=0, atol=1e-6)
        pixels = np.clip(np.rint(period / pixel), 1, 2**30).astype(np.int64)
        return cls(
            frame.origin if whole else frame.bounds[0], period, pixels, tiles, repeats and whole
        )

    @property
    def frame(self) -> Frame:
        return Frame.box(self.origin, self.origin + self.period, self.repeats)

    @property
    def size(self) -> Array:
        return self.period * self.tiles

    @property
    def step(self) -> Array:
        return self.period / self.pixels

    @property
    def facts(self) -> dict[str, Any]:
        return {"size_nm": self.size.tolist(), "pixels": (self.pixels * self.tiles).tolist()}

    def check_size(self, limit: int, tiled: bool = True) -> None:
        """InputError if there are more than `limit` pixels: in all, or else in one period."""
        nx, ny = (self.pixels * (self.tiles if tiled else 1)).tolist()
        if nx * ny > limit:
            remedy = " or fewer --tiles" if tiled and self.tiles != (1, 1) else ""
            raise InputError(
                f"{nx:,} × {ny:,} pixels are more than the limit of {limit:,}; "
                f"use a larger --pixel than {self.step.max():.3g} nm{remedy}"
            )

    def centres(self, surface: Field) -> Array:
        """The heights [row, column] at the pixel centres of one period, top row first."""
        x, y = (self.origin[k] + (np.arange(self.pixels[k]) + 0.5) * self.step[k] for k in (0, 1))
        return _heights(surface, x, y[::-1])

    def corners(self, surface: Field) -> Array:
        """The heights [j, i] at the pixel corners of one period, with y ascending."""
        x, y = (self.origin[k] + np.arange(self.pixels[k] + 1) * self.step[k] for k in (0, 1))
        return _heights(surface, x, y)


def _heights(surface: Field, x: Array, y: Array) -> Array:
    heights, rows = np.empty((len(y), len(x))), max(1, _CHUNK // len(x))
    for start in range(0, len(y), rows):
        points = np.stack(np.meshgrid(x, y[start : start + rows]), axis=-1).reshape(-1, 2)
        heights[start : start + rows] = surface(points)[:, 0].reshape(-1, len(x))
    return heights

"""A rectangle of pixels that knows where it lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._geometry.frame import Frame
from .._types import Array, Field
from .grid_surface import GridSurface


@dataclass(frozen=True, eq=False)
class MapRegion:
    """heights[j, i] at the pixel centres of a frame."""

    heights: Array
    frame: Frame

    @classmethod
    def of(cls, surface: Field, frame: Frame, counts: Array) -> "MapRegion":
        """A surface at this many pixels along each side."""
        return cls(surface(frame.grid(*counts))[:, 0].reshape(counts).T, frame)

    @property
    def counts(self) -> Array:
        return np.array(self.heights.shape[::-1])

    @property
    def pixel(self) -> Array:
        return self.frame.sides / self.counts

    @property
    def points(self) -> Array:
        """The centres [j, i] of the pixels."""
        return self.frame.grid(*self.counts).reshape(*self.counts, 2).swapaxes(0, 1)

    @cached_property
    def surface(self) -> GridSurface:
        return GridSurface(self.heights, self.frame)

    @property
    def slope(self) -> float:
        """The rms slope along the two axes, not counting a tilt or the seam."""
        rises = [np.diff(self.heights, axis=axis).std() for axis in (1, 0)]
        return float(np.hypot(*rises / self.pixel))

    def at(self, points: Array, order: int = 3) -> Array:
        """The heights at points (..., 2), by a spline of this order."""
        index = np.moveaxis(self.frame.fractional(points) * self.counts - 0.5, -1, 0)[::-1]
        mode = "grid-wrap" if self.frame.periodic else "nearest"
        return scipy.ndimage.map_coordinates(self.heights, index, order=order, mode=mode)

    def thinned(self, most: int) -> "MapRegion":
        """Every so many pixels, so that at most this many are left along a side."""
        every = -(-self.counts // most)
        heights = self.heights[:: every[1], :: every[0]]
        low = self.frame.origin - (every - 1) / 2 * self.pixel
        high = low + heights.shape[::-1] * every * self.pixel
        return MapRegion(heights, Frame.box(low, high, False))

    def part(self, low: Array, high: Array) -> "MapRegion":
        """The pixels from index `low` up to `high`, as far as there are any."""
        low, high = np.maximum(low, 0).astype(int), np.minimum(high, self.counts).astype(int)
        first, last = self.frame.cartesian(np.array([low, high]) / self.counts)
        return MapRegion(
            self.heights[low[1] : high[1], low[0] : high[0]], Frame.box(first, last, False)
        )

    def around(self, frame: Frame, reach: float) -> "MapRegion":
        """The pixels under the box around `frame`, and `reach` nm more on each side."""
        low, high = (frame.bounds - self.frame.origin) / self.pixel
        spare = reach / self.pixel
        return self.part(np.floor(low - spare + 1e-6), np.ceil(high + spare - 1e-6))

    def resampled(self, frame: Frame) -> "MapRegion":
        """The heights on a grid of `frame` that is about as fine as their own."""
        steps = abs(frame.vectors / self.pixel).sum(axis=1)
        counts = np.clip(np.ceil(steps), 8, 2048).astype(int)
        return MapRegion.of(self.surface, frame, counts)

    def without_plane(self, fitted: "MapRegion | None" = None) -> Array:
        """The heights less the least-squares plane of `fitted`; by default, their own."""
        fitted = fitted or self
        own, mean = fitted.points - fitted.frame.centre, fitted.heights.mean()
        slopes = np.tensordot(fitted.heights - mean, own, 2) / np.sum(own**2, axis=(0, 1))
        return self.heights - mean - (self.points - fitted.frame.centre) @ slopes

"""Recognising a regular grid in a list of points, in any order and with rounded coordinates."""

from dataclasses import dataclass

import numpy as np

from .._types import Array

_ROUNDING = 0.1  # of a step


@dataclass(frozen=True, eq=False)
class RegularGrid:
    """values[j, i] belongs to the point start + (i, j) · step. It is NaN where none was given."""

    start: Array
    step: Array
    values: Array

    @property
    def counts(self) -> Array:
        return np.array(self.values.shape[::-1])


def find_grid(points: Array, values: Array) -> RegularGrid | None:
    """The grid that the points fill to more than half, each node at most once."""
    x, y = _axis(points[:, 0]), _axis(points[:, 1])
    if x is None or y is None:
        return None
    (x0, dx, i), (y0, dy, j) = x, y
    shape = int(j.max()) + 1, int(i.max()) + 1
    if shape[0] * shape[1] >= 2 * len(values):
        return None
    grid = np.full(shape, np.nan)
    grid[j, i] = values
    if not np.array_equal(grid[j, i], values, equal_nan=True):  # two values for one node
        return None
    return RegularGrid(np.array([x0, y0]), np.array([dx, dy]), grid)


def _axis(coordinates: Array) -> tuple[float, float, Array] | None:
    """The first position, the step and each point's index, if the positions are evenly spaced."""
    distinct = np.unique(coordinates)
    if len(distinct) < 2 or not np.isfinite(distinct).all():
        return None
    gaps = np.diff(distinct)
    line = np.concatenate([[0], np.cumsum(gaps > 0.3 * gaps.max())])
    positions = np.bincount(line, distinct) / np.bincount(line)
    steps = np.round(np.diff(positions) / np.median(np.diff(positions)))
    if not steps.any():
        return None
    numbers = np.concatenate([[0], np.cumsum(steps)])
    step, start = np.polyfit(numbers, positions, 1)
    if abs(distinct - start - step * numbers[line]).max() > _ROUNDING * step:
        return None
    return start, step, np.rint((coordinates - start) / step).astype(np.int32)

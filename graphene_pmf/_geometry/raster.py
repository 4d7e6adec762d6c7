"""Interpolation of values on a regular grid: cubic where they are smooth, bounded at a jump."""

import numpy as np
import scipy

from .._readers.points import RegularGrid
from .._types import Array, Field
from .frame import Frame

_PAD = 8  # nodes added on each side
_CUBIC_UP_TO = 2**21  # nodes; a finer grid than any mesh needs no more than linear interpolation


def pixel_field(values: Array, frame: Frame, periodic: bool) -> Field:
    """The field of values[j, i] at the centres of pixels that fill the frame."""
    step = 1 / np.array(values.shape[::-1])
    return grid_field(RegularGrid(step / 2, step, values), frame.fractional, periodic)


def grid_field(grid: RegularGrid, coordinates: Field, periodic: bool) -> Field:
    """The field of a grid in these coordinates. Beyond its edge it wraps, or runs on for a step."""
    if periodic:
        padded = np.pad(grid.values, _PAD, mode="wrap")
    else:
        padded = np.pad(grid.values, _PAD, mode="reflect", reflect_type="odd")
    if cubic := grid.values.size <= _CUBIC_UP_TO:
        low, high = -_ceiling(-padded), _ceiling(padded)
        padded = scipy.ndimage.spline_filter(padded, 3, mode="mirror")
    start, step, counts = grid.start, grid.step, grid.counts

    def field(points: Array) -> Array:
        positions = (coordinates(points) - start) / step
        where = np.clip(positions % counts if periodic else positions, -1, counts).T[::-1] + _PAD
        if not cubic:
            return scipy.ndimage.map_coordinates(padded, where, order=1)
        values = scipy.ndimage.map_coordinates(padded, where, order=3, prefilter=False)
        j, i = where.astype(int)
        return np.clip(values, low[j, i], high[j, i])

    return field


def _ceiling(values: Array) -> Array:
    """For each cell, the most that a smooth function with these values can reach in it.

    It may top its corners only where the values are concave at both ends of an edge and at one
    more node in line with it. That is so neither at a jump nor on a narrow plateau.
    """

    def bulge(array: Array) -> Array:
        concave = np.maximum(-np.diff(array, 2, axis=0, prepend=array[:1], append=array[-1:]), 0)
        padded = np.pad(concave, [(1, 1), (0, 0)], mode="edge")
        room = np.minimum(concave[1:], concave[:-1]) / 4
        room = np.minimum(room, np.maximum(padded[3:], padded[:-3]))
        return np.maximum(room[:, 1:], room[:, :-1])

    corners = np.maximum(values[1:], values[:-1])
    return np.maximum(corners[:, 1:], corners[:, :-1]) + bulge(values) + bulge(values.T).T

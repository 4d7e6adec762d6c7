"""Heights at scattered points, interpolated on a regular grid."""

from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import Array
from .limits import MAX_SCATTERED
from .regular_grid import RegularGrid

FEWEST_POINTS = 64  # for a grid of 8 × 8
_GAP = 3  # in pixels; among a million random points, hardly any pixel is this far from all
_NEIGHBOURS = 8  # that give the slope at the rim


def regrid(path: Path, points: Array, heights: Array) -> RegularGrid:
    """A grid over the box around the points, with about one pixel for each. Gaps are NaN."""
    from scipy.interpolate import CloughTocher2DInterpolator
    from scipy.spatial import KDTree, QhullError

    if len(points) > MAX_SCATTERED:
        raise InputError(
            f"{path}: {len(points)} points that are not on an evenly spaced grid are more than "
            f"the limit of {MAX_SCATTERED}; resample them on one"
        )
    known = np.isfinite(heights)
    points, heights = merged(path, points[known], heights[known])
    low, sides = points.min(axis=0), np.ptp(points, axis=0)
    spacing = np.sqrt(sides.prod() / len(points))
    no_area = InputError(f"{path}: the points lie along a line, as in a profile; a map is needed")
    if not sides.min() > 2 * spacing > 0:
        raise no_area
    points = points - low
    counts = np.rint(sides / spacing).astype(int)
    step = sides / counts
    nodes = np.stack(np.meshgrid(*map(np.arange, counts)), axis=-1).reshape(-1, 2) * step + step / 2
    try:
        cubic = CloughTocher2DInterpolator(points, heights)
    except QhullError:
        raise no_area from None
    values = cubic(nodes)
    distance, near = KDTree(points).query(nodes, _NEIGHBOURS)
    # The triangles along the rim are slivers, in which a cubic strays far.
    corners = points[cubic.tri.simplices[cubic.tri.find_simplex(nodes)]]
    rim = np.isnan(values) | (np.ptp(corners, axis=1).max(axis=1) > 2 * _GAP * spacing)
    values[rim] = planes(nodes[rim], points[near[rim]], heights[near[rim]])
    values[distance[:, 0] > _GAP * spacing] = np.nan
    return RegularGrid(low + step / 2, step, values.reshape(counts[::-1]))


def merged(path: Path, points: Array, values: Array) -> tuple[Array, Array]:
    """Each point once."""
    _, first, which = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
    differs = abs(values - values[first][which]) > 1e-3 * np.ptp(values)
    if differs.any():
        x, y = points[differs][0]
        raise InputError(f"{path}: the point ({x:g}, {y:g}) nm has two different values; keep one")
    return points[first], values[first]


def planes(nodes: Array, points: Array, values: Array) -> Array:
    """At each node, the plane through its nearest point with the slope of the next nearest."""
    offsets, rises = points - points[:, :1], values - values[:, :1]
    slopes = (np.linalg.pinv(offsets, rcond=0.05) @ rises[..., None])[..., 0]
    return values[:, 0] + (slopes * (nodes - points[:, 0])).sum(axis=1)

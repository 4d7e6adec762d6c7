"""The geometry of a result's nodes: its cell, its outline, and values between the nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from .._geometry.frame import Frame
from .._geometry.triangulation import barycentric, cross, directed_edges, outer_edges
from .._surfaces.laws import mohr_circle
from .._types import Array

if TYPE_CHECKING:
    from .result import Result

FLOOR = 0.05  # of a substrate's relief: the height up to which a point counts as on its floor
_CROWDED = 0.45  # a share of the substrate that is too much for features on a level floor
_ROUND_OFF = 1e-9  # of the sheet's size: a point this close to its outline is on it
_FINDERS: WeakKeyDictionary[Result, Callable] = WeakKeyDictionary()  # they are slow to build


def frame_of(result: Result) -> Frame:
    """The periodic cell of a result, or the box around its flake as that was solved."""
    if cell := result.summary.get("cell"):
        origin, vectors = (np.array(cell[key], dtype=float) for key in ("origin_nm", "vectors_nm"))
        return Frame(origin, vectors, bool(cell["periodic"])).around(result.fields["xy_nm"])
    domain, xy = result.case.domain, result.fields["xy_nm"]
    if domain.shape == "rhombus" and domain.size:
        return Frame.rhombus(domain.size[0], domain.periodic)
    return Frame.box(xy.min(axis=0), xy.max(axis=0), domain.periodic)


def zigzag_angle(result: Result) -> float:
    """The angle in degrees that was solved with, which a user's control may have set."""
    controls = result.summary.get("controls", {})
    return controls.get("zigzag_angle_deg", result.case.sheet.zigzag_angle)


def repeats(result: Result) -> bool:
    """Whether the sheet is periodic in truth; a scan only closes on itself through its margin."""
    return frame_of(result).periodic and "margin" not in result.fields


def marked(result: Result, *names: str) -> Array:
    """The nodes that are in any of these masks. A result need not have them."""
    none = np.zeros(len(result.fields["xy_nm"]), dtype=bool)
    return np.any([result.fields.get(name, none) for name in names], axis=0)


def untrusted(result: Result) -> Array:
    """The nodes where B is not reliable: a scan's margin, and what the mesh does not resolve."""
    return marked(result, "margin", "unresolved")


def largest_strain(result: Result) -> Array:
    """The size of the larger principal strain at each node."""
    mean, shear = mohr_circle(result.fields["strain"].T)
    return abs(mean) + shear


def close_up(result: Result) -> Frame | None:
    """A square about the features on a level substrate, with the sheet that hangs from them.

    None if they fill a flake, or if there are none, or a target, which is for all of the sheet.
    """
    fields, frame, areas = result.fields, frame_of(result), node_areas(result)
    if "contact" not in fields or "target_0" in fields or "margin" in fields:
        return None
    z, free = fields["substrate_nm"], ~fields["contact"]
    relief = abs(z - np.quantile(z, 0.5, weights=areas, method="inverted_cdf"))
    raised = relief > FLOOR * relief.max()
    free &= np.average(free, weights=areas) < 0.5  # a sheet on the tops hangs from them everywhere
    if not (raised | free).any() or np.average(raised, weights=areas) > _CROWDED:
        return None
    xy = fields["xy_nm"][shown := raised | free]
    centre = xy[np.argmax(relief[shown] + fields["gap_nm"][shown])]
    for _ in range(3):  # in a periodic cell, which image of a point is the nearest depends on it
        centre = centre + np.average(frame.shortest(xy - centre), axis=0, weights=areas[shown])
    reach = abs(frame.shortest(xy - centre)).max(axis=1) + np.sqrt(areas[shown])
    half = min((reach * np.where(free[shown], 1.6, 2.0)).max(), 0.65 * frame.length)
    if not frame.periodic and half > 0.4 * frame.length:
        return None
    return Frame.box(centre - half, centre + half, False)


def node_grid(result: Result) -> Array | None:
    """Node numbers [i, j] at ξ = (i/n1, j/n2), seam included; None for an unstructured mesh."""
    xi = frame_of(result).fractional(result.fields["xy_nm"])
    counts = np.array([1 + np.count_nonzero(np.diff(np.sort(x)) > 1e-7) for x in xi.T])
    if counts.prod() != len(xi) or len(result.fields["triangles"]) != 2 * (counts - 1).prod():
        return None
    index = np.rint(xi * (counts - 1)).astype(int)
    if abs(index / (counts - 1) - xi).max() > 1e-7 or abs(xi - 0.5).max() > 0.5 + 1e-6:
        return None
    grid = np.full(counts, -1)
    grid[index[:, 0], index[:, 1]] = np.arange(len(xi))
    return grid if grid.min() >= 0 else None


def outline(result: Result) -> Array:
    """The pairs of nodes (E, 2) that bound the mesh."""
    triangles = result.fields["triangles"].astype(np.int64)
    return directed_edges(triangles)[outer_edges(triangles)]


def node_areas(result: Result) -> Array:
    """The area in nm² that belongs to each node."""
    xy, triangles = result.fields["xy_nm"], result.fields["triangles"]
    a, b, c = xy[triangles.T]
    return np.bincount(triangles.ravel(), np.repeat(abs(cross(b - a, c - a)) / 6, 3), len(xy))


class Sampler:
    """Linear interpolation from the nodes to points (Q, 2). A periodic cell repeats, if `tiled`."""

    def __init__(self, result: Result, points: Array, tiled: bool = True) -> None:
        frame, grid = frame_of(result), node_grid(result)
        points = frame.wrap(points) if tiled else points
        self._nodes, self._weights, self.inside = (
            _in_triangles(result, points) if grid is None else _in_grid(grid, frame, points)
        )
        self._weights[~self.inside] = np.nan

    def __call__(self, values: Array) -> Array:
        """Values (P, ...) at the points, and NaN off the sheet. A mask gives a mask."""
        found = np.einsum("qk,qk...->q...", self._weights, values[self._nodes])
        return found > 0.5 if values.dtype == bool else found


def _in_grid(grid: Array, frame: Frame, points: Array) -> tuple[Array, Array, Array]:
    """The nodes around each point, their weights, and whether the point is on the sheet."""
    xi, divisions = frame.fractional(points), np.array(grid.shape) - 1
    corner = np.clip(np.floor(xi * divisions), 0, divisions - 1).astype(int)
    (i, j), (s, t) = corner.T, (xi * divisions - corner).T
    nodes = np.stack([grid[i, j], grid[i + 1, j], grid[i, j + 1], grid[i + 1, j + 1]], axis=1)
    weights = np.stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t], axis=1)
    return nodes, weights, (abs(xi - 0.5) <= 0.5 + _ROUND_OFF).all(axis=1)


def _in_triangles(result: Result, points: Array) -> tuple[Array, Array, Array]:
    """The same on an unstructured mesh."""
    from matplotlib.tri import Triangulation

    xy, triangles = result.fields["xy_nm"], result.fields["triangles"]
    if result not in _FINDERS:
        _FINDERS[result] = Triangulation(xy[:, 0], xy[:, 1], triangles).get_trifinder()
    find, hair = _FINDERS[result], _ROUND_OFF * frame_of(result).length
    found = np.asarray(find(*points.T))
    for turn in np.arange(8) * np.pi / 4 + 0.1:  # askew, so as not to run along a straight side
        x, y = points[found < 0].T
        found[found < 0] = find(x + hair * np.cos(turn), y + hair * np.sin(turn))
    return triangles[found], barycentric(xy[triangles[found]], points), found >= 0

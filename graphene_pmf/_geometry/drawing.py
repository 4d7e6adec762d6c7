"""Outlines as a mask writer takes them: few vertices, on a grid, that pass a design-rule check.

A tile is the rectangle from 0 to `period`. `on_grid` counts lengths in steps of the grid.
"""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry, affinity

from .._types import Array
from .triangulation import cross

MOST_VERTICES = 199  # of a polygon in the first GDSII standard, which some writers still hold to
# A checker measures between any two edges that face each other, so across a round end it finds
# 1/√2 of the line's width, and less once that end is a polygon. It is held to this share.
_CHECKED = 0.65
_TRIES = 1000  # at redrawing a sharp end; a hundred are usually enough
_BULGE = 0.1  # of the checked width: how far a vertex there may stand outside of the curve
_IN_LINE = 0.8  # KLayout takes two edges for one if their corner stands out by less than this
_EXACT = 2.0**-14  # shapes are cut on a grid this fine, so that the pieces fit without a crack


def polygons(shape: Geometry | Array) -> Array:
    """The polygons in a shape, anticlockwise, without the lines and points that clipping leaves."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.orient_polygons(parts[shapely.area(parts) > 0])


def edges(shape: Geometry) -> Array:
    """The start and end (N, 2, 2) of each edge, which has the shape on its left."""
    rings = shapely.get_rings(polygons(shape))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]


def clipped(shape: Geometry, low: Array | float, high: Array) -> Geometry:
    box = shapely.box(*np.broadcast_to(low, 2), *high)
    return shapely.MultiPolygon([*polygons(shapely.intersection(shape, box, grid_size=_EXACT))])


def surrounded(tile: Geometry, period: Array, spare: float, repeats: bool) -> Geometry:
    """The tile with its neighbours, as far as `spare`. If it does not repeat, they mirror it."""
    copies, period = [], np.rint(period / _EXACT) * _EXACT
    for place in product(*(range(-n, n + 1) for n in np.ceil(spare / period).astype(int))):
        mirrored = np.mod(place, 2) * (not repeats)
        (x, y), shift = 1 - 2 * mirrored, (place + mirrored) * period
        copies.append(affinity.affine_transform(tile, [x, 0, 0, y, *shift]))
    parts = shapely.intersection(polygons(copies), shapely.box(-spare, -spare, *period + spare))
    return shapely.union_all(polygons(parts))


def on_grid(
    shape: Geometry, period: Array, stray: float, line: float, repeats: bool
) -> tuple[Geometry, int]:
    """The part of a smooth shape that is in the tile, with edges that `stray` this far from it.

    With a least `line`, the round ends that straight edges have made too sharp are drawn again.
    The number of those that stay too sharp is returned too.
    """
    rings, owners = shapely.get_rings(polygons(clipped(shape, 0, period)), return_index=True)
    if not len(rings):
        return shapely.Polygon(), 0
    chords = [_chords(shapely.get_coordinates(ring), period, stray) for ring in rings]
    points, ring = np.vstack(chords), np.repeat(np.arange(len(rings)), [*map(len, chords)])
    least = np.ceil(_CHECKED * line)
    points, sharp = _blunted(points, ring, period, least, repeats) if line else (points, 0)
    parts = shapely.polygons(shapely.linearrings(np.rint(points), indices=ring), indices=owners)
    parts = shapely.make_valid(parts, method="structure", keep_collapsed=False)
    return shapely.union_all(parts, grid_size=1).simplify(0), sharp


def _chords(ring: Array, period: Array, stray: float) -> Array:
    """Few points that enclose the same area as a closed ring. Those on the tile's border stay."""
    ring = np.roll(ring[1:], -(ring[1:] % period == 0).any(axis=1).argmax(), axis=0)
    ring = np.vstack([ring, ring[0]])
    pinned = (ring % period == 0).any(axis=1)
    runs = np.unique([0, *np.flatnonzero(pinned), len(ring) - 1])
    numbered = np.column_stack([ring, np.arange(len(ring))])
    lines = [shapely.LineString(numbered[a : b + 1]) for a, b in pairwise(runs)]
    kept = shapely.get_coordinates(shapely.simplify(lines, stray), include_z=True)[:, 2]
    kept = np.unique(kept).astype(int)
    start, end = ring[kept[:-1]], ring[kept[1:]]
    # Each chord cuts off a little area, which its two ends give back by moving outwards.
    lost = (np.add.reduceat(cross(ring[:-1], ring[1:]), kept[:-1]) - cross(start, end)) / 2
    across = end - np.roll(start, 1, axis=0)
    shift = (lost + np.roll(lost, 1)) / np.maximum(np.sum(across**2, axis=1), 1)
    moves = np.clip(shift[:, None] * across[:, ::-1] * [1, -1], -stray, stray)
    points = np.clip(start + moves * ~pinned[kept[:-1], None], 0, period)
    return points[np.arange(max(len(points), 4)) % len(points)]


def _blunted(
    points: Array, ring: Array, period: Array, least: float, repeats: bool
) -> tuple[Array, int]:
    """The vertices of the numbered rings, such that no two edges face each other within `least`.

    At each place where two do, one vertex at a time is moved a little, and stays if that helps.
    The number of pairs of edges that still do is returned too.
    """
    after = np.arange(len(ring)) + 1
    after = np.where(ring[after % len(ring)] == ring, after % len(ring), ring.searchsorted(ring))
    ahead, behind = points[after] - points, points - points[after.argsort()]
    lengths = np.maximum(np.linalg.norm([ahead, behind], axis=2, keepdims=True), 1e-9)
    along = (ahead / lengths[0] + behind / lengths[1]) / 2 * lengths.min(axis=0)
    outwards = behind / lengths[1] - ahead / lengths[0]
    outwards /= np.maximum(np.linalg.norm(outwards, axis=1, keepdims=True), 1e-9)
    pinned = points % period == 0
    outline = np.flatnonzero(~(pinned & (ahead == 0)).any(axis=1))  # the others are seams
    placed, random, box = np.rint(points), np.random.default_rng(0), period * (2 - repeats)

    def faults(placed: Array) -> tuple[Array, Array]:
        """The four vertices of each pair of edges that are too close, and by how much."""
        ends = np.column_stack([outline, after[outline]])
        ends = ends[(placed[ends[:, 0]] != placed[ends[:, 1]]).any(axis=1)]
        i, j, gap = _facing(placed[ends], box, least)
        return np.hstack([ends[i], ends[j]]), least - gap + 1

    for daring in np.linspace(1, 3, _TRIES):
        vertices, excess = faults(placed)
        movable = random.permutation(vertices[~pinned[vertices].any(axis=2)])
        if not len(movable):
            break
        squares = (placed[movable] + 3 * least * random.random(2)) // (3 * least) @ [1, 1j]
        moved = movable[np.unique(squares, return_index=True)[1]]
        slide, bulge = random.random((2, len(moved), 1))
        step = (slide - 0.5) * along[moved] + bulge * _BULGE * least * daring * outwards[moved]
        tried, nearest = placed.copy(), KDTree(placed[moved] % box, boxsize=box)
        tried[moved] = np.clip(np.rint(points[moved] + step), 0, period)
        before, now = (
            np.bincount(nearest.query(placed[found[:, 1]] % box)[1], by, len(moved))
            for found, by in ((vertices, excess), faults(tried))
        )
        placed[moved[now <= before]] = tried[moved[now <= before]]
    return placed, len(faults(placed)[0])


def _facing(sides: Array, box: Array, least: float) -> tuple[Array, Array, Array]:
    """The pairs of edges that run against each other, with the gap from one's end to the next."""
    starts, ends = (KDTree(sides[:, k] % box, boxsize=box) for k in (0, 1))
    near = ends.sparse_distance_matrix(starts, least - 1e-6, output_type="ndarray")
    i, j, gap = near["i"], near["j"], near["v"]
    side = sides[:, 1] - sides[:, 0]
    a, b = i[gap == 0], j[gap == 0]
    arriving, leaving = np.tile(side, (2, 3, 1, 1))  # each edge, and it joined to one or two more
    for k, (run, own, other) in product((0, 1), ((arriving, b, a), (leaving, a, b))):
        both = side[own] + run[k, other]
        joined = abs(cross(side[own], both)) < _IN_LINE * np.linalg.norm(both, axis=1)
        run[k + 1, own[joined]] = both[joined]
    against = (np.einsum("apk,bpk->abp", arriving[:, i], leaving[:, j]) < 0).any(axis=(0, 1))
    return i[against], j[against], gap[against]


def fractured(shape: Geometry) -> Iterator[Array]:
    """The corners of polygons that make up the shape, with no holes and few enough vertices.

    The cuts join vertices that are there already, since a new one would put a jog into its edge.
    """
    for polygon in polygons(shape):
        if not polygon.interiors and len(polygon.exterior.coords) <= MOST_VERTICES + 1:
            yield shapely.get_coordinates(polygon)[:-1]
            continue
        triangles = polygons(shapely.constrained_delaunay_triangles(polygon))
        rings = (shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3] @ [1, 1j]).tolist()
        owner = {(ring[k - 1], ring[k]): ring for ring in rings for k in range(3)}
        # Joining across the longest edges first leaves the cuts at the necks.
        for a, b in sorted(owner, key=lambda edge: -abs(edge[0] - edge[1])):
            one, other = owner[a, b], owner.get((b, a), [])
            if len({*one} & {*other}) == 2 and len(one + other) - 2 <= MOST_VERTICES:
                k, at = other.index(a), one.index(b)
                one[at:at] = (other[k:] + other[:k])[1:-1]
                owner |= {(other[k - 1], other[k]): one for k in range(len(other))}
                other.clear()
        yield from (np.column_stack([np.real(ring), np.imag(ring)]) for ring in rings if ring)

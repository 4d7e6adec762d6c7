"""Plane geometry of an outline, given as straight segments (E, 2 ends, 2 coordinates)."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from .triangulation import cross

TOLERANCE = 1e-7  # points nearer than this part of the flake's size are one point


def extent(points: Array) -> float:
    """The longer side of the box around the points."""
    return float(np.ptp(points.reshape(-1, 2), axis=0).max())


def place(point: Array) -> str:
    """A position, for a message."""
    return f"({point[0]:.6g}, {point[1]:.6g})"


def sides(vertices: Array) -> Array:
    """The segments of a closed polygon."""
    return np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)


def lengths(segments: Array) -> Array:
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)


def signed_area(segments: Array) -> float:
    """The enclosed area; negative if the outline runs clockwise."""
    relative = segments - segments[0, 0]
    return float(cross(relative[:, 0], relative[:, 1]).sum() / 2)


def encloses(segments: Array, points: Array) -> Array:
    """Whether each point (..., 2) is within the outline or on it. Holes are outside."""
    tolerance = TOLERANCE * extent(segments)
    flat = points.reshape(-1, 2)
    order = np.argsort(flat[:, 1])
    by_height = flat[order]
    first = np.searchsorted(by_height[:, 1], segments[:, :, 1].min(axis=1) - tolerance)
    last = np.searchsorted(by_height[:, 1], segments[:, :, 1].max(axis=1) + tolerance)
    odd, on_edge = np.zeros((2, len(flat)), dtype=bool)
    for k in np.flatnonzero(last > first):
        (a, b), level = segments[k], slice(first[k], last[k])
        p = by_height[level]
        straddles = (a[1] > p[:, 1]) != (b[1] > p[:, 1])
        odd[level] ^= straddles & ((cross(b - a, p - a) > 0) == (b[1] > a[1]))
        on_edge[level] |= _distance(p, a, b) <= tolerance
    inside = np.empty(len(flat), dtype=bool)
    inside[order] = odd | on_edge
    return inside.reshape(points.shape[:-1])


def touching_vertex(points: Array, edges: Array) -> Array | None:
    """A vertex of the outline that lies on an edge of which it is not an end, if there is one."""
    tolerance = TOLERANCE * extent(points)
    for one, other in _neighbours(points[edges], tolerance):
        for edge, ends in ((edges[one], edges[other]), (edges[other], edges[one])):
            for vertex in ends.T:
                near = _distance(points[vertex], *points[edge.T]) <= tolerance
                if (found := vertex[near & (vertex[:, None] != edge).all(axis=1)]).size:
                    return points[found[0]]
    return None


def crossing(segments: Array) -> Array | None:
    """A point at which two segments cross, if there is one."""
    tolerance = TOLERANCE * extent(segments)

    def heights(base: Array, ends: Array) -> Array:
        along = (base[:, 1] - base[:, 0]) / lengths(base)[:, None]
        return cross(along[:, None], ends - base[:, :1])

    def straddles(h: Array) -> Array:
        return (h.min(axis=1) < -tolerance) & (h.max(axis=1) > tolerance)

    for one, other in _neighbours(segments, tolerance):
        a, b = segments[one], segments[other]
        h = heights(a, b)
        for k in np.flatnonzero(straddles(h) & straddles(heights(b, a))):
            return b[k, 0] + h[k, 0] / (h[k, 0] - h[k, 1]) * (b[k, 1] - b[k, 0])
    return None


def _distance(p: Array, a: Array, b: Array) -> Array:
    t = ((p - a) * (b - a)).sum(axis=-1) / ((b - a) ** 2).sum(axis=-1)
    return np.linalg.norm(p - a - t.clip(0, 1)[:, None] * (b - a), axis=-1)


def _neighbours(segments: Array, tolerance: float) -> Iterator[tuple[Array, Array]]:
    """Batches of pairs of segments, among which are all pairs that meet."""
    from scipy.spatial import KDTree

    centres, reach = segments.mean(axis=1), lengths(segments) + tolerance
    tree = KDTree(centres)
    for start in range(0, len(segments), 256):
        batch = np.arange(start, min(start + 256, len(segments)))
        found = tree.query_ball_point(centres[batch], reach[batch])
        yield np.repeat(batch, [len(near) for near in found]), np.concatenate(found)

"""Plane geometry of an outline. A ring is a closed polygon (N, 2), with each vertex once."""

from itertools import pairwise

import numpy as np
import shapely

from .._types import Array
from .triangulation import cross

TOLERANCE = 1e-7  # points nearer than this part of the flake's size are one point

# What tells a staircase of pixels from a polygon that is meant.
_CORNER = np.radians(15)  # a smaller turn is part of a curve; between pixels it is 45° or 90°
_LONGEST_STEP = 0.1  # of the flake's size: the pixel of the coarsest picture that one would trace
_FEWEST_STEPS = 12  # a Hall bar or a notched ribbon has up to eight sides that look like steps


# What tells a straight side from a piece of a curve, in a drawing that has only polygons.
_LONGEST_CHORD = 0.14  # of a ring's size: the side of a regular polygon of 22 corners
_UNEVEN = 5  # times its neighbour's length
_MOST_TURN = np.radians(20)  # of a curve along one edge of a mesh


def extent(points: Array) -> float:
    """The longer side of the box around the points."""
    return float(np.ptp(points, axis=0).max())


def place(point: Array) -> str:
    """A position, for a message."""
    return f"({point[0]:.6g}, {point[1]:.6g})"


def sides(ring: Array) -> Array:
    """The vector from each vertex to the next."""
    return np.roll(ring, -1, axis=0) - ring


def turns(ring: Array) -> Array:
    """The angle by which the outline turns left at each vertex."""
    ahead, behind = sides(ring), np.roll(sides(ring), 1, axis=0)
    return np.arctan2(cross(behind, ahead), (behind * ahead).sum(axis=1))


def smooth_sides(ring: Array) -> list[Array]:
    """A drawn ring as the sides between its corners, from the lowest of the leftmost ones.

    A straight side is its two ends. Many short ones in a row become points along their spline.
    """
    from scipy.interpolate import CubicSpline

    ahead = np.linalg.norm(sides(ring), axis=1)
    longer, shorter = np.sort([ahead, np.roll(ahead, 1)], axis=0)[::-1]
    corner = abs(turns(ring)) > _CORNER
    corner |= longer > np.minimum(_LONGEST_CHORD * extent(ring), _UNEVEN * shorter)
    first = np.lexsort([*np.round(ring / extent(ring), 5).T[::-1], ~corner])[0]
    order = (first + np.arange(len(ring) + 1)) % len(ring)
    found = []
    for start, end in pairwise(np.unique([0, *np.flatnonzero(corner[order]), len(ring)])):
        points, at = ring[order[start : end + 1]], np.cumsum([0, *ahead[order[start:end]]])
        if len(points) > 2:
            spline = CubicSpline(at, points, bc_type="not-a-knot" if corner.any() else "periodic")
            points = spline(np.interp(np.arange(8 * len(at) - 7) / 8, range(len(at)), at))
        found.append(points)
    return found


def chords(side: Array, longest: float) -> Array:
    """The starts of as few chords as follow a side, none of them longer than this if it bends."""
    if len(side) == 2:
        return side[:1]
    share = np.hypot(np.linalg.norm(sides(side), axis=1) / longest, turns(side) / _MOST_TURN)
    along = np.cumsum([0, share[1], *share[1:-1]])
    wanted = np.linspace(0, along[-1], int(np.ceil(along[-1])), endpoint=False)
    return np.column_stack([np.interp(wanted, along, values) for values in side.T])


def enclosed(rings: list[Array]) -> shapely.Polygon:
    """What lies within the first ring and outside the others, widened to hold the rings too."""
    return shapely.Polygon(rings[0], rings[1:]).buffer(TOLERANCE * extent(rings[0]), quad_segs=2)


def touching_vertex(points: Array, edges: Array) -> Array | None:
    """A vertex of the outline that lies on an edge of which it is not an end, if there is one."""
    vertices, tree = np.unique(edges), shapely.STRtree(shapely.linestrings(points[edges]))
    near, edge = tree.query(shapely.points(points[vertices]), "dwithin", TOLERANCE * extent(points))
    found = vertices[near][(vertices[near, None] != edges[edge]).all(axis=1)]
    return points[found[0]] if found.size else None


def crossing(points: Array, edges: Array) -> Array | None:
    """A point at which two edges cross, if there is one."""
    lines = shapely.linestrings(points[edges])
    pairs = lines[shapely.STRtree(lines).query(lines, "crosses").T]
    return shapely.get_coordinates(shapely.intersection(*pairs[0]))[0] if len(pairs) else None


def staircase(rings: list[Array]) -> Array:
    """The length of each step, if the outline is a staircase as one traced from pixels is.

    A step is a short side among corners that turn left and right by turns. The sides of a tooth or
    a notch are not steps, because there two corners in a row turn the same way.
    """
    steps = []
    for ring in rings:
        corners = abs(angles := turns(ring)) > _CORNER
        reverses = angles[corners] * np.roll(angles[corners], -1) < 0
        zigzags = reverses & (np.roll(reverses, 1) | np.roll(reverses, -1))
        lengths = np.linalg.norm(sides(ring[corners]), axis=1)
        steps += list(lengths[zigzags & (lengths < _LONGEST_STEP * extent(rings[0]))])
    return np.array(steps if len(steps) >= _FEWEST_STEPS else [])

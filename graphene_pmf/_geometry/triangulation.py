"""A flake's mesh as plain arrays, and its uniform refinement."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array, Field

MAX_TRIANGLES = 200_000
MAX_REFINED_TRIANGLES = 16 * MAX_TRIANGLES


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Anticlockwise triangles that fill a flake. Until `layered`, only boundary edges are curved.

    A cell lists its vertices and then, if any edge of the mesh is curved, the mid-edge nodes
    opposite vertex 0, 1 and 2, as DOLFINx does. In `points` all vertices come first, so a vertex
    has the same number in `first_order()` and after refinement.
    """

    points: Array  # (N, 2), nm
    cells: Array  # (T, 3) or (T, 6)
    boundary: Array  # (E, 2) vertices; the flake lies to the left of each edge
    conditions: Array  # (E,) "clamped", "simply-supported" or "free"

    @property
    def curved(self) -> bool:
        return self.cells.shape[1] == 6

    @property
    def cell_size(self) -> float:
        """The side of the square whose diagonal is the longest edge."""
        ends = self.points[directed_edges(self.cells)]
        return float(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max() / 2**0.5)

    @property
    def area(self) -> float:
        # A quadratic cell's Jacobian is quadratic, so the mid-edge rule is exact.
        return float(self._jacobians()[:, 3:].mean(axis=1).sum() / 2)

    def first_order(self) -> "Triangulation":
        """The same vertices and cells, with straight edges."""
        if not self.curved:
            return self
        cells = np.ascontiguousarray(self.cells[:, :3])
        return Triangulation(self.points[: cells.max() + 1], cells, self.boundary, self.conditions)

    def second_order(self, middles: Array) -> "Triangulation":
        """Six-node cells whose boundary edges pass through `middles` (E, 2)."""
        vertices, cells = self.first_order().points, self.cells[:, :3]
        keys, first, numbers, _ = distinct_edges(cells)
        nodes = vertices[directed_edges(cells)[first]].mean(axis=1)
        nodes[np.searchsorted(keys, edge_keys(self.boundary))] = middles
        cells = np.hstack([cells, len(vertices) + numbers.reshape(-1, 3)])
        return Triangulation(np.vstack([vertices, nodes]), cells, self.boundary, self.conditions)

    def projected(self, project: Field) -> "Triangulation":
        """Six-node cells, with the ends and the middle of each boundary edge moved by `project`."""
        points, rim = self.points.copy(), self.boundary[:, 0]
        points[rim] = project(points[rim])
        middles = project(points[self.boundary].mean(axis=1))
        return replace(self, points=points).second_order(middles)

    def along_boundary(self, t: float) -> Array:
        """The point (E, 2) at which each boundary edge has the parameter t, from 0 to 1."""
        start, end = self.points[self.boundary.T]
        chord = (1 - t) * start + t * end
        if not self.curved:
            return chord
        return chord + 4 * t * (1 - t) * (self.points[self._middle_nodes()] - (start + end) / 2)

    def loops(self) -> list[list[int]]:
        """The boundary edges in order: round the outside from its left end, then each hole."""
        starts, ends = self.boundary.T.tolist()
        unvisited = {vertex: edge for edge, vertex in enumerate(starts)}
        loops = []
        for edge in np.argsort(self.points[starts, 0], kind="stable"):
            loop, vertex = [], starts[edge]
            while vertex in unvisited:
                loop.append(unvisited.pop(vertex))
                vertex = ends[loop[-1]]
            loops.append(loop)
        return [loop for loop in loops if loop]

    def traced(self, loop: list[int], pieces: int) -> Array:
        """Points round a loop, `pieces` to each of its edges."""
        points = [self.along_boundary(t)[loop] for t in np.arange(pieces) / pieces]
        return np.stack(points, axis=1).reshape(-1, 2)

    def refined(self) -> "Triangulation":
        """Each cell cut into four. The outline stays the same curve."""
        six = self if self.curved else self.second_order(self.along_boundary(0.5))
        cells = six.cells[:, [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]].reshape(-1, 3)
        start, end = self.boundary.T
        middle = six._middle_nodes()
        boundary = np.column_stack([start, middle, middle, end]).reshape(-1, 2)
        fine = Triangulation(six.points, cells, boundary, np.repeat(self.conditions, 2))
        if not self.curved:
            return fine
        quarters = np.hstack([self.along_boundary(0.25), self.along_boundary(0.75)])
        return fine.second_order(quarters.reshape(-1, 2))

    def folded(self) -> Array:
        """The numbers of the cells that are turned inside out at one of their nodes."""
        return np.flatnonzero(self._jacobians().min(axis=1) <= 0)

    def _middle_nodes(self) -> Array:
        keys, first, _, _ = distinct_edges(self.cells)
        return self.cells[:, 3:].ravel()[first[np.searchsorted(keys, edge_keys(self.boundary))]]

    def _jacobians(self) -> Array:
        """(T, 6): the determinant of each cell's map at its vertices and mid-edge nodes."""
        x = self.points[self.cells] - self.points[self.cells[:, :1]]
        if not self.curved:
            return np.repeat(cross(x[:, 1], x[:, 2])[:, None], 6, axis=1)
        s, t = np.array([[0, 1, 0, 0.5, 0, 0.5], [0, 0, 1, 0.5, 0.5, 0]])
        r, zero = 1 - s - t, 0 * s
        ds = np.column_stack([1 - 4 * r, 4 * s - 1, zero, 4 * t, -4 * t, 4 * (r - s)])
        dt = np.column_stack([1 - 4 * r, zero, 4 * t - 1, 4 * s, 4 * (r - t), -4 * s])
        return cross(ds @ x, dt @ x)


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def barycentric(corners: Array, points: Array) -> Array:
    """The weights (..., 3) of the corners (..., 3, 2) of triangles that give points (..., 2)."""
    arms = corners - points[..., None, :]
    areas = cross(np.roll(arms, -1, axis=-2), np.roll(arms, -2, axis=-2))
    return areas / areas.sum(axis=-1, keepdims=True)


def directed_edges(cells: Array) -> Array:
    """(3 T, 2): the edges of each cell opposite vertex 0, 1 and 2, in the cell's own sense."""
    return cells[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2)


def edge_keys(edges: Array) -> Array:
    """One integer for each edge, whichever way it runs."""
    return edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)


def distinct_edges(cells: Array) -> tuple[Array, Array, Array, Array]:
    """`numpy.unique_all` of the keys of `directed_edges(cells)`, in ascending order."""
    keys = edge_keys(directed_edges(cells))
    return np.unique(keys, return_index=True, return_inverse=True, return_counts=True)


def outer_edges(cells: Array) -> Array:
    """The positions in `directed_edges(cells)` of the edges that belong to one cell only."""
    _, first, _, counts = distinct_edges(cells)
    return first[counts == 1]


def anticlockwise(points: Array, cells: Array) -> Array:
    """`cells`, of three or six nodes, with the clockwise ones turned over."""
    a, b, c = points[cells[:, :3].T]
    turned = cells[:, [0, 2, 1, 3, 5, 4][: cells.shape[1]]]
    return np.where(cross(b - a, c - a)[:, None] < 0, turned, cells)

"""The two kinds of mesh, in units of L: the periodic cell as a torus, and a flake."""

from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from ..._geometry.triangulation import Triangulation
from ..._parallel import Comm
from ..._types import Array
from ..arrays import largest
from ..versions import geometry_element, index_map, joined_mesh

EDGE_TAGS = {"clamped": 1, "simply-supported": 2, "free": 3}
HELD = ("clamped", "simply-supported")
_PLACES = 2**24  # along a side of the cell, of which no two nodes share one
_EDGE_ZONE = 0.1  # of L: a flake's mesh is judged this far in, beyond the edge's bending layer


class Torus:
    """The cell spanned by the rows of `vectors`, with opposite sides joined. Collective.

    The topology uses wrapped vertex numbers, so every space on it is periodic. The geometry gives
    each triangle three nodes of its own, so the triangles at the seam keep their shape.
    """

    conditions: frozenset[str] = frozenset()
    width = np.inf  # the shorter side of the box around the sheet

    def __init__(self, comm: Comm, vectors: Array, cells: Any) -> None:
        """The `cells` are a regular grid's two counts, or the ξ (T, 3, 2) of triangles' corners."""
        self.comm, self.vectors, self.grid = comm, vectors, cells
        share = _slab_of_grid if isinstance(cells, tuple) else _slab_of_triangles
        original, xi, numbers, starts = share(comm, cells)
        first, end = starts[comm.rank : comm.rank + 2]
        foreign = (numbers < first) | (numbers >= end)
        ghosts = np.unique(numbers[foreign])
        vertices = np.where(foreign, end + np.searchsorted(ghosts, numbers), numbers) - first
        owners = np.searchsorted(starts[1:], ghosts, side="right").astype(np.int32)
        x = xi.reshape(-1, 2) @ vectors
        geometry = dmesh.create_geometry(
            index_map(comm, len(x)),
            np.arange(len(x), dtype=np.int32).reshape(-1, 3),
            geometry_element(lagrange(2, 1).basix_element),
            x,
            (3 * original[:, None] + np.arange(3)).ravel(),
        )
        maps = index_map(comm, end - first, ghosts, owners), index_map(comm, len(original))
        graph = dolfinx.graph.adjacencylist(vertices.astype(np.int32))
        self.mesh = joined_mesh(comm, geometry, ufl.Mesh(lagrange(2, 1)), *maps, graph, original)

    def has(self, *conditions: str) -> bool:
        """Whether any edge, on any rank, has one of these conditions."""
        return False

    def facets(self, *conditions: str) -> Array:
        """The local boundary facets that have one of these conditions."""
        return np.empty(0, dtype=np.int32)

    def held_dofs(self, space: Any, points: Array) -> Array:
        """The dofs at the cell's corner, given the points (cells, nodes, 2) of all of them."""
        xi = np.linalg.inv(self.vectors).T @ points.reshape(-1, 2).T
        return np.unique(space.dofmap.list.ravel()[abs(xi - xi.round()).max(axis=0) < 1e-9])

    def wrapped(self, points: Array) -> Array:
        """The points, with those on the seam moved to the side where ξ = 0."""
        return points - np.floor(points @ np.linalg.inv(self.vectors) + 1e-9) @ self.vectors

    def labels(self, points: Array, numbers: Array) -> Array:
        """An integer for each node that orders the output. The seam is cut open."""
        return place_labels(points @ np.linalg.inv(self.vectors), wrapped=False)

    def clear_of_edges(self, points: Array) -> Array:
        return np.ones(points.shape[:-1], dtype=bool)


class FlakeMesh:
    """A triangulation, spread over the ranks, with its boundary tagged. Its methods are Torus's."""

    def __init__(self, comm: Comm, source: Triangulation, length: float) -> None:
        self.width = float(np.ptp(source.points, axis=0).min() / length)
        degree = source.cells.shape[1] // 3
        domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", degree, shape=(2,)))
        mine = slice(None if comm.rank == 0 else 0)
        mesh = dmesh.create_mesh(comm, source.cells[mine], domain, source.points[mine] / length)
        mesh.topology.create_connectivity(1, 2)
        values = np.array([EDGE_TAGS[c] for c in source.conditions[mine]], dtype=np.int32)
        entities, values = dolfinx.io.distribute_entity_data(
            mesh, 1, source.boundary[mine].astype(np.int64), values
        )
        self.comm, self.mesh = comm, mesh
        self.conditions = frozenset(map(str, source.conditions))
        self._outline = source.points[source.boundary[:, 0]] / length
        entities = dolfinx.graph.adjacencylist(entities)
        self._edges = dmesh.meshtags_from_entities(mesh, 1, entities, values)

    def has(self, *conditions: str) -> bool:
        return not self.conditions.isdisjoint(conditions)

    def facets(self, *conditions: str) -> Array:
        return self._edges.indices[np.isin(self._edges.values, [EDGE_TAGS[c] for c in conditions])]

    def held_dofs(self, space: Any, points: Array) -> Array:
        return fem.locate_dofs_topological(space, 1, self.facets(*HELD))

    def wrapped(self, points: Array) -> Array:
        return points

    def labels(self, points: Array, numbers: Array) -> Array:
        """The nodes are numbered as they first appear."""
        _, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
        return first[inverse]

    def clear_of_edges(self, points: Array) -> Array:
        from scipy.spatial import KDTree

        distance = KDTree(self._outline).query(points)[0]
        return distance >= min(_EDGE_ZONE, 0.5 * largest(self.comm, distance))


type Region = Torus | FlakeMesh


@cache
def lagrange(size: int, degree: int, broken: bool = False) -> Any:
    """The element with `size` components and evenly spaced nodes."""
    shape, even = (size,) if size > 1 else None, basix.LagrangeVariant.equispaced
    return basix.ufl.element("P", "triangle", degree, even, shape=shape, discontinuous=broken)


def slab(count: int, rank: int, ranks: int) -> slice:
    """The share of `count` rows that one rank takes."""
    return slice(-(-count * rank // ranks), -(-count * (rank + 1) // ranks))


def place_labels(xi: Array, wrapped: bool) -> Array:
    """An integer for each place in the cell, in the order of ξ1 and then ξ2."""
    index = np.rint(xi * _PLACES).astype(np.int64)
    return (index % _PLACES if wrapped else index) @ [_PLACES + 1, 1]


def _slab_of_grid(comm: Comm, grid: Any) -> tuple[Array, Array, Array, Array]:
    """This rank's cells, the ξ and the numbers of their vertices, and each rank's first vertex.

    A rank has whole rows, which is what the FFT wants, and owns the vertices at their start.
    """
    n1, n2 = grid
    starts = n2 * np.array([slab(n1, rank, comm.size).start for rank in range(comm.size + 1)])
    cells = np.arange(*2 * starts[comm.rank : comm.rank + 2])
    corners = grid_corners(cells, n2)
    return cells, corners / grid, corners % grid @ [n2, 1], starts


def _slab_of_triangles(comm: Comm, xi: Any) -> tuple[Array, Array, Array, Array]:
    """The same for any triangles. A vertex belongs to the first rank that has a cell at it."""
    order = np.argsort(place_labels(xi.mean(axis=1), wrapped=False))
    labels = place_labels(xi[order], wrapped=True)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(first))[inverse].reshape(-1, 3)
    cuts = [3 * slab(len(xi), rank, comm.size).start for rank in range(comm.size + 1)]
    mine = slab(len(xi), comm.rank, comm.size)
    return order[mine], xi[order[mine]], numbers[mine], np.searchsorted(np.sort(first), cuts)


def grid_corners(cells: Array, n2: int) -> Array:
    """Grid indices (T, 3, 2) of the corners. The diagonal is the rhombus's short one."""
    shapes = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])
    return np.stack(np.divmod(cells // 2, n2), axis=1)[:, None, :] + shapes[cells % 2]

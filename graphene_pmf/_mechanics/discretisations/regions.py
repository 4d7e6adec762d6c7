"""The two kinds of mesh, in units of L: the periodic cell as a torus, and a flake."""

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

EDGE_TAGS = {"clamped": 1, "simply-supported": 2, "free": 3}
HELD = ("clamped", "simply-supported")
_EDGE_ZONE = 0.1  # of L: a flake's mesh is judged this far in, beyond the edge's bending layer


class Torus:
    """The cell spanned by the rows of `vectors`, with opposite sides joined. Collective.

    The topology uses wrapped vertex numbers, so every space on it is periodic. The geometry gives
    each triangle three nodes of its own, so the triangles at the seam keep their shape.
    """

    conditions: frozenset[str] = frozenset()

    def __init__(self, comm: Comm, vectors: Array, grid: tuple[int, int]) -> None:
        self.comm, self.vectors, self.grid = comm, vectors, grid
        n1, n2 = grid
        rows = slab(n1, comm.rank, comm.size)
        corners = _corners(np.arange(2 * n2 * rows.start, 2 * n2 * rows.stop), n2)
        cells = corners[..., 0] % n1 * n2 + corners[..., 1] % n2
        element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
        partitioner = _stay if comm.size > 1 else None
        placeholder = np.zeros(((rows.stop - rows.start) * n2, 2))
        topology = dmesh.create_mesh(
            comm, cells, ufl.Mesh(element), placeholder, partitioner
        ).topology

        original = np.asarray(topology.original_cell_index)
        x = (_corners(original, n2) / grid).reshape(-1, 2) @ vectors
        geometry = dmesh.create_geometry(
            dolfinx.common.IndexMap(comm, len(x)),
            np.arange(len(x), dtype=np.int32).reshape(-1, 3),
            dolfinx.fem.coordinate_element(dmesh.CellType.triangle, 1),
            x,
            (3 * original[:, None] + np.arange(3)).ravel(),
        )
        joined = dolfinx.cpp.mesh.Mesh_float64(comm, topology._cpp_object, geometry._cpp_object)
        self.mesh = dmesh.Mesh(joined, ufl.Mesh(element))

    def facets(self, *conditions: str) -> Array:
        """The local boundary facets that have one of these conditions."""
        return np.empty(0, dtype=np.int32)

    def held_dofs(self, space: Any, points: Array) -> Array:
        """The dofs at the cell's corner, given the points (cells, nodes, 2) of all of them."""
        xi = points @ np.linalg.inv(self.vectors)
        return np.unique(space.dofmap.list[np.all(abs(xi - xi.round()) < 1e-9, axis=-1)])

    def wrapped(self, points: Array) -> Array:
        """The points, with those on the seam moved to the side where ξ = 0."""
        return points - np.floor(points @ np.linalg.inv(self.vectors) + 1e-9) @ self.vectors

    def labels(self, points: Array, numbers: Array, degree: int) -> Array:
        """An integer for each node that orders the output. The seam is cut open."""
        steps = degree * np.array(self.grid)
        index = np.rint(points @ np.linalg.inv(self.vectors) * steps).astype(np.int64)
        return index @ [steps[1] + 1, 1]

    def clear_of_edges(self, points: Array) -> Array:
        return np.ones(points.shape[:-1], dtype=bool)


class FlakeMesh:
    """A triangulation, spread over the ranks, with its boundary tagged. Its methods are Torus's."""

    def __init__(self, comm: Comm, source: Triangulation, length: float) -> None:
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

    def facets(self, *conditions: str) -> Array:
        return self._edges.indices[np.isin(self._edges.values, [EDGE_TAGS[c] for c in conditions])]

    def held_dofs(self, space: Any, points: Array) -> Array:
        return fem.locate_dofs_topological(space, 1, self.facets(*HELD))

    def wrapped(self, points: Array) -> Array:
        return points

    def labels(self, points: Array, numbers: Array, degree: int) -> Array:
        """The nodes are numbered as they first appear."""
        _, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
        return first[inverse]

    def clear_of_edges(self, points: Array) -> Array:
        from scipy.spatial import KDTree

        distance = KDTree(self._outline).query(points)[0]
        return distance >= min(_EDGE_ZONE, 0.5 * largest(self.comm, distance))


type Region = Torus | FlakeMesh


def slab(count: int, rank: int, ranks: int) -> slice:
    """The share of `count` rows that one rank takes."""
    return slice(-(-count * rank // ranks), -(-count * (rank + 1) // ranks))


def _corners(cells: Array, n2: int) -> Array:
    """Grid indices (T, 3, 2) of the corners. The diagonal is the rhombus's short one."""
    shapes = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])
    return np.stack(np.divmod(cells // 2, n2), axis=1)[:, None, :] + shapes[cells % 2]


def _stay(comm: Comm, parts: int, kinds: Any, cells: list[Array]) -> Any:
    """The partitioner that leaves each rank its own slab, which is what the FFT wants."""
    owners = np.full((cells[0].size // 3, 1), comm.rank, dtype=np.int32)
    return dolfinx.graph.adjacencylist(owners)._cpp_object

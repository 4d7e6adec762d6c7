"""DOLFINx meshes, in units of L: the periodic cell as a torus, and flakes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import mesh as dmesh
from mpi4py import MPI

from .._parallel import Comm
from .._types import Array

if TYPE_CHECKING:
    from .._geometry.flake import Triangulation

EDGE_TAGS = {"clamped": 1, "simply-supported": 2, "free": 3}


@dataclass(frozen=True, eq=False)
class Region:
    """A mesh with its edge conditions."""

    mesh: dmesh.Mesh
    comm: Comm  # the one that the mesh was made on; the mesh keeps a short-lived copy
    edges: dmesh.MeshTags | None = None  # None on a torus
    conditions: frozenset[str] = frozenset()
    grid: tuple[int, int] | None = None  # a torus's divisions
    vectors: Array | None = None  # a torus's lattice vectors

    def facets(self, *conditions: str) -> Array:
        """The local boundary facets that have one of these conditions."""
        if self.edges is None:
            return np.empty(0, dtype=np.int32)
        return self.edges.indices[np.isin(self.edges.values, [EDGE_TAGS[c] for c in conditions])]


def slab(count: int, rank: int, ranks: int) -> slice:
    """The share of `count` rows that one rank takes."""
    return slice(-(-count * rank // ranks), -(-count * (rank + 1) // ranks))


def torus(comm: Comm, vectors: Array, grid: tuple[int, int]) -> Region:
    """The cell spanned by the rows of `vectors`, with opposite sides joined. Collective.

    The topology uses wrapped vertex numbers, so every space on it is periodic. The geometry gives
    each triangle three nodes of its own, so the triangles at the seam keep their shape.
    """
    n1, n2 = grid
    rows = slab(n1, comm.rank, comm.size)
    corners = _corners(np.arange(2 * n2 * rows.start, 2 * n2 * rows.stop), n2)
    cells = corners[..., 0] % n1 * n2 + corners[..., 1] % n2
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    partitioner = _stay if comm.size > 1 else None
    placeholder = np.zeros(((rows.stop - rows.start) * n2, 2))
    topology = dmesh.create_mesh(comm, cells, ufl.Mesh(element), placeholder, partitioner).topology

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
    return Region(dmesh.Mesh(joined, ufl.Mesh(element)), comm, grid=grid, vectors=vectors)


def flake(comm: Comm, source: "Triangulation", length: float) -> Region:
    """The triangulation, spread over the ranks, with its boundary tagged. Collective."""
    degree = source.cells.shape[1] // 3
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", degree, shape=(2,)))
    mine = slice(None if comm.rank == 0 else 0)
    mesh = dmesh.create_mesh(comm, source.cells[mine], domain, source.points[mine] / length)
    mesh.topology.create_connectivity(1, 2)
    values = np.array([EDGE_TAGS[c] for c in source.conditions[mine]], dtype=np.int32)
    entities, values = dolfinx.io.distribute_entity_data(
        mesh, 1, source.boundary[mine].astype(np.int64), values
    )
    edges = dmesh.meshtags_from_entities(mesh, 1, dolfinx.graph.adjacencylist(entities), values)
    return Region(mesh, comm, edges, frozenset(map(str, source.conditions)))


def largest(comm: Comm, values: Array) -> float:
    """The greatest of the values on all ranks, or 0 if that is greater; NaN counts as infinite."""
    local = float(np.max(values, initial=0.0))
    return comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def _corners(cells: Array, n2: int) -> Array:
    """Grid indices (T, 3, 2) of the corners. The diagonal is the rhombus's short one."""
    shapes = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])
    return np.stack(np.divmod(cells // 2, n2), axis=1)[:, None, :] + shapes[cells % 2]


def _stay(comm: Comm, parts: int, kinds: Any, cells: list[Array]) -> Any:
    """The partitioner that leaves each rank its own slab, which is what the FFT wants."""
    owners = np.full((cells[0].size // 3, 1), comm.rank, dtype=np.int32)
    return dolfinx.graph.adjacencylist(owners)._cpp_object

"""Zienkiewicz–Zhu patch recovery, as a matrix from cell values to nodal values."""

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from ..._errors import InputError
from ..._types import Array
from ..arrays import largest
from .regions import EDGE_TAGS
from .spaces import Spaces

_ROOM = 12  # entries in a row, since few nodes have more cells; a longer row is only slower


def regular_patches(spaces: Spaces) -> PETSc.Mat:
    """`patch_recovery` on a torus, where each node is at the centre of its six cells."""
    local = spaces.node_count, spaces.cell_count
    return _matrix(spaces, local, spaces.global_nodes, _cells(spaces)[:, None], np.array(1 / 6))


def patch_recovery(spaces: Spaces) -> PETSc.Mat:
    """Fit a plane to the centroids around each node, and take its value there. Collective.

    A boundary node has too few cells for that, and takes the mean of the planes of the interior
    nodes next to it. Where there are none, as in a corner, the planes are passed on once more.
    """
    dofmap, count, rows = spaces.nodes.dofmap, spaces.cell_count, spaces.node_count
    nodes, numbers, cells = dofmap.list, spaces.global_nodes, _cells(spaces)
    corners = spaces.cell_points(spaces.reference_nodes)
    fitted = np.ones(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=bool)
    if spaces.region.has(*EDGE_TAGS):
        fitted[fem.locate_dofs_topological(spaces.nodes, 1, spaces.region.facets(*EDGE_TAGS))] = 0

    offsets = corners.mean(axis=1, keepdims=True) - corners
    basis = np.concatenate([np.ones((count, 3, 1)), offsets], axis=2)
    normal = _sum_at_nodes(spaces, nodes, basis[..., None] * basis[..., None, :])
    normal[~fitted] = np.eye(3)
    weights = np.einsum("tnij,tnj->tni", np.linalg.inv(normal)[nodes], basis)
    weights *= fitted[nodes][..., None]

    three = np.arange(3)
    planes = _matrix(
        spaces, (3 * rows, count), 3 * numbers[..., None] + three, cells[:, None, None], weights
    )
    taker, giver = np.array([[0, 0, 1, 1, 2, 2], [1, 2, 0, 2, 0, 1]])
    own = dofmap.index_map.local_range[0] + np.arange(rows)
    while largest(spaces.comm, ~fitted):
        takes = ~fitted[nodes[:, taker]] & fitted[nodes[:, giver]]
        givers = _sum_at_nodes(spaces, nodes[:, taker], takes.astype(float))
        if not largest(spaces.comm, givers):
            raise InputError("domain: the mesh has no interior node; raise divisions")
        # The giver's plane, written about the taker.
        moved = np.tile(np.eye(3), (takes.sum(), 1, 1))
        moved[:, 0, 1:] = (corners[:, taker] - corners[:, giver])[takes]
        passed = _matrix(
            spaces,
            (3 * rows, 3 * rows),
            3 * numbers[:, taker][takes][:, None, None] + three[:, None],
            3 * numbers[:, giver][takes][:, None, None] + three,
            moved / givers[nodes[:, taker][takes]][:, None, None],
        )
        planes.axpy(1.0, passed.matMult(planes))
        fitted |= givers > 0
    return _matrix(spaces, (rows, 3 * rows), own, 3 * own, np.ones(rows)).matMult(planes)


def _cells(spaces: Spaces) -> Array:
    return np.arange(*spaces.mesh.topology.index_map(2).local_range)


def _sum_at_nodes(spaces: Spaces, nodes: Array, values: Array) -> Array:
    """The sum over all ranks of the values given for each node, ghosts included."""
    shape = values.shape[nodes.ndim :]
    size = int(np.prod(shape))
    total = la.vector(spaces.nodes.dofmap.index_map, size)
    table = total.array.reshape(-1, size)
    for column, entries in enumerate(values.reshape(-1, size).T):
        table[:, column] = np.bincount(nodes.ravel(), entries, len(table))
    total.scatter_reverse(la.InsertMode.add)
    total.scatter_forward()
    return table.reshape(-1, *shape).copy()


def _matrix(
    spaces: Spaces, local: tuple[int, int], rows: Array, columns: Array, values: Array
) -> PETSc.Mat:
    """A sparse matrix from global indices; repeated entries add."""
    rows, columns, values = (a.reshape(-1, 1) for a in np.broadcast_arrays(rows, columns, values))
    matrix = PETSc.Mat().createAIJ([(n, None) for n in local], nnz=(_ROOM, _ROOM), comm=spaces.comm)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    indices = rows.astype(PETSc.IntType), columns.astype(PETSc.IntType)
    matrix.setValuesRCV(*indices, values.copy(), addv=True)  # petsc4py 3.22 has no setValuesCOO
    matrix.assemble()
    return matrix

"""Collecting nodal fields from the ranks, in an order that does not depend on how many they are."""

import numpy as np
from dolfinx import fem

from ..._types import Array
from .spaces import Spaces, basis, in_cells


def at_owned_nodes(spaces: Spaces, function: fem.Function) -> Array:
    """A Lagrange function's values (nodes, components) at the nodes of the displacement."""
    space = function.function_space
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs).take(space.dofmap.list, axis=0)
    return spaces.at_nodes(in_cells(basis(space.ufl_element(), spaces.reference_nodes)[0], values))


def gather(spaces: Spaces, fields: dict[str, Array]) -> tuple[Array, Array, dict[str, Array]]:
    """Points, triangles and the fields on them, on every rank. Collective.

    A torus is cut open, so seam nodes are repeated. A cubic cell becomes nine triangles.
    """

    def joined(values: Array) -> Array:
        return np.concatenate(spaces.comm.allgather(values))

    order = np.argsort(joined(np.asarray(spaces.mesh.topology.original_cell_index)))
    numbers = joined(spaces.global_nodes)[order].ravel()
    points = joined(spaces.cell_points(spaces.reference_nodes))[order].reshape(-1, 2)
    labels = spaces.region.labels(points, numbers)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    triangles = inverse.reshape(len(order), -1)[:, _pieces(spaces)].reshape(-1, 3)
    return points[first], triangles, {name: joined(f)[numbers[first]] for name, f in fields.items()}


def _pieces(spaces: Spaces) -> Array:
    """The anticlockwise triangles between the nodes of the reference cell."""
    lattice = np.rint(spaces.reference_nodes * spaces.degree).astype(int).tolist()
    node = {(i, j): number for number, (i, j) in enumerate(lattice)}
    shapes = (((0, 0), (1, 0), (0, 1)), ((1, 1), (0, 1), (1, 0)))
    pieces = [[node.get((i + a, j + b)) for a, b in shape] for i, j in node for shape in shapes]
    return np.array([piece for piece in pieces if None not in piece])

"""The finite-element spaces of one mesh, and where their nodes are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..._types import Array
from ..arrays import assemble_vector
from ..compiling import compiled
from ..versions import geometry_nodes
from .regions import Region, lagrange

_quadrature_element = cache(basix.ufl.quadrature_element)


class Spaces(ABC):
    """What every element has in common. `elements.py` has the elements.

    The nodes are those of the displacement. Loads are given there, and adhesion is integrated
    there, since a polynomial cannot follow a curved substrate to within the gap anywhere else.
    """

    degree: int  # of the displacement
    quadrature: int  # the degree that is integrated exactly
    strain_quadrature: int  # the same for the membrane energy
    state: Any  # the space of v, w and M together
    displacement: Any  # the part of it whose first three components are v and w
    displacement_dofs: Array  # (nodes, 3)

    def __init__(self, region: Region) -> None:
        self.region, self.mesh, self.comm = region, region.mesh, region.comm
        self._spaces: dict[tuple[int, int, bool], fem.FunctionSpace] = {}
        self.nodes, self.geometry_nodes = self.space(1), geometry_nodes(self.mesh)
        self.node_count = self.nodes.dofmap.index_map.size_local
        self.cell_count = self.mesh.topology.index_map(2).size_local
        self._cell_map = self.mesh.ufl_domain().ufl_coordinate_element()
        self.reference_nodes = self.nodes.element.interpolation_points
        self._make_state()
        dofmap = self.state.dofmap
        self.unknowns = dofmap.index_map.size_global * dofmap.index_map_bs
        is_moment = np.ones(dofmap.index_map.size_local * dofmap.index_map_bs, dtype=bool)
        is_moment[self.displacement_dofs] = False
        self.moment_dofs = np.flatnonzero(is_moment)

        self.dx = self.measure("dx", self.quadrature)
        # The integral of each basis function. They are all positive for degrees 1 and 3.
        points, weights = basix.make_quadrature(basix.CellType.triangle, self.degree)
        self.node_weights = np.asarray(weights) @ basis(self.nodes.ufl_element(), points)[0]
        rule = {  # as lists, since UFL prints arrays whenever it compares two forms, which is slow
            "quadrature_rule": "custom",
            "quadrature_points": self.reference_nodes.tolist(),
            "quadrature_weights": self.node_weights.tolist(),
        }
        self.dx_nodes = ufl.dx(self.mesh, metadata=rule)

    @abstractmethod
    def _make_state(self) -> None: ...

    @abstractmethod
    def split(self, state: Any) -> tuple[Any, Any, Any]:
        """v, w and M of a state, or of a test or trial function."""

    @abstractmethod
    def bending(self, state: Any, kappa: Any, sigma: Any, hinged: Sequence[str], shift: Any) -> Any:
        """The bending functional; or, given a `shift`, what `moved` would make of it."""

    @abstractmethod
    def mesh_error(self, jump: float) -> float:
        """The error of B, from the relative jump between its values in the cells and the nodes."""

    @cached_property
    def weights(self) -> Array:
        """The area that belongs to each owned node."""
        return assemble_vector(compiled(ufl.TestFunction(self.nodes) * self.dx_nodes))

    @cached_property
    def spacing(self) -> float:
        """The typical distance between nodes, as on a square grid with as many."""
        sizes = abs(self.cell_sizes(self.mesh.geometry.x[:, :2]))
        area = self.comm.allreduce(float(np.sum(sizes @ self.node_weights)))
        return float(f"{(area / self.nodes.dofmap.index_map.size_global) ** 0.5:.9g}")

    @cached_property
    def global_nodes(self) -> Array:
        """The nodes of each cell, by numbers that all ranks share."""
        dofmap = self.nodes.dofmap
        return dofmap.index_map.local_to_global(dofmap.list.ravel()).reshape(dofmap.list.shape)

    @cached_property
    def geometry(self) -> Any:
        """The space in which the mesh moves."""
        return self.space(2, self._cell_map.degree)

    def reshape(self, x: Array) -> None:
        """Move the mesh. `spacing` stays that of the mesh at rest."""
        _ = self.spacing
        self.mesh.geometry.x[:, :2] = x
        vars(self).pop("weights", None)

    def moved(self, energy: ufl.Form, state: Any, shift: Any) -> ufl.Form:
        """The derivative of an energy's first variation as the mesh moves by `shift`."""
        residual = ufl.derivative(energy, state)
        return ufl.derivative(residual, ufl.SpatialCoordinate(self.mesh), shift)

    def measure(self, kind: str, degree: int) -> ufl.Measure:
        return ufl.Measure(kind, self.mesh, metadata={"quadrature_degree": degree})

    def sampler(self, scalars: list[Any], degree: int) -> Callable[[], tuple[Array, Array]]:
        """What gives Gauss points of the reference cell, and the scalars (k, cells, points) there.

        Each value is multiplied by the area that belongs to its point. Collective.
        """
        element = _quadrature_element("triangle", (len(scalars),), degree=degree)
        space = fem.functionspace(self.mesh, element)
        integrand = ufl.dot(ufl.as_vector(scalars), ufl.TestFunction(space))
        form = compiled(integrand * self.measure("dx", degree))
        points = space.element.interpolation_points
        shape = self.cell_count, len(points), len(scalars)
        return lambda: (points, np.moveaxis(assemble_vector(form).reshape(shape), -1, 0))

    def sides(self, conditions: Sequence[str], complement: bool = False) -> ufl.Measure | None:
        """The edges with one of these conditions, if any; or every other side of every cell."""
        chosen = np.zeros((self.cell_count, 3), dtype=bool)
        if self.region.has(*conditions):
            facets = self.mesh.topology.connectivity(2, 1).array.reshape(-1, 3)
            chosen = np.isin(facets, self.region.facets(*conditions))
        elif not complement:
            return None
        pairs = np.argwhere(chosen != complement).astype(np.int32).ravel()
        return self.measure("ds", 2 * self.degree - 1)(1, subdomain_data=[(1, pairs)])

    def space(self, size: int, degree: int | None = None, broken: bool = False) -> Any:
        """Lagrange fields with `size` components; by default on the nodes."""
        key = (size, self.degree if degree is None else degree, broken)
        if key not in self._spaces:
            self._spaces[key] = fem.functionspace(self.mesh, lagrange(*key))
        return self._spaces[key]

    def cell_points(
        self, reference: Array, x: Array | None = None, cells: slice = slice(None)
    ) -> Array:
        """The images (cells, Q, 2) of reference points, for the geometry nodes `x`."""
        x = self.mesh.geometry.x[:, :2] if x is None else x
        return in_cells(basis(self._cell_map, reference)[0], x.take(self.geometry_nodes[cells], 0))

    def cell_sizes(self, x: Array) -> Array:
        """The Jacobian determinant (cells, nodes) of each cell's map, with geometry nodes `x`."""
        corners, slopes = (
            x.take(self.geometry_nodes, 0),
            basis(self._cell_map, self.reference_nodes),
        )
        first, second = (in_cells(slope, corners) for slope in slopes[1:])
        return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]

    def at_nodes(self, by_cell: Array, space: Any = None) -> Array:
        """Values (cells, nodes of a cell, ...) rearranged by owned node."""
        dofmap = (space or self.nodes).dofmap
        count = dofmap.index_map.size_local
        values = np.empty((count + dofmap.index_map.num_ghosts, *by_cell.shape[2:]), by_cell.dtype)
        values[dofmap.list] = by_cell
        return values[:count]

    def points_of(self, function: Any, x: Array | None = None) -> Array:
        """Where the owned nodes of a Lagrange function are, for the geometry nodes `x`."""
        space = function.function_space
        return self.at_nodes(self.cell_points(space.element.interpolation_points, x), space)

    def node_points(self, x: Array | None = None) -> Array:
        """Where the owned nodes are. On a torus, a seam node is on the side where ξ = 0."""
        return self.region.wrapped(self.at_nodes(self.cell_points(self.reference_nodes, x)))


def basis(element: Any, points: Array) -> Array:
    """The values and the two slopes (3, Q, nodes) of a Lagrange element's scalar basis."""
    return element.basix_element.tabulate(1, points)[..., 0]


def in_cells(basis: Array, values: Array) -> Array:
    """Values (cells, Q, k) from a basis (Q, nodes) and the values (cells, nodes, k) at the nodes.

    It is `basis @ values`, but as one large product, which is several times quicker.
    """
    cells, nodes, k = values.shape
    matrix = (basis.T[:, None, :, None] * np.eye(k)[:, None]).reshape(nodes * k, -1)
    product = values.reshape(cells, nodes * k) @ matrix
    return product.reshape(cells, len(basis), k)


def composite_rule(pieces: int, degree: int) -> tuple[Array, Array]:
    """A Gauss rule on each of the pieces² parts of the reference triangle."""
    points, weights = map(np.asarray, basix.make_quadrature(basix.CellType.triangle, degree))
    corners = np.array([(i, j) for i in range(pieces) for j in range(pieces - i)])
    upright = corners[:, None] + points
    inverted = corners[corners.sum(axis=1) < pieces - 1][:, None] + 1 - points
    everywhere = np.concatenate([upright, inverted]).reshape(-1, 2) / pieces
    return everywhere, np.tile(weights, pieces**2) / pieces**2

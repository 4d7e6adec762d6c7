"""A mesh with small cells only where they are wanted, by DOLFINx's refinement of a coarse one."""

from typing import NamedTuple

import numpy as np
import shapely
import ufl
from dolfinx import mesh as dmesh
from mpi4py import MPI
from scipy.spatial import KDTree

from ..._geometry.frame import Frame
from ..._geometry.triangulation import Triangulation, anticlockwise, directed_edges, outer_edges
from ..._types import Array
from ..arrays import matrix_of, multiply
from ..versions import geometry_nodes
from .recovery import Patches, Smoother
from .regions import grid_corners, lagrange, place_labels

# DOLFINx cuts a cell into four like itself only if it is about equilateral, and else bisects its
# longest side. A periodic cell is refined in these coordinates, in which the diagonal is longest.
_LATTICE = np.array([[1, 0], [np.cos(1.07), np.sin(1.07)]])
_PASSES = 50  # of averaging, which reach about five cells


class Zone(NamedTuple):
    """Cells of this `size` within `radius` of the points, in nm.

    Outside, there are `rows` of cells of each size before they become twice as large.
    """

    points: Array
    size: float
    rows: float
    radius: float = 0.0


class Coarse(NamedTuple):
    """A mesh to refine. That of a periodic cell is cut open, and has no boundary."""

    mesh: Triangulation
    to_nm: Array  # from coordinates in which its cells are about equilateral, with sides of 1
    size: float

    @classmethod
    def of_cell(cls, frame: Frame, size: float) -> "Coarse":
        grid = np.maximum(np.rint(frame.sides / size), 3).astype(int)
        corners = grid_corners(np.arange(2 * grid.prod()), grid[1]).reshape(-1, 2)
        nodes, cells = np.unique(corners, axis=0, return_inverse=True)
        mesh = Triangulation(
            frame.cartesian(nodes / grid), cells.reshape(-1, 3), nodes[:0], np.empty(0)
        )
        return cls(mesh, np.linalg.solve(_LATTICE, frame.vectors / grid[:, None]), size)


def graded(frame: Frame, coarse: Coarse, zones: list[Zone], most: float) -> Triangulation | None:
    """The coarse mesh, refined in the zones; None if that adds over `most` cells."""
    start, to_nm, size = coarse
    domain, points = ufl.Mesh(lagrange(2, 1)), (start.points - frame.origin) @ np.linalg.inv(to_nm)
    mesh = dmesh.create_mesh(MPI.COMM_SELF, start.cells, domain, points)
    trees = [(zone, _tree(frame, zone.points)) for zone in zones if len(zone.points)]
    while mesh.topology.index_map(2).size_local <= most + len(start.cells):
        mesh.topology.create_connectivity(1, 2)
        edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
        ends = mesh.geometry.x[dmesh.entities_to_geometry(mesh, 1, edges), :2]
        points = frame.origin + mesh.geometry.x[:, :2] @ to_nm
        middles = frame.origin + ends.mean(axis=1) @ to_nm
        lengths = size * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        split = np.zeros(len(edges), dtype=bool)
        for zone, tree in trees:
            long = np.flatnonzero((lengths > 1.5 * zone.size) & ~split)
            reach = zone.radius + zone.rows * lengths[long]
            split[long] = _within(tree, middles[long], reach)
        if not len(start.boundary):  # an edge on the seam is split if its image is
            seam = dmesh.exterior_facet_indices(mesh.topology)
            split[seam] |= np.isin(_labels(frame, middles[seam]), _labels(frame, points))
        if not split.any():
            cells = anticlockwise(points, geometry_nodes(mesh).astype(np.int64))
            boundary = (
                directed_edges(cells)[outer_edges(cells)] if len(start.boundary) else cells[:0, :2]
            )
            return Triangulation(points, cells, boundary, _inherited(start, points[boundary]))
        mesh = dmesh.refine(mesh, edges[split])[0]
    return None


class Bridged(Patches):
    """A recovery that joins the two sides of a contact line smoothly, for the strain.

    The sheet turns there within a few cells, however small they are. So the cells' own strain has
    an error of about 1e-3 that no refinement removes, while that on either side converges.
    """

    def __init__(self, plain: Smoother, released: Array | float) -> None:
        super().__init__(plain.spaces)
        self._plain, self._mean = plain, matrix_of(self._mass(), plain.spaces.comm)
        # The nodes that have both sides within two cells of them.
        sides = np.column_stack([released, 1 - released]) * np.ones((plain.spaces.node_count, 1))
        self._across = multiply(self._mean, multiply(self._mean, sides)).all(axis=1)

    def _map(self, block: Array, transpose: bool) -> Array:
        values, weights = self._plain._map(block, transpose), self.spaces.weights[:, None]
        for _ in range(_PASSES):
            values[self._across] = (multiply(self._mean, values) / weights)[self._across]
        return values


def _tree(frame: Frame, points: Array) -> KDTree:
    """The points, with their images in the cells around."""
    images = frame.images(frame.wrap(points) - frame.centre, 0.7 * frame.pitch)
    return KDTree(np.vstack(list(images)) + frame.centre, balanced_tree=False, compact_nodes=False)


def _within(tree: KDTree, points: Array, reach: Array) -> Array:
    return tree.query(points, distance_upper_bound=reach.max(initial=0))[0] < reach


def _labels(frame: Frame, points: Array) -> Array:
    return place_labels(frame.fractional(points), wrapped=True)


def _inherited(coarse: Triangulation, edges: Array) -> Array:
    """The condition of the coarse boundary edge that each of these edges (E, 2, 2) lies on."""
    if not len(edges):
        return coarse.conditions
    parents = shapely.STRtree(shapely.linestrings(coarse.points[coarse.boundary]))
    return coarse.conditions[parents.nearest(shapely.points(edges.mean(axis=1)))]

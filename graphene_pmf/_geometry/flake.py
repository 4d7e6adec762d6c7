"""A finite flake: its outline, the conditions on its edges, and its meshes. Lengths are in nm."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from .._case.schema import Domain
from .._errors import InputError, naming
from .._readers.layouts import layout_format, read_layout
from .._readers.meshes import read_mesh
from .._types import Array
from .._units import length_unit
from . import outline
from .edge_tags import edge_conditions
from .frame import Frame
from .mesh_checks import checked_mesh
from .meshing import mesh_outline
from .triangulation import MAX_REFINED_TRIANGLES, MAX_TRIANGLES, Triangulation, edge_keys

# From the corner at 0 along a1, and on anticlockwise.
SIDE_NAMES = ("bottom", "right", "top", "left")
_MOST_CORNERS = 1000


class Flake(ABC):
    """A sheet with edges. Nothing here is collective: every rank gets the same arrays."""

    def __init__(
        self, frame: Frame, area: float, conditions: Array, tags: Mapping[str, Array], **read: Any
    ) -> None:
        self.frame, self.area = frame, area  # in nm²
        self.conditions: set[str] = set(conditions.tolist())  # those in use
        self.notes: list[str] = []  # warnings about its outline

        def named(edges: Array) -> str:
            return ", ".join(np.unique(conditions[edges]))

        untagged = np.ones(len(conditions), dtype=bool)
        for edges in tags.values():
            untagged[edges] = False
        self.description: dict[str, Any] = read | {
            "size_nm": frame.sides.tolist(),
            "area_nm2": area,
            "conditions": sorted(self.conditions),
            "tags": {tag: named(edges) for tag, edges in tags.items()},
            "untagged": named(untagged) or None,
        }
        self._meshes: dict[tuple[int, int], Triangulation] = {}

    def inside(self, points: Array) -> Array:
        """Whether each point (P, 2) is on the flake. The outline counts as inside."""
        shapely.prepare(self._enclosed)
        return shapely.intersects_xy(self._enclosed, *np.moveaxis(points, -1, 0))

    def mesh(self, divisions: int, refinements: int = 0) -> Triangulation:
        """Cells of about `frame.length / divisions`, then halved `refinements` times.

        The result is cached and shared: copy its arrays before changing them.
        """
        if divisions < 1 or refinements < 0:
            raise ValueError("divisions must be positive, and refinements not negative")
        if (divisions, refinements) in self._meshes:
            return self._meshes[divisions, refinements]
        if refinements == 0:
            self._check_divisions(divisions)
            mesh = self._generate(self.frame.length / divisions)
            _check_count(len(mesh.cells))
        else:
            _check_count(len(self.mesh(divisions).cells) * 4**refinements, MAX_REFINED_TRIANGLES)
            mesh = self._refine(self.mesh(divisions, refinements - 1))
        if (folded := mesh.folded()).size:
            where = outline.place(mesh.points[mesh.cells[folded[0], 0]])
            raise InputError(
                f"domain: the outline bends too sharply for the triangle at {where} nm; "
                "give a mesh that is finer there"
            )
        self._meshes[divisions, refinements] = mesh
        return mesh

    def rim(self) -> tuple[Array, Array]:
        """Points (N + 1, 2) close together round the outer edge, and the condition between them."""
        mesh, pieces = self.mesh(16), 32
        points = mesh.traced(loop := mesh.loops()[0], pieces)
        return np.vstack([points, points[:1]]), mesh.conditions[loop].repeat(pieces)

    def _set_outline(self, rings: list[Array], remedy: str) -> None:
        """Keep the outer edge and the holes, and warn if they are a staircase of pixels."""
        self._enclosed = outline.enclosed(rings)
        if len(steps := outline.staircase(rings)):
            self.notes.append(
                f"the outline is a staircase of {len(steps)} steps of about {np.median(steps):.2g} "
                "nm, like one traced from the pixels of a picture. Its corners concentrate strain, "
                "so the largest B and strain come from the pixel corners, whatever the mesh. "
                f"If the real edge is smooth, {remedy}"
            )

    def _check_divisions(self, divisions: int) -> None:
        _check_count(_triangles(self.area, self.frame.length / divisions))

    @abstractmethod
    def _generate(self, size: float) -> Triangulation: ...

    def _refine(self, mesh: Triangulation) -> Triangulation:
        return mesh.refined()


class _Disc(Flake):
    def __init__(self, domain: Domain, diameter: float) -> None:
        self._radius = r = diameter / 2
        self._condition = edge_conditions(domain.edge, {}, 1)
        frame = Frame.box((-r, -r), (r, r), periodic=False)
        super().__init__(frame, np.pi * r**2, self._condition, {}, shape="disc")

    def inside(self, points: Array) -> Array:
        return np.linalg.norm(points, axis=-1) <= self._radius * (1 + 2 * outline.TOLERANCE)

    def _generate(self, size: float) -> Triangulation:
        corners = self._radius * np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
        mesh = mesh_outline([corners], self._condition.repeat(4), size, arcs=True)
        return mesh.projected(self._on_circle)

    def _refine(self, mesh: Triangulation) -> Triangulation:
        return mesh.refined().projected(self._on_circle)

    def _on_circle(self, points: Array) -> Array:
        return self._radius * points / np.linalg.norm(points, axis=1, keepdims=True)


class _Outline(Flake):
    """The outer ring and any holes, each as its sides. A side of over two points is a curve."""

    def __init__(
        self, domain: Domain, rings: list[list[Array]], frame: Frame | None = None, **read: Any
    ) -> None:
        points = [np.vstack([side[:-1] for side in ring]) for ring in rings]
        self._rings, self._polygon = rings, shapely.Polygon(points[0], points[1:])
        area, count, outer = self._polygon.area, sum(map(len, rings)), len(rings[0])
        names = SIDE_NAMES if frame else map(str, range(1, outer + 1))
        tags = {name: np.array([k]) for k, name in enumerate(names)}
        tags |= {"holes": np.arange(outer, count)} if rings[1:] else {}
        self._side_conditions = edge_conditions(domain.edge, tags, count)
        frame = frame or Frame.box(points[0].min(axis=0), points[0].max(axis=0), periodic=False)
        super().__init__(frame, area, self._side_conditions, tags, **{"shape": domain.shape} | read)
        # At most two thirds of a strip's width, so that there are vertices inside it.
        self._coarsest = 4 / 3 * area / self._polygon.length
        key = "domain.file" if domain.file else "domain.vertices"
        if _triangles(area, self._coarsest) > MAX_TRIANGLES:
            raise InputError(f"{key}: the polygon is too slender to be meshed")
        self._set_outline(
            points,
            f"smooth {key} with a running mean over about ten vertices, keeping its true "
            'corners, or use shape = "disc" if it is round',
        )

    def _generate(self, size: float) -> Triangulation:
        size = min(size, self._coarsest)
        rings = [[outline.chords(side, 4 * size) for side in ring] for ring in self._rings]
        conditions = self._side_conditions.repeat([len(side) for ring in rings for side in ring])
        mesh = mesh_outline([*map(np.vstack, rings)], conditions, size)
        curved = any(len(side) > 2 for ring in self._rings for side in ring)
        return mesh.projected(self._on_outline) if curved else mesh

    def _on_outline(self, points: Array) -> Array:
        shapely.prepare(boundary := self._polygon.boundary)
        return shapely.get_coordinates(shapely.shortest_line(boundary, shapely.points(points)))[::2]


class _MeshFile(Flake):
    def __init__(self, domain: Domain, unit: float) -> None:
        assert domain.file is not None
        with naming("domain.file"), naming(domain.file):
            file = read_mesh(domain.file, MAX_TRIANGLES)
            mesh, numbers = checked_mesh(file.points, file.cells)
        _check_scale(mesh.points, unit)

        keys = edge_keys(mesh.boundary)
        tags, interior = {}, []
        for tag, lines in file.edge_tags.items():
            tagged = edge_keys(numbers[lines])
            if np.isin(tagged, keys).all():
                tags[tag] = np.flatnonzero(np.isin(keys, tagged))
            else:
                interior.append(tag)
        for tag, nodes in file.node_tags.items():
            edges = np.flatnonzero(np.isin(mesh.boundary, numbers[nodes]).all(axis=1))
            if edges.size and tag not in file.edge_tags:
                tags[tag] = edges
        conditions = edge_conditions(domain.edge, tags, len(keys), interior)

        self._given = mesh = replace(mesh, points=unit * mesh.points, conditions=conditions)
        self._may_refine = domain.refine
        rings = [mesh.traced(loop, 16 if mesh.curved else 1) for loop in mesh.loops()]
        super().__init__(
            Frame.box(rings[0].min(axis=0), rings[0].max(axis=0), periodic=False),
            mesh.area,
            conditions,
            tags,
            shape="mesh",
            file=str(domain.file),
            triangles=len(mesh.cells),
            curved=mesh.curved,
            merged_points=int((numbers >= 0).sum() - numbers.max() - 1),
            cell_size_nm=mesh.cell_size,
        )
        self._set_outline(rings, "fit a smooth curve to it and mesh that, at second order")

    def _check_divisions(self, divisions: int) -> None:
        count = len(self._given.cells) * 4 ** self._halvings(self.frame.length / divisions)
        _check_count(count, remedy="lower divisions, or set refine = false")

    def _generate(self, size: float) -> Triangulation:
        mesh = self._given
        for _ in range(self._halvings(size)):
            mesh = mesh.refined()
        return mesh

    def _halvings(self, size: float) -> int:
        if not self._may_refine:
            return 0
        return max(0, int(np.ceil(np.log2(self._given.cell_size / size) - 1e-6)))


def build_flake(domain: Domain) -> Flake:
    """The flake of a domain that is not periodic. A built-in shape is checked but not meshed."""
    flake = _flake(domain)
    if domain.divisions:
        flake._check_divisions(domain.divisions)
    return flake


def _flake(domain: Domain) -> Flake:
    if domain.file and layout_format(domain.file):
        with naming("domain.file"):
            return _drawn(domain)
    if domain.file and domain.unit is None:
        raise InputError('domain: unit is missing: say what the coordinates are in, as unit = "nm"')
    if domain.unit is not None:
        unit = length_unit(domain.unit)
        if domain.file:
            return _MeshFile(domain, unit)
        return _Outline(domain, [_straight(_polygon(np.array(domain.vertices, dtype=float), unit))])
    if domain.size is None:
        raise InputError("domain: give shape and size, or file and unit")
    if domain.shape == "disc":
        return _Disc(domain, domain.size[0])
    if domain.shape == "rhombus":
        frame = Frame.rhombus(domain.size[0], periodic=False)
    else:
        frame = Frame.box((0, 0), domain.size, periodic=False)
    corners = frame.cartesian(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))
    return _Outline(domain, [_straight(corners)], frame)


def _straight(corners: Array) -> list[Array]:
    return list(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1))


def _drawn(domain: Domain) -> Flake:
    """The one shape on a layer of a layout."""
    drawing = read_layout(domain, "domain")
    parts = drawing.shapes[0]
    _check_scale(shapely.get_coordinates(parts), 1.0)
    size = outline.extent(shapely.get_coordinates(parts))
    # Vertices that only the file's grid keeps from lying in a line would be taken for corners.
    shape = shapely.union_all(parts).simplify(
        np.clip(0.75 * drawing.grid, 1e-6 * size, 1e-3 * size)
    )
    if (count := shapely.get_num_geometries(shape)) > 1 or not shape.boundary.is_simple:
        fault = f"has {count} separate shapes" if count > 1 else "has a hole that touches an edge"
        raise InputError(
            f"a flake is one piece, but the layer {fault}; name a layer or a cell (domain.cell) "
            "that holds its outline alone"
        )
    rings = shapely.get_rings(shapely.orient_polygons(shape))
    sides = [outline.smooth_sides(shapely.get_coordinates(ring)[:-1]) for ring in rings]
    if (count := sum(map(len, sides))) > _MOST_CORNERS:
        raise InputError(f"the outline has {count} corners, over the limit of {_MOST_CORNERS}")
    flake = _Outline(domain, sides, shape="outline", file=str(domain.file))
    flake.notes += drawing.notes
    return flake


def _polygon(vertices: Array, unit: float) -> Array:
    """The corners in nm of a simple polygon, whose first vertex may be repeated at the end."""
    _check_scale(vertices, unit)
    shortest = 10 * outline.TOLERANCE * outline.extent(vertices)
    if np.linalg.norm(vertices[-1] - vertices[0]) <= shortest:
        vertices = vertices[:-1]
    if len(vertices) < 3:
        raise InputError("domain.vertices: a polygon needs three different vertices")
    lengths = np.linalg.norm(outline.sides(vertices), axis=1)
    if (short := np.flatnonzero(lengths <= shortest)).size:
        raise InputError(
            f"domain.vertices: side {short[0] + 1} has no length; remove the repeated vertex "
            f"{outline.place(vertices[short[0]])}"
        )
    edges = (np.arange(len(vertices))[:, None] + [0, 1]) % len(vertices)
    for verb, find in (("touches", outline.touching_vertex), ("crosses", outline.crossing)):
        if (point := find(vertices, edges)) is not None:
            raise InputError(
                f"domain.vertices: the outline {verb} itself at {outline.place(point)}; "
                "list the corners in order around the flake"
            )
    return unit * vertices


def _check_scale(points: Array, unit: float) -> None:
    with np.errstate(over="ignore"):
        size, reach = unit * outline.extent(points), unit * float(abs(points).max())
    if not 1 - 1e-9 <= size <= 1e6 * (1 + 1e-9):
        raise InputError(
            f"domain.unit: in this unit the flake is {size:.3g} nm across; "
            "it must be from 1 nm to 1 mm"
        )
    if reach > 1e6 * size:
        raise InputError("domain: the flake is over a million times its size from 0; move it there")


def _triangles(area: float, size: float) -> float:
    """How many equilateral triangles fill the area."""
    return area / (3**0.5 / 4 * size**2)


def _check_count(count: float, limit: int = MAX_TRIANGLES, remedy: str = "lower divisions") -> None:
    if count > limit:
        raise InputError(
            f"domain.divisions: the flake would have about {count:.0f} triangles, "
            f"and the limit is {limit}; {remedy}"
        )

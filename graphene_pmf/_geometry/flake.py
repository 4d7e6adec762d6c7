"""A finite flake: its outline, the conditions on its edges, and its meshes. Lengths are in nm."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._case.schema import Domain
from .._errors import InputError
from .._readers.meshes import read_mesh
from .._types import Array
from .._units import length_unit
from . import outline
from .edge_tags import edge_conditions
from .frame import Frame
from .mesh_checks import checked_mesh
from .meshing import mesh_outline
from .triangulation import MAX_REFINED_TRIANGLES, MAX_TRIANGLES, Triangulation, edge_keys

__all__ = ["Flake", "Triangulation", "build_flake"]

# From the corner at 0 along a1, and on anticlockwise.
SIDE_NAMES = ("bottom", "right", "top", "left")


class Flake(ABC):
    """A sheet with edges. Nothing here is collective: every rank gets the same arrays."""

    frame: Frame
    area: float  # nm²
    conditions: set[str]  # those in use
    description: dict[str, Any]

    def __init__(
        self, frame: Frame, area: float, conditions: Array, tags: Mapping[str, Array], **read: Any
    ) -> None:
        self.frame, self.area, self.conditions = frame, area, set(conditions.tolist())

        def named(edges: Array) -> str:
            return ", ".join(np.unique(conditions[edges]))

        untagged = np.ones(len(conditions), dtype=bool)
        for edges in tags.values():
            untagged[edges] = False
        self.description = read | {
            "size_nm": frame.sides.tolist(),
            "area_nm2": area,
            "conditions": sorted(self.conditions),
            "tags": {tag: named(edges) for tag, edges in tags.items()},
            "untagged": named(untagged) or None,
        }
        self._meshes: dict[tuple[int, int], Triangulation] = {}

    @abstractmethod
    def inside(self, points: Array) -> Array:
        """Whether each point (P, 2) is on the flake. The outline counts as inside."""

    def mesh(self, divisions: int, refinements: int = 0) -> Triangulation:
        """Cells of about `frame.length / divisions`, then halved `refinements` times.

        The result is cached and shared: copy its arrays before changing them.
        """
        if divisions < 1 or refinements < 0:
            raise ValueError("divisions must be positive, and refinements not negative")
        if (divisions, refinements) in self._meshes:
            return self._meshes[divisions, refinements]
        if refinements == 0:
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
        following = dict(zip(mesh.boundary[:, 0].tolist(), range(len(mesh.boundary)), strict=True))
        loop = [int(mesh.points[mesh.boundary[:, 0], 0].argmin())]
        while (edge := following[int(mesh.boundary[loop[-1], 1])]) != loop[0]:
            loop.append(edge)
        steps = np.arange(pieces) / pieces
        points = np.stack([mesh.along_boundary(t)[loop] for t in steps], axis=1).reshape(-1, 2)
        return np.vstack([points, points[:1]]), mesh.conditions[loop].repeat(pieces)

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
        if domain.divisions:
            _check_count(_triangles(self.area, diameter / domain.divisions))

    def inside(self, points: Array) -> Array:
        return np.linalg.norm(points, axis=-1) <= self._radius * (1 + 2 * outline.TOLERANCE)

    def _generate(self, size: float) -> Triangulation:
        _check_count(_triangles(self.area, size))
        corners = self._radius * np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
        mesh = mesh_outline(corners, self._condition.repeat(4), size, arcs=True)
        rim = mesh.boundary[:, 0]
        mesh.points[rim] = self._on_circle(mesh.points[rim])
        return mesh.projected(self._on_circle)

    def _refine(self, mesh: Triangulation) -> Triangulation:
        return mesh.refined().projected(self._on_circle)

    def _on_circle(self, points: Array) -> Array:
        return self._radius * points / np.linalg.norm(points, axis=1, keepdims=True)


class _Polygon(Flake):
    def __init__(
        self, domain: Domain, frame: Frame, corners: Array, names: tuple[str, ...]
    ) -> None:
        self._sides = outline.sides(corners)
        tags = {name: np.array([k]) for k, name in enumerate(names)}
        self._side_conditions = edge_conditions(domain.edge, tags, len(names))
        area = abs(outline.signed_area(self._sides))
        super().__init__(frame, area, self._side_conditions, tags, shape=domain.shape)
        # At most two thirds of a strip's width, so that there are vertices inside it.
        self._coarsest = 4 / 3 * area / outline.lengths(self._sides).sum()
        if _triangles(area, self._coarsest) > MAX_TRIANGLES:
            raise InputError("domain.vertices: the polygon is too slender to be meshed")
        if domain.divisions:
            _check_count(_triangles(area, frame.length / domain.divisions))

    def inside(self, points: Array) -> Array:
        return outline.encloses(self._sides, np.asarray(points, dtype=float))

    def _generate(self, size: float) -> Triangulation:
        _check_count(_triangles(self.area, size))
        return mesh_outline(self._sides[:, 0], self._side_conditions, min(size, self._coarsest))


class _MeshFile(Flake):
    def __init__(self, domain: Domain, unit: float) -> None:
        assert domain.file is not None
        try:
            file = read_mesh(domain.file, MAX_TRIANGLES)
            mesh, numbers = checked_mesh(file.points, file.cells)
        except InputError as error:
            raise InputError(f"domain.file: {domain.file}: {error}") from None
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
        steps = np.linspace(0, 1, 17 if mesh.curved else 2)
        curve = np.stack([mesh.along_boundary(t) for t in steps], axis=1)
        self._segments = np.stack([curve[:, :-1], curve[:, 1:]], axis=2).reshape(-1, 2, 2)
        super().__init__(
            Frame.box(curve.min(axis=(0, 1)), curve.max(axis=(0, 1)), periodic=False),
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
        if domain.divisions:
            self._halvings(self.frame.length / domain.divisions)

    def inside(self, points: Array) -> Array:
        return outline.encloses(self._segments, np.asarray(points, dtype=float))

    def _generate(self, size: float) -> Triangulation:
        mesh = self._given
        for _ in range(self._halvings(size)):
            mesh = mesh.refined()
        return mesh

    def _halvings(self, size: float) -> int:
        if not self._may_refine:
            return 0
        halvings = max(0, int(np.ceil(np.log2(self._given.cell_size / size) - 1e-6)))
        count = len(self._given.cells) * 4**halvings
        _check_count(count, remedy="lower divisions, or set refine = false")
        return halvings


def build_flake(domain: Domain) -> Flake:
    """The flake of a domain that is not periodic. A built-in shape is checked but not meshed."""
    if domain.periodic:
        raise ValueError("a periodic cell is not a flake")
    if domain.unit is not None:
        unit = length_unit(domain.unit)
        if domain.file:
            return _MeshFile(domain, unit)
        corners = _polygon(np.array(domain.vertices, dtype=float), unit)
        frame = Frame.box(corners.min(axis=0), corners.max(axis=0), periodic=False)
        return _Polygon(domain, frame, corners, tuple(str(k + 1) for k in range(len(corners))))
    if domain.size is None:
        raise InputError("domain: give shape and size, or file and unit")
    if domain.shape == "disc":
        return _Disc(domain, domain.size[0])
    if domain.shape == "rhombus":
        frame = Frame.rhombus(domain.size[0], periodic=False)
    else:
        frame = Frame.box((0, 0), domain.size, periodic=False)
    corners = frame.cartesian(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))
    return _Polygon(domain, frame, corners, SIDE_NAMES)


def _polygon(vertices: Array, unit: float) -> Array:
    """The corners in nm of a simple polygon, whose first vertex may be repeated at the end."""
    _check_scale(vertices, unit)
    shortest = 10 * outline.TOLERANCE * outline.extent(vertices)
    if np.linalg.norm(vertices[-1] - vertices[0]) <= shortest:
        vertices = vertices[:-1]
    if len(vertices) < 3:
        raise InputError("domain.vertices: a polygon needs three different vertices")
    sides = outline.sides(vertices)
    if (short := np.flatnonzero(outline.lengths(sides) <= shortest)).size:
        raise InputError(
            f"domain.vertices: side {short[0] + 1} has no length; remove the repeated vertex "
            f"{outline.place(vertices[short[0]])}"
        )
    touching = outline.touching_vertex(vertices, outline.sides(np.arange(len(vertices))))
    for verb, point in (("crosses", outline.crossing(sides)), ("touches", touching)):
        if point is not None:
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

"""Meshes of outlines, from gmsh."""

from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError, refusing
from .._readers.worker import WorkerError, in_own_process
from .._types import Array
from .triangulation import Triangulation, anticlockwise, directed_edges, edge_keys, outer_edges

SYSTEM_PACKAGES = (
    "libfontconfig1 libgl1 libglu1-mesa libgomp1 libx11-6 libxcursor1 libxext6 libxfixes3 "
    "libxft2 libxinerama1 libxrender1"
)
_NO_GMSH = (
    "domain.shape: a flake of this shape is meshed by gmsh, which does not load ({}).\n"
    "Get it with `pip install gmsh` or `conda install -c conda-forge python-gmsh`.\n"
    f"On Debian or Ubuntu pip's gmsh also needs `apt-get install {SYSTEM_PACKAGES}`.\n"
    "A mesh given as domain.file needs no gmsh."
)
_GRADING = 0.3  # how fast cells grow away from a short side


def mesh_outline(
    rings: list[Array], conditions: Array, size: float, arcs: bool = False
) -> Triangulation:
    """Straight triangles of about `size` that fill the first polygon, with the others as holes.

    Their sides have `conditions`. With `arcs` the sides are arcs around the mean of the corners.
    """
    corners = np.vstack(rings)
    # gmsh sees numbers near 1, rounded, so that a shape has the same mesh at every scale.
    origin, scale = corners.mean(axis=0), float(np.ptp(corners, axis=0).max())
    relative = [np.round((ring - origin) / scale, 14).tolist() for ring in rings]
    # The margin keeps a side of exactly n cells from being cut into n + 1.
    size = round(1.0001 * size / scale, 12)
    points, cells, sides = _run_gmsh(rings=relative, size=size, arcs=arcs)

    points = origin + scale * points
    points[[lines[0, 0] for lines in sides]] = corners
    cells = anticlockwise(points, cells)
    boundary = directed_edges(cells)[outer_edges(cells)]
    keys = edge_keys(np.vstack(sides))
    order = np.argsort(keys)
    if not np.array_equal(keys[order], edge_keys(boundary)):
        raise InputError("domain: gmsh could not fill this outline; widen its narrowest part")
    return Triangulation(points, cells, boundary, conditions.repeat([*map(len, sides)])[order])


def _run_gmsh(rings: list, size: float, arcs: bool) -> Any:
    """It has a process of its own, because its options, signal handlers and models are global."""
    with refusing("domain: gmsh could not mesh this outline ({})", WorkerError):
        return in_own_process(partial(_gmsh, rings, size, arcs))


def _gmsh(rings: list, size: float, arcs: bool) -> tuple[Array, Array, list[Array]]:
    """The points, the cells, and the lines (K, 2) along each side."""
    with refusing(_NO_GMSH, ImportError, OSError, AttributeError):
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    for option, value in {
        "General.Terminal": 0,
        "General.NumThreads": 1,
        "Mesh.Algorithm": 6,  # frontal Delaunay
        "Mesh.Smoothing": 5,
        "Mesh.LcIntegrationPrecision": 1e-5,
        "Mesh.MeshSizeMax": size,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeExtendFromBoundary": 0,
    }.items():
        gmsh.option.setNumber(option, value)

    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    ends = [[geo.addPoint(x, y, 0) for x, y in ring] for ring in rings]
    centre = geo.addPoint(0, 0, 0) if arcs else None
    join = (lambda a, b: geo.addCircleArc(a, centre, b)) if arcs else geo.addLine
    loops = [[*map(join, ring, ring[1:] + ring[:1])] for ring in ends]
    geo.addPlaneSurface([*map(geo.addCurveLoop, loops)])
    geo.synchronize()

    sides = [np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1) for ring in rings]
    local = np.concatenate([np.minimum(side, np.roll(side, 1)) for side in sides])
    if (short := local < size).any():
        (px, py), wanted = np.vstack(rings)[short].T, 1.001 * local[short]
        mesh.setSizeCallback(
            lambda dim, tag, x, y, z, lc: min(
                lc, float((wanted + _GRADING * np.hypot(px - x, py - y)).min())
            )
        )
    mesh.generate(2)

    tags, coordinates, _ = mesh.getNodes()
    used, cells = np.unique(mesh.getElementsByType(2)[1], return_inverse=True)
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :2]
    lines = (mesh.getElementsByType(1, curve)[1] for loop in loops for curve in loop)
    return points, cells.reshape(-1, 3), [used.searchsorted(ends).reshape(-1, 2) for ends in lines]

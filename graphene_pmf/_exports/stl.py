"""The substrate as a closed solid, in binary STL."""

from pathlib import Path

import numpy as np

from .._types import Array, Field
from .height_map import Raster
from .written import Written, extent

MAX_PIXELS = 2_000_000  # two triangles each
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def write_stl(path: Path, raster: Raster, surface: Field) -> Written:
    """Write a slab in nm whose top is one period of the surface, tiled."""
    (nx, ny), corners = raster.pixels * raster.tiles, raster.corners(surface)
    i, j = np.arange(nx + 1), np.arange(ny + 1)
    rows, columns = j % raster.pixels[1], i % raster.pixels[0]
    rows[-1] = columns[-1] = -1
    x, y = np.meshgrid(raster.origin[0] + i * raster.step[0], raster.origin[1] + j * raster.step[1])
    top = np.stack([x, y, corners[np.ix_(rows, columns)]], axis=-1).reshape(-1, 3)

    node = np.arange(len(top)).reshape(ny + 1, nx + 1)
    rim = np.concatenate([node[0, :-1], node[:-1, -1], node[-1, :0:-1], node[:0:-1, 0]])
    base = corners.min() - 0.05 * raster.period.min()
    below = np.column_stack([top[rim, :2], np.full(len(rim), base)])
    vertices = np.vstack([top, below, [*(raster.origin + raster.size / 2), base]])
    foot = len(top) + np.arange(len(rim))
    triangles = np.concatenate(
        [
            _split(node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]),
            _split(foot, np.roll(foot, -1), np.roll(rim, -1), rim),
            np.stack([np.roll(foot, -1), foot, np.full(len(foot), len(vertices) - 1)], axis=1),
        ]
    )
    with path.open("wb") as file:
        file.write(b"graphene-pmf substrate, in nm".ljust(80))
        file.write(len(triangles).to_bytes(4, "little"))
        for part in np.array_split(triangles, 1 + len(triangles) // 200_000):
            _facets(vertices[part]).tofile(file)
    facts = {"size_nm": raster.size.tolist(), "triangles": len(triangles), "base_nm": float(base)}
    return Written(facts, [f"{extent(facts)}, {len(triangles):,} triangles, coordinates in nm"])


def _split(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Two triangles for each quadrilateral, whose corners run anticlockwise seen from outside."""
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def _facets(corners: Array) -> Array:
    facets = np.zeros(len(corners), dtype=_FACET)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    facets["corners"] = corners
    return facets

"""XDMF as DOLFINx writes it: one grid for the mesh, and one more for each set of tags."""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .._errors import InputError
from .._types import Array
from .limits import MAX_MESH_BYTES

_CELLS = {"triangle": "triangle", "triangle_6": "triangle6", "tri_6": "triangle6"}
_LINES = ("polyline", "edge_3")


def read_tagged_xdmf(path: Path) -> Any:
    """A `meshio.Mesh` if the file has several grids, which meshio cannot read; else None."""
    import meshio

    root = ElementTree.parse(path).getroot()
    for item in root.iter("DataItem"):
        _check_size([int(count) for count in item.get("Dimensions", "0").split()])
    if len(root.findall("Domain/Grid")) < 2:
        return None
    grids = [grid for grid in root.iterfind("Domain/Grid") if grid.find("Topology") is not None]
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    if len(meshes) != 1:
        raise InputError(f"it holds {len(meshes)} meshes; write one mesh and its tags to a file")
    (mesh,) = meshes
    if _shape(mesh) not in _CELLS:
        raise InputError(f"it has {_shape(mesh)} cells; mesh the flat flake with triangles")
    cells = [(_CELLS[_shape(mesh)], _values(path, mesh, "Topology").astype(int))]
    tagged = [grid for grid in grids if _shape(grid) in _LINES]
    sets = {}
    for grid in tagged:
        lines, tags = _values(path, grid, "Topology"), _values(path, grid, "Attribute").ravel()
        # Two sets of tags may use the same numbers, so each then goes by its name as well.
        prefix = f"{grid.get('Name')}:" if len(tagged) > 1 else ""
        for tag in np.unique(tags[tags != 0]):
            sets[f"{prefix}{tag:.0f}"] = [*[[]] * len(cells), np.flatnonzero(tags == tag)]
        cells.append(("line", lines[:, :2].astype(int)))
    return meshio.Mesh(_values(path, mesh, "Geometry"), cells, cell_sets=sets)


def heavy_files(root: Element) -> list[tuple[Element, str, str]]:
    """Each item whose numbers are in another file, with that file and the path inside it."""
    found = []
    for item in root.iter("DataItem"):
        text = (item.text or "").strip()
        if item.get("Format") == "HDF":
            file, colon, inside = text.rpartition(":")
            found.append((item, file, colon + inside))
        elif item.get("Format") == "Binary":
            found.append((item, text, ""))
    return found


def _shape(grid: Element) -> str:
    topology = grid.findall("Topology")[0]
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _values(path: Path, grid: Element, name: str) -> Array:
    item = grid.find(f"{name}/DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"the grid {grid.get('Name')!r} has no {name} in XML or HDF5")
    shape = [int(count) for count in item.attrib["Dimensions"].split()]
    for _, file, inside in heavy_files(item):
        import h5py

        with h5py.File(path.parent / file, "r") as heavy:
            _check_size(heavy[inside[1:]].shape)
            return heavy[inside[1:]][()].reshape(shape)
    return np.array((item.text or "").split(), dtype=float).reshape(shape)


def _check_size(shape: list[int]) -> None:
    if 8 * math.prod(shape) > MAX_MESH_BYTES:
        raise InputError(f"an array in it is over {MAX_MESH_BYTES // 2**20} MB; coarsen the mesh")

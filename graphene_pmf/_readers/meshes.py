"""Triangles and edge tags from a mesh file."""

import io
import signal
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .._errors import InputError, refusing
from .._types import Array
from .abaqus import read_abaqus, whole_text
from .limits import MAX_MESH_BYTES
from .text import read_start, read_text, text_encoding
from .worker import WorkerError, in_own_process
from .xdmf import heavy_files, read_tagged_xdmf

# Integer cell data that holds tags, best first. A file with just one other such array uses that.
TAG_ARRAYS = ("gmsh:physical", "medit:ref", "cell_tags", "CellEntityIds", "name_to_read")

XDMF = (".xdmf", ".xmf")
# meshio's other readers may never return from a file that is cut short.
FINITE_READERS = (".med", ".mesh", ".meshb", ".obj", ".stl", ".vtk", ".vtu", *XDMF)


@dataclass(frozen=True, eq=False)
class MeshFile:
    """What a file holds, in its own unit and numbering."""

    points: Array  # (N, 2)
    cells: Array  # (T, 3), or (T, 6) with the mid-edge nodes opposite vertex 0, 1, 2
    edge_tags: dict[str, Array]  # name or number -> the ends (K, 2) of its lines
    node_tags: dict[str, Array]  # name -> points (K,)


def read_mesh(path: Path, max_triangles: int) -> MeshFile:
    """Read a plane triangle mesh. The message of an `InputError` does not name the file."""
    mesh = _load(path)
    cells = _triangles(mesh, max_triangles)
    points = np.asarray(mesh.points, dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("its points need two or three coordinates")
    edge_tags = _edge_tags(mesh)
    for numbers in (cells, *edge_tags.values()):
        if numbers.min() < 0 or numbers.max() >= len(points):
            raise InputError("a cell refers to a point that is not in the file")
    used = points[np.unique(cells)]
    if not (abs(used) < 1e100).all():
        raise InputError("a coordinate is NaN or infinite")
    spans = np.ptp(used, axis=0)
    if (spans[2:] > 1e-6 * spans[:2].max()).any():
        raise InputError(
            f"it is not planar: z varies by {spans[2]:.3g}. Give the flat, undeformed flake "
            "in the x-y plane"
        )
    node_tags = {
        str(name): np.intersect1d(nodes, cells).astype(int)
        for name, nodes in mesh.point_sets.items()
    }
    return MeshFile(points[:, :2], cells, edge_tags, node_tags)


def included_files(path: Path) -> list[Path]:
    """The other files that hold parts of a mesh that has been read; none for any other file."""
    if path.suffix.lower() in XDMF:
        named = heavy_files(ElementTree.parse(path).getroot())
        return sorted({path.parent / file for _, file, _ in named})
    return whole_text(path)[1] if path.suffix.lower() == ".inp" else []


def _load(path: Path) -> Any:
    data = read_start(path, MAX_MESH_BYTES, MAX_MESH_BYTES)
    if path.suffix.lower() == ".geo":
        raise InputError(f"this is a geometry; mesh it with `gmsh -2 {path.name}`")
    if path.suffix.lower() == ".inp":
        return read_abaqus(path)
    # meshio wants text as UTF-8 with no byte-order mark. XML declares its own encoding.
    encoding = text_encoding(data)
    text = read_text(path, MAX_MESH_BYTES) if encoding else "<"
    plain = data if text.startswith("<") else text.encode()
    if not plain.strip():
        raise InputError("the file is empty")
    file_format = "gmsh" if plain.startswith((b"$MeshFormat", b"$Comments")) else None
    with TemporaryDirectory() as directory:
        if plain != data and path.suffix.lower() not in XDMF:  # an XDMF file names files beside it
            (path := Path(directory) / path.name).write_bytes(plain)
        if file_format or path.suffix.lower() in FINITE_READERS:
            return _parse(path, file_format)
        seconds = 1 + 3 * len(plain) / 2**20  # far more than its size warrants
        with refusing("meshio finds no end in it; check that it is not cut short", WorkerError):
            return in_own_process(partial(_parse, path, None, seconds))


def _parse(path: Path, file_format: str | None, seconds: float = 0) -> Any:
    """meshio.read, which may print, warn, exit or raise anything.

    Given `seconds`, the process is killed once it has computed for that long.
    """
    import meshio

    if seconds:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            tagged = path.suffix.lower() in XDMF and read_tagged_xdmf(path)
            mesh = tagged or meshio.read(path, file_format)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"this format needs another package: pip install {error.name}") from None
    except (Exception, SystemExit) as error:
        if "Incompatible cell data 'gmsh:physical'" in str(error):
            raise InputError(
                "only some of its elements are in physical groups, which meshio cannot read; "
                "put the surface in a Physical Surface, and save it with Mesh.SaveAll = 0 "
                "(without -save_all)"
            ) from None
        reason = said.getvalue() if isinstance(error, SystemExit) else str(error)
        reason = " ".join(reason.replace(str(path), path.name).split())[:160]
        raise InputError(
            f"meshio cannot read it ({reason or type(error).__name__}); "
            "check that it is complete, or export it as Gmsh .msh"
        ) from None
    if "not closed by" in said.getvalue():
        raise InputError("the file is cut short: a section has no end")
    return mesh


def _triangles(mesh: Any, limit: int) -> Array:
    blocks = [block for block in mesh.cells if len(block.data) and block.dim >= 2]
    kinds = {block.type for block in blocks}
    if solids := sorted({block.type for block in blocks if block.dim == 3}):
        raise InputError(f"it is a 3D mesh ({', '.join(solids)}); mesh the flat flake in 2D")
    if others := sorted(kinds - {"triangle", "triangle6"}):
        raise InputError(
            f"it has {', '.join(others)} cells; only triangles of first or second order are read"
        )
    if not kinds:
        raise InputError(
            "it has no triangles. Once there are physical groups, gmsh saves only what is in "
            "them: add a Physical Surface"
        )
    if len(kinds) > 1:
        raise InputError("it mixes triangles of first and second order; use one order")
    if (count := sum(len(block.data) for block in blocks)) > limit:
        raise InputError(f"it has {count} triangles, and the limit is {limit}; coarsen it")
    cells = np.vstack([block.data for block in blocks]).astype(np.int64)
    return cells[:, [0, 1, 2, 4, 5, 3]] if kinds == {"triangle6"} else cells


def _edge_tags(mesh: Any) -> dict[str, Array]:
    """The lines of each name, and then of each number."""
    values = _tag_values(mesh)
    names = defaultdict(list)
    for name, entry in mesh.field_data.items():  # Gmsh: name -> (number, dimension)
        if np.shape(entry) == (2,) and entry[1] == 1:
            names[entry[0]].append(name)
    for number, groups in getattr(mesh, "cell_tags", {}).items():  # MED: number -> names
        names[number] += groups

    named, numbered = defaultdict(list), defaultdict(list)
    for k, block in enumerate(mesh.cells):
        if block.dim != 1 or not len(block.data):
            continue
        lines = np.asarray(block.data, dtype=np.int64)[:, :2]
        for number in np.unique(values[k]) if values else ():
            if number != 0:
                numbered[int(number)].append(chosen := lines[np.ravel(values[k]) == number])
                for name in names[number]:
                    named[name].append(chosen)
        for name, members in mesh.cell_sets.items():
            if name.startswith("gmsh:") or k >= len(members) or members[k] is None:
                continue
            if (chosen := lines[np.isin(np.arange(len(lines)), members[k])]).size:
                named[name].append(chosen)
                # Gmsh 4 gives only the first number of a curve that is in several groups.
                for number in (n for n in names if name in names[n] and n != 0):
                    numbered[int(number)].append(chosen)
    tags = named | {str(n): numbered[n] for n in sorted(numbered) if str(n) not in named}
    return {tag: np.vstack(parts) for tag, parts in tags.items()}


def _tag_values(mesh: Any) -> list[Array]:
    for name in TAG_ARRAYS:
        if name in mesh.cell_data:
            return mesh.cell_data[name]
    integers = [
        blocks
        for name, blocks in mesh.cell_data.items()
        if not name.startswith("gmsh:")
        and all(np.ndim(b) == 1 and np.asarray(b).dtype.kind in "iu" for b in blocks)
    ]
    return integers[0] if len(integers) == 1 else []

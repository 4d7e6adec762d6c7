"""Flattening a GDSII, OASIS or DXF file into polygons.

This runs in a process of its own, with limited memory, because a damaged file can crash gdstk.
"""

import gzip
import json
import re
import warnings
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import shapely

from .._errors import InputError
from .._types import Array

MAX_BYTES = 128 * 2**20
MAX_POLYGONS, MAX_VERTICES = 200_000, 10_000_000  # on the chosen layers, with every copy counted
MAX_NESTING = 64
_ROUND = 0.02  # nm by which the polygon of a circle or of a path's round end may be off
_CURVE = 1e-4  # the same in DXF, as a share of the curve's size; and the widest gap that is closed
_ENDLIB, _STRANS, _LAST_RECORD = 0x04, 0x1A, 0x3B  # GDSII's numbers
_DXF_SHAPES = "LINE ARC CIRCLE ELLIPSE SPLINE LWPOLYLINE POLYLINE SOLID TRACE HATCH"
_ONE_SHAPE = Counter({"0": 1})  # a shape counts as a cell that has one, on its holder's layer
_UNMARKED = re.compile(
    rb"(\n0\n(?:LWPOLYLINE|HATCH|SPLINE|ELLIPSE)\n(?:5\n.*\n)?+)"
    rb"((?:(?:6|8|62)\n.*\n)*+)(?!(?:100|102|330)\n)"
)
# The nm in each of DXF's $INSUNITS that a drawing of a chip may have.
_DXF_UNITS = {1: 25.4e6, 4: 1e6, 5: 1e7, 6: 1e9, 8: 25.4, 9: 25.4e3, 11: 0.1, 12: 1.0, 13: 1e3}


class Drawing(NamedTuple):
    """What was asked for of a layout. That of GDSII or OASIS is in nm, whatever its unit."""

    shapes: list[Array]  # for each layer its polygons, which may overlap
    others: list[str]  # the layers that were not asked for
    format: str
    unit: float | None  # the nm in the unit that the file states
    grid: float  # that the vertices lie on; 0 for a DXF file
    notes: Sequence[str] = ()


class Part(NamedTuple):
    """Something in a cell, placed `times` over. Nothing is computed before it has been counted."""

    layer: str
    what: str | Callable[[], list[Array]]  # the name of another cell, or lines as x + i y
    times: int = 1
    offsets: Callable[[], Any] = lambda: [(0, 0)]
    axes: tuple[complex, complex] = (1, 1j)  # what becomes of a step along x, and one along y


type Cells = dict[str, list[Part]]


def read_drawing(
    path: Path, kind: str, cell: str | None, layers: Sequence[str], key: str
) -> Drawing:
    """The polygons on these layers of a file, which may be compressed. `key` names its table."""
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as source:
        data = source.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB; clip the layout")
    with TemporaryDirectory() as directory:
        (plain := Path(directory) / "layout").write_bytes(data)
        cells, unit, grid = _dxf(plain) if kind == "DXF" else _mask_file(plain, kind == "OASIS")
    counts = _counted(cells, top := _top(cells, cell, key))
    groups = _groups(counts[top], layers, key)

    @cache
    def flat(name: str, holder: str, group: frozenset[str]) -> list[Array]:
        found, vertices = [], 0
        for part in cells[name]:
            layer = _on(part.layer, holder)
            if not any(_on(inner, layer) in group for inner in counts.get(part.what, _ONE_SHAPE)):
                continue
            lines = flat(part.what, layer, group) if isinstance(part.what, str) else part.what()
            if (vertices := vertices + part.times * sum(map(len, lines))) > MAX_VERTICES:
                raise InputError(
                    f"flattened, it has over {MAX_VERTICES:,} vertices, the limit; clip it"
                )
            turned = [line.real * part.axes[0] + line.imag * part.axes[1] for line in lines]
            found += [line + complex(*offset) for offset in part.offsets() for line in turned]
        return found

    shapes = []
    for group in groups:
        lines = [line[:, None].view(float) for line in flat(top, "0", group)]
        if not all(np.isfinite(line).all() for line in lines):
            raise ValueError("a coordinate is not a number")
        shapes.append(_enclosed(lines) if kind == "DXF" and lines else _filled(lines))
    return Drawing(shapes, sorted({*counts[top]}.difference(*groups)), kind, unit, grid)


def _layer(name: str) -> str:
    """The same name in any letter case. KLayout calls the layer 1/0 L1D0 in a DXF file."""
    return re.sub(r"^L(\d+)D(\d+)$", r"\1/\2", name.strip().upper())


def _mask_file(path: Path, oasis: bool) -> tuple[Cells, float | None, float]:
    """The cells of a GDSII or OASIS file in nm, and its unit and grid."""
    import gdstk

    if oasis and gdstk.oas_validate(path)[0] is False:
        raise ValueError("its checksum is wrong")
    with warnings.catch_warnings(record=True, action="always") as caught:
        library = (gdstk.read_oas if oasis else gdstk.read_gds)(path, 1e-9, _ROUND)
    for text in (str(warning.message) for warning in caught):
        if "Unsupported" in text and not oasis:
            _check_records(path.read_bytes())
        elif "reference" not in text:  # a missing cell is named later
            raise ValueError(text)

    def parts(cell: Any) -> Iterator[Part]:
        for shape in cell.polygons + [shape for line in cell.paths for shape in line.to_polygons()]:
            lines = partial(lambda shape: [shape.points @ [1, 1j]], shape)
            yield Part(f"{shape.layer}/{shape.datatype}", lines, *copies(shape, (0, 0)))
        for use in cell.references:
            turn = use.magnification * np.exp(1j * use.rotation)
            axes = turn, turn * (-1j if use.x_reflection else 1j)
            yield Part("", getattr(use.cell, "name", use.cell), *copies(use, use.origin), axes)

    def copies(item: Any, origin: Any) -> tuple[int, Callable[[], Any]]:
        times = item.repetition.size
        return times or 1, lambda: item.repetition.get_offsets() + origin if times else [origin]

    # KLayout keeps its own notes in a cell.
    cells = {c.name: [*parts(c)] for c in library.cells if c.name != "$$$CONTEXT_INFO$$$"}
    unit = 1e-6 if oasis else gdstk.gds_units(path)[0]
    return cells, 1e9 * unit, 1e9 * library.precision


def _check_records(data: bytes) -> None:
    """gdstk skips some records of GDSII. Those in the standard are notes, but for one flag."""
    at = 0
    while (kind := data[at + 2]) != _ENDLIB:
        if kind > _LAST_RECORD:
            raise ValueError(f"an unknown record at byte {at}")
        if kind == _STRANS and data[at + 5] & 6:
            raise InputError("a cell is placed with an absolute angle or size; flatten that cell")
        at += int.from_bytes(data[at : at + 2])


def _regular_dxf(data: bytes) -> bytes:
    """A drawing without what editors and small programs leave in it, and ezdxf refuses."""
    if data.startswith(b"AutoCAD Binary"):
        return data
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16").encode()
    data = b"".join(line.strip() + b"\n" for line in data.removeprefix(BOM_UTF8).splitlines())
    # KLayout writes newer entities in the oldest form, which lacks the markers of their classes.
    data, mended = _UNMARKED.subn(rb"\g<1>100\nAcDbEntity\n\g<2>100\nAcDbShape\n", data)
    if mended and b"$ACADVER" not in data:
        return b"0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1015\n0\nENDSEC\n" + data
    return re.sub(rb"AC100\d", b"AC1015", data, count=1) if mended else data


def _dxf(path: Path) -> tuple[Cells, float | None, float]:
    """The model space and the blocks of a drawing in its own unit, that unit, and no grid."""
    import ezdxf.filemanagement
    import ezdxf.path

    def lines(entity: Any) -> list[Array]:
        if (kind := entity.dxftype()) in ("REGION", "MPOLYGON"):
            raise InputError(f"it holds a {kind}, which cannot be read; explode that into lines")
        found = []
        for curve in ezdxf.path.make_path(entity, segments=8).sub_paths():
            stray = _CURVE * np.ptp(curve.control_vertices(), axis=0).max() or 1.0
            points = (entity if kind == "SPLINE" else curve).flattening(stray, 1)
            found.append(np.array([(point.x, point.y) for point in points]))
        # A polyline that has a width is a path, and its outline is what counts.
        if kind.endswith("POLYLINE") and found and entity.has_width:
            if kind == "LWPOLYLINE":
                widths = {entity.dxf.const_width, *np.ravel(entity.get_points("se"))}
            else:
                widths = {entity.dxf.default_start_width, entity.dxf.default_end_width}
                widths |= {w for v in entity.vertices for w in (v.dxf.start_width, v.dxf.end_width)}
            if len(widths := widths - {0}) > 1:
                raise InputError("a polyline's width changes along it; draw its outline instead")
            band = shapely.LineString(found[0]).buffer(
                max(widths) / 2, cap_style="flat", join_style="mitre"
            )
            found = [*map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(band)))]
        return [points @ [1, 1j] for points in found]

    def parts(block: Any) -> Iterator[Part]:
        for entity in block.query(f"INSERT {_DXF_SHAPES} REGION MPOLYGON"):
            layer = _layer(entity.dxf.layer)
            if entity.dxftype() != "INSERT":
                yield Part(layer, partial(lines, entity))
                continue
            matrix = entity.matrix44()
            axes = complex(*matrix.ux.vec2), complex(*matrix.uy.vec2)
            offsets = partial(
                lambda use: [c.matrix44().origin.vec2 for c in use.multi_insert()], entity
            )
            yield Part(layer, entity.dxf.name.upper(), entity.mcount, offsets, axes)

    path.write_bytes(data := _regular_dxf(path.read_bytes()))
    document = ezdxf.filemanagement.readfile(path)
    cells = {b.name.upper(): [*parts(b)] for b in document.blocks if not b.is_any_layout}
    # ezdxf makes a unit up for a file that has no header.
    unit = _DXF_UNITS.get(document.units) if b"$INSUNITS" in data else None
    return cells | {"": [*parts(document.modelspace())]}, unit, 0.0


def _enclosed(lines: list[Array]) -> Array:
    """What a drawing's lines enclose. A loop that lies wholly within another is a hole in it."""
    from scipy.spatial import KDTree

    gap = _CURVE * np.ptp(np.vstack(lines), axis=0).max()
    loops = [
        line for line in lines if len(line) > 3 and np.allclose(line[0], line[-1], 0, gap / 1e6)
    ]
    if loose := [line for line in lines if not np.allclose(line[0], line[-1], 0, gap / 1e6)]:
        ends = np.array([line[k] for line in loose for k in (0, -1)])
        distances, nearest = KDTree(ends).query(ends, 2)
        if distances.max() > gap:
            x, y = ends[distances[:, 1].argmax()]
            raise InputError(
                f"a line ends at ({x:.6g}, {y:.6g}), where no other begins; close the outline, and "
                "keep other lines on other layers"
            )
        joints = ends[nearest.min(axis=1)].reshape(-1, 2, 2)
        joined = [np.vstack([a, line[1:-1], b]) for line, (a, b) in zip(loose, joints, strict=True)]
        faces = shapely.polygonize([shapely.union_all([*map(shapely.LineString, joined)])])
        loops += [shapely.get_coordinates(face.exterior) for face in faces.geoms]
    left, shape, add = _filled(loops), shapely.Polygon(), True
    while len(left):
        inner = np.unique(shapely.STRtree(left).query(left, "contains_properly")[1])
        outer = shapely.union_all(np.delete(left, inner))
        left, shape, add = left[inner], shape | outer if add else shape - outer, not add
    return shapely.get_parts(shape)


def _filled(loops: list[Array]) -> Array:
    shapes = [shapely.Polygon(loop) for loop in loops if len(loop) > 2]
    return shapely.make_valid(
        np.array(shapes, dtype=object), method="structure", keep_collapsed=False
    )


def _top(cells: Cells, name: str | None, key: str) -> str:
    """The cell that is named, or else the only one that no other uses."""
    if name is None:
        used = {part.what for parts in cells.values() for part in parts}
        found = [""] if "" in cells else [n for n in cells if cells[n] and n not in used]
    else:
        found = [name] if name in cells else [n for n in cells if n.upper() == name.strip().upper()]
    if len(found) == 1 or (name is None and not found and any(cells.values())):
        return found[0] if found else next(n for n in cells if cells[n])  # these form a cycle
    if not (known := [n[:40] for n in (found or cells) if n and cells[n]][:20]):
        raise InputError(f"it has no cell {name[:40]!r}" if name else "nothing is drawn in it")
    raise InputError(f'name one of its cells ({", ".join(known)}), as in {key}.cell = "{known[0]}"')


def _on(layer: str, holder: str) -> str:
    """In a DXF block, layer 0 stands for the layer of what inserts it."""
    return holder if layer == "0" else layer


def _counted(cells: Cells, top: str) -> dict[Any, Counter[str]]:
    """How many polygons each cell has on each layer, once it is flattened."""
    counts: dict[Any, Counter[str]] = {}
    heights: dict[str, int] = {}

    def visit(name: str, within: tuple[str, ...]) -> None:
        if name in within or name not in cells:
            fault = "contains itself" if name in cells else "is used, but is not in the file"
            raise InputError(f"the cell {name[:40]!r} {fault}")
        if len(within) + heights.get(name, 0) > MAX_NESTING:
            raise InputError(
                f"its cells are nested over {MAX_NESTING} deep, the limit; flatten some"
            )
        if name in counts:
            return
        count, height = Counter[str](), 0
        for part in cells[name]:
            if isinstance(part.what, str):
                visit(part.what, (*within, name))
                height = max(height, heights[part.what] + 1)
            for layer, n in counts.get(part.what, _ONE_SHAPE).items():
                count[_on(layer, part.layer)] += n * part.times
        counts[name], heights[name] = count, height

    visit(top, ())
    return counts


def _groups(counts: Counter[str], layers: Sequence[str], key: str) -> list[frozenset[str]]:
    """The file's layers that each of these means: one without a data type means all of them."""
    if not counts:
        raise InputError("nothing is drawn in it")
    if not layers and key == "domain" and len(counts) == 1:
        layers = [*counts]
    groups = [frozenset(n for n in counts if _layer(k) in (n, n.partition("/")[0])) for k in layers]
    if (total := sum(counts[name] for group in groups for name in group)) > MAX_POLYGONS:
        raise InputError(
            f"flattened, it has {total:,} polygons there, and the limit is {MAX_POLYGONS:,}; name "
            f"the cell that holds one period in {key}.cell, or clip the layout"
        )
    if groups and all(groups):
        return groups
    fault = "no layer is named"
    if layers:
        fault = f"nothing is drawn on layer {layers[groups.index(frozenset())][:40]}"
    names = sorted(counts, key=lambda name: (len(name), name))[:30]
    listed = ", ".join(f"{n[:40]} ({counts[n]:,} shape{'s' * (counts[n] > 1)})" for n in names)
    number, _, kind = names[-1].partition("/")
    example = number if kind == "0" else json.dumps(names[-1][:40])
    if key == "substrate" and not layers:
        example += ', with the depth = "12 nm" to which it is etched'
    raise InputError(
        f"{fault}. Its layers are {listed}. Under [{key}] name one, as in layer = {example}"
    )

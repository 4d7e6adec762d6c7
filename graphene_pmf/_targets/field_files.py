"""A target or a weight from a file: a table of points, an array or an image."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._case.observables import OBSERVABLES
from .._errors import InputError, naming
from .._geometry.frame import Frame
from .._geometry.raster import grid_field, pixel_field
from .._readers.arrays import NPY_MAGIC, read_npy
from .._readers.columns import find_values
from .._readers.images import IMAGE_MAGIC, read_image
from .._readers.limits import MAX_PIXELS
from .._readers.points import NEIGHBOURS, RegularGrid, find_grid, interpolated, merged
from .._readers.rows import read_head
from .._readers.text import read_start, text_encoding
from .._types import Array, Field

# For each kind of field: the column of a table that holds it, and its usual names.
_VALUE_COLUMNS = {
    "field": ("B_T", ("b", "bz", "value")),
    "level": ("value_eV", ("value",)),
    "surface charge": ("value_C/m^2", ("value",)),
    "ratio": ("value", ("value",)),
    "weight": ("weight", ("weight", "w", "value")),
}
_UNCOVERED = 0.02  # the share of the domain that may lie far from every point


class Source(NamedTuple):
    """A field as it was given. With `has_unit` it is in the working unit, else in pure numbers."""

    field: Field
    description: dict[str, Any]
    notes: Sequence[str] = ()
    has_unit: bool = False


def read_field(path: Path, kind: str, frame: Frame, domain: Array, observable: str = "") -> Source:
    """A field of this kind of unit, or a "weight", that covers the points `domain`."""
    with naming(path):
        start = read_start(path)
        if start.startswith(NPY_MAGIC):
            return _from_pixels(path, read_npy(path), {"source": "array"}, frame)
        if start.startswith(IMAGE_MAGIC) and not text_encoding(start):
            values, scale = read_image(path, signed=kind != "weight")
            return _from_pixels(path, values, {"source": "image", "colours": scale}, frame)
        return _from_table(path, kind, frame, domain, observable)


def _from_pixels(path: Path, values: Array, description: dict[str, Any], frame: Frame) -> Source:
    """The picture fills the frame: ξ1 runs to the right and ξ2 upwards."""
    if not (abs(values) < 1e100).all():
        raise InputError("some values are NaN or infinite; replace them with numbers")
    counts, unbounded = (
        np.array(values.shape[::-1]),
        pixel_field(values[::-1], frame, frame.periodic),
    )
    low, high = float(values.min()), float(values.max())
    slack = 0.1 * (high - low) if description["source"] == "array" else 0.0
    notes, pixel = [], frame.sides / counts
    if description["source"] == "image" and pixel.max() > 1.1 * pixel.min():
        notes.append(
            f"{path.name} has {counts[0]} × {counts[1]} pixels and is stretched to fill a domain "
            f"of {frame.sides[0]:g} × {frame.sides[1]:g} nm"
        )
    description |= {"file": str(path), "pixels": counts.tolist(), "range": [low, high]}
    return Source(lambda p: np.clip(unbounded(p), low - slack, high + slack), description, notes)


def _from_table(path: Path, kind: str, frame: Frame, domain: Array, observable: str) -> Source:
    column, aliases = _VALUE_COLUMNS[kind]
    name, kind = column.partition("_")[0], "ratio" if kind == "weight" else kind
    aliases += (observable,) if observable in OBSERVABLES else ()
    header = find_values(path, read_head(path), name, aliases, kind)
    if header is None:
        raise InputError(
            f"no line names x, y and one column of values; start with x_nm,y_nm,{column}"
        )
    has_unit = bool(header.units[name])
    factors = [header.factor("x", "length"), header.factor("y", "length")]
    factors.append(header.factor(name, kind if has_unit else "ratio"))
    rows = header.rows.read(MAX_PIXELS)
    if len(rows) < 3:
        raise InputError(f"the table has {len(rows)} rows; it must cover the domain")
    if max(rows.max(), -rows.min()) > 1e30:
        raise InputError("a value is over 1e30; correct or remove its row")
    rows *= factors
    points, values = rows[:, :2], rows[:, 2]
    field, layout = _interpolated(points, values, frame, domain)
    notes, label = [], header.cells[header.columns[name]]
    named = [other for other in OBSERVABLES if f"{label}_".startswith(f"{other}_")]
    if observable in OBSERVABLES and named and observable not in named:
        notes.append(
            f"the column {label} of {path.name} was taken for {observable}; "
            "set target.observable, or rename the column"
        )
    used = np.count_nonzero((abs(frame.fractional(points) - 0.5) < 0.51).all(axis=1))
    if used < 0.05 * len(points):
        notes.append(
            f"only {used} of the {len(points)} points of {path.name} lie in the domain; "
            "check the unit of x and y"
        )
    description = {"source": "table", "file": str(path), "points": len(rows), "layout": layout}
    description["range"] = [float(values.min()), float(values.max())]
    return Source(field, description, notes, has_unit)


def _interpolated(points: Array, values: Array, frame: Frame, domain: Array) -> tuple[Field, str]:
    """The field within the frame, and how the points lie. They must cover the points `domain`."""
    for coordinates in (frame.fractional, np.asarray):
        lattice = find_grid(coordinates(points), values)
        if lattice is None or np.isnan(lattice.values).any():
            continue
        if frame.periodic and coordinates is not np.asarray and (cell := _one_period(lattice)):
            return grid_field(cell, coordinates, periodic=True), "grid"
        position = (coordinates(domain) - lattice.start) / lattice.step
        if (position >= -1).all() and (position <= lattice.counts).all():
            return grid_field(lattice, coordinates, periodic=False), "grid"
    return _scattered(points, values, frame, domain), "scattered"


def _one_period(lattice: RegularGrid) -> RegularGrid | None:
    """The lattice in ξ without a repeated seam, if it spans exactly one cell."""
    counts = np.rint(1 / lattice.step).astype(int)
    extra = lattice.counts - counts
    if (abs(counts * lattice.step - 1) > 0.1 * lattice.step).any() or not set(extra) <= {0, 1}:
        return None
    values = lattice.values
    seams = values[:, -1] - values[:, 0], values[-1] - values[0]
    if any(abs(seams[axis]).max() > 1e-3 * np.ptp(values) for axis in np.flatnonzero(extra)):
        return None
    return RegularGrid(lattice.start, 1 / counts, values[: counts[1], : counts[0]])


def _scattered(points: Array, values: Array, frame: Frame, domain: Array) -> Field:
    """Clough–Tocher interpolation, sampled once on a fine grid so that it is quick to evaluate."""
    low, high = points.min(axis=0), points.max(axis=0)
    uncovered = InputError(
        f"the points do not cover the domain. They span x from {low[0]:g} to {high[0]:g} "
        f"and y from {low[1]:g} to {high[1]:g} nm, and the domain x from "
        f"{domain[:, 0].min():.3g} to {domain[:, 0].max():.3g} and y from "
        f"{domain[:, 1].min():.3g} to {domain[:, 1].max():.3g} nm; check the unit and the origin, "
        "and leave no large gaps"
    )
    points, values = merged(points, values)
    if frame.periodic:
        points, values = _into_cell(points, values, frame)
    count = np.count_nonzero((abs(frame.fractional(points) - 0.5) <= 0.5 + 1e-4).all(axis=1))
    if count < 3:
        raise uncovered
    if frame.periodic:
        points, values = _with_images(points, values, frame)
    tree = scipy.spatial.KDTree(points)
    gap, nearest = tree.query(domain)
    local = tree.query(points[nearest], min(NEIGHBOURS, len(points)))[0][:, -1]
    if np.mean(gap > np.maximum(local, 1.5 * np.sqrt(frame.area / count))) > _UNCOVERED:
        raise uncovered

    counts = np.clip(4 * frame.sides * np.sqrt(count / frame.area), 128, 768).astype(int)
    sampled, _, near = interpolated(points, values, frame.grid(*counts))
    # At a jump a cubic overshoots. A smooth peak tops the values around it by little.
    least, most = near.min(axis=1), near.max(axis=1)
    slack = np.minimum(0.5 * (most - least), 0.04 * np.ptp(values))
    sampled = np.clip(sampled, least - slack, most + slack)
    return pixel_field(sampled.reshape(counts).T, frame, frame.periodic)


def _into_cell(points: Array, values: Array, frame: Frame) -> tuple[Array, Array]:
    """The points in the cell; then those of each cell around it, moved in to where none are yet."""
    xi = frame.fractional(points)
    cells = np.floor(xi + 1e-5)  # a point on a far edge repeats one on the near edge
    nearby = (abs(cells) <= 1).all(axis=1)
    moved = frame.cartesian(xi - cells)
    spacing = np.median(scipy.spatial.KDTree(points).query(points, 2)[0][:, 1])
    kept = (cells == 0).all(axis=1)
    for cell in np.unique(cells[nearby & ~kept], axis=0):
        new = np.flatnonzero((cells == cell).all(axis=1))
        present = _with_images(moved[kept], values[kept], frame)[0]
        kept[new[scipy.spatial.KDTree(present).query(moved[new])[0] > 0.9 * spacing]] = True
    return moved[kept], values[kept]


def _with_images(points: Array, values: Array, frame: Frame) -> tuple[Array, Array]:
    """The points of a cell, and their periodic images in a band around it."""
    shifts = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
    xi = (frame.fractional(points) + shifts[:, None]).reshape(-1, 2)
    band = np.maximum(8 * np.sqrt(frame.area / max(len(points), 1)) / frame.sides, 0.1)
    kept = (abs(xi - 0.5) < 0.5 + band).all(axis=1)
    return frame.cartesian(xi[kept]), np.tile(values, len(shifts))[kept]

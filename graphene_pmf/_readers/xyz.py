"""Height maps written as a table of x, y and z."""

import re
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._types import Array
from .._units import length_unit, unit_factor
from .columns import COORDINATES, Header
from .height_map import HeightMap, MapFile
from .limits import MAX_PIXELS, check_shape
from .matrices import header_keys
from .points import FEWEST_POINTS, RegularGrid, find_grid, regrid

# A unit that stands by itself, as in a column's name, and not after a number, as in a title.
_LONE_UNIT = re.compile(r"(?<!\d )(?<![^\W_])(?:[nuµμmp]?m|Å)(?![^\W_])")
_MOST_GAPS = 0.02  # unnamed columns that leave more of their box empty are not taken for x and y


def read_named_xyz(file: MapFile, header: Header, channel: str = "") -> HeightMap:
    """A table with a header. A column that has no unit there takes the case's."""
    keys = {"channel": channel} if channel else {}
    keys |= header_keys(header.above)
    factors = [
        header.factor(name, "length") if header.units[name] else _unit(file, keys, name)
        for name in COORDINATES
    ]
    if file.spec.unit and all(header.units.values()):
        file.unit_length(header.units["z"])  # they must agree
    return _gridded(file, header.rows.read(MAX_PIXELS, holes=True), factors, keys, True)


def read_bare_xyz(file: MapFile, rows: Array, above: list[str]) -> HeightMap:
    """Three columns that the lines above them do not name x, y and z."""
    for line in above[-3:] if file.spec.unit else ():
        units = _LONE_UNIT.findall(line)
        factors = [unit_factor(unit, "length") for unit in units]
        if len(units) > 1 and not np.allclose(factors, length_unit(file.spec.unit), atol=0):
            raise InputError(
                f"its header has the units {', '.join(units[:3])}, and substrate.unit "
                "differs; name the columns with their units, as in x_um,y_um,z_nm"
            )
    keys = header_keys(above)
    return _gridded(file, rows, [_unit(file, keys, name) for name in COORDINATES], keys, False)


def read_exported_stl(file: MapFile) -> HeightMap:
    """The top of the slab that `export` wrote."""
    words = np.fromfile(file.path, np.uint8, offset=84)
    if len(words) != 50 * int(np.fromfile(file.path, "<u4", 1, offset=80).sum()):
        raise InputError("the STL file is cut short; export it again")
    corners = np.unique(words.reshape(-1, 50)[:, 12:48].copy().view("<f4").reshape(-1, 3), axis=0)
    top = corners[corners[:, 2] > corners[:, 2].min()]
    return _gridded(file, top.astype(float), [1] * 3, {}, True)


def _unit(file: MapFile, keys: dict[str, str], name: str) -> float:
    return file.unit_length(keys.get("unit" if name == "z" else "lateral", ""), f"{name} column")


def _gridded(
    file: MapFile, rows: Array, factors: list[float], keys: dict[str, str], named: bool
) -> HeightMap:
    file.choose([(keys.get("channel", ""), "")])
    rows *= factors
    if not (placed := (abs(rows[:, :2]) < 1e30).all(axis=1)).all():
        raise InputError(
            f"x or y is missing or not finite in row {placed.argmin() + 1} of the table; "
            "correct or remove that row"
        )
    from_gwyddion = keys.keys() >= {"channel", "lateral", "unit"}
    lattice = find_grid(rows[:, :2], rows[:, 2])
    if lattice is None:
        lattice = _from_scattered(rows, named or from_gwyddion)
        file.notes.append(
            f"the {len(rows)} points of {file.path} are not on a grid and were interpolated on "
            "one, which makes the curvature, and so B, less exact"
        )
    heights = lattice.values
    check_shape(heights.shape)
    # Coordinates that start at 0 are kept. Any others are the centres of pixels.
    ox, oy = np.where(abs(lattice.start) < 0.05 * lattice.step, 0.0, 0.5).tolist()
    if from_gwyddion:  # it counts y from the top of the picture
        heights, oy = heights[::-1], 0.5
    elif not named and factors == [1e9] * 3 and oy and rows[0, 1] == rows[1, 1] < rows[-1, 1]:
        file.notes.append(
            f"{file.path} was read with y upwards, but looks like an export from Gwyddion, whose y "
            "runs downwards; if it is, export it with its comment header, or B has the wrong sign"
        )
    if file.spec.periodic and min(heights.shape) > 2:
        centred = abs(lattice.start / lattice.step - 0.5) < 0.05
        heights = heights[:-1] if not centred[1] and _repeats(heights) else heights
        heights = heights[:, :-1] if not centred[0] and _repeats(heights.T) else heights
    size = list(lattice.step * heights.shape[::-1])
    return replace(file.height_map("XYZ table", heights[::-1], size, unit=1.0), offset=(ox, oy))


def _from_scattered(rows: Array, surely_xyz: bool) -> RegularGrid:
    problem = f"the {len(rows)} points do not fill an evenly spaced grid in x and y"
    if np.isfinite(rows[:, 2]).sum() < FEWEST_POINTS:
        raise InputError(f"{problem}, and are too few to interpolate; a map is needed")
    lattice = regrid(rows[:, :2], rows[:, 2])
    if not surely_xyz and np.isnan(lattice.values).mean() > _MOST_GAPS:
        raise InputError(
            f"{problem}, and may be a line profile or columns of channels; export one channel as "
            "a matrix, or name the columns x_nm,y_nm,z_nm if that is what they are"
        )
    return lattice


def _repeats(heights: Array) -> bool:
    """Whether the last row is the first again."""
    return bool(abs(heights[-1] - heights[0]).max() <= 1e-3 * abs(np.diff(heights, axis=0)).max())

"""Height maps written as a table of x, y and z."""

from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import Array
from .columns import Header, Names
from .height_map import HeightMap, choose_channel, map_size, unit_length
from .limits import MAX_PIXELS, check_shape
from .options import MapOptions
from .regular_grid import find_grid

COLUMNS: Names = {"x": ("x",), "y": ("y",), "z": ("z", "height", "h")}


def read_named_xyz(spec: MapOptions, header: Header, keys: dict[str, str]) -> HeightMap:
    """A table with a header. A column that has no unit there takes the case's."""
    factors = [
        header.factor(name, "length") if header.units[name] else _unit(spec, keys, name)
        for name in COLUMNS
    ]
    if all(header.units.values()):
        unit_length(spec, header.units["z"] if spec.unit else "nm")
    return _gridded(spec, header.path, header.read(MAX_PIXELS), factors, keys)


def read_bare_xyz(spec: MapOptions, path: Path, rows: Array, keys: dict[str, str]) -> HeightMap:
    """Three columns with no names."""
    return _gridded(spec, path, rows, [_unit(spec, keys, name) for name in COLUMNS], keys)


def _unit(spec: MapOptions, keys: dict[str, str], name: str) -> float:
    return unit_length(spec, keys.get("unit" if name == "z" else "lateral", ""), f"{name} column")


def _gridded(
    spec: MapOptions, path: Path, rows: Array, factors: list[float], keys: dict[str, str]
) -> HeightMap:
    rows *= factors
    lattice = find_grid(rows[:, :2], rows[:, 2])
    if lattice is None:
        raise InputError(
            f"{path}: the {len(rows)} points do not fill an evenly spaced grid in x and y, with "
            "one height each; resample them on one"
        )
    heights = lattice.values
    check_shape(path, heights.shape)
    # Coordinates that start at 0 are kept. Any others are the centres of pixels.
    ox, oy = np.where(abs(lattice.start) < 0.05 * lattice.step, 0.0, 0.5).tolist()
    if spec.periodic and min(heights.shape) > 2:
        centred = abs(lattice.start / lattice.step - 0.5) < 0.05
        heights = heights[:-1] if not centred[1] and _repeats(heights) else heights
        heights = heights[:, :-1] if not centred[0] and _repeats(heights.T) else heights
    width, height = lattice.step * heights.shape[::-1]
    _, channel, _ = choose_channel(spec, [keys.get("channel", "")])
    return HeightMap(heights, map_size(spec, (width, height)), channel, "XYZ table", (ox, oy))


def _repeats(heights: Array) -> bool:
    """Whether the last row is the first again."""
    return bool(abs(heights[-1] - heights[0]).max() <= 1e-3 * abs(np.diff(heights, axis=0)).max())

"""The substrate as etch masks, in GDSII."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._surfaces.masks import Masks
from .._types import Array
from .etch import Steps
from .height_map import Raster

MAX_PIXELS = 4096**2  # in one period; tiles are references to it and cost nothing


def database_unit(raster: Raster, given: float | None = None) -> float:
    """The grid in nm that vertices lie on: a power of ten well below a pixel, 1 nm at most."""
    unit = given or 10.0 ** min(0, int(np.floor(np.log10(raster.step.min() / 10))))
    if (np.abs(raster.origin) + raster.size).max() / unit >= 2**31:
        raise InputError(
            f"GDSII's 32-bit coordinates cannot span {raster.size.max():.3g} nm in steps of "
            f"{unit:g} nm; use fewer --tiles or a larger --pixel"
        )
    return unit


def cut(raster: Raster, corners: Array, steps: Steps) -> Masks:
    """The masks of a smooth surface, from its heights at the pixels' corners."""
    x, y = (np.arange(raster.pixels[k] + 1) * raster.step[k] for k in (0, 1))
    depths, unit = (steps.high - corners) / steps.step, database_unit(raster)
    return Masks.drawn((x, y), depths, np.arange(1, steps.count), raster.period, unit)


def write_gds(path: Path, raster: Raster, masks: Masks, heights: Array) -> dict[str, Any]:
    """`heights` are those of the levels, from the top down."""
    masks.write(path, raster.origin, raster.tiles)
    return {
        "size_nm": (masks.period * raster.tiles).tolist(),
        "database_unit_nm": masks.unit,
        "levels": len(heights),
        "step_nm": float(heights[0] - heights[1]),
        "layer_heights_nm": heights.tolist(),
    }

"""The substrate as etch masks, and the field that the rounded steps then make."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._case.process import Process
from .._errors import SolveError
from .._geometry.frame import Frame
from .._outputs.main_field import main_field
from .._outputs.nodes import frame_of, node_areas
from .._outputs.result import Result
from .._runs.solve import solve_on
from .._surfaces import relief
from .._surfaces.masks import Masks
from .._surfaces.rounding import rounding
from .._types import Field
from .height_map import Raster

_MUCH_WORSE = 0.03  # of misfit, if it is also a fifth more
_FLAT = 0.01  # of the relief; a sine has an eighth of its area this near to its top or its floor
MAX_FEATURES = 200  # resolutions along a side
_LONGER = 1.45  # times the shortest wave that a rounding leaves: a Gaussian leaves a fifth of that


class Etch(NamedTuple):
    """Masks, the depth to ask for through each of them, and the height that is left unetched."""

    masks: Masks
    step: float
    top: float

    @classmethod
    def cut(
        cls, surface: Field, raster: Raster, levels: int, process: Process, undo: bool
    ) -> "Etch":
        """Equally spaced heights, each in the middle of its share of a smooth surface's range.

        A surface that is mostly flat top and floor, as pillars and holes are, keeps its full depth.
        With `undo` the surface is what should come out, so bias and depth ratio are taken off.
        """
        heights = raster.corners(surface) / (process.depth_ratio if undo else 1)
        low, high = heights.min(), heights.max()
        if np.mean(np.minimum(heights - low, high - heights) < _FLAT * (high - low)) > 0.5:
            beyond = (high - low) / (levels - 1) / 2
            low, high = low - beyond, high + beyond
        step = (high - low) / levels
        x, y = (np.arange(raster.pixels[k] + 1) * raster.step[k] for k in (0, 1))
        rules = process.min_line or 0.0, -process.bias * undo, raster.repeats
        masks = Masks.drawn(
            (x, y), (high - heights) / step, np.arange(1, levels), raster.period, *rules
        )
        return cls(replace(masks, origin=tuple(raster.origin)), float(step), float(high - step / 2))

    @property
    def levels(self) -> int:
        return len(self.masks.layers) + 1

    def solve(self, result: Result, process: Process) -> dict[str, Any]:
        """Solve the case on what these masks make, and say what remains of it. Collective."""
        made = relief.etched(self.masks, self.step, frame_of(result), process)
        surface = replace(made, heights=made.heights + process.depth_ratio * self.top).surface
        try:
            stepped = solve_on(result, surface, _LONGER * rounding(process).wavelength)
        except SolveError as error:
            raise SolveError(
                f"on {self.levels} levels rounded by {process.resolution:.4g} nm: "
                f"{error}\nMore --levels or a larger --resolution make the steps gentler."
            ) from error
        return comparison(result, stepped, process.resolution)


def default_resolution(surface: Field, frame: Frame) -> float:
    """A sixth of the surface's typical wavelength, to two digits."""
    xi = np.random.default_rng(0).random((4000, 2))
    _, zx, zy, zxx, _, zyy = surface(frame.cartesian(xi)).T
    curvature = max(np.mean((zxx + zyy) ** 2), 1e-300)
    wavelength = min(2 * np.pi * np.sqrt(np.mean(zx**2 + zy**2) / curvature), frame.sides.min())
    return float(f"{max(wavelength / 6, 1.1 * frame.length / MAX_FEATURES):.2g}")


def comparison(result: Result, stepped: Result, resolution: float) -> dict[str, Any]:
    """The figures of the solve on the masks, which may be the result itself."""
    before, after = _best_misfit(result), _best_misfit(stepped)
    warnings = [w for w in stepped.warnings if "not verified" not in w and w not in result.warnings]
    if before is not None and after is not None and after > max(1.2 * before, before + _MUCH_WORSE):
        remedy = "; put your levels and resolution in a [process] table, and design the masks"
        masked = result.case.process and result.case.process.level_set
        worse = f"the masks have a misfit of {after:.3f}, against {before:.3f} as designed"
        warnings.insert(0, worse if masked else f"{worse}{remedy} themselves")
    return {
        "resolution_nm": resolution,
        "misfit": after,
        "smooth_misfit": None if stepped is result else before,
        "field_change": None if stepped is result else _field_change(result, stepped),
        "stable": stepped.summary["stable"],
        "warnings": warnings,
    }


def _best_misfit(result: Result) -> float | None:
    return result.misfit if result.verified_misfit is None else result.verified_misfit


def _field_change(smooth: Result, stepped: Result) -> float | None:
    """‖B on the steps − B on the smooth surface‖ / ‖B on the smooth surface‖."""
    seen, main = smooth.at(stepped.fields["xy_nm"]), main_field(smooth)
    before = main.factor * seen[main.name]
    counted = np.isfinite(before) & ~seen.get("margin", np.False_)
    areas, before = node_areas(stepped)[counted], before[counted]
    if np.abs(before).max(initial=0) < 1e-9:
        return None
    change = main.values(stepped)[counted] - before
    return float(np.sqrt((areas @ change**2) / (areas @ before**2)))

"""A result's substrate: as it was drawn, as it was made, and as masks."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._case.process import Process
from .._controls.mask import MaskSubstrate
from .._errors import InputError
from .._outputs.figure_style import is_flat
from .._outputs.nodes import frame_of, node_areas, repeats
from .._outputs.result import LACKS_CODE, Result
from .._runs.resolved import solved
from .._surfaces.fourier import flat
from .._types import Array, Field
from .etch import Etch, default_resolution
from .height_map import Raster
from .request import DEFAULT_LEVELS, Request

_SAME_SURFACE = 1e-3  # of the relief


def raster_of(result: Result, request: Request, per_side: int = 256, per_node: int = 2) -> Raster:
    """Unless asked for others, at least so many pixels along a side and from node to node."""
    frame, spacing = frame_of(result), np.sqrt(np.median(node_areas(result)))
    pixel = request.pixel or min(frame.sides.min() / per_side, spacing / per_node)
    return Raster.over(frame, pixel, request.tiles, repeats(result))


class Substrate:
    """What the substrate's formats share. InputError says why a result has none to export."""

    def __init__(self, result: Result, request: Request) -> None:
        self.result, self.request, self.frame = result, request, frame_of(result)
        if (solved_on := result.fields.get("substrate_nm")) is None:
            why = "measured" if result.case.substrate else "suspended"
            raise InputError(f"the sheet is {why}, so there is no substrate")
        if is_flat(solved_on, self.frame.length):
            raise InputError("the substrate is flat")
        self.controls = controls = solved(replace(result, case=result.case.replace(target=None)))
        if any(text.startswith(LACKS_CODE) for text in result.warnings):  # an older result
            error = np.std(self.surface(result.fields["xy_nm"])[:, 0] - solved_on)
            if not error < _SAME_SURFACE * np.ptp(solved_on):
                raise InputError(
                    "the result does not hold the surface that your own control made; solve it "
                    "again, and export that"
                )
        self.raster, self.facets = raster_of(result, request), raster_of(result, request, 64, 1)
        self.levels = request.levels or (result.case.process and result.case.process.levels)
        masks = (control for control in controls.all if isinstance(control, MaskSubstrate))
        self.mask = next((mask for mask in masks if mask.levels == self.levels), None)
        # The result's own process if it has one, and that with the resolution that was asked for.
        self.given = controls.layout.process if controls.layout else result.case.process
        process = self.given or Process.model_construct()
        width = request.resolution or process.resolution
        width = width or default_resolution(self.surface, self.frame)
        self.process = process.model_copy(update={"resolution": width})
        self.other_resolution = not self.given or self.given.resolution != width

    @cached_property
    def drawn(self) -> Field:
        """The surface before a process that acts on all of it."""
        return self.controls.drawn(np.empty(0)).surface or flat

    @cached_property
    def surface(self) -> Field:
        return self.controls.loads(np.empty(0)).surface or flat

    @cached_property
    def heights(self) -> Array:
        return self.raster.centres(self.surface)

    @cached_property
    def own(self) -> Etch | None:
        """The result's own masks, unless other levels are asked for."""
        if layout := self.controls.layout:
            return Etch(layout.masks, layout.step, 0.0)
        if not (mask := self.mask):
            return None
        masks, step = mask.masks(mask.values), float(mask.values[-1]) / (mask.levels - 1)
        return Etch(masks, step, step * masks.mean_steps())

    @cached_property
    def etch(self) -> Etch:
        levels, undo = self.levels or DEFAULT_LEVELS, not self.controls.process
        return self.own or Etch.cut(self.drawn, self.raster, levels, self.process, undo)

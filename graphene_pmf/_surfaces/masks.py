"""Etch masks as polygons: drawn from contours, held to a least width, and kept in GDSII."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import gdstk
import numpy as np
import shapely
from contourpy import contour_generator
from shapely import Geometry, affinity

from .._errors import InputError
from .._geometry.drawing import clipped, fractured, on_grid, polygons, surrounded
from .._geometry.frame import Frame
from .._types import Array

_STAMP = datetime(2000, 1, 1)  # fixed, so that the same design gives the same bytes
_MARGIN = 1.03  # of the least width, since arcs are drawn as polygons
_SLIVER = 0.01  # of the least width: a difference that comes from those polygons alone
_MENDS = 100  # rounds of cutting necks, of which a few are usually enough
_ARC = 12  # edges on a quarter of a circle
_NEEDLESS = 2e-3  # of its radius: a vertex that adds less is dropped, or else they would pile up
_UNSEEN = 0.05  # of the grid: a contour's vertices that add less only slow down what follows
_FEW_LEVELS = 8  # with more, terraces are so narrow that room between them would add up
_STEPS = 15, 200, 1.5  # the fewest of the grid in a line, a side and a sample of the surface


def grid(period: Array, spacing: float, line: float) -> tuple[float, float]:
    """The grid to draw on, which is the usual 1 nm or a finer power of ten; and the coarsest one
    that would do. `spacing` is that of the surface's samples."""
    coarsest = min(np.divide([line or np.inf, period.min(), spacing], _STEPS))
    return float(10.0 ** min(0, np.floor(np.log10(coarsest) + 1e-9))), float(coarsest)


@dataclass(frozen=True, eq=False)
class Masks:
    """One rectangle, in nm from its corner. `layers[k − 1]` is what is etched k steps or more."""

    layers: list[Geometry]
    period: Array
    unit: float = 1.0  # of the file's grid, on which each side is a whole number of steps
    repeats: bool = True  # or else the pattern is mirrored in its sides
    origin: tuple[float, float] = (0.0, 0.0)  # where that corner is on the sheet
    sharp_ends: int = 0  # places that could not be drawn as wide as a design-rule check wants

    @classmethod
    def drawn(
        cls,
        axes: tuple[Array, Array],
        depths: Array,
        thresholds: Array,
        period: Array,
        line: float = 0.0,
        bias: float = 0.0,
        repeats: bool = True,
        unit: float | None = None,
    ) -> "Masks":
        """Where `depths` [j, i] is above each threshold, but wider by `bias`, and with no line or
        space narrower than `line`. Given a `unit`, they are as exact as that grid allows."""
        unit, coarsest = (unit, unit) if unit else grid(period, axes[0][1] - axes[0][0], line)
        counts, stray = np.rint(period / unit), max(0.5, coarsest / unit / 4)
        tile, radius, layers = cls([], counts, 1, repeats), _MARGIN * line / unit / 2, []
        x, y = (axis / side * n for axis, side, n in zip(axes, period, counts, strict=True))
        contours, above = contour_generator(x, y, depths, fill_type="OuterOffset"), None
        sharp_ends = 0
        for threshold in thresholds:
            found = zip(*contours.filled(threshold, np.inf), strict=True)
            rings = (np.split(points, offsets[1:-1]) for points, offsets in found)
            parts = [shapely.Polygon(outer, holes) for outer, *holes in rings]
            parts = shapely.simplify(parts, _UNSEEN, preserve_topology=False)
            layer = shapely.union_all(shapely.make_valid(parts, method="structure"))
            layer = tile._grown(layer, bias / unit / 2)
            if line:
                layer = tile._legal(layer, above, radius)
                # Room for the grid to move both outlines, so that the next stays within this one.
                above = tile._grown(layer, -2.0 * (threshold < thresholds[-1] < _FEW_LEVELS))
            # Outlines must leave opposite sides at the very same place. Samples on them agree.
            if repeats and (line or bias or x[0] < 0):
                layer = surrounded(clipped(layer, -1, counts - 1), counts, 2, repeats)
            layer, sharp = on_grid(layer, counts, stray, line / unit, repeats)
            sharp_ends += sharp
            layers.append(shapely.transform(layer, lambda points: points / counts * period))
        return cls(layers, period, unit, repeats, sharp_ends=sharp_ends)

    def over(self, frame: Frame, bias: float, periodic: bool) -> tuple[list[Geometry], float]:
        """The layers over whole periods of a frame, each wider by `bias`; and the area of those."""
        if not (self.repeats and periodic):
            corners = frame.cartesian(np.array([[0, 0], [1, 0], [1, 1], [0, 1]])) - self.origin
        else:
            corners = shapely.box(0, 0, *self.period).exterior.coords
        window, half = shapely.Polygon(corners), self.period / 2
        spare = max(0.0, np.max(abs(corners - half) - half))
        layers = (self._grown(layer, bias / 2, spare=spare) & window for layer in self.layers)
        return [affinity.translate(layer, *self.origin) for layer in layers], window.area

    def steps(self, counts: Array, box: Frame | None = None) -> Array:
        """The mean number of etch steps in each pixel [j, i] of the rectangle, or of a box."""
        from matplotlib.backends.backend_agg import RendererAgg
        from matplotlib.transforms import Affine2D
        from shapely.plotting import patch_from_polygon

        shift, sides = (self.origin - box.origin, box.sides) if box else ((0, 0), self.period)
        total, scale = np.zeros(counts[::-1]), Affine2D().translate(*shift).scale(*counts / sides)
        for layer in (layer for layer in self.layers if layer.area):
            renderer = RendererAgg(int(counts[0]), int(counts[1]), 72)
            (style := renderer.new_gc()).set_linewidth(0)
            style.set_snap(False)
            outline = patch_from_polygon(shapely.multipolygons(polygons(layer))).get_path()
            renderer.draw_path(style, outline, scale, (0, 0, 0))
            total += np.asarray(renderer.buffer_rgba())[::-1, :, 3] / 255
        return total

    def write(self, path: Path, tiles: tuple[int, int]) -> None:
        """In µm. The cell PERIOD has layer 0 over all of it, and SUBSTRATE repeats that cell."""
        library = gdstk.Library("graphene_pmf", unit=1e-6, precision=1e-9 * self.unit)
        tile = library.new_cell("PERIOD")
        period = tuple(np.rint(self.period / self.unit) * self.unit / 1e3)
        tile.add(gdstk.rectangle((0, 0), period, layer=0))
        for number, layer in enumerate(self.layers, start=1):
            tile.add(*(gdstk.Polygon(p / self.period * period, number) for p in fractured(layer)))
        corner = tuple(np.rint(np.divide(self.origin, self.unit)) * self.unit / 1e3)
        array = gdstk.Reference(tile, corner, columns=tiles[0], rows=tiles[1], spacing=period)
        library.new_cell("SUBSTRATE").add(array)
        library.write_gds(path, max_points=0, timestamp=_STAMP)

    def mean_steps(self) -> float:
        return float(shapely.area(self.layers).sum() / self.period.prod())

    def _grown(self, layer: Geometry, *distances: float, spare: float = 0.0) -> Geometry:
        """A layer grown or shrunk by each distance in turn, as far as `spare` past the tile."""
        if not (spare or any(distances)):
            return layer
        spare += np.abs(distances).sum() + 4 * self.unit
        layer = surrounded(clipped(layer, 0, self.period), self.period, spare, self.repeats)
        for distance in filter(None, distances):
            layer = layer.simplify(_NEEDLESS * abs(distance), preserve_topology=False)
            layer = layer.buffer(distance, _ARC)
        return layer

    def _legal(self, layer: Geometry, above: Geometry | None, radius: float) -> Geometry:
        """The nearest layer within `above` whose lines and spaces hold a disc of this radius."""
        closed = self._grown(layer, radius, -radius)
        changed = (closed - self._grown(layer, -radius, radius)).buffer(-2 * _SLIVER * radius)
        if above is None and clipped(changed, 0, self.period).is_empty:
            return layer  # as it is, since every buffer adds a little noise
        layer = closed if above is None else closed & above
        for _ in range(_MENDS):
            layer = self._grown(layer, -radius, radius)
            gaps = (self._grown(layer, radius, -radius) - layer).buffer(-2 * _SLIVER * radius)
            if (gaps := clipped(gaps, 0, self.period)).is_empty:
                return layer
            # Cutting a neck leaves a gap that is too narrow, and filling that would bring it back.
            layer -= self._grown(gaps, radius / 2)
        raise InputError("process.min_line: this pattern cannot be drawn with it; lower it")

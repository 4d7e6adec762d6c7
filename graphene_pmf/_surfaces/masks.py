"""Etch masks as polygons: drawn from contours, held to a least width, and kept in GDSII."""

import tempfile
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import gdstk
import numpy as np
from contourpy import contour_generator

from .._types import Array

_STAMP = datetime(2000, 1, 1)  # fixed, so that the same design gives the same bytes
_MARGIN = 1.03  # of the least width, since arcs are drawn as polygons
_SLIVER = 0.01  # of the least width: a difference that comes from those polygons alone
_ARC = 64  # vertices on a circle

type Layer = list[gdstk.Polygon]


@dataclass(frozen=True, eq=False)
class Masks:
    """One rectangular period, in nm. `layers[k − 1]` covers all that is etched k steps or more."""

    layers: list[Layer]
    period: Array
    unit: float  # of the grid that the vertices lie on

    @classmethod
    def drawn(
        cls,
        axes: tuple[Array, Array],
        depths: Array,
        thresholds: Array,
        period: Array,
        unit: float,
        line: float = 0.0,
    ) -> "Masks":
        """Where `depths` [j, i] is above each threshold. A least `line` needs it to repeat."""
        period, contours = (
            np.rint(period / unit) * unit,
            contour_generator(*axes, depths, fill_type="OuterOffset"),
        )
        layers: list[Layer] = []
        above = None
        for threshold in thresholds:
            layer: Layer = []
            for points, offsets in zip(*contours.filled(threshold, np.inf), strict=True):
                outer, *holes = (gdstk.Polygon(ring) for ring in np.split(points, offsets[1:-1]))
                layer += gdstk.boolean(outer, holes, "not", precision=unit)
            if line:
                above = layer = _legal(layer, above, _MARGIN * line / 2, period, unit)
            layers.append(_tiled(layer, period, 0, unit))
        return cls(layers, period, unit)

    def widened(self, bias: float) -> "Masks":
        """With everything that is etched wider by `bias`."""
        tiled = (_tiled(layer, self.period, abs(bias), self.unit) for layer in self.layers)
        grown = (_offset(layer, bias / 2, self.unit) for layer in tiled)
        layers = [_tiled(layer, self.period, 0, self.unit) for layer in grown]
        return replace(self, layers=layers)

    def write(self, path: Path, origin: Array, tiles: tuple[int, int]) -> None:
        """In µm. The cell PERIOD has layer 0 over all of it, and SUBSTRATE repeats that cell."""
        library = gdstk.Library("graphene_pmf", unit=1e-6, precision=1e-9 * self.unit)
        tile, period = library.new_cell("PERIOD"), tuple(self.period / 1e3)
        tile.add(gdstk.rectangle((0, 0), period, layer=0))
        for number, layer in enumerate(self.layers, start=1):
            tile.add(*(gdstk.Polygon(polygon.points / 1e3, layer=number) for polygon in layer))
        corner = tuple(np.rint(origin / self.unit) * self.unit / 1e3)
        array = gdstk.Reference(tile, corner, columns=tiles[0], rows=tiles[1], spacing=period)
        library.new_cell("SUBSTRATE").add(array)
        library.write_gds(path, timestamp=_STAMP)

    def read_back(self) -> "Masks":
        """What the written file holds."""
        with tempfile.TemporaryDirectory() as directory:
            self.write(path := Path(directory, "masks.gds"), np.zeros(2), (1, 1))
            cells = gdstk.read_gds(path, unit=1e-9).cells
        layers: list[Layer] = [[] for _ in range(len(self.layers) + 1)]
        for polygon in next(cell for cell in cells if cell.name == "PERIOD").polygons:
            layers[polygon.layer].append(polygon)
        return replace(self, layers=layers[1:])

    def mean_steps(self) -> float:
        return (
            sum(polygon.area() for layer in self.layers for polygon in layer) / self.period.prod()
        )

    def transform(self, waves: Array) -> Array:
        """The mean of (etch steps) · exp(−i q·r) for each wave vector (N, 2), edge by edge."""
        total = np.zeros(len(waves), dtype=complex)
        for polygon in (polygon for layer in self.layers for polygon in layer):
            start = polygon.points
            side = np.roll(start, -1, axis=0) - start
            turn = np.sign(np.sum(start[:, 0] * side[:, 1] - start[:, 1] * side[:, 0]))
            flux = np.outer(side[:, 1], waves[:, 0]) - np.outer(side[:, 0], waves[:, 1])
            phases = np.exp(-1j * ((start + side / 2) @ waves.T))
            total += turn * np.sum(flux * np.sinc(side @ waves.T / (2 * np.pi)) * phases, axis=0)
        return 1j * total / np.sum(waves**2, axis=1) / self.period.prod()


def _tiled(layer: Layer, period: Array, spare: float, unit: float) -> Layer:
    """The part of a layer within the period, repeated as far as `spare` beyond it."""
    layer = gdstk.boolean(layer, gdstk.rectangle((0, 0), tuple(period)), "and", unit)
    if not spare:
        return layer
    shifts = [(i, j) * period for i in (-1, 0, 1) for j in (-1, 0, 1)]
    copies = [polygon.copy().translate(*shift) for polygon in layer for shift in shifts]
    return gdstk.boolean(
        copies, gdstk.rectangle((-spare, -spare), tuple(period + spare)), "and", unit
    )


def _offset(layer: Layer, distance: float, unit: float) -> Layer:
    """The layer grown or shrunk, without the needless vertices that would pile up."""
    grown = []
    for polygon in (
        gdstk.offset(layer, distance, "round", _ARC, unit, use_union=True) if layer else ()
    ):
        points = polygon.points
        for _ in range(4):
            back, ahead = np.roll(points, 1, axis=0) - points, np.roll(points, -1, axis=0) - points
            twice_area = abs(back[:, 0] * ahead[:, 1] - back[:, 1] * ahead[:, 0])
            needless = twice_area < unit / 2 * np.hypot(*(ahead - back).T)
            needless &= (np.arange(len(points)) % 2 == 1) & (np.sum(back * ahead, axis=1) < 0)
            points = points[~needless] if len(points) > 8 else points
        grown.append(gdstk.Polygon(points))
    return grown


def _legal(layer: Layer, above: Layer | None, radius: float, period: Array, unit: float) -> Layer:
    """The nearest layer within `above` whose every line and space holds a disc of this radius."""

    def there_and_back(polygons: Layer, distance: float) -> Layer:
        polygons = _tiled(polygons, period, 3 * radius, unit)
        return _tiled(_offset(_offset(polygons, distance, unit), -distance, unit), period, 0, unit)

    layer = there_and_back(layer, radius)
    layer = layer if above is None else gdstk.boolean(layer, above, "and", unit)
    while True:
        layer = there_and_back(layer, -radius)
        gaps = gdstk.boolean(there_and_back(layer, radius), layer, "not", unit)
        if not (gaps := _offset(gaps, -2 * _SLIVER * radius, unit)):
            return layer
        # Cutting a neck leaves a gap that is too narrow, and filling that would bring it back.
        cuts = _offset(_tiled(gaps, period, radius, unit), radius / 2, unit)
        layer = gdstk.boolean(layer, cuts, "not", unit)

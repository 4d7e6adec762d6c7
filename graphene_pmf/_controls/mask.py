"""The masks of a `[process]` and their etch depth, as the substrate that they make."""

from copy import copy
from typing import Any

import numpy as np
from scipy import fft

from .._case.loads import Loads
from .._case.needs import CELL, SUBSTRATE
from .._case.process import Process
from .._errors import InputError
from .._geometry.blur import wavenumbers_squared
from .._geometry.drawing import polygons
from .._setup.prepared import PreparedCase
from .._surfaces import relief
from .._surfaces.fourier import FourierSurface, as_rows, gathered, half_plane, wavenumbers
from .._surfaces.grid_surface import GridSurface
from .._surfaces.level_set import EDGE, ModeGrid, etched, narrowness
from .._surfaces.masks import Masks, grid
from .._surfaces.rounding import FWHM, rounding
from .._types import Array
from .._units import format_quantity
from .base import LinearMap, kept
from .builtin import Declared, SpectralControl, Values

_HALFTONE = 1.6  # waves of the level set in one resolution: a halftone is finer than the blur
_MOST_FEATURES, _MOST_SOLVED = 32, 100  # resolutions across the cell, for a design and a solve
_LINE_MARGIN = 1.15  # the optimiser's least width over the process's, as a penalty is passed
_FEW_LEVELS = 8  # with more, some level is always near an extreme, and rounding it off costs little
_PIXELS_PER_WAVE = 24  # of the level set, and half as many in a fine one, whose errors average out
_HARMONICS = 4  # of a level set's waves, which are all that soft levels give the surface
_PITCH = 0.55  # of a halftone's lines, in resolutions: the widest that leaves no trace in B
_SAMPLES_PER_WAVE = 32  # of the level set, between which its contours are drawn
_GRID_NOISE = 0.1  # the measured factor in an estimate of how much the file's grid is felt
_BEARABLE = 0.02  # that, over the relief itself. It adds a quarter as much to the misfit
_FINE_GRID = 0.1  # nm: the finest that an electron-beam writer usually takes
_LINES_PER_PITCH = 3.4  # at least, which leaves their widths room to vary
_LEAST_DUTY = 0.15  # of the pitch, for a line or a space where the process sets no least width
# A correction that holds at the anchor is all wrong once u has changed by half. That is counted as
# a misfit, up to this much for each relative change, lest a bad start could not be left.
_DISTRUST = 2.0, 0.2
_BLOCK = 2_000_000  # grid points at a time, over the directions of a derivative


class MaskSubstrate(SpectralControl):
    """The values are the level set's cosine and sine amplitudes, and then the depth in nm.

    The level set is 0 where the etch is half of its depth, and ±½ at the highest and lowest level.
    The surface is that of the exported polygons. An optimiser sees edges that are spread over a
    pixel instead, and beside them what those miss of the polygons at the `anchor`, if there is one.
    """

    to_design = SUBSTRATE, CELL

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        process = setup.case.process
        return bool(process and process.levels and (designed or process.level_set))

    def _declare(self) -> Declared:
        process, side, height = self.case.process, self.frame.sides.min(), self.scales.height
        assert process and process.levels
        self.levels, self.halftones = process.levels, process.levels <= _FEW_LEVELS
        self.spacing = self.frame.area / side
        finest = self.spacing / (_MOST_FEATURES if self.designed else _MOST_SOLVED)
        if not finest <= process.resolution <= side:
            raise InputError(
                f"process.resolution: on this cell it must be from {finest:.3g} to "
                f"{side:.3g} nm; change it, or the cell's size"
                + ". A sheet does not line steps that are as sharp as an etch leaves them"
                * bool(process.resolution < finest)
            )
        given = np.array(process.level_set or [(0, 0, 0.0, 0.0)], dtype=float)
        labels, self.order = given[:, :2].astype(int), int(abs(given[:, :2]).max())
        if self.designed or not self.order:
            self.order = max(self.order, self.table.order or self._usual_order(process))
        if self.order > _MOST_FEATURES:
            raise InputError(f"process.level_set: its order may be at most {_MOST_FEATURES}")
        capped = min(self.order, self.stage.order or self.order)
        self.labels = np.vstack([[0, 0], half_plane(capped)])
        # Whether lines must be so wide that the rounding cannot merge them into greys.
        self.shows_steps = self.halftones and (process.min_line or 0) > process.resolution / 3
        self.anchor: list[Array] = []  # a list, so that its copies under other processes share it
        self._stated: MaskSubstrate | None = None  # in such a copy, the one that draws its masks
        self._use(process)
        numbers = np.repeat(wavenumbers(self.frame, self.labels) * self.frame.length, 2)
        scale = np.minimum(0.5, 3 / np.maximum(numbers, 1))
        yield Values(gathered(self.labels, labels, given[:, 2:]), scale)
        yield Values(process.depth or 0.5 * height, 0.3 * height, (0.01, np.inf), power=1)

    @property
    def given(self) -> bool:
        return self._process.level_set is not None

    def _usual_order(self, process: Process) -> int:
        """Fine enough for a halftone if the levels are few, but with no line that is too narrow."""
        waves = (_HALFTONE if self.halftones else 0.5) * self.spacing / process.resolution
        finest = self.spacing / (3 * process.min_line) if process.min_line else np.inf
        return int(np.clip(min(np.ceil(waves), finest), 1, _MOST_FEATURES))

    def _use(self, process: Process) -> None:
        """Set the waves that this process leaves, and the optimiser's grid."""
        frame, self._process, self._rounding = self.frame, process, rounding(process)
        cutoff, gain = self._rounding.cutoff, self._rounding.gain
        top = int(cutoff * frame.length / (2 * np.pi)) + 1
        if (order := int(abs(self.labels).max())) < self.order:  # an early, soft stage of a screen
            top = min(top, _HARMONICS * order)
        squares = np.sum((half_plane(top) @ frame.reciprocal) ** 2, axis=1)
        left = squares <= max(cutoff**2, 1.01 * squares.min())
        self.modes, squares = half_plane(top)[left], squares[left]
        waves = order * (8 if self.stage.softness else _PIXELS_PER_WAVE)
        count = fft.next_fast_len(max(32, min(waves, max(160, waves // 2)), 6 * top), real=True)
        self._pixel = (frame.area**0.5) / count
        self._source, self._result = (ModeGrid(frame, m, count) for m in (self.labels, self.modes))
        self._filter = np.full((1, len(squares)), 2 / count**2)
        if self._rounding.growth:  # it is filtered on the grid, before the waves are taken
            squares = wavenumbers_squared((count, count), frame)
        # The optimiser's edges are blurred a little already.
        self._gain = gain(squares) * np.exp(squares * (EDGE * self._pixel) ** 2 / 12)
        self._filter = self._filter * (1 if self._rounding.growth else self._gain)
        self._waves = max(1.0, self.spacing / self._rounding.wavelength)
        self._cache: dict[str, tuple[bytes, Any]] = {}

    def _row(self, values: Array) -> Array:
        """The amplitudes of u, which counts etch steps."""
        return (self.levels - 1) * (values[:-1] + 0.5 * (np.arange(len(values) - 1) == 0))

    def spectrum(self, values: Array) -> tuple[Array, LinearMap]:
        shape, slope = self._spread(values)
        for anchor in self.anchor if self.designed and not self.stage.as_made else [values]:
            shape = shape + self._missing(anchor)[0]
        depth = values[-1]
        return depth * shape, LinearMap(
            lambda block: np.outer(shape, block[-1]) + depth * slope.forward(block[:-1]),
            lambda vector: np.append(depth * slope.backward(vector), shape @ vector),
        )

    @kept
    def _spread(self, values: Array) -> tuple[Array, LinearMap]:
        """The amplitudes that spread edges give for a depth of 1, and their derivative."""
        source, result, bias = self._source, self._result, self._process.bias
        row, softness = self._row(values), self.stage.softness
        steps, slopes, by_mean = etched(source, row, self.levels, self._pixel, softness, bias)
        # The derivative of half of the mean of |∇u|² by the row.
        mean = row * np.repeat(np.sum(abs(source.factors[1:3]) ** 2, axis=0), 2) / 2
        share, coat = self._coated(steps)
        factors = -self._process.depth_ratio * self._filter

        def forward(block: Array) -> Array:
            rows = []
            for part in np.array_split(block.T, 1 + (block.shape[1] - 1) * steps.size // _BLOCK):
                change = np.sum(slopes * source.fields(part, source.factors[:3]), 1)
                change = coat.forward(change + np.multiply.outer(part @ mean, by_mean))
                rows.append(result.transposed(change[:, None], factors))
            return np.concatenate(rows).T

        def backward(vector: Array) -> Array:
            weight = coat.backward(result.fields(vector[None], factors)[0, 0])
            local = source.transposed(slopes * weight, source.factors[:3])
            return local + mean * np.vdot(by_mean, weight)

        return result.transposed(share[None], factors), LinearMap(forward, backward)

    def _coated(self, steps: Array) -> tuple[Array, LinearMap]:
        """The share of the depth under any coating; and its derivative by steps / (levels − 1)."""
        model, last = self._rounding, self.levels - 1
        if not model.growth:
            return steps / last, LinearMap(np.asarray, np.asarray)

        def diffused(field: Array) -> Array:
            return fft.irfft2(fft.rfft2(field) * self._gain, steps.shape)

        # A pixel on an edge is part of two levels, and never of a height between them.
        table = model.before(np.linspace(0, 1, self.levels))
        rise = last * np.diff(table)[np.clip(steps.astype(int), 0, last - 1)]
        share = model.after(diffused(np.interp(steps, np.arange(self.levels), table)))
        slope = -np.expm1(-model.growth) / model.growth * np.exp(model.growth * share)
        return share, LinearMap(
            lambda change: slope * diffused(rise * change), lambda w: rise * diffused(slope * w)
        )

    @kept
    def _missing(self, values: Array) -> tuple[Array, float]:
        """What the polygons give beyond `_spread`, and what share of it that is felt as."""
        masks = (self._stated or self).masks(values)
        made = relief.etched(masks, 1 / (self.levels - 1), self.frame, self._process)
        terms = 2 * fft.fft2(made.heights, norm="forward").T[*self.modes.T]
        terms *= np.exp(-1j * np.pi * np.sum(self.modes / made.heights.T.shape, axis=1))
        missing = terms.conj().view(float) - (spread := self._spread(values)[0])
        return missing, self._felt(missing) / self._felt(spread)

    def halftone(self, modes: Array, amplitudes: Array) -> Array:
        """The values for parallel lines whose widths, once rounded, make this grey drawing.

        The line cos φ > cos(π d) covers the share d of its pitch.
        """
        process, source, model = self._process, self._source, self._rounding
        line = _LINE_MARGIN * (process.min_line or 0)
        pitches = 2 * np.pi / wavenumbers(self.frame, self.labels[1:])
        wanted = max(_PITCH * process.resolution, _LINES_PER_PITCH * (process.min_line or 0))
        carrier = int(np.argmin(abs(pitches - wanted).round(6)))
        # The penalty takes a line for a parabola, which makes it out narrower than it is.
        least = 2 / np.pi * np.arcsin(min(np.pi / 2 * line / pitches[carrier], 0.65))
        least = max(least, _LEAST_DUTY)
        grid = ModeGrid(self.frame, modes, source.count)
        z = grid.fields(amplitudes[None], grid.factors[:1])[0]
        low, high = model.after(np.array([least, 1 - least]))
        depth = max(np.ptp(z), 0.01) / (high - low)
        shares = model.before(low + (z.max() - z) / depth)
        row = source.transposed(-np.cos(np.pi * shares), source.factors[:1]) * 2 / source.count**2
        row[0], row[2 + 2 * carrier] = row[0] / 2, row[2 + 2 * carrier] + 1
        # Further levels would only add lines that taper away, so their layers are all but equal.
        return np.append(row * (0.5 if self.levels == 2 else 4), depth)

    @property
    def noisy(self) -> bool:
        """Whether the polygons at the anchor are so rough that small steps only chase that."""
        return any(self._missing(anchor)[1] > 2 * _BEARABLE for anchor in self.anchor)

    def squares(self) -> Array:
        """The values for a chessboard that is as deep as the target is likely to need."""
        waves = gathered(self.labels, np.eye(2, dtype=int), np.array([[0.25, 0], [0.25, 0]]))
        return np.append(waves, self.values[-1] / 2)

    def plainness(self, values: Array, bias: float) -> tuple[int, float]:
        """How many shapes there are, and how much this `bias` in resolutions is felt."""
        process = self._process.with_error("line_width", bias * self._process.resolution)
        now, wider = (mask._spread(values)[0] for mask in (self, self._made_by(process)))
        shapes = sum(len(polygons(layer)) for layer in self.masks(values).layers)
        return shapes, self._felt(wider - now) / self._felt(now)

    def _felt(self, amplitudes: Array) -> float:
        """The size of their third derivatives, which make B."""
        weights = np.repeat(wavenumbers(self.frame, self.modes) ** 3, 2)
        return float(np.linalg.norm(weights * amplitudes)) + 1e-100

    def apply(self, values: Array, loads: Loads) -> Loads:
        amplitudes = self.spectrum(values)[0].reshape(-1, 2)
        if len(self.modes) < 300:
            return loads.add(surface=FourierSurface(self.frame, self.modes, amplitudes))
        # A spline through so many waves is much quicker to evaluate than their sum.
        grid = self._result
        centred = np.exp(1j * np.pi * self.modes.sum(axis=1) / grid.count)[None]
        heights = grid.fields(amplitudes.reshape(1, -1), centred)[0, 0]
        return loads.add(surface=GridSurface(heights, self.frame))

    def level_set(self, values: Array) -> FourierSurface:
        """u, in etch steps."""
        return FourierSurface(self.frame, self.labels, self._row(values).reshape(-1, 2))

    @kept
    def masks(self, values: Array) -> Masks:
        """What is exported, over the rectangle that repeats."""
        period, line = np.ptp(self.frame.bounds, axis=0), self._process.min_line or 0.0
        step = self.frame.sides.min() / (_SAMPLES_PER_WAVE * max(self.order, 4))
        x, y = (np.arange(-step, side + 2 * step, step) for side in period)
        points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        depths, ux, uy = self.level_set(values)(points).T[:3].reshape(3, len(y), len(x))
        # Edges that the grid moves at random add a roughness, which a deep halftone cannot bear.
        usual, sigma = grid(period, step, line)[0], self._process.resolution / FWHM
        levels = np.clip(np.rint(depths), 0, self.levels - 1)
        density = np.pi / 2 * np.mean(abs(np.diff(levels))) / step / (self.levels - 1) ** 2
        noise = _GRID_NOISE * usual * density**0.5 / sigma**3.5
        bears = noise <= _BEARABLE * self._felt(self._spread(values)[0])
        unit = None if bears else min(usual, _FINE_GRID)
        thresholds, square = np.arange(self.levels - 1) + 0.5, ux**2 + uy**2
        if self.levels == 2:  # The same contour, across which it has no curvature, as for Halley.
            depths = 0.5 + (depths - 0.5) / (square + 0.01 * (square.mean() or 1)) ** 0.25
        return Masks.drawn((x, y), depths, thresholds, period, line, unit=unit)

    def _violations(self, values: Array) -> list[tuple[Array, LinearMap]]:
        """Lines that are too narrow, and the way from the anchor. While the levels are soft, the
        depth counts too: the shallowest etch for a surface uses only its extreme levels."""
        found = self._too_narrow(values)
        last = np.arange(len(values)) == len(values) - 1
        weights = last * self.stage.thrift / self.scales.height / (self.levels - 1)
        for anchor in self.anchor:
            off = self._missing(anchor)[1]
            weights = ~last * min(_DISTRUST[0] * off, _DISTRUST[1])
            weights /= np.linalg.norm(anchor[:-1]) or 1
            values = values - anchor
        return [*found, (weights * values, LinearMap.diagonal(weights))]

    @kept
    def _too_narrow(self, values: Array) -> list[tuple[Array, LinearMap]]:
        levels, line, source = self.levels, self._process.min_line, self._source
        if not line or levels > _FEW_LEVELS:
            return []
        excess, slopes = narrowness(source, self._row(values), levels, _LINE_MARGIN * line)
        over, weight = excess > 0, 0.3 * self.stage.strictness * self._pixel / line
        slopes = slopes * weight * (levels - 1)

        def forward(block: Array) -> Array:
            rows = [
                np.sum(slopes * source.fields(row[None], source.factors)[0], 0)[over]
                for row in block[:-1].T
            ]
            return np.transpose(rows)

        def backward(vector: Array) -> Array:
            spread = np.zeros_like(excess)
            spread[over] = vector
            return np.append(source.transposed(slopes * spread, source.factors), 0)

        return [(weight * excess[over], LinearMap(forward, backward))] if over.any() else []

    def _made_by(self, process: Process) -> "MaskSubstrate":
        other = copy(self)
        other._stated = self._stated or self
        other._use(process)
        return other

    def roughness(self, values: Array) -> Array:
        return values / self.scale

    def _tables(self, values: Array) -> dict[str, Any]:
        mask = {
            "level_set": as_rows(self.labels, values[:-1]),
            "depth": format_quantity(values[-1], "length"),
        }
        return {"process": mask, "substrate": self.replaced}

    def _summary(self, values: Array) -> dict[str, Any]:
        levels = self.levels
        depths = {"depth_nm": float(values[-1]), "step_nm": float(values[-1]) / (levels - 1)}
        return {"substrate": {"kind": "masks", "levels": levels, "order": self.order} | depths}

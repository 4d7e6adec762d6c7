"""From what is drawn to the relief that a process leaves.

The etch widens what is drawn by the bias, and goes `depth_ratio` times as deep as was asked. Then
the steps are rounded.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import scipy
from scipy import fft

from .._case.process import Process
from .._errors import InputError
from .._geometry.blur import wavenumbers_squared
from .._geometry.drawing import edges
from .._geometry.frame import Frame
from .._types import Array, Field
from .fourier import FourierSurface
from .grid_surface import pieces
from .map_region import MapRegion
from .rounding import Rounding, rounding

if TYPE_CHECKING:
    from .masks import Masks

_PIXELS = 32, 3072  # the least and the most along a side
_PER_WAVE = 2.4, 4  # pixels in the shortest wave that is left: the least, and the usual number
_PER_DRAWN_WAVE = 16  # samples in the shortest wave of a drawn surface
_MOST_SAMPLES = 4_000_000  # of a drawn surface, where it is not level
_GENTLE = 10  # biases in the shortest wave, above which half a bias is short against it
_DIRECTIONS = 16  # in which a drawn surface is searched for the bias


def etched(masks: "Masks", step: float, frame: Frame, process: Process) -> MapRegion:
    """The relief of masks whose every layer is etched by `step` nm. What is not etched is at 0.

    It is exact for the polygons: the slope of a sharp relief lies on their edges alone.
    """
    grid = _Grid(frame, process)
    layers, area = masks.over(grid.frame, process.bias, frame.periodic)
    rises = np.diff(grid.rounding.before(np.linspace(0, 1, len(layers) + 1))) / area
    points, normals, mean = [], [], rises @ [layer.area for layer in layers]
    for rise, layer in zip(rises, layers, strict=True):
        # Each edge is cut into pieces no longer than a pixel, with two Gauss points on each.
        start, end = edges(layer.segmentize(grid.pixel)).swapaxes(0, 1)
        points += [start + (0.5 + offset) * (end - start) for offset in (-(12**-0.5), 12**-0.5)]
        normals += 2 * [rise / 2 * (end - start)[:, ::-1] * [1, -1]]
    along = grid.transform(np.vstack(points), (np.vstack(normals) @ grid.frame.reciprocal.T).T)
    spectrum = 1j * (grid.orders[0] * along[0] + grid.orders[1] * along[1])
    spectrum /= np.maximum(grid.squares, 1e-300)
    spectrum[0, 0] = mean
    return grid.relief(spectrum, 0.0, step * len(layers))


def made(surface: Field, frame: Frame, process: Process, wavelength: float) -> Field:
    """What becomes of a drawn surface. It is computed when it is first asked for."""
    if isinstance(surface, FourierSurface) and process.linear:
        factors = passed(process, surface.modes @ surface.frame.reciprocal)
        return replace(surface, amplitudes=factors[:, None] * surface.amplitudes)
    relief = cache(lambda: rounded(surface, frame, process, wavelength).surface)
    return lambda points: relief()(points)


def passed(process: Process, waves: Array) -> Array:
    """The factor on each wave (N, 2) of a drawn surface, leaving out what is not linear."""
    return process.depth_ratio * rounding(process).gain(np.sum(waves**2, axis=1))


def rounded(surface: Field, frame: Frame, process: Process, wavelength: float) -> MapRegion:
    """The relief of any drawn surface, whose shortest wave is about this long.

    The surface is sampled more finely wherever it is not level, so a small feature with steep
    walls is as accurate in a large cell as in a small one.
    """
    grid = _Grid(frame, process, wavelength / 4)
    centres = MapRegion(np.empty(grid.counts[::-1]), grid.frame).points
    coarse = _heights(surface, centres.reshape(-1, 2), 0.0).reshape(centres.shape[:2])
    inside = np.all(abs(frame.fractional(centres) - 0.5) <= 0.5, axis=-1)
    top, depth = coarse[inside].max(), np.ptp(coarse[inside]) or 1.0
    span = 3 + 2 * int(np.ceil(abs(process.bias) / grid.pixel))
    busy = scipy.ndimage.morphological_gradient(coarse, span, mode="wrap") > 0
    # Where the surface is nowhere level, its own slope and curvature tell where a bias takes it.
    gentle = busy.all() and wavelength > _GENTLE * abs(process.bias)
    wanted = max(_PER_DRAWN_WAVE * grid.pixel / wavelength, bool(process.bias) * (4 - 2 * gentle))
    parts = int(max(1, min(np.ceil(wanted), np.sqrt(_MOST_SAMPLES / max(busy.sum(), 1)))))

    def filtered(heights: Array) -> Array:
        return grid.rounding.before(np.clip((top - heights) / depth, -10, None))

    # Every pixel has `parts` samples along each side. They differ from its centre only if busy.
    base = filtered(coarse)
    spectrum = fft.rfft2(base, norm="forward")
    offsets = (np.arange(parts) + 0.5) / parts - 0.5
    for order, count in zip(grid.orders, grid.counts, strict=True):
        spectrum *= np.cos(2 * np.pi * np.multiply.outer(order / count, offsets)).mean(axis=-1)
    if parts > 1 or process.bias:
        shifts = np.array(list(product(offsets, offsets))) / grid.counts @ grid.frame.vectors
        points = (centres[busy][:, None] + shifts).reshape(-1, 2)
        heights = (_descended if gentle else _heights)(surface, points, process.bias)
        change = filtered(heights) - np.repeat(base[busy], parts**2)
        spectrum += grid.transform(points, [change / base.size / parts**2])[0]
    return grid.relief(spectrum, top, depth)


def _heights(surface: Field, points: Array, bias: float) -> Array:
    """The lowest height within half of the bias of each point, or the highest if it is negative."""
    turns = np.exp(2j * np.pi * np.arange(_DIRECTIONS if bias else 0) / _DIRECTIONS)
    radius, sign = abs(bias) / 2 / np.sinc(1 / _DIRECTIONS), -1 if bias < 0 else 1
    shifts = radius * np.append(turns, 0)[:, None].view(float)
    blocks = np.array_split(points, 1 + len(points) // 20_000)
    with np.errstate(all="ignore"):  # it need not be defined beside a flake
        found = [np.min([sign * surface(b + s)[:, 0] for s in shifts], axis=0) for b in blocks]
    return sign * np.nan_to_num(np.concatenate(found), posinf=0, neginf=0)


def _descended(surface: Field, points: Array, bias: float) -> Array:
    """The same, if the surface is a parabola over that distance."""
    sign = -1 if bias < 0 else 1
    z, x, y, xx, xy, yy = sign * np.nan_to_num(surface(points)).T
    slope = np.sqrt(x * x + y * y + 1e-24)
    bend = (xx * x * x + 2 * xy * x * y + yy * y * y) / slope**2
    way = np.minimum(abs(bias) / 2, slope / np.maximum(bend, 1e-100))
    return sign * (z - way * slope + way**2 * bend / 2)


class _Grid:
    """Pixels that hold every wave that the rounding leaves, on a cell or well around a flake."""

    def __init__(self, frame: Frame, process: Process, pixel: float = np.inf) -> None:
        self.rounding: Rounding = rounding(process)
        self._ratio = process.depth_ratio
        room, (low, high) = self.rounding.reach + abs(process.bias), frame.bounds
        self.frame = frame if frame.periodic else Frame.box(low - room, high + room, True)
        waves = self.frame.sides * self.rounding.cutoff / (2 * np.pi)
        if (excess := _PER_WAVE[0] * waves.max() / _PIXELS[1]) > 1:
            raise InputError(
                f"process.resolution: on this domain it must be at least "
                f"{1.01 * excess * process.resolution:.3g} nm; raise it, or use a smaller domain"
            )
        wanted = np.maximum(_PER_WAVE[1] * waves, np.minimum(self.frame.sides / pixel, 512))
        self.counts = np.array([fft.next_fast_len(int(n), True) for n in np.clip(wanted, *_PIXELS)])
        self.pixel = float((self.frame.sides / self.counts).max())
        columns, rows = self.counts
        self.orders = fft.rfftfreq(columns, 1 / columns), fft.fftfreq(rows, 1 / rows)[:, None]
        self.squares = wavenumbers_squared((rows, columns), self.frame)

    def transform(self, points: Array, weights: Sequence[Array] | Array) -> list[Array]:
        """The sum of each set of weights times exp(−i q·r), by spreading them over the pixels."""
        position = self.frame.fractional(points) * self.counts - 0.5
        nodes = (np.floor(position).astype(int) + np.arange(-1, 3)[:, None, None]) % self.counts
        shares = np.tensordot(pieces(3), [(position % 1) ** p for p in range(4)], (0, 0))
        sums = np.zeros((len(weights), self.counts.prod()))
        for i, j, (total, weight) in product(range(4), range(4), zip(sums, weights, strict=True)):
            index = nodes[j, :, 1] * self.counts[0] + nodes[i, :, 0]
            np.add.at(total, index, weight * shares[i, :, 0] * shares[j, :, 1])
        spread = np.sinc(self.orders[0] / self.counts[0]) * np.sinc(self.orders[1] / self.counts[1])
        return [fft.rfft2(total.reshape(self.counts[::-1])) / spread**4 for total in sums]

    def relief(self, spectrum: Array, top: float, depth: float) -> MapRegion:
        """From the `rfft2` of the sharp relief's share of its depth."""
        spectrum = spectrum * self.rounding.gain(self.squares)
        share = self.rounding.after(fft.irfft2(spectrum, self.counts[::-1], norm="forward"))
        return MapRegion(self._ratio * (top - depth * share), self.frame)

"""The lattice on which a scan repeats, and the mean of its periods."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .._geometry.frame import Frame
from .._types import Array, Field
from .map_region import MapRegion
from .scan_spectrum import Spectrum
from .seam import taper

_PIXELS = 1024  # along a side; of a finer scan, only every second or third is used
_LONGEST = 0.6  # of the scan's width: a longer period leaves too little to compare
_MOST_SHIFTS, _RIVALS = 2000, 40  # the shortest that are tried, and compared, as lattice vectors
_STEPS = 4  # of Gauss–Newton, from a start that is within a tenth of a pixel
# The share of the relief that does not repeat: up to which a scan is averaged unasked, and past
# which it has no period to speak of. A grating written by a thermal probe has 0.15.
_CLEAR, _HOPELESS = 0.25, 0.7
# A defect differs from the mean by this many times as much as a typical period does at its worst,
# and by this share of the pattern's rms height, which is about a twentieth of its range.
_STANDS_OUT, _DEFECT = 2.5, 0.15


@dataclass(frozen=True, eq=False)
class Period:
    """The mean period of a scan, on a cell at the origin. A grating's cell is a square."""

    tile: MapRegion
    grating: bool
    count: float  # of the periods in the scan
    noise: Field  # the variance in each wave of the tile in nm², by its wavenumber
    rest: float  # the rms of what is neither pattern nor white noise, over that of the pattern
    defect: Array | None  # where the scan differs much from the pattern
    striped: bool  # whether its lines are offset from each other by more than their noise

    @property
    def doubt(self) -> str:
        """Why the mean may not stand for the scan; or nothing."""
        if self.rest > _CLEAR:
            return f"{self.rest:.0%} of its relief does not repeat"
        if self.defect is not None:
            return "it has a defect at ({:.4g}, {:.4g}) nm".format(*self.defect)
        return ""

    @property
    def description(self) -> dict[str, Any]:
        vectors = self.tile.frame.vectors[: 1 if self.grating else 2]
        return {"lattice_nm": vectors.tolist(), "periods": self.count, "not_repeating": self.rest}


def find_period(scan: MapRegion) -> Period | None:
    """The period of a scan, if it shows about two of them in each direction."""
    if (scan := scan.thinned(_PIXELS)).counts.min() < 16:
        return None
    smooth = MapRegion(ndimage.gaussian_filter(scan.without_plane(), 1), scan.frame)
    smooth = smooth.part(np.full(2, 2), smooth.counts - 2)  # without what the border has blurred
    if (vectors := _lattice(smooth)) is None:
        return None
    if grating := len(vectors) == 1:  # it also repeats after one pixel along its lines
        vectors = np.vstack([vectors, _turned(vectors[0]) * scan.pixel.max() / _norm(vectors)])
    for _ in range(_STEPS):
        vectors = np.linalg.solve(np.eye(2) + _folded(smooth, vectors, grating)[1], vectors)
    points = scan.points
    level = MapRegion(scan.heights - points @ _folded(scan, vectors, grating)[2], scan.frame)
    tile = _folded(level, vectors, grating, order=5)[0]
    rest = level.heights - tile.at(points)
    noise = (spectrum := Spectrum.of(rest, scan.frame)).noise.sum()
    count = scan.frame.area / tile.frame.area
    share = np.sqrt(max(rest.var() - noise, 0) * count / (count - 1)) / tile.heights.std()
    if not share < _HOPELESS:
        return None

    sizes = abs(ndimage.gaussian_filter(rest - np.median(rest), 1))
    sizes *= taper(scan.frame.fractional(points), 0.05).prod(axis=-1)  # a scanner's rim is poor
    block = np.ceil(tile.frame.sides[0] / scan.pixel[::-1]).astype(int)
    usual = np.clip(1 - 8 * block.prod() / sizes.size, 0.5, 0.8)  # all but a few of the blocks
    typical = np.quantile(ndimage.maximum_filter(sizes, block), usual)
    stands_out = sizes.max() > max(_STANDS_OUT * typical, _DEFECT * tile.heights.std())
    defect = points.reshape(-1, 2)[sizes.argmax()] if stands_out else None
    if grating:
        tile = _square(tile)
        count = float(abs(tile.frame.vectors[0]) @ scan.frame.sides / tile.frame.area)
    tile = MapRegion(tile.heights - tile.heights.mean(), tile.frame)
    # What does not repeat leaves as much in each wave of the mean as it has in each of the scan.
    # A grating's mean has that only in the two waves of each ring that lie across its lines.
    spread = np.maximum(grating * spectrum.q * tile.frame.pitch / 2, 1)
    floor: Any = partial(np.interp, xp=spectrum.q, fp=spectrum.power / spectrum.modes / spread)
    jumps = np.diff(rest.mean(axis=1)).var() / 2
    striped = jumps > max(4 * noise / scan.counts[0], 1e-5 * tile.heights.var())
    return Period(tile, grating, count, floor, float(share), defect, bool(striped))


def _lattice(scan: MapRegion) -> Array | None:
    """The two shortest shifts in nm that leave the scan as it is; or the one across a grating."""
    differences = _differences(scan)
    values, change = differences.heights, differences.surface
    shifts = differences.points[(values == ndimage.minimum_filter(values, 3)) & (values < 0.5)]
    shifts = shifts[np.argsort(_norm(shifts), kind="stable")[:_MOST_SHIFTS]]
    pixel = scan.pixel.max()

    def curvature(at: Array) -> Array:
        return change(at)[:, [[3, 4], [4, 5]]]

    def apart(ends: Array) -> Array:
        """Whether the scan changes on the way to each shift, as it does not along a line."""
        way = np.multiply.outer(np.geomspace(0.02, 1, 24), ends)
        met = change(way.reshape(-1, 2))[:, 0].reshape(24, -1)
        return met.max(axis=0, initial=0) > 2 * abs(met[-1]) + 1e-4

    for _ in range(3):
        step = np.linalg.pinv(curvature(shifts), 1e-4) @ change(shifts)[:, 1:3, None]
        shifts = shifts - np.clip(step[..., 0], -scan.pixel / 2, scan.pixel / 2)
    shifts = shifts[(_norm(shifts) > 2 * scan.pixel.min()) & apart(shifts)]
    if not len(shifts):
        return None
    # The slack allows for interpolation, which is worse the more the scan changes in one pixel.
    left, slack = change(shifts)[:, 0], 3e-4 + 0.1 * change(scan.pixel[None])[0, 0] ** 2

    def across(shift: Array) -> Array:
        return abs(shifts @ _turned(shift)) > 2 * pixel * _norm(shift)

    def nearly_best(among: Array) -> Array:
        """Only short shifts set the bar, since some long one always does better by chance."""
        short = among[among < 3 * abs(among.min()) + 0.02][:_RIVALS]
        return left < 1.5 * abs(short.min()) + slack

    # Scan lines match themselves better than they match others, so the second direction is the bar.
    if (others := across(shifts[left.argmin()])).any():
        good = nearly_best(left[others])
        first = shifts[good.argmax()]
        if (good := good & across(first)).any():
            pair = _reduced(first, shifts[good.argmax()])
            if apart(pair).all() and np.linalg.cond(curvature(pair)[0]) < 1e4:
                return pair
    good = shifts[nearly_best(left)]
    normal = np.linalg.eigh(curvature(good[:1])[0])[1][:, 1]
    period = abs(good @ normal).min()
    return np.copysign(period, normal @ [2, 1]) * normal[None] if period > pixel else None


def _differences(scan: MapRegion) -> MapRegion:
    """For each shift, the variance of the scan less its shifted self, over the sum of theirs."""
    shape = [fft.next_fast_len(2 * side) for side in scan.heights.shape]
    reach = (_LONGEST * scan.counts).astype(int)
    kept = np.ix_(*(np.arange(-side, side + 1) for side in reach[::-1]))
    one, height, square = (fft.rfft2(scan.heights**power, shape) for power in range(3))
    overlap, total, squares, product = (
        fft.irfft2(a * b.conj(), shape)[kept]
        for a, b in ((one, one), (height, one), (square, one), (height, height))
    )
    variance = squares - total**2 / overlap
    both = variance + variance[::-1, ::-1] + 1e-9 * variance.max() + 1e-100
    values = 1 - 2 * (product - total * total[::-1, ::-1] / overlap) / both
    corner = (reach + 0.5) * scan.pixel
    return MapRegion(values, Frame.box(-corner, corner, False))


def _reduced(first: Array, second: Array) -> Array:
    """The shortest basis of the lattice, at an acute angle and counterclockwise."""
    while True:
        second = second - np.rint(first @ second / (first @ first)) * first
        if _norm(second) >= _norm(first):
            break
        first, second = second, first
    pair = np.array([first, np.copysign(1, first @ second) * second])
    return np.copysign(1, pair.sum()) * (pair if np.linalg.det(pair) > 0 else pair[::-1])


def _folded(
    scan: MapRegion, vectors: Array, grating: bool, order: int = 3
) -> tuple[MapRegion, Array, Array]:
    """The mean of the periods; and from their differences, the lattice's error and the tilt."""
    cell = Frame(np.zeros(2), vectors, True)
    n1, n2 = np.clip(np.ceil(_norm(vectors / scan.pixel)), 16, 1024).astype(int)
    n2 = 1 if grating else n2
    reach = np.ceil(scan.frame.sides @ abs(np.linalg.inv(vectors)) / 2)
    copies = np.stack(np.meshgrid(*(np.arange(-k, k + 1) for k in reach)), -1).reshape(-1, 2)
    corners = (copies + np.floor(cell.fractional(scan.frame.centre))) @ vectors
    points = corners[:, None, None] + MapRegion(np.empty((n2, n1)), cell).points
    # A copy fades out towards the scan's border, or the mean would have a step there.
    weights = taper(scan.frame.fractional(points), 0.1).prod(axis=-1)
    heights = np.zeros_like(weights)
    heights[weights > 0] = scan.at(points[weights > 0], order)
    total = weights.sum(axis=0) + 1e-100
    mean = np.sum(weights * heights, axis=0) / total

    # Each copy is the mean, shifted and raised in proportion to its distance from the others.
    slopes = [np.gradient(mean, 1 / n, axis=axis) for n, axis in ((n1, 1), (n2, 0)) if n > 1]
    causes = np.array([np.ones_like(mean), *slopes])
    first = np.tensordot(copies.T, weights, 1)
    spread = np.tensordot(copies.T[:, None] * copies.T, weights, 1) - first[:, None] * first / total
    matrix = np.einsum("abji,cji,dji->acbd", spread, causes, causes).reshape(2 * len(causes), -1)
    right = np.einsum("aji,cji->ac", np.tensordot(copies.T, weights * (heights - mean), 1), causes)
    fitted = np.linalg.lstsq(matrix, right.ravel())[0].reshape(2, -1)
    error = np.pad(fitted[:, 1:], [(0, 0), (0, int(grating))])
    return MapRegion(mean, cell), error, np.linalg.solve(vectors, fitted[:, 0])


def _square(line: MapRegion) -> MapRegion:
    """A grating's profile on a square cell, whose first side crosses the lines at right angles."""
    wave = line.frame.reciprocal[0]
    vectors = 2 * np.pi * np.array([wave, _turned(wave)]) / (wave @ wave)
    return MapRegion(np.tile(line.heights, (line.counts[0], 1)), Frame(np.zeros(2), vectors, True))


def _turned(vector: Array) -> Array:
    return vector[::-1] * [-1, 1]


def _norm(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)

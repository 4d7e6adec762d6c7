"""Where a scan lies on its design, and the least-squares fit of a process to it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._geometry.blur import blur
from .._geometry.frame import Frame
from .._types import Array, Field
from .map_region import MapRegion
from .repair import line_offsets
from .scan_spectrum import Spectrum

_SCALES = 0.15  # how far the logarithm of a scan's scale may be from 0
_PER_WAVE, _GRID = 8, 256  # points in the relief's typical wave, and at most across the design
_PATCH = 1.1, 5  # the radius that is searched: at most this many cells, and this many waves
# How many places are fitted at first and at last, and to how many pixels along a side.
_FIRST, _LAST = (48, 32), (12, 40)
# A symmetric design fits in several ways. These shares of the variance decide between them: for an
# inverted relief, a mirror image, and half a turn.
_HANDICAPS = 0.05, 0.002, 0.001
_ALONG_LINES = 0.9  # with more of its variance along the scan lines, a relief hides their offsets
_TIP = 30.0  # nm: how blunt a worn tip may be. It decides only where the scan does not
_TILES = 5  # along a side, whose scatter gives one estimate of the uncertainty
_HIDDEN = 1.5  # on the variance from roughness, part of which the fit takes up; from seeded trials


class Model(NamedTuple):
    """The relief of a design, to first order in the two numbers that shape it.

    A fit has nine values. The first six are the matrix (2, 3) from (x, y, 1), measured from the
    middle of the scan, to the design. Then come a factor on the heights, and those two numbers.
    """

    frame: Frame
    surfaces: list[Field]  # at `shape`, and with each of its numbers raised by its step
    shape: Array
    steps: Array
    depth: float  # from its highest point to its lowest
    stated: Array  # the last three values, as they were thought to be
    doubts: Array  # and how far off that may be. It decides only where the scan does not

    def heights(self, values: Array, points: Array) -> tuple[Array, Array]:
        """The heights at points (P, 3), and their derivatives (P, 9) by the values."""
        places = points @ values[:6].reshape(2, 3).T
        first, *others = (surface(places)[:, :3] for surface in self.surfaces)
        changes = (np.array(others) - first) / self.steps[:, None, None]
        z, zx, zy = (first + np.tensordot(values[7:] - self.shape, changes, 1)).T
        columns = np.vstack([zx * points.T, zy * points.T, z / values[6], changes[..., 0]])
        known = self.frame.periodic | (abs(self.frame.fractional(places) - 0.5) <= 0.5).all(axis=1)
        return np.where(known, values[6] * z, np.nan), values[6] * np.nan_to_num(columns.T)


class Fit(NamedTuple):
    """The nine values, the standard errors of the last three, and maps [j, i] of the pixels."""

    values: Array
    errors: Array
    relief: Array  # NaN where the scan or the design is not known
    rest: Array  # the scan less that relief, its tilt and bow, line offsets and the tip's part
    weights: Array  # near 0 on dust
    tip_radius: float
    tip_share: float  # the rms of what the tip adds, over that of the relief

    def variance(self, of: Array) -> float:
        return float(np.cov(np.nan_to_num(of).ravel(), ddof=0, aweights=self.weights.ravel()))

    @property
    def unexplained(self) -> float:
        """The rms of what is neither relief nor white noise, over that of the relief."""
        rest, square = np.nan_to_num(self.rest) * self.weights, Frame.box((0, 0), (1, 1), True)
        # The estimate of the noise is raised by its own error, which would pass for relief.
        noise = Spectrum.of(rest, square).noise.sum() * (1 + 6 / rest.size**0.5)
        excess = max(self.variance(self.rest) - noise / self.weights.mean(), 0)
        return float(np.sqrt(excess / self.variance(self.relief)))


def aligned(model: Model, scan: MapRegion) -> list[Fit]:
    """The best few of all shifts, rotations, mirror images and scales, on part of the pixels."""
    starts, disc = _search(model, scan)
    fits = ranked(model, starts, scan.around(disc, 0).thinned(_FIRST[1]), scan.frame.centre)
    reach = disc.length / 2
    while reach < scan.frame.length:  # in stages, as an error in the angle grows with distance
        near, reach = scan.around(disc, reach).thinned(_LAST[1]), 4 * reach
        fits = ranked(model, [fit.values for fit in fits[: _LAST[0]]], near, scan.frame.centre)
    return fits[: _LAST[0]]


def ranked(model: Model, starts: list[Array], scan: MapRegion, middle: Array) -> list[Fit]:
    """The fits from these values, best first."""
    return sorted(filter(None, (_fitted(model, s, scan, middle) for s in starts)), key=_cost)


def _cost(fit: Fit) -> float:
    (a, _, _, b, _, _, factor), flipped = fit.values[:7], np.linalg.det(matrix(fit.values)) < 0
    handicap = np.dot(_HANDICAPS, [factor < 0, flipped, abs(np.arctan2(b, a)) / np.pi])
    # Dust counts as a poor fit here, or a wrong place could pass its worst pixels off as dust.
    dust = np.mean(1 - fit.weights[np.isfinite(fit.relief)])
    return (fit.variance(fit.rest) / fit.variance(fit.relief) + dust + 1e-4) * (1 + handicap)


def matrix(values: Array) -> Array:
    """The linear part (2, 2) of the map from the scan to the design."""
    return values[:6].reshape(2, 3)[:, :2]


def _fitted(model: Model, values: Array, scan: MapRegion, middle: Array) -> Fit | None:
    """A few steps of Gauss–Newton from these values; None if they leave the design or its scale."""
    points = np.dstack([scan.points - middle, np.ones_like(scan.heights)])
    x, y = np.moveaxis(scan.frame.fractional(scan.points) - 0.5, -1, 0)
    background = np.dstack([x**0, x, y, x * x, x * y, y * y])
    # The place has no stated value. Its doubts keep a grating from sliding along its lines.
    doubts = np.concatenate([*[[0.1, 0.1, 0.1 * model.frame.length]] * 2, model.doubts])
    trust = _level(scan, model.depth)[1]  # after one step, dust is what lies far from the fit
    for _ in range(3):
        relief, slopes = model.heights(values, points.reshape(-1, 3))
        relief = relief.reshape(x.shape) + 0 * scan.heights
        if (known := np.isfinite(relief)).sum() < 100 or not np.nanstd(relief) > 0:
            return None
        weights = known * trust
        # A tip of radius R adds R s²/2 where the slope is s. That is no part of the sample.
        tip = _TIP / 2 * (slopes[:, 2] ** 2 + slopes[:, 5] ** 2).reshape(x.shape)
        maps = [slopes.reshape(*x.shape, 9) * doubts, tip, background, scan.heights - relief]
        columns = _without_lines(np.nan_to_num(np.dstack(maps)), background[..., :2], weights)
        causes, rest = columns[..., :-1], columns[..., -1]
        products = np.tensordot(causes * weights[..., None], columns, ((0, 1), (0, 1)))
        variance = np.average(rest**2, weights=weights) + 1e-8 * np.nanvar(relief)
        off = np.append(np.zeros(6), (values[6:] - model.stated * [np.sign(values[6]), 1, 1]))
        held = 1.0
        for _ in range(2):  # the first pass tells how noisy the scan is
            prior = np.array([*[variance] * 9, held * variance, *[1e-6] * 6])
            inverse = np.linalg.inv(products[:, :-1] + np.diag(prior))
            step = inverse @ (products[:, -1] - prior * np.append(off / doubts, np.zeros(7)))
            left = rest - causes @ step
            variance = np.average(left**2, weights=weights) + 1e-8 * np.nanvar(relief)
            held = 1.0 if step[9] > 0 else 1e12  # no tip has a negative radius
        values = values + step[:9] * doubts
        if abs(np.log(np.linalg.svd(matrix(values))[1])).max() > 2 * _SCALES:
            return None
        relief = relief + (slopes @ (step[:9] * doubts)).reshape(x.shape)
        limit = max(7 * np.median(abs(left[known])), 0.25 * np.ptp(relief[known]))
        trust = 1 / (1 + (left / limit) ** 4)

    influences = (causes * weights[..., None]) @ inverse[:, 6:9]
    white = variance * np.diag(inverse)[6:9]
    errors = white + _HIDDEN * np.maximum(_scatter(influences, left * weights) - white, 0)
    errors, left = errors**0.5 * model.doubts, np.where(known, left, np.nan)
    radius, share = max(step[9], 0) * np.array([_TIP, tip[known].std() / relief[known].std()])
    return Fit(values, errors, relief, left, weights, float(radius), float(share))


def _scatter(influences: Array, rest: Array) -> Array:
    """The variances of sums over the pixels (n2, n1, k), for noise that is like this `rest`.

    Roughness is alike over many pixels, which shows in its spectrum. Drift and patches are uneven,
    which shows in the sums over tiles or over lines. The largest estimate counts.
    """
    counted = np.ones(rest.shape) * (np.arange(rest.shape[1]) > 0)  # offsets of lines are gone
    power, share = ndimage.gaussian_filter(
        [abs(fft.fft2(rest, norm="ortho")) ** 2 * counted, counted], (0, 1.5, 1.5), mode="wrap"
    )
    waves = abs(fft.fft2(influences, axes=(0, 1), norm="ortho")) ** 2
    tiles = pulls = influences * rest[..., None]
    for axis, count in enumerate(rest.shape):
        tiles = np.add.reduceat(tiles, np.arange(_TILES) * count // _TILES, axis)
    uneven = np.sum(tiles**2, axis=(0, 1)), np.sum(pulls.sum(axis=1) ** 2, axis=0)
    return np.max([np.tensordot(power / share, waves, 2), *uneven], axis=0)


def _without_lines(columns: Array, line: Array, weights: Array) -> Array:
    """Maps (n2, n1, k) less the offset and slope of each row, unless the relief would go too."""
    weighted = (line * weights[..., None]).swapaxes(1, 2)
    rest = columns - line @ np.linalg.solve(weighted @ line + 1e-9 * np.eye(2), weighted @ columns)
    before, after = (np.cov(c[..., 6].ravel(), aweights=weights.ravel()) for c in (columns, rest))
    return rest if after > (1 - _ALONG_LINES) * before else columns


def _level(scan: MapRegion, depth: float) -> tuple[Array, Array]:
    """The heights about their median with no tilt or holes, and which are too low to be dust."""
    heights = np.where(np.isfinite(scan.heights), scan.heights, np.nanmedian(scan.heights))
    heights = MapRegion(heights, scan.frame).without_plane()
    heights -= np.median(heights)
    return heights, abs(heights) < max(10 * np.median(abs(heights)), 2 * depth)


def _search(model: Model, scan: MapRegion) -> tuple[list[Array], Frame]:
    """Starts for a fit, best first; and the box around the disc of the scan that they match."""
    frame = Frame(model.frame.origin, model.frame.vectors, True)
    cells = _PATCH[0] if model.frame.periodic else 0.35
    radius = min(cells * frame.length, scan.frame.sides.min() / 2)
    design = sharp = MapRegion.of(model.surfaces[0], frame, np.full(2, _GRID))
    # Fine detail is blurred until the disc is a few waves wide, unless it is all that there is.
    sigma = 0.0
    for trial in radius / np.geomspace(300, 20, 9):
        smooth = blur(sharp.heights, frame, trial)
        if _PATCH[1] * _wavelength(design) < radius and smooth.std() > 0.25 * sharp.heights.std():
            sigma, design = trial, MapRegion(smooth, frame)
    wave = max(_wavelength(design), _PER_WAVE * frame.length / _GRID)
    radius = max(min(radius, _PATCH[1] * wave), 8 * scan.pixel.max())
    counts = np.maximum(np.ceil(_PER_WAVE * frame.sides / wave), 16).astype(int)
    design = MapRegion.of(lambda points: design.at(points)[:, None], frame, counts)

    lined = MapRegion(scan.heights - line_offsets(scan.heights)[:, None], scan.frame)
    heights, clean = _level(lined, model.depth)
    heights = ndimage.gaussian_filter(heights * clean, sigma / scan.pixel[::-1])
    # The disc goes in the middle, unless that is bare.
    busy = ndimage.uniform_filter(heights**2, np.ceil(1.4 * radius / scan.pixel[::-1]))
    places = scan.points[busy >= 0.5 * busy.mean()]
    centre = places[np.hypot(*(places - scan.frame.centre).T).argmin()]
    disc = Frame.box(centre - radius, centre + radius, False)
    across = int(2 * radius / design.pixel.min()) + 8
    offsets = disc.grid(across, across) - centre
    offsets = offsets[np.hypot(*offsets.T) < radius]
    patch = MapRegion(heights, scan.frame).at(centre + offsets)

    found = sorted(_matches(design, offsets, patch, wave / radius / 5), key=lambda m: -abs(m[0]))
    starts = []
    for score, turn, place in found[: _FIRST[0]]:
        affine = np.column_stack([turn, place + turn @ (scan.frame.centre - centre)])
        starts.append(np.append(affine, model.stated * [np.copysign(1, score), 1, 1]))
    return starts, disc


def _wavelength(relief: MapRegion) -> float:
    """That of a single wave with the same ratio of height to slope."""
    return float(2 * np.pi * relief.heights.std() / relief.slope)


def _matches(
    design: MapRegion, offsets: Array, patch: Array, step: float
) -> Iterator[tuple[float, Array, Array]]:
    """The peaks of the correlation between a disc and the design: their value, matrix and place."""
    shape, frame = design.heights.shape, design.frame
    waves = [fft.rfft2((design.heights - design.heights.mean()) ** power) for power in (1, 2)]
    patch = (patch - patch.mean()) / (patch.std() + 1e-100)

    def mean_under(spectrum: Array, turn: Array, weights: Array | None = None) -> Array:
        i, j = np.rint(frame.fractional(frame.origin + offsets @ turn.T) * design.counts).T
        index = (j % shape[0] * shape[1] + i % shape[1]).astype(int)
        disc = np.bincount(index, weights, design.heights.size).reshape(shape) / len(patch)
        return fft.irfft2(spectrum * fft.rfft2(disc).conj(), shape)

    half = int(_SCALES / min(step, 0.1) + 0.5)
    scales = np.exp(np.arange(-half, half + 1) * min(step, 0.1))
    angles = np.linspace(0, 2 * np.pi, 12 * int(np.ceil(0.5 / step)), endpoint=False)
    for flip in (1, -1):
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
        turns = np.multiply.outer(scales, turns.transpose(2, 0, 1) * [1, flip])
        scores = np.empty((*turns.shape[:2], *shape), dtype=np.float32)
        for k, j in np.ndindex(turns.shape[:2]):
            if j == 0:  # a disc covers the same part of the design at every angle
                mean, square = (mean_under(wave, turns[k, j]) for wave in waves)
                spread = np.sqrt(abs(square - mean**2) + 0.01 * design.heights.var())
            scores[k, j] = mean_under(waves[0], turns[k, j], patch) / spread
        sizes = abs(scores)
        peaks = sizes == ndimage.maximum_filter(sizes, (2 * len(scales), 3, 3, 3), mode="wrap")
        for k, j, row, column in np.argwhere(peaks & (sizes > 0.7 * sizes.max())):
            place = frame.cartesian((np.array([column, row]) + 0.5) / design.counts)
            yield scores[k, j, row, column], turns[k, j], place

"""The measured profile of one rounded step, and the sum of Gaussians that would round it so."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError, naming
from .._types import Array
from .columns import COORDINATES, find_header
from .rows import numeric_separator, read_head, read_matrix

POINTS = 12, 5000  # the least and the most
_COLUMNS = {
    "x": (*COORDINATES["x"], "distance", "position", "length"),
    "z": (*COORDINATES["z"], "height", "depth", "h", "y"),
}
_MOST_TERMS = 5
_EXACT = 1e-4  # of the step: a residual below which no further Gaussian is worth having
_NO_STEP = 0.15  # of the step: a residual above which the profile is of something else


class StepFit(NamedTuple):
    """The step is a sum of error functions. Noise does not pass into so smooth a description."""

    shares: Array
    sigmas: Array  # in units of `width`
    width: float  # of the slope, at half of its height
    unexplained: float  # the rms of what is neither that sum nor noise, over the step


def read_profile(path: Path, width: float) -> list[list[float]]:
    """Rows of position in nm and height. Positions with no unit are scaled to give `width`."""
    with naming(path):
        header = find_header(path, head := read_head(path), _COLUMNS)
        start = next((i for i, line in enumerate(head) if numeric_separator(line)), None)
        if header and header.units["x"]:
            rows = header.rows.read(POINTS[1]) * [header.factor("x", "length"), 1]
        elif width and start is not None:
            rows = header.rows.read(POINTS[1]) if header else read_matrix(path, start, head[start])
            rows[:, 0] *= width / fit_step(tuple(map(tuple, rows))).width
        else:
            raise InputError("no line names the position and its unit; start with x_nm,z_nm")
        fit_step(tuple(map(tuple, rows)))
    return rows.tolist()


@lru_cache(maxsize=8)
def fit_step(rows: tuple[tuple[float, float], ...]) -> StepFit:
    """As few Gaussians as the noise warrants. The step may go up or down, and may be tilted."""
    from scipy.optimize import least_squares
    from scipy.special import ndtr

    table = np.array(sorted(rows))
    if not (POINTS[0] <= len(table) <= POINTS[1] and np.isfinite(table).all()):
        raise InputError("a profile has from {} to {} rows, with no gaps".format(*POINTS))
    if table.shape[1] != 2 or not (spans := np.ptp(table, axis=0)).all():
        raise InputError("a profile has two columns, position and height, and both vary")
    x, z = ((table - table.min(axis=0)) / spans).T

    def fitted(shape: Array, count: int) -> tuple[Array, Array, Array]:
        """For a centre, and the logarithms of the middle σ and of the ratio of each to the next."""
        sigmas = np.exp(shape[1] + shape[2] * (np.arange(count) - (count - 1) / 2))
        sigmas = np.minimum(sigmas, 1 / 5)  # a wider one cannot be told from a tilt
        basis = np.column_stack([ndtr((x[:, None] - shape[0]) / sigmas), x, np.ones_like(x)])
        weights = np.linalg.lstsq(basis, z, rcond=1e-6)[0]
        return basis @ weights - z, weights[:count], sigmas

    trials = (np.array([c, s, 0.4]) for c in np.linspace(0.1, 0.9, 17) for s in (-4.5, -3.5, -2.5))
    shape, fits = min(trials, key=lambda trial: np.var(fitted(trial, 1)[0])), []
    for count in range(1, min(_MOST_TERMS, len(x) // POINTS[0]) + 1):
        bounds = [0, -8, 0.15], [1, -1, 1.5]
        shape = least_squares(lambda s, n=count: fitted(s, n)[0], shape, bounds=bounds).x
        found = fitted(shape, count)
        # The Bayesian information criterion, at twice its usual price for a term.
        cost = len(x) * np.log(np.var(found[0]) + _EXACT**2) + 2 * count * np.log(len(x))
        fits.append((cost, count, shape[0], *found))
    *_, centre, residual, weights, sigmas = min(fits)
    distances = np.linspace(0, 4 * sigmas.max(), 20_001)
    slope = np.exp(-((distances[:, None] / sigmas) ** 2) / 2) @ (weights / sigmas)
    width, step = 2 * distances[abs(slope) > abs(slope).max() / 2][-1], abs(weights.sum())
    if not (np.std(residual) < _NO_STEP * step > 0.3 * _NO_STEP and width < centre < 1 - width):
        raise InputError("this is not one step with level ground on both sides; crop it to one")
    if np.sum(abs(x - centre) < width / 2) < 3:
        raise InputError("fewer than three points lie on the step; measure it with more")
    smooth = max(np.var(residual) - np.var(np.diff(residual)) / 2, 0) ** 0.5
    return StepFit(weights / weights.sum(), sigmas / width, float(width * spans[0]), smooth / step)

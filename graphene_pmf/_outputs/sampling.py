"""A result's fields at any points, and along a line."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._types import Array
from .keywords import Position, position
from .nodes import frame_of, interpolate, locator, repeats
from .result import Result

MAX_POINTS = 10_000_000  # all fields at this many points take about 2 GB
_ROUND_OFF = 1e-9  # of the sheet's size: a point this close to a flake's outline is on it


def fields_at(result: Result, points: ArrayLike) -> dict[str, Array]:
    """Every nodal field at points (..., 2) in nm. Off the sheet it is NaN, or False."""
    try:
        given = np.asarray(points, dtype=float)
    except (ValueError, TypeError):
        given = np.empty(0)
    if given.size > 2 * MAX_POINTS:
        raise InputError(f"points: {given.size // 2} are more than the limit of {MAX_POINTS}")
    if given.shape[-1:] != (2,) or not np.isfinite(given).all():
        raise InputError("points: give finite numbers in nm, as (x, y) or an array (..., 2)")
    located = _located(result, given.reshape(-1, 2))
    sampled = {"xy_nm": given}
    for name, values in result.fields.items():
        if name not in ("xy_nm", "triangles") and values.shape[:1] == (
            len(result.fields["xy_nm"]),
        ):
            found = interpolate(values.astype(float), located)
            found = found > 0.5 if values.dtype == bool else found
            sampled[name] = found.reshape(given.shape[:-1] + values.shape[1:])[()]
    return sampled


def line_cut(result: Result, start: Position, end: Position, samples: int) -> dict[str, Array]:
    """The fields at evenly spaced points from `start` to `end`, and `distance_nm` from `start`."""
    if not isinstance(samples, Integral) or not 2 <= samples <= MAX_POINTS:
        raise InputError(f"samples must be a whole number from 2 to {MAX_POINTS}")
    points = np.linspace(position("start", start), position("end", end), samples)
    return {"distance_nm": np.hypot(*(points - points[0]).T)} | fields_at(result, points)


def _located(result: Result, points: Array) -> tuple[Array, Array]:
    locate = locator(result, repeats(result))
    nodes, weights = locate(points)
    for turn in np.arange(8) * np.pi / 4 + 0.1:  # askew, so as not to run along a straight side
        missed = np.flatnonzero(np.isnan(weights[:, 0]))
        nudge = _ROUND_OFF * frame_of(result).length * np.array([np.cos(turn), np.sin(turn)])
        nodes[missed], weights[missed] = locate(points[missed] + nudge)
    return nodes, weights

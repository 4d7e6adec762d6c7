"""Surfaces that are uniform B-splines, such as the quintic one through heights on a grid."""

from functools import cache
from math import comb, factorial
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from .._geometry.frame import Frame
from .._types import Array

_CHUNK = 4096
_GHOSTS = 5  # coefficients beyond each edge
# A surface's six columns among the derivatives of order 0 to 2, at 3 × order in j + order in i.
_COLUMNS = [0, 1, 3, 2, 4, 6]


@cache
def pieces(degree: int) -> Array:
    """[p, k] is the coefficient of t^p in the weight of a span's k-th node, for t from 0 to 1.

    The B-spline is the sum of (−1)^s C(degree + 1, s) (x − s)^degree / degree! over all s < x.
    """
    table = np.zeros((degree + 1, degree + 1))
    for p, k in np.ndindex(table.shape):
        for s in range(degree - k + 1):
            table[p, k] += (-1) ** s * comb(degree + 1, s) * (degree - k - s) ** (degree - p)
        table[p, k] *= comb(degree, p)
    return table / factorial(degree)


class Spline:
    """The B-spline with this net [j, i], whose spans fill the frame. The last ones carry on."""

    def __init__(self, net: Array, frame: Frame, degree: int) -> None:
        self._patches = sliding_window_view(np.ascontiguousarray(net), (degree + 1, degree + 1))
        self._shape, self._spans = net.shape, np.array(net.shape[::-1]) - degree
        self._span = Frame(frame.origin, frame.vectors / self._spans[:, None], False)
        slope, table = np.diag(np.arange(1.0, degree + 1), 1), pieces(degree)
        self._table = np.hstack([table, slope @ table, slope @ slope @ table])
        self._chain = np.eye(9)[:, _COLUMNS] @ self._span.chain_rule.T

    def __call__(self, points: Array) -> Array:
        result = np.empty((len(points), 6))
        for start in range(0, len(points), _CHUNK):
            i, j, along_i, along_j = self._weights(points[start : start + _CHUNK])
            derivatives = along_j @ self._patches[j, i] @ along_i.transpose(0, 2, 1)
            result[start : start + _CHUNK] = derivatives.reshape(-1, 9) @ self._chain
        return result

    def matrix(self, points: Array, count: int) -> Any:
        """The sparse matrix from the net to the first `count` columns at each point in turn."""
        i, j, along_i, along_j = self._weights(points)
        numbers = np.arange(np.prod(self._shape)).reshape(self._shape)
        nodes = sliding_window_view(numbers, self._patches.shape[2:])[j, i].repeat(count, axis=0)
        size = self._patches[0, 0].size
        products = np.einsum("paj,pbi->pabji", along_j, along_i).reshape(-1, 9, size)
        entries = (self._chain.T[:count] @ products).ravel(), nodes.ravel()
        starts = size * np.arange(len(nodes) + 1)
        return scipy.sparse.csr_array((*entries, starts), (len(nodes), numbers.size))

    def _weights(self, points: Array) -> tuple[Array, ...]:
        """Each point's span i, j; and the weights of its nodes either way, with two derivatives."""
        position, size = self._span.fractional(points), len(self._table)
        span = np.clip(np.nan_to_num(np.floor(position)), 0, self._spans - 1)
        powers = np.vander((position - span).ravel(), size, increasing=True)
        return *span.astype(int).T, *(powers @ self._table).reshape(-1, 2, 3, size).swapaxes(0, 1)


class GridSurface(Spline):
    """heights[j, i] at ξ1 = (i + ½)/nx, ξ2 = (j + ½)/ny, with four continuous derivatives.

    It repeats with a periodic frame. Beyond any other it runs on, and ends as a parabola.
    """

    def __init__(self, heights: Array, frame: Frame) -> None:
        self.frame, room = frame, (_GHOSTS - 2.5) / np.array(heights.shape[::-1])
        solve = _periodic_coefficients if frame.periodic else _open_coefficients
        wider = Frame(frame.cartesian(-room), frame.vectors * (1 + 2 * room[:, None]), False)
        super().__init__(solve(solve(heights.T.astype(float)).T), wider, 5)

    def __call__(self, points: Array) -> Array:
        return super().__call__(self.frame.wrap(points))


def _periodic_coefficients(values: Array) -> Array:
    """The spline's coefficients along the first axis, ghosts included."""
    phase = 2 * np.pi * np.fft.rfftfreq(len(values))[:, None]
    symbol = (66 + 52 * np.cos(phase) + 2 * np.cos(2 * phase)) / 120
    coefficients = np.fft.irfft(np.fft.rfft(values, axis=0) / symbol, len(values), axis=0)
    return np.pad(coefficients, [(_GHOSTS, _GHOSTS), (0, 0)], mode="wrap")


def _open_coefficients(values: Array) -> Array:
    """As above, for ends at which the coefficients continue as a cubic."""
    size, order = len(values) + 4, min(len(values), 4)
    bands = np.zeros((9, size))  # the entry (row, column) is at [4 + row − column, column]
    for k in range(5):
        bands[6 - k, k : size - 4 + k] = pieces(5)[0, k]
    for k in range(order + 1):
        for row in (0, 1):
            bands[4 - k, row + k] = bands[4 + k, size - 1 - row - k] = (-1) ** k * comb(order, k)
    inner = scipy.linalg.solve_banded((4, 4), bands, np.pad(values, [(2, 2), (0, 0)]))
    coefficients = np.pad(inner, [(_GHOSTS - 2, _GHOSTS - 2), (0, 0)])
    for side in (coefficients, coefficients[::-1]):
        for k in reversed(range(_GHOSTS - 2)):
            side[k] = 3 * side[k + 1] - 3 * side[k + 2] + side[k + 3]
    return coefficients

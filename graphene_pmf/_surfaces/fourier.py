"""Smooth surfaces z(x, y).

A surface is a function from points (P, 2) to an array (P, 6) of z, z_x, z_y, z_xx, z_xy and z_yy,
all in nm. It must be defined a little beyond the domain, since the sheet slides.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._geometry.frame import Frame
from .._types import Array

_CHUNK = 1024  # points at a time, so that the tables of phases stay in cache


def flat(points: Array) -> Array:
    """The plane z = 0."""
    return np.zeros((len(points), 6))


class WaveSums:
    """The real parts (P, k) of k sums of c exp(2πi(m ξ1 + n ξ2)), with coefficients c (N, k).

    A wave is a product of two factors, so the sums need no table of points by modes. They are
    taken over the cosines and sines of each factor, in real arithmetic.
    """

    def __init__(self, frame: Frame, modes: Array, coefficients: Array) -> None:
        self._frame, self._count = frame, coefficients.shape[1]
        (self._m, row), (self._n, column) = (
            np.unique(orders, return_inverse=True) for orders in abs(modes).T
        )
        m, n = ([np.ones(len(modes)), 1j * np.sign(orders)] for orders in modes.T)
        terms = np.einsum("aw,bw,wk->wabk", m, n, coefficients).real
        table = np.zeros((len(self._m), len(self._n), *terms.shape[1:]))
        np.add.at(table, (row, column), terms)
        rows = 2 * len(self._m) * self._count
        self._table = table.transpose(4, 2, 0, 3, 1).reshape(rows, 2 * len(self._n))

    def __call__(self, points: Array) -> Array:
        sums, xi = np.empty((len(points), self._count)), self._frame.fractional(points)
        for start in range(0, len(points), _CHUNK):
            block = slice(start, start + _CHUNK)
            sums[block] = np.einsum("mp,kmp->pk", *self._factors(*xi[block].T))
        return sums

    def on_grid(self, xi1: Array, xi2: Array) -> Array:
        """The same at every pair of these coordinates, as (k, ξ1, ξ2). That is far quicker."""
        first, partial = self._factors(xi1, xi2)
        return first.T @ partial

    def _factors(self, xi1: Array, xi2: Array) -> tuple[Array, Array]:
        """The cosines and sines in ξ1; and what multiplies them, once summed over those in ξ2."""
        first, second = (
            np.concatenate([waves.real, waves.imag])
            for waves in (_waves(xi1, self._m), _waves(xi2, self._n))
        )
        return first, (self._table @ second).reshape(self._count, len(first), len(xi2))


def projected(frame: Frame, modes: Array, points: Array, values: Array) -> Array:
    """The sums (N, k) over the points of each mode's exp(2πi(m ξ1 + n ξ2)) times values (P, k)."""
    (m, row), (n, column) = (np.unique(orders, return_inverse=True) for orders in modes.T)
    first, second = map(_waves, frame.fractional(points).T, (m, n))
    return np.stack([(first * each) @ second.T for each in values.T], axis=-1)[row, column]


def _waves(xi: Array, orders: Array) -> Array:
    """exp(2πi × order × ξ) as (orders, P). Products are much cheaper than exponentials."""
    table, last = np.empty((len(orders), len(xi)), dtype=complex), 0
    factors: dict[int, Array | float] = {0: 1.0}
    for k, order in enumerate(orders.tolist()):
        step, last = order - last, order
        if step not in factors:
            factors[step] = np.exp(2j * np.pi * step * xi)
        np.multiply(table[k - 1] if k else 1, factors[step], out=table[k])
    return table


def derivative_factors(frame: Frame, modes: Array) -> Array:
    """What each of a surface's six columns multiplies a mode by: (N, 6)."""
    qx, qy = 1j * (modes @ frame.reciprocal).T
    return np.stack([np.ones_like(qx), qx, qy, qx * qx, qx * qy, qy * qy], axis=1)


def wavenumbers(frame: Frame, modes: Array) -> Array:
    """|q| of each mode, in nm⁻¹."""
    return np.linalg.norm(modes @ frame.reciprocal, axis=1)


def gathered(wanted: Array, modes: Array, amplitudes: Array) -> Array:
    """The amplitudes of the wanted modes, from a list that may repeat or mirror them."""
    rows = {tuple(mode): row for row, mode in enumerate(wanted.tolist())}
    result = np.zeros((len(wanted), 2))
    for (m, n), amplitude in zip(modes.tolist(), amplitudes, strict=True):
        if (m, n) in rows:
            result[rows[m, n]] += amplitude
        elif (-m, -n) in rows:
            result[rows[-m, -n]] += amplitude * [1, -1]
    return result


def as_rows(labels: Array, values: Array) -> list[list[float]]:
    """A series as a case holds it: each term's whole-number labels, then its coefficients."""
    numbers = values.reshape(len(labels), -1).tolist() if len(labels) else []
    return [[*label, *row] for label, row in zip(labels.tolist(), numbers, strict=True)]


def half_plane(order: int) -> Array:
    """One of each pair ±(m, n) with |m|, |n| ≤ order, without (0, 0)."""
    span = range(-order, order + 1)
    return np.array([(m, n) for m in range(order + 1) for n in span if m > 0 or n > 0])


@dataclass(frozen=True, eq=False)
class FourierSurface:
    """z = Σ cos · cos φ + sin · sin φ, with φ = 2π(m ξ1 + n ξ2)."""

    frame: Frame
    modes: Array  # (N, 2) integers m, n
    amplitudes: Array  # (N, 2) cos and sin, nm

    def __call__(self, points: Array) -> Array:
        return self.sums(points)

    @cached_property
    def sums(self) -> WaveSums:
        factors = derivative_factors(self.frame, self.modes) * (self.amplitudes @ [1, -1j])[:, None]
        return WaveSums(self.frame, self.modes, factors)

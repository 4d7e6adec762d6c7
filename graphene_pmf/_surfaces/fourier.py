"""Smooth surfaces z(x, y).

A surface is a function from points (P, 2) to an array (P, 6) of z, z_x, z_y, z_xx, z_xy and z_yy,
all in nm. It must be defined a little beyond the domain, since the sheet slides.
"""

from dataclasses import dataclass

import numpy as np

from .._geometry.frame import Frame
from .._types import Array

_CHUNK = 1024  # points at a time, so that the tables of phases stay in cache


def flat(points: Array) -> Array:
    """The plane z = 0."""
    return np.zeros((len(points), 6))


class Waves:
    """The functions exp(2πi(m ξ1 + n ξ2)) at some points, for integer pairs (m, n).

    Each is a product of two factors, so sums over them need no table of points by modes.
    """

    def __init__(self, frame: Frame, modes: Array, points: Array) -> None:
        m, self._row = np.unique(modes[:, 0], return_inverse=True)
        n, self._column = np.unique(modes[:, 1], return_inverse=True)
        xi = 2j * np.pi * frame.fractional(points)
        self._first, self._second = _powers(xi[:, 0], m), _powers(xi[:, 1], n)

    def combine(self, coefficients: Array) -> Array:
        """The real parts (P, k) of the sums with complex coefficients (N, k)."""
        (count, m), n, k = self._first.shape, self._second.shape[1], coefficients.shape[1]
        table = np.zeros((m, n, k), dtype=complex)
        np.add.at(table, (self._row, self._column), coefficients)
        result = np.empty((count, k))
        for start in range(0, count, _CHUNK):
            first, second = self._first[start:][:_CHUNK], self._second[start:][:_CHUNK]
            partial = (first @ table.reshape(m, n * k)).reshape(len(first), n, k)
            result[start:][:_CHUNK] = (second[:, None, :] @ partial)[:, 0].real
        return result

    def project(self, values: Array) -> Array:
        """The sums (N, k) over the points of each function times values (P, k)."""
        sums = [(self._first.T * column) @ self._second for column in values.T]
        return np.stack(sums, axis=-1)[self._row, self._column]


def _powers(phase: Array, orders: Array) -> Array:
    """exp(phase × order) as (P, orders). Products are much cheaper than exponentials."""
    table, steps = np.empty((len(orders), len(phase)), dtype=complex), np.diff(orders, prepend=0)
    factors = {step: np.exp(step * phase) for step in set(steps)}
    for k, step in enumerate(steps):
        np.multiply(table[k - 1] if k else 1, factors[step], out=table[k])
    return table.T


def derivative_factors(frame: Frame, modes: Array) -> Array:
    """What each of a surface's six columns multiplies a mode by: (N, 6)."""
    qx, qy = 1j * (modes @ frame.reciprocal).T
    return np.stack([np.ones_like(qx), qx, qy, qx * qx, qx * qy, qy * qy], axis=1)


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
        factors = derivative_factors(self.frame, self.modes) * (self.amplitudes @ [1, -1j])[:, None]
        blocks = np.array_split(points, 1 + len(points) // (16 * _CHUNK))
        return np.concatenate([Waves(self.frame, self.modes, b).combine(factors) for b in blocks])

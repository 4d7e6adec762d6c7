"""Etch masks as the contours of one smooth function, with derivatives for an optimiser.

The function u counts etch steps: the substrate is etched round(u) steps deep, within its levels.
"""

import numpy as np

from .._geometry.frame import Frame
from .._types import Array
from .fourier import derivative_factors

EDGE = 1.2  # pixels over which an edge is spread either way, so that it moves smoothly
# Of the rms slope of u: the least that spreads an edge, which keeps derivatives finite at a saddle.
# With a fixed floor, an optimiser would shrink u until the floor blurred the levels into greys.
_LEAST_SLOPE = 0.01


class ModeGrid:
    """Between rows of amplitudes (k, 2N), cosine and sine in turn, and fields on a grid.

    The modes are few for the grid, so two products of matrices are quicker than an FFT.
    """

    def __init__(self, frame: Frame, modes: Array, count: int) -> None:
        (m, column), (n, row) = (np.unique(orders, return_inverse=True) for orders in modes.T)
        self.count, self._slots, self._shape = count, row * len(m) + column, (len(n), len(m))
        phases = 2j * np.pi * np.arange(count)[:, None] / count
        self._along_n = np.exp(phases * n)
        self._along_m = np.exp(phases * m).view(float)  # the cosine and the sine of each in turn
        self._real_part = np.exp(-phases * m).view(float).T.copy()
        self.factors = derivative_factors(frame, modes).T  # for z and its five derivatives

    def fields(self, rows: Array, factors: Array) -> Array:
        """The series (k, d, n, n), with each mode multiplied by `factors` (d, N)."""
        terms = factors * np.ascontiguousarray(rows, dtype=float).view(complex).conj()[:, None]
        table = np.zeros((*terms.shape[:2], *self._shape), dtype=complex)
        table.reshape(*terms.shape[:2], -1)[..., self._slots] = terms
        return (self._along_n @ table).view(float) @ self._real_part

    def transposed(self, fields: Array, factors: Array) -> Array:
        """The transpose of `fields`."""
        table = self._along_n.T @ (fields @ self._along_m).view(complex)
        terms = table.reshape(*table.shape[:-2], -1).take(self._slots, axis=-1)
        return (factors * terms).sum(axis=-2).view(float)


def staircase(u: Array, width: Array, levels: int) -> tuple[Array, Array, Array]:
    """round(u), averaged under a triangle of half this `width`; and its derivatives by both."""
    base = np.clip(np.rint(u), 0, levels - 1)

    def integrals(t: Array) -> tuple[Array, Array]:
        steps = np.minimum(np.floor(abs(t) + 0.5), np.where(t > 0, levels - 1 - base, base))
        second = steps * (t * t / 2 - abs(t) * steps / 2 + (4 * steps**2 - 1) / 24)
        return steps * (abs(t) - steps / 2), np.sign(t) * second

    (a1, a2), (b1, b2), (c1, c2) = (integrals(u - base + k * width) for k in (1, 0, -1))
    rise = (a2 - 2 * b2 + c2) / width**2
    return base + rise, (a1 - 2 * b1 + c1) / width**2, (a1 - c1) / width**2 - 2 * rise / width


def etched(
    grid: ModeGrid, row: Array, levels: int, pixel: float, softness: float, bias: float
) -> tuple[Array, Array, Array]:
    """The etch steps (n, n) of u = `row`; their derivatives (3, n, n) by u, u_x and u_y; and that
    (n, n) by half of the mean of |∇u|².

    A `softness`, in steps, blurs the levels into each other. `bias` widens what is etched, in nm.
    """
    u, ux, uy = grid.fields(row[None], grid.factors[:3])[0]
    square = ux**2 + uy**2
    slope = np.sqrt(square + _LEAST_SLOPE**2 * (square.mean() or 1 / pixel**2))
    width = np.hypot(softness, EDGE * pixel * slope)
    steps, by_u, by_width = staircase(u + bias / 2 * slope, width, levels)
    by_slope = (by_u * bias / 2 + by_width * (EDGE * pixel) ** 2 * slope / width) / slope
    return steps, np.array([by_u, by_slope * ux, by_slope * uy]), _LEAST_SLOPE**2 * by_slope


def narrowness(grid: ModeGrid, row: Array, levels: int, line: float) -> tuple[Array, Array]:
    """By what fraction a line or space near each point is too narrow (n, n), and the derivatives
    (6, n, n) of that by u and its own.

    Where u is a parabola of curvature H, its contour t is 2 √(|∇u|² + 2 H |u − t|) / H wide.
    """
    u, ux, uy, xx, xy, yy = grid.fields(row[None], grid.factors)[0]
    offset = u - np.clip(np.floor(u), 0, levels - 2) - 0.5
    tiny = 1e-9 / line**2
    mean, shear = (xx + yy) / 2, np.sqrt((xx - yy) ** 2 / 4 + xy**2 + tiny**2)
    bend = abs(mean) + shear
    root = np.sqrt(ux**2 + uy**2 + 2 * bend * abs(offset) + (0.05 * bend * line) ** 2)
    excess = np.maximum(1 - 2 * root / (bend * line), 0)
    by_square = -1 / (root * bend * line) * (excess > 0)
    by_bend = by_square * (2 * abs(offset) + 0.005 * bend * line**2 - 2 * root**2 / bend)
    along, across = np.sign(mean) / 2, (xx - yy) / (4 * shear)
    parts = [2 * bend * np.sign(offset), 2 * ux, 2 * uy]
    bends = [along + across, xy / shear, along - across]
    return excess, np.concatenate([by_square * parts, by_bend * bends])

"""The named target patterns, as functions of ξ1 and ξ2 in units of the amplitude."""

from collections.abc import Callable

import numpy as np

from .._types import Array


def triangles(xi1: Array, xi2: Array) -> Array:
    return np.where(xi1 + xi2 < 1, 1.0, -1.0)


def kagome(xi1: Array, xi2: Array) -> Array:
    up = (xi1 < 0.5) & (xi2 < 0.5) & (xi1 + xi2 > 0.5)
    down = (xi1 > 0.5) & (xi2 > 0.5) & (xi1 + xi2 < 1.5)
    return up.astype(float) - down


def stripes(xi1: Array, xi2: Array) -> Array:
    return np.where(xi1 < 0.5, 1.0, -1.0)


def rhombus(xi1: Array, xi2: Array) -> Array:
    return np.where((abs(xi1 - 0.5) < 0.25) & (abs(xi2 - 0.5) < 0.25), -1.0, 1 / 3)


def uniform(xi1: Array, xi2: Array) -> Array:
    return np.ones(len(xi1))


PATTERNS: dict[str, Callable[[Array, Array], Array]] = {
    pattern.__name__: pattern for pattern in (triangles, kagome, stripes, rhombus, uniform)
}

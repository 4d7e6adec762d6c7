"""The parts of the objective that need no solve: the regulariser and the substrate's limits."""

import numpy as np

from .._controls.registry import ControlSet, difference
from .._surfaces.fourier import flat
from .._types import Array

# The penalty on a limit is this stiff, against a mismatch of about 1 for no field at all. A design
# then passes the limit by a few per cent, which `search` removes by aiming that much lower.
STIFFNESS = 100.0


class Penalties:
    """A sum of squares: η · roughness², and stiffness · (the excess over each of `aims`)²."""

    def __init__(self, controls: ControlSet, aims: dict[str, float], stiffness: float) -> None:
        self._controls = controls
        self._root_eta = controls.setup.case.design.regularization**0.5
        self._slope, self._height = aims.get("max_slope"), aims.get("max_height")
        self._limited = bool(self._slope or self._height)
        if self._limited:
            self._points = controls.setup.samples(int(np.clip(10 * controls.waves, 40, 160)))
            self._root_stiffness = (stiffness / len(self._points)) ** 0.5
        self._roughness: tuple[Array, Array] | None = None

    def value(self, x: Array) -> float:
        excess = self._excess(x)[0] if self._limited else np.empty(0)
        return float(np.sum((self._root_eta * self._controls.roughness(x)) ** 2) + excess @ excess)

    def gradient(self, x: Array) -> Array:
        return np.sum([2 * residual @ matrix for residual, matrix in self._linear(x)], axis=0)

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        """The gradient and the Gauss–Newton Hessian."""
        residual, matrix = (np.concatenate(part) for part in zip(*self._linear(x), strict=True))
        return 2 * residual @ matrix, 2 * matrix.T @ matrix

    def _linear(self, x: Array) -> list[tuple[Array, Array]]:
        roughness = self._controls.roughness(x)
        parts = [
            (self._root_eta * roughness, self._root_eta * self._roughness_matrix(x, roughness))
        ]
        if not self._limited:
            return parts
        excess, where, factors, heights = self._excess(x)
        if len(excess):
            points = self._points[where]
            derivative = self._controls.derivative(
                x, points, np.ones(3), lambda y: {"surface": self._surface(y, points)}
            )
            if changes := derivative.forward(np.eye(len(x))):
                matrix = np.einsum("pd,pdn->pn", factors, changes["surface"].reshape(-1, 3, len(x)))
                if heights:  # the middle of the allowed band moves with the peaks and valleys
                    signs = np.sign(factors[:heights, 0])
                    matrix[:heights] -= np.outer(signs, signs @ matrix[:heights] / heights)
                parts.append((excess, matrix))
        return parts

    def _roughness_matrix(self, x: Array, roughness: Array) -> Array:
        # Nearly every regulariser is affine, so the last matrix is kept while it still predicts.
        if self._roughness is not None:
            matrix, offset = self._roughness
            if abs(matrix @ x + offset - roughness).max() <= 1e-9 * abs(roughness).max():
                return matrix
        columns = [
            difference(lambda y: {"": self._controls.roughness(y)}, x, i)[""] for i in range(len(x))
        ]
        matrix = np.stack(columns, axis=1)
        self._roughness = matrix, roughness - matrix @ x
        return matrix

    def _surface(self, x: Array, points: Array) -> Array:
        return (self._controls.loads(x).surface or flat)(points)[:, :3]

    def _excess(self, x: Array) -> tuple[Array, Array, Array, int]:
        """The excesses, their points, their derivatives by z, z_x, z_y; how many are heights."""
        surface = self._surface(x, self._points)
        excess, factors = np.zeros((2, len(surface))), np.zeros((2, len(surface), 3))
        if self._height:
            z = 2 * surface[:, 0] / self._height
            z -= _middle(z)
            excess[0], factors[0, :, 0] = abs(z) - 1, 2 * np.sign(z) / self._height
        if self._slope:
            slope = np.maximum(np.hypot(surface[:, 1], surface[:, 2]), 1e-300)
            excess[1] = slope / self._slope - 1
            factors[1, :, 1:] = surface[:, 1:] / (slope[:, None] * self._slope)
        over = excess > 0
        weight = self._root_stiffness
        return (
            weight * excess[over],
            np.nonzero(over)[1],
            weight * factors[over],
            int(over[0].sum()),
        )


def _middle(z: Array) -> float:
    """The c for which the band c ± 1 leaves the least sum of squared excesses."""
    low, high = z.min(), z.max()
    if high - low <= 2:
        return (low + high) / 2
    from scipy.optimize import brentq

    return brentq(lambda c: np.sum(z - np.clip(z, c - 1, c + 1)), low, high, xtol=1e-14)

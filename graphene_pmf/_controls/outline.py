"""The outline of a flake. The mesh moves with it, by either of two series."""

import numpy as np

from .._case.needs import CUBIC
from .._types import Array
from .builtin import Declared, SeriesControl, Values

_CORE = 0.4  # of a cavity's radius: the mesh stays still here, so a mask in the centre is exact


class Outline(SeriesControl):
    """The mesh moves by Σ a Re Fₙ + b Im Fₙ in each direction. Rows are as for `edge_displacement`.

    Fₙ are the Faber polynomials of the ellipse in the box around the flake. On a round flake they
    are ζⁿ, and on a ribbon Chebyshev's. They are harmonic, so the inside follows the edge smoothly.
    """

    key, load, to_design = "outline", "shape", (CUBIC,)
    columns = "n, x_cos_nm, x_sin_nm, y_cos_nm, y_sin_nm"

    def _declare(self) -> Declared:
        (values, n), rim = self._read_powers(), self.setup.rim()[0]
        a, b = np.ptp(rim, axis=0) / 2
        self._centre, self._size = rim.min(axis=0) + np.array([a, b]), (a + b) / 2
        self._flatness = (a - b) / (a + b)
        self._peaks = abs(self._faber(rim)).max(axis=0)  # so a value is the most that it moves
        room = min(a, b) / n
        bound = self.design.bounds.outline or 0.8 * room
        yield Values(values, 0.3 * room, (-bound, bound))

    def _field(self, values: Array, points: Array) -> Array:
        return np.einsum("pnk,nck->pc", self._faber(points) / self._peaks, values.reshape(-1, 2, 2))

    def _faber(self, points: Array) -> Array:
        """The real and imaginary parts (P, n, 2)."""
        z = (points - self._centre) @ [1, 1j] / self._size
        terms = [2 + 0 * z, z]
        while len(terms) <= len(self.labels):
            terms.append(z * terms[-1] - self._flatness * terms[-2])
        return np.stack(terms[1:], axis=1).view(float).reshape(len(z), -1, 2)


class CavityShape(Outline):
    """The outline of a drum, as the radius R (1 + Σ cos · cos nθ + sin · sin nθ)."""

    key, columns = "cavity_shape", "n, cos, sin"

    def _declare(self) -> Declared:
        values, self._n = self._read_powers()
        # Short waves get less room, since they would bend the edge more sharply than the mesh can.
        room = np.minimum(1, (3 / self._n) ** 2)
        bound = (self.design.bounds.cavity_shape or 0.15) * room
        yield Values(values, 0.2 * room, (-bound, bound))

    def _field(self, values: Array, points: Array) -> Array:
        r, theta = 2 * np.hypot(*points.T) / self.frame.length, np.arctan2(*points.T[::-1])
        waves = np.exp(1j * theta[:, None] * self.labels[:, 0])
        change = (waves @ (values.reshape(-1, 2) @ [1, -1j])).real
        if self.table and self.table.keep_area:
            change = (1 + change) / np.sqrt(1 + values @ values / 2) - 1
        t = np.maximum(r - _CORE, 0) / (1 - _CORE)
        ramp = 1.3 * t**2 / (t + 0.3)  # from 0 to 1, and nearly straight to spare the cells
        return points * (change * ramp / np.maximum(r, _CORE))[:, None]

    def roughness(self, values: Array) -> Array:
        """The outline's slope against the circle."""
        return self._n * values / np.sqrt(2)

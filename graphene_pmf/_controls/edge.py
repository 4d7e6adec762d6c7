"""Guinea's control: the in-plane displacement of a flake's held edges."""

import numpy as np

from .._types import Array
from .builtin import Declared, SeriesControl, Values


class EdgeDisplacement(SeriesControl):
    """Each component is Σ a Re ζⁿ + b Im ζⁿ, with ζ = (x + iy)/(L/2) about the flake's centre.

    On a disc's edge that is a Fourier series in the angle, and on any other it is still smooth
    and complete. Being harmonic inside, it is also a good first guess for the solver.
    """

    key = load = "edge_displacement"
    columns = "n, x_cos_nm, x_sin_nm, y_cos_nm, y_sin_nm"

    def _declare(self) -> Declared:
        values, n = self._read_powers()
        # A term's strain grows as n times its size, and more where a corner lies beyond L/2.
        reach = max(1.0, abs(self._zeta(self.setup.samples(32))).max())
        bound = self.design.bounds.edge_displacement or 0.05 * self.frame.length
        yield Values(values, self.scales.slide / (4 * n * reach ** (n - 1)), (-bound, bound), 2)

    def _field(self, values: Array, points: Array) -> Array:
        rows = values.reshape(-1, 2, 2) @ [1, -1j]
        return (self._zeta(points)[:, None] ** self.labels[:, 0] @ rows).real

    def _start(self, random: np.random.Generator) -> Array:
        """A suspended sheet buckles under any shear, unless it is stretched evenly first."""
        if self.values.any() or self.case.substrate:
            return self.values
        taut = min(self.upper[0], 0.2 * self.scales.strain * self.frame.length)
        return np.pad(taut * np.eye(2).ravel(), (0, len(self.values) - 4))

    def _zeta(self, points: Array) -> Array:
        return (points - self.frame.centre) @ [1, 1j] / (self.frame.length / 2)

"""A pattern of adhesion strength."""

import numpy as np

from .._errors import InputError
from .._surfaces.fourier import WaveSums, half_plane, wavenumbers
from .._types import Array
from .builtin import Declared, SeriesControl, Values


class AdhesionPattern(SeriesControl):
    """The adhesion energy is multiplied by exp(Σ cos · cos φ + sin · sin φ), so it stays positive.

    φ = 2π(m ξ1 + n ξ2) is taken at the undeformed position.
    """

    key, load, columns = "adhesion", "adhesion", "m, n, cos, sin"

    def _declare(self) -> Declared:
        values, bound = self._read(1, half_plane), self.design.bounds.adhesion or 1.0
        if abs(values).sum() > 100:
            raise InputError("adhesion.coefficients: they are exponents; keep their sum below 100")
        self._waves = self.order
        yield Values(values, 1.0, (-bound, bound))

    def _field(self, values: Array, points: Array) -> Array:
        terms = values.reshape(-1, 2) @ [[1], [-1j]]
        return np.exp(WaveSums(self.frame, self.labels, terms)(points)[:, 0])

    def roughness(self, values: Array) -> Array:
        """The exponent's gradient, in units of 1/L."""
        slopes = np.repeat(wavenumbers(self.frame, self.labels), 2) * self.frame.length
        return slopes * values / np.sqrt(2)

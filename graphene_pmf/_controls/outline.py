"""The outline of any flake."""

import numpy as np

from .._case.loads import Loads
from .._errors import InputError
from .._types import Array
from .base import Control
from .builtin import Context, SeriesControl, series_order


class Outline(SeriesControl):
    """The mesh moves by Σ a Re Fₙ + b Im Fₙ in each direction. Rows are as for `edge_displacement`.

    Fₙ are the Faber polynomials of the ellipse in the box around the flake. On a round flake they
    are ζⁿ, and on a ribbon Chebyshev's. They are harmonic, so the inside follows the edge smoothly.
    """

    key = "outline"
    columns = "n, x_cos_nm, x_sin_nm, y_cos_nm, y_sin_nm"

    def __init__(self, context: Context) -> None:
        setup = context.setup
        if setup.flake is None:
            raise InputError("outline: this needs a finite flake")
        if context.designed and setup.element != "hhj":
            raise InputError('domain.element: a design of the outline needs "hhj", the default')
        rim = setup.flake.rim()[0]
        a, b = np.ptp(rim, axis=0) / 2
        self._centre, self._size = rim.min(axis=0) + np.array([a, b]), (a + b) / 2
        self._flatness = (a - b) / (a + b)
        order = series_order(setup.case.outline, 4, 1)
        values = self._read(setup.case.outline, np.arange(1, order + 1)[:, None], order)
        # Each coefficient is the most that its term moves the outline.
        self._peaks: Array = np.ones((order, 2))
        self._peaks = abs(self._terms(rim)).max(axis=0)
        room = min(a, b) / np.repeat(self.labels[:, 0], 4)
        bound = setup.case.design.bounds.outline or 0.8 * room
        Control.__init__(self, self.key, values, 0.3 * room, -bound, bound)
        self._waves = order / 4

    def apply(self, values: Array, loads: Loads) -> Loads:
        rows = values.reshape(-1, 2, 2)
        return loads.add(shape=lambda points: np.einsum("pnk,nck->pc", self._terms(points), rows))

    def _terms(self, points: Array) -> Array:
        """The real and imaginary parts (P, n, 2)."""
        z = (points - self._centre) @ [1, 1j] / self._size
        terms = [2 + 0 * z, z]
        while len(terms) <= len(self.labels):
            terms.append(z * terms[-1] - self._flatness * terms[-2])
        return np.stack(terms[1:], axis=1).view(float).reshape(len(z), -1, 2) / self._peaks

    def roughness(self, values: Array) -> Array:
        return values / self.scale

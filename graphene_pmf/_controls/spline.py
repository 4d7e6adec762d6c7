"""A substrate under a flake, as a bicubic B-spline over the box around it."""

from typing import Any

import numpy as np

from .._case.needs import FLAKE, MASKS
from .._errors import InputError
from .._setup.prepared import PreparedCase
from .._surfaces.fourier import FourierSurface
from .._surfaces.grid_surface import Spline
from .._types import Array
from .base import LinearMap
from .builtin import Declared, SubstrateControl, Values


class SplineSubstrate(SubstrateControl):
    """The values are the control heights in nm, row by row from the lowest y.

    Order K has 2K spans along each side: two for each wave, as in a Fourier series of that order.
    """

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        if designed:
            return bool(FLAKE.holds(setup)) and not MASKS.holds(setup)
        return bool(setup.case.substrate and setup.case.substrate.spline_nm)

    def _declare(self) -> Declared:
        given = self.table.spline_nm
        self._spans = self._asked = len(given) - 3 if given else 2 * self._order_to_design()
        if self.designed and (feature := self.design.min_feature):
            self._spans = min(self._asked, int(self.frame.sides.min() / feature))
            if self._spans < (self._asked if given else 1):
                raise InputError(
                    f"design.min_feature: {feature:g} nm is wider than a spline's span"
                )
        if self._spans > 32 and self.designed:
            raise InputError("substrate.order: the B-spline under a flake goes up to order 16")
        self.starts, self._waves = 1 if given else 6, self._spans / 2
        yield Values(given or self._fitted(), self.scales.height / 2, power=1)

    def _fitted(self) -> Array:
        """The control net nearest to the case's own substrate."""
        scan, series, count = self.setup.scan, self.setup.coefficients, self._spans + 3
        surface = scan.surface if scan else series and FourierSurface(self.frame, *series)
        net, points = np.zeros(count**2), self.frame.grid(3 * count, 3 * count)
        if not surface:
            return net
        matrix = self._spline(net).matrix(points, 1).toarray()
        return np.linalg.lstsq(matrix, surface(points)[:, 0])[0]

    def _net(self, values: Array) -> Array:
        return values.reshape(self._spans + 3, -1)

    def _spline(self, values: Array) -> Spline:
        return Spline(self._net(values), self.frame, 3)

    def _field(self, values: Array, points: Array) -> Array:
        return self._spline(values)(points)

    def _surface_derivative(self, values: Array, points: Array) -> LinearMap:
        return LinearMap.of(self._spline(values).matrix(points, 3))

    def roughness(self, values: Array) -> Array:
        """The differences along the control net: their squares sum to about the mean of |∇z|²."""
        net = self._net(values) / self.scales.height
        return np.concatenate([np.diff(net, axis=axis).ravel() for axis in (0, 1)])

    def _draw(self, random: np.random.Generator) -> Array:
        return self.scale / self._waves * 0.5 * random.standard_normal(len(self.values))

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool]:
        return self.frame.sides.min() / self._spans, self._spans < self._asked

    def _tables(self, values: Array) -> dict[str, Any]:
        return {self.key: self.replaced | {"spline_nm": self._net(values).tolist()}}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {self.key: {"kind": "spline", "terms": len(values)}}

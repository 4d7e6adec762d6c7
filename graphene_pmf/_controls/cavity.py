"""The outline of a pressurised drum."""

import numpy as np

from .._case.loads import Loads
from .._errors import InputError
from .._types import Array
from .base import Control
from .builtin import Context, SeriesControl, series_order

_CORE = 0.4  # of the radius: the mesh stays still here, so a mask in the centre is exact


class CavityShape(SeriesControl):
    """The radius is R (1 + Σ cos · cos nθ + sin · sin nθ). The mesh moves with it, along rays."""

    key = "cavity_shape"
    columns = "n, cos, sin"

    def __init__(self, context: Context) -> None:
        setup, case = context.setup, context.setup.case
        if case.domain.shape != "disc" or case.substrate is not None:
            raise InputError(f'{self.key}: this needs shape = "disc", and no [substrate] table')
        if context.designed and setup.element != "hhj":
            raise InputError(f'domain.element: a design of {self.key} needs "hhj", the default')
        self._keep_area = bool(case.cavity_shape and case.cavity_shape.keep_area)
        self._radius = setup.frame.length / 2
        order = series_order(case.cavity_shape, 4, 1)
        values = self._read(case.cavity_shape, np.arange(1, order + 1)[:, None], order)
        # Short waves get less room, since they would bend the edge more sharply than the mesh can.
        self._n = np.repeat(self.labels[:, 0], 2)
        room = np.minimum(1, (3 / self._n) ** 2)
        bound = (case.design.bounds.cavity_shape or 0.15) * room
        Control.__init__(self, self.key, values, 0.2 * room, -bound, bound)
        self._waves = order / 4

    def apply(self, values: Array, loads: Loads) -> Loads:
        def shape(points: Array) -> Array:
            r, theta = np.hypot(*points.T) / self._radius, np.arctan2(points[:, 1], points[:, 0])
            waves = np.exp(1j * theta[:, None] * self.labels[:, 0])
            change = (waves @ (values.reshape(-1, 2) @ [1, -1j])).real
            if self._keep_area:
                change = (1 + change) / np.sqrt(1 + values @ values / 2) - 1
            t = np.maximum(r - _CORE, 0) / (1 - _CORE)
            ramp = 1.3 * t**2 / (t + 0.3)  # from 0 to 1, and nearly straight to spare the cells
            return points * (change * ramp / np.maximum(r, _CORE))[:, None]

        return loads.add(shape=shape)

    def roughness(self, values: Array) -> Array:
        """The outline's slope against the circle."""
        return self._n * values / np.sqrt(2)

"""Numbers that hold for the whole sheet, such as the pressure and the angle of the lattice."""

from typing import Any, ClassVar

import numpy as np

from .._case.loads import Loads
from .._errors import InputError
from .._setup.prepared import PreparedCase
from .._types import Array
from .._units import format_quantity, working_unit
from .builtin import BuiltIn, Declared, Values

_KILOBAR = 1e8  # Pa


class Setting(BuiltIn):
    """A control that is the value of one key of the case, in its working unit."""

    place: ClassVar[tuple[str, str]]  # the table and the key
    kind: ClassVar[str]  # of its unit

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        return designed

    def _bounds(self, default: tuple[float, float]) -> tuple[float, float]:
        """The range within which a design may move it."""
        key = self.place[1]
        if any(getattr(point, key, None) is not None for point in self.design.operating_points):
            raise InputError(f"design.controls: operating_points fix the {key}, so it cannot vary")
        return getattr(self.design.bounds, key) or default

    def apply(self, values: Array, loads: Loads) -> Loads:
        return loads.replace(**{self.key: float(values[0])})

    def _tables(self, values: Array) -> dict[str, Any]:
        table, key = self.place
        return {table: {key: format_quantity(values[0], self.kind)}}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {f"{self.key}_{working_unit(self.kind)}": float(values[0])}


class Pressure(Setting):
    """The paper's second control, in Pa."""

    key, place, kind = "pressure", ("load", "pressure"), "pressure"

    def _declare(self) -> Declared:
        pressure = self.case.load.pressure
        if self.case.substrate:
            low, high = self._bounds((min(0.0, pressure), max(_KILOBAR, pressure)))
            yield Values(np.clip(pressure, low, high), max(high - low, 10 * _KILOBAR), (low, high))
        else:  # A slack sheet is a stationary point, so start where it has the target's strain.
            pressure = pressure or 10 * self.scales.pressure
            low, high = self._bounds((min(0.0, 100 * pressure), max(0.0, 100 * pressure)))
            start = np.clip(pressure, low, high)
            yield Values(start, max(abs(start), 0.01 * (high - low)), (low, high), power=3)


class ZigzagAngle(Setting):
    """In degrees. B repeats after 120° and changes sign after 60°."""

    key, place, kind, starts = "zigzag_angle", ("sheet", "zigzag_angle"), "angle", 3

    def _declare(self) -> Declared:
        angle, radian_of_field = self.case.sheet.zigzag_angle, np.degrees(1) / 3
        bounds = self._bounds((angle - 60, angle + 60))
        yield Values(np.clip(angle, *bounds), radian_of_field, bounds)

    def _draw(self, random: np.random.Generator) -> Array:
        return random.uniform(self.lower, self.upper)

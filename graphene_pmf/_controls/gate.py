"""The voltage of the gate, and the electrodes in its plane."""

from typing import Any

import numpy as np
from scipy.special import erf

from .._case.loads import Loads
from .._case.objects import Gate
from .._errors import InputError
from .._setup.prepared import PreparedCase
from .._types import Array
from .._units import PERMITTIVITY, format_quantity
from .base import Control
from .builtin import BuiltIn, Context

_KINDS = {"x": "length", "y": "length", "length": "length", "width": "length", "angle": "angle"}
_KINDS |= {"voltage": "voltage"}


def _gate(setup: PreparedCase, key: str) -> Gate:
    if setup.case.gate is None:
        raise InputError(f"{key}: this needs a [gate] table, with the distance to the sheet")
    return setup.case.gate


def _typical_volts(context: Context, gate: Gate) -> float:
    """What deflects a slack sheet by a fifth of the distance, or to the target's strain."""
    scales = context.scales
    pascals = 10 * scales.pressure * min(1.0, gate.distance / scales.height) ** 3
    return float(1e-9 * gate.distance * np.sqrt(0.2 * pascals / PERMITTIVITY))


class GateVoltage(BuiltIn):
    """One value, in V."""

    key = "gate"

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        return designed

    def __init__(self, context: Context) -> None:
        design, gate = context.setup.case.design, _gate(context.setup, "design.controls")
        if any(point.voltage is not None for point in design.operating_points):
            raise InputError("design.controls: operating_points fix the voltage, so it cannot vary")
        start = gate.voltage or _typical_volts(context, gate)  # 0 V is a stationary point
        lower, upper = design.bounds.voltage or (-np.inf, np.inf)
        Control.__init__(self, self.key, np.clip(start, lower, upper), abs(start) / 2, lower, upper)

    def apply(self, values: Array, loads: Loads) -> Loads:
        return loads._with(gate=float(values[0]))

    def _weakened(self, values: Array, factor: float) -> Array:
        return factor**1.5 * values

    def _tables(self, values: Array) -> dict[str, Any]:
        return {self.key: {"voltage": format_quantity(values[0], "voltage")}}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {"gate_V": float(values[0])}


class Electrodes(BuiltIn):
    """The values are x, y, length and width in nm, the angle and the voltage of each in turn.

    The field of a patterned plane spreads on its way to the sheet, by q d / sinh(q d) for a wave q.
    That is taken as the Gaussian with the same variance, d²/3.
    """

    key = "electrodes"

    def __init__(self, context: Context) -> None:
        setup, design = context.setup, context.setup.case.design
        gate, frame = _gate(setup, self.key), setup.frame
        if not setup.case.electrodes or frame.periodic:
            raise InputError("electrodes: list them, each as [[electrodes]], under a finite flake")
        rows = np.array([[getattr(part, key) for key in _KINDS] for part in setup.case.electrodes])
        self._spread, side = gate.distance * (2 / 3) ** 0.5, frame.length
        volts = abs(rows[:, 5]).max() or _typical_volts(context, gate)
        low, high = frame.origin, frame.origin + frame.vectors.sum(axis=0)
        least, most = design.bounds.voltage or (-np.inf, np.inf)
        narrowest = design.min_feature or min(gate.distance, rows[:, 2:4].min())
        lower = np.tile(
            [*np.minimum(low, rows[:, :2].min(axis=0)), narrowest, narrowest, -np.inf, least],
            len(rows),
        )
        upper = np.tile(
            [*np.maximum(high, rows[:, :2].max(axis=0)), np.inf, np.inf, np.inf, most], len(rows)
        )
        scale = np.tile([*[0.15 * side] * 4, 30.0, volts / 2], len(rows))
        Control.__init__(self, self.key, rows, scale, lower, upper)
        self._waves = side / (4 * self._spread + rows[:, 2:4].min())

    def apply(self, values: Array, loads: Loads) -> Loads:
        ground = loads._further["gate"]

        def pattern(points: Array) -> Array:
            total = np.zeros(len(points))
            for x, y, length, width, angle, volts in values.reshape(-1, 6):
                turned = ((points - (x, y)) @ [1, 1j]) * np.exp(-1j * np.radians(angle))
                along, across = (
                    erf((size / 2 - offset) / self._spread)
                    + erf((size / 2 + offset) / self._spread)
                    for size, offset in ((length, turned.real), (width, turned.imag))
                )
                total += (volts - ground) * along * across / 4
            return total

        return loads._with(electrodes=pattern)

    def _start(self, random: np.random.Generator) -> Array:
        return self.values + (not self.values[5::6].any()) * self.scale * (
            np.arange(len(self.values)) % 6 == 5
        )

    def _weakened(self, values: Array, factor: float) -> Array:
        return (values.reshape(-1, 6) * [1, 1, 1, 1, 1, factor**1.5]).ravel()

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool]:
        width = values.reshape(-1, 6)[:, 2:4].min()
        return width, width < 1.001 * limit

    def _tables(self, values: Array) -> dict[str, Any]:
        rows = (zip(_KINDS.items(), row, strict=True) for row in values.reshape(-1, 6))
        return {
            self.key: [{key: format_quantity(v, kind) for (key, kind), v in row} for row in rows]
        }

    def _summary(self, values: Array) -> dict[str, Any]:
        return self._tables(values)

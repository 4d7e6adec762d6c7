"""The voltage of the gate, and the electrodes in its plane."""

import numpy as np
from scipy.special import erf

from .._case.loads import Loads
from .._case.needs import GATE, given
from .._geometry.blur import blurred_polygon
from .._types import Array
from .._units import PERMITTIVITY
from .base import LinearMap
from .builtin import UNBOUNDED, BuiltIn, Declared, ListedControl, Values
from .settings import Setting

_APART = 30  # so an overlap of 1 % of the flake's box costs as much as a misfit of 0.3
_PRECISION = 1e-12  # of the flake's size, to which overlaps are cut: far below a control's step


def _typical_volts(control: BuiltIn) -> float:
    """What deflects a slack sheet by a fifth of the distance, or to the target's strain."""
    scales, gate = control.scales, control.case.gate
    assert gate is not None
    pascals = 10 * scales.pressure * min(1.0, gate.distance / scales.height) ** 3
    return float(1e-9 * gate.vacuum_gap * np.sqrt(0.2 * pascals / PERMITTIVITY))


class GateVoltage(Setting):
    """One value, in V."""

    key, to_design, place, kind = "gate", (GATE,), ("gate", "voltage"), "voltage"

    def _declare(self) -> Declared:
        start = self.table.voltage or _typical_volts(self)  # 0 V is a stationary point
        bounds = self._bounds(UNBOUNDED)
        yield Values(np.clip(start, *bounds), abs(start) / 2, bounds, power=1.5)

    def apply(self, values: Array, loads: Loads) -> Loads:
        return loads._with(gate=float(values[0]))


class Electrodes(ListedControl):
    """The values are x, y, length and width in nm, the angle and the voltage of each in turn.

    Where they overlap, the later one lies on top. The field spreads on its way to the sheet,
    which is taken as a Gaussian blur.
    """

    key, to_design = "electrodes", (given("electrodes", "list the ones to start from"),)
    columns = "x", "y", "length", "width", "angle", "voltage"

    def _declare(self) -> Declared:
        gate, side, self.items = self.case.gate, self.frame.length, self.table
        assert gate is not None
        rows = np.array([[getattr(part, key) for key in self.columns] for part in self.items])
        self._spread = 2**0.5 * gate.spread
        self._waves = side / (4 * self._spread + rows[:, 2:4].min())
        places = np.vstack([self.frame.cartesian(np.array([[0, 0], [1, 1]])), rows[:, :2]])
        narrowest = self.design.min_feature or min(gate.distance, rows[:, 2:4].min())
        volts = abs(rows[:, 5]).max() or _typical_volts(self)
        for row in rows:
            yield Values(row[:2], 0.15 * side, (places.min(axis=0), places.max(axis=0)))
            yield Values(row[2:4], 0.15 * side, (narrowest, np.inf), width=1)
            yield Values(row[4], 30.0)
            yield Values(row[5], volts / 2, self.design.bounds.voltage or UNBOUNDED, power=1.5)

    def apply(self, values: Array, loads: Loads) -> Loads:
        ground, rows = loads._further["gate"], self._rows(values)
        covered, sigma = self._covered(rows), self._spread / 2**0.5

        def pattern(points: Array) -> Array:
            total = np.zeros(len(points))
            for (x, y, length, width, angle, volts), parts in zip(rows, covered, strict=True):
                turned = ((points - (x, y)) @ [1, 1j]) * np.exp(-1j * np.radians(angle))
                along, across = (
                    erf((size / 2 - offset) / self._spread)
                    + erf((size / 2 + offset) / self._spread)
                    for size, offset in ((length, turned.real), (width, turned.imag))
                )
                hidden = sum(blurred_polygon(part.points, points, sigma) for part in parts)
                total += (volts - ground) * (along * across / 4 - hidden)
            return total

        return loads._with(electrodes=pattern)

    def _covered(self, rows: Array) -> list[list]:
        """For each electrode, the polygons in which later ones lie over it."""
        import gdstk

        shapes = [
            gdstk.rectangle(-size / 2, size / 2).rotate(np.radians(angle)).translate(x, y)
            for (x, y, _, _, angle, _), size in zip(rows, rows[:, 2:4], strict=True)
        ]
        precision = _PRECISION * (self.frame.length + abs(rows[:, :4]).max())
        return [gdstk.boolean(s, shapes[i + 1 :], "and", precision) for i, s in enumerate(shapes)]

    def _violations(self, values: Array) -> list[tuple[Array, LinearMap]]:
        """A design keeps them apart, since metal that touches is at one voltage."""

        def overlap(values: Array) -> Array:
            area = sum(part.area() for some in self._covered(self._rows(values)) for part in some)
            return np.array([_APART * area / self.frame.length**2])

        if not (found := overlap(values)).any():
            return []
        steps = np.diag(1e-5 * self.scale)
        slope = [(overlap(values + h) - overlap(values - h)) / (2 * h.max()) for h in steps]
        return [(found, LinearMap.of(np.transpose(slope)))]

"""The paper's actuators: contacts along a flake's edge that pull with a force or a displacement."""

from typing import Any

import numpy as np

from .._case.loads import Loads
from .._errors import InputError
from .._types import Array
from .._units import format_quantity
from .base import Control
from .builtin import BuiltIn, Context

_TAPER = 0.5  # of its half width, either side of a contact's end, over which it lets go
_GRIP = 100  # the springs under a contact, in units of C over its width


class Actuators(BuiltIn):
    """The values are the distance along the outline and the width in nm, and the x and y of the
    force in nN or of the displacement in nm, of each in turn."""

    key = "actuators"

    def __init__(self, context: Context) -> None:
        setup, self._specs = context.setup, context.setup.case.actuators
        if setup.flake is None or not self._specs:
            raise InputError("actuators: list them, each as [[actuators]], on a finite flake")
        self._outline, conditions = setup.flake.rim()
        steps = np.diff(self._outline, axis=0)
        sides = np.linalg.norm(steps, axis=1)
        self._along, length = np.append(0, np.cumsum(sides)), setup.frame.length
        self._modulus = setup.case.sheet.stretching_modulus
        rows, scale, lower, upper = [], [], [], []
        for spec in self._specs:
            offsets = (spec.x, spec.y) - self._outline[:-1]
            shares = np.clip(np.sum(offsets * steps, axis=1) / sides**2, 0, 1)
            distances = np.linalg.norm(offsets - shares[:, None] * steps, axis=1)
            nearest = int(distances.argmin())
            if distances[nearest] > 0.1 * length or spec.width > length:
                raise InputError(
                    f"actuators: the one at ({spec.x:g}, {spec.y:g}) nm must be on the flake's "
                    f"outline, and at most {length:g} nm wide"
                )
            if spec.force and conditions[nearest] != "free":
                raise InputError(
                    f"actuators.force: the edge at ({spec.x:g}, {spec.y:g}) nm is held, so a "
                    "force does nothing; free it, or give a displacement"
                )
            pull = spec.force or spec.displacement or ()
            usual = (
                context.scales.strain * (self._modulus * spec.width if spec.force else length) / 4
            )
            bound = (
                np.inf if spec.force else setup.case.design.bounds.edge_displacement or length / 20
            )
            rows += [self._along[nearest] + shares[nearest] * sides[nearest], spec.width, *pull]
            scale += [0.2 * length, 0.5 * spec.width, usual, usual]
            lower += [-np.inf, setup.case.design.min_feature or spec.width / 2, -bound, -bound]
            upper += [np.inf, length, bound, bound]
        Control.__init__(self, self.key, rows, scale, lower, upper)
        self._waves = length / (2 * min(rows[1::4]))

    def apply(self, values: Array, loads: Loads) -> Loads:
        rows = list(zip(self._specs, values.reshape(-1, 4), strict=True))

        def pulls(points: Array) -> Array:
            """The traction in N/m, and the springs' stiffness in N/m for each nm."""
            total = np.zeros((len(points), 3))
            for spec, row in rows:
                if spec.force:
                    covered = np.trapezoid(self._window(self._outline, row), self._along)
                    total += np.outer(self._window(points, row) / covered, [*row[2:], 0])
                else:
                    springs = _GRIP * self._modulus / row[1] * self._window(points, row) ** 2
                    total += np.outer(springs, [*row[2:], 1])
            return total

        def moved(points: Array) -> Array:
            parts = (np.outer(self._window(points, row), row[2:]) for s, row in rows if not s.force)
            return sum(parts, np.zeros_like(points))

        loads = loads._with(actuators=pulls)
        return (
            loads.add(edge_displacement=moved)
            if any(s.displacement for s in self._specs)
            else loads
        )

    def _centre(self, along: float) -> Array:
        return np.array(
            [np.interp(along % self._along[-1], self._along, c) for c in self._outline.T]
        )

    def _window(self, points: Array, row: Array) -> Array:
        """1 under the contact, ½ at its ends and 0 beyond, with two continuous derivatives."""
        distance = np.linalg.norm(points - self._centre(row[0]), axis=1) / (row[1] / 2)
        t = np.clip((1 + _TAPER - distance) / (2 * _TAPER), 0, 1)
        return t**3 * (10 - 15 * t + 6 * t * t)

    def _weakened(self, values: Array, factor: float) -> Array:
        return (values.reshape(-1, 4) * [1, 1, factor**2, factor**2]).ravel()

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool]:
        return values[1::4].min(), values[1::4].min() < 1.001 * limit

    def _tables(self, values: Array) -> dict[str, Any]:
        tables = []
        for spec, row in zip(self._specs, values.reshape(-1, 4), strict=True):
            lengths = zip(("x", "y", "width"), (*self._centre(row[0]), row[1]), strict=True)
            key, kind = ("force", "force") if spec.force else ("displacement", "length")
            table: dict[str, Any] = {
                name: format_quantity(value, "length") for name, value in lengths
            }
            tables.append(table | {key: [format_quantity(value, kind) for value in row[2:]]})
        return {self.key: tables}

    def _summary(self, values: Array) -> dict[str, Any]:
        return self._tables(values)

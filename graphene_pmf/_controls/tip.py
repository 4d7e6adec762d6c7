"""A probe tip that presses on the sheet, or pulls it."""

from typing import Any

import numpy as np

from .._case import objects
from .._errors import InputError
from .._surfaces.shapes import gaussian
from .._types import Array
from .builtin import UNBOUNDED, Declared, ListedControl, Values

_PASCAL = 1e9  # in one nN/nm²
_TAIL = 2  # radii, beyond which a tip's pressure is below 2 % of its peak


class Tip(ListedControl):
    """The values are x and y in nm, and the force towards −z in nN. The radius is fixed."""

    key, load, columns = "tip", "local_pressure", ("x", "y", "force")

    def _declare(self) -> Declared:
        tip, frame, side = self.table, self.frame, self.frame.sides.min()
        self._radius = radius = tip.radius if tip and tip.radius else side / 10
        if radius > side:
            raise InputError(f"tip.radius: it must be less than the domain's {side:g} nm")
        usual = 0.1 * (self.scales.pressure * frame.length**2 / _PASCAL)
        x, y, force = (tip.x, tip.y, tip.force) if tip else (*frame.centre, usual)
        # A design may leave a tip beside the flake, where its tail still presses.
        distance = np.hypot(*frame.shortest(self.setup.samples(128) - (x, y)).T).min()
        if tip and distance > _TAIL * radius + frame.length / 64:
            raise InputError(f"tip: x = {x:g} nm, y = {y:g} nm is not on the flake")
        self.items = [objects.Tip.model_construct(x=x, y=y, force=force, radius=radius)]
        self.starts, self._waves = 2 if tip else 6, frame.length / (4 * radius)
        spots, size = np.vstack([self.setup.samples(16), (x, y)]), abs(force) or usual
        box = (spots.min(axis=0), spots.max(axis=0)) if np.isinf(frame.pitch) else UNBOUNDED
        forces = self.design.bounds.tip_force or (-100 * size, 100 * size)
        yield Values([x, y], radius, box)
        yield Values(force, size, forces, power=3)

    def _field(self, values: Array, points: Array) -> Array:
        peak = _PASCAL * values[2] / (np.pi * self._radius**2)
        return peak * gaussian(self.frame, points, values[:2], self._radius)[:, 0]

    def roughness(self, values: Array) -> Array:
        return values[2:] / self.scale[2:]

    def _draw(self, random: np.random.Generator) -> Array:
        return np.append(random.choice(self.setup.samples(16)), self._start(random)[2])

    def _warnings(self, values: Array) -> list[str]:
        off = "tip: its centre is not on the flake, so most of its force is lost; move it inside"
        return [] if self.setup.domain.inside(values[None, :2])[0] else [off]

    def _tables(self, values: Array) -> dict[str, Any]:
        return {self.key: super()._tables(values)[self.key][0]}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {self.key: dict(zip(("x_nm", "y_nm", "force_nN"), values.tolist(), strict=True))}

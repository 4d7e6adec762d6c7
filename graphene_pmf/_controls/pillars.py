"""Smooth pillars on the substrate."""

from typing import Any

import numpy as np

from .._case.objects import Pillar
from .._errors import InputError
from .._surfaces.shapes import gaussian
from .._types import Array
from .builtin import Declared, ListedControl, Values

_WIDTH = 2 * np.sqrt(np.log(2))  # the full width at half height, in radii
_PLACES = np.array([[0.3, 0.3], [0.7, 0.35], [0.45, 0.7]])  # in ξ, if the case lists no pillar


class Pillars(ListedControl):
    """The values are x, y, height and radius of each pillar in turn, in nm."""

    key, load, columns = "pillars", "surface", ("x", "y", "height", "radius")

    def _declare(self) -> Declared:
        side, height, bounds = self.frame.sides.min(), 0.3 * self.scales.height, self.design.bounds
        self.items = self.table or [
            Pillar.model_construct(x=x, y=y, height=height, radius=0.18 * side)
            for x, y in self.frame.cartesian(_PLACES)
        ]
        radii = [pillar.radius for pillar in self.items]
        if max(radii) > side:
            raise InputError(f"pillars.radius: it must be less than the domain's {side:g} nm")
        least, most = bounds.pillar_radius or (min(0.08 * side, *radii), max(0.35 * side, *radii))
        least = max(least, (self.design.min_feature or 0) / _WIDTH)
        if self.designed and not least <= most <= side:
            raise InputError(
                "design.bounds.pillar_radius: the upper bound must allow design.min_feature "
                f"and be less than the domain's {side:g} nm"
            )
        self.starts, self._waves = 4 if self.table else 12, self.frame.length / (2.5 * min(radii))
        for pillar in self.items:
            yield Values([pillar.x, pillar.y], 0.1 * side, self.frame.limits)
            yield Values(pillar.height, height, bounds.pillar_height or (-side, side), power=1)
            yield Values(pillar.radius, 0.1 * side, (min(least, most), most), width=_WIDTH)

    def _field(self, values: Array, points: Array) -> Array:
        bumps = (p[2] * gaussian(self.frame, points, p[:2], p[3]) for p in self._rows(values))
        return sum(bumps, np.zeros(6))

    def roughness(self, values: Array) -> Array:
        """A pillar adds π height² to the integral of |∇z|², whatever its radius."""
        area = self.frame.area / self.frame.length**2
        return np.sqrt(np.pi / area) * values[2::4] / self.scales.height

    def _draw(self, random: np.random.Generator) -> Array:
        places = self.frame.cartesian(random.uniform(0.15, 0.85, (len(self.items), 2)))
        return np.hstack([places, self._rows(self.values)[:, 2:]]).ravel()

    def _summary(self, values: Array) -> dict[str, Any]:
        keys, rows = [f"{key}_nm" for key in self.columns], self._rows(values).tolist()
        return {self.key: [dict(zip(keys, row, strict=True)) for row in rows]}

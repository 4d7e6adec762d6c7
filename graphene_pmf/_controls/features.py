"""Surfaces in a lab's words: flat-topped pillars, holes, trenches, steps and spheres."""

import numpy as np

from .._case.needs import given
from .._case.objects import Feature
from .._errors import InputError
from .._surfaces import shapes
from .._surfaces.fourier import flat
from .._types import Array
from .builtin import Declared, ListedControl, Values


class Features(ListedControl):
    """The values are x, y and the height or depth of each in turn, in nm.

    Where they overlap, the highest of those that stand up counts, and the deepest of the others.
    """

    key, load, to_design = (
        "features",
        "surface",
        (given("features", "list the ones to start from"),),
    )

    def _declare(self) -> Declared:
        frame, self.items = self.frame, self.table
        for spec in self.items:
            pitch = shapes.line_pitch(frame, self._angle(spec)) if spec.width else frame.pitch
            if (spec.diameter or spec.width or 0) > pitch * (1 + 1e-9):
                raise InputError(
                    f"features: the {spec.shape} is wider than its pitch, {pitch:g} nm"
                )
            size = getattr(spec, self._keys(spec)[2])
            low, high = self.design.bounds.pillar_height or (0.1 * size, 10 * size)
            bounds = (size, size) if spec.shape == "sphere" else (max(low, 1e-3), high)
            yield Values(frame.centre if spec.x is None else (spec.x, spec.y), 0.1 * frame.length)
            yield Values(size, 0.5 * size, bounds, power=1)
            # An edge needs a node for each radius, or for each of its widths if it is lower.
            radius = spec.edge_radius or spec.diameter / 2
            self._waves = max(self._waves, frame.length / (5 * min(radius, np.sqrt(radius * size))))

    def _keys(self, item: Feature) -> tuple[str, ...]:
        return "x", "y", "height" if item.height else "depth" if item.depth else "diameter"

    def _field(self, values: Array, points: Array) -> Array:
        raised, sunk = flat(points), flat(points)
        for spec, row in zip(self.items, self._rows(values), strict=True):
            one = self._surface(spec, points, row[:2], row[2])
            raised = np.where(one[:, :1] > raised[:, :1], one, raised)
            sunk = np.where(one[:, :1] < sunk[:, :1], one, sunk)
        return raised + sunk

    def _surface(self, spec: Feature, points: Array, centre: Array, size: float) -> Array:
        if spec.diameter:
            distance = shapes.distance_from_point(self.frame, points, centre)
        else:
            distance = shapes.distance_from_line(self.frame, points, centre, self._angle(spec))
            distance *= np.where(distance[:, :1] < 0, -1, 1) if spec.width else 1
        if spec.edge_radius:
            distance[:, 0] -= (spec.diameter or spec.width or 0) / 2
            distance *= -1 if spec.depth else 1  # so that it grows downhill
            profile = shapes.edge_profile(distance[:, 0], size, spec.edge_radius, spec.edge_radius)
        else:  # a sphere is an edge that starts on its axis
            distance[:, 0] -= shapes.corner_offset(size / 2)
            profile = shapes.edge_profile(distance[:, 0], size, size / 2, size / 20)
        profile[:, 0] += 0 if spec.depth else size
        return shapes.composed(profile, distance)

    def _angle(self, spec: Feature) -> float:
        """By default a line runs along the second side of the domain."""
        x, y = self.frame.vectors[1]
        return float(np.degrees(np.arctan2(y, x))) if spec.angle is None else spec.angle

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool]:
        return min(spec.diameter or spec.width or self.frame.length for spec in self.items), False

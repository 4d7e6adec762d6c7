"""The paper's actuators: contacts along a flake's edge that pull with a force or a displacement."""

from copy import copy
from typing import Any

import numpy as np

from .._case.loads import Loads
from .._case.needs import given
from .._errors import InputError
from .._geometry.rim import Rim
from .._types import Array
from .builtin import UNBOUNDED, BuiltIn, Declared, Values

_TAPER = 0.5  # of its half width, either side of a contact's end, over which it lets go
_GRIP = 100  # the springs under a contact, in units of C over its width


class Actuators(BuiltIn):
    """The values are the distance along the unmoved outline and the width in nm, and the x and y
    of the force in nN or of the displacement in nm, of each in turn."""

    key, to_design = "actuators", (given("actuators", "list the ones to start from"),)
    follows_outline = True

    def _declare(self) -> Declared:
        points, conditions = self.setup.rim()
        self._at_rest = Rim(points)
        self._rim = rim = self._moved(self.earlier)
        self._modulus, length = self.setup.sheet.stretching_modulus, self.frame.length
        self._depth = self.setup.domain.area / rim.length  # about half of a narrow flake's width
        self._waves = length / (2 * min(spec.width for spec in self.table))
        for spec in self.table:
            (along,), (distance,) = rim.nearest(np.array([[spec.x, spec.y]]))
            along = self._at_rest.same_place(rim, along)
            if distance > 0.1 * length or spec.width > length * (1 + 1e-9):
                raise InputError(
                    f"actuators: the one at ({spec.x:g}, {spec.y:g}) nm must be on the flake's "
                    f"outline, and at most {length:g} nm wide"
                )
            first, last = self._free_stretch(along, conditions) if spec.force else UNBOUNDED
            if first > last:
                raise InputError(
                    f"actuators.force: the edge at ({spec.x:g}, {spec.y:g}) nm is held, so a "
                    "force does nothing; free it, or give a displacement"
                )
            widths = self.design.min_feature or spec.width / 2, length
            usual = self.scales.strain * (self._modulus * spec.width if spec.force else length) / 4
            bound = np.inf if spec.force else self.design.bounds.edge_displacement or length / 20
            yield Values(along, 0.2 * length, (first, last))
            yield Values(spec.width, 0.5 * spec.width, widths, width=1)
            yield Values(spec.force or spec.displacement, usual, (-bound, bound), power=2)

    def _moved(self, loads: Loads) -> Rim:
        points = self._at_rest.points
        return Rim(points + loads._at("shape", points, 2)) if loads.shape else self._at_rest

    def _free_stretch(self, along: float, conditions: Array) -> tuple[float, float]:
        """The ends of the free edge that this place is on. They are reversed if it is on none."""
        rim, slack = self._at_rest, 1e-9 * self._at_rest.length
        held = np.flatnonzero(conditions != "free")
        if not len(held):
            return UNBOUNDED
        beside = np.searchsorted(rim.along, (along + np.array([-slack, slack])) % rim.length) - 1
        if np.isin(beside, held).all():
            return np.inf, -np.inf
        behind = np.min((along + 2 * slack - rim.along[held + 1]) % rim.length)
        ahead = np.min((rim.along[held] - along + 2 * slack) % rim.length)
        return along + 2 * slack - behind, along - 2 * slack + ahead

    def _following(self, loads: Loads) -> "Actuators":
        other = copy(self)
        other._rim = self._moved(loads)
        return other

    def apply(self, values: Array, loads: Loads) -> Loads:
        rim, rows = self._moved(loads), values.reshape(-1, 4)
        forced = np.array([spec.force is not None for spec in self.table])
        centres = np.array([rim.same_place(self._at_rest, along) for along in rows[:, 0]])
        widths, pulled = rows[:, 1], rows[:, 2:]

        def windows(along: Array, inward: Array) -> Array:
            """(P, contacts): 1 under a contact, ½ at its ends, and 0 beyond or well inside."""
            beyond = rim.between(along[:, None], centres) / (widths / 2) - 1
            # It stays whole near the outline, since a mesh's edge cuts across the curves of that.
            fade = _smooth_step(2 - 2 * inward[:, None] / np.minimum(self._depth, widths / 2))
            return _smooth_step(0.5 - beyond / (2 * _TAPER)) * fade

        def pulls(points: Array) -> Array:
            """The traction in N/m, and the springs' stiffness in N/m for each nm."""
            window = windows(*rim.nearest(points))
            springs = _GRIP * self._modulus / widths * window**2 * ~forced
            covered = np.trapezoid(windows(rim.along, 0 * rim.along), rim.along, axis=0)
            traction = (window / covered * forced + springs) @ pulled
            return np.column_stack([traction, springs.sum(axis=1)])

        loads = loads._with(actuators=pulls)
        if forced.all():
            return loads
        return loads.add(edge_displacement=lambda p: windows(*rim.nearest(p)) * ~forced @ pulled)

    def _tables(self, values: Array) -> dict[str, Any]:
        tables = []
        for spec, (along, width, *pull) in zip(self.table, values.reshape(-1, 4), strict=True):
            x, y = self._rim.at(self._rim.same_place(self._at_rest, along))
            pulls = {"force" if spec.force else "displacement": tuple(pull)}
            moved = spec.model_copy(update={"x": x, "y": y, "width": width} | pulls)
            tables.append(moved.model_dump(mode="json", exclude_none=True))
        return {self.key: tables}


def _smooth_step(t: Array) -> Array:
    """From 0 at t = 0 to 1 at t = 1, with two continuous derivatives."""
    t = np.clip(t, 0, 1)
    return t**3 * (10 - 15 * t + 6 * t * t)

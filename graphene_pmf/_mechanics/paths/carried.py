"""The sheet starts from its state on another mesh."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._case.loads import Loads
from ..._geometry.triangulation import barycentric
from ..._surfaces.laws import mohr_circle
from ..._types import Array
from ..arrays import assign, owned
from ..contact.adhesion import Adhesion
from ..discretisations.gathering import at_owned_nodes, gather
from ..newton import Newton, Unfinished
from ..view import Regime

_CANDIDATES = 8  # of the cells with the nearest centres, one holds a point or nearly does


class Carried(NamedTuple):
    """A state apart from its plate, whole on every rank. Lengths are in nm."""

    points: Array
    triangles: Array
    lengths: Array  # (points, 4): the displacement, and how far the gap has opened
    touches: Array
    tension: Array  # about the largest principal one, in N/m
    reach: float  # of the adhesion
    regime: Regime

    @classmethod
    def of(cls, model: Any) -> "Carried":
        """The state of a `ForwardModel`, with its strain recovered. Collective."""
        plate, scales, sheet = model.plate, model.scales, model.scales.sheet
        support, ones = plate.support, np.ones(len(plate.points), dtype=bool)
        lengths = np.column_stack([plate.displacement(), ones * (support.gap() - support.rest)])
        strain = scales.strain * at_owned_nodes(plate.spaces, model.strain.field)
        mean, shear = mohr_circle(strain.T)
        stress = mean + shear + sheet.poisson_ratio * (mean - shear)
        nodal = {
            "lengths": lengths * np.repeat([scales.slide, scales.height], 2),
            "touches": ones & support.contact(),
            "tension": sheet.stretching_modulus * stress,
        }
        points, triangles, nodal = gather(plate.spaces, nodal)
        reach = support.reach * scales.height
        return cls(points * scales.length, triangles, **nodal, reach=reach, regime=plate.regime)

    def at(self, points: Array) -> Array:
        """The `lengths` at these points, interpolated linearly."""
        corners = self.points[self.triangles]
        near = KDTree(corners.mean(axis=1)).query(points, _CANDIDATES)[1]
        shares = barycentric(corners[near], points[:, None])
        best = np.arange(len(points)), shares.min(axis=2).argmax(axis=1)
        return np.einsum("pk,pkv->pv", shares[best], self.lengths[self.triangles[near[best]]])


def take_over(newton: Newton, loads: Loads, carried: Carried) -> None:
    """Put the plate in that state, which is near an equilibrium. Collective."""
    plate, support, scales = newton.plate, newton.plate.support, newton.plate.scales
    values = carried.at(plate.points) / np.repeat([scales.slide, scales.height], 2)
    state = np.zeros_like(owned(plate.state))
    state[plate.spaces.displacement_dofs] = values[:, :3]
    state[plate.fixed_dofs] = 0
    plate.regime = carried.regime
    assign(plate.state, state)
    plate.apply(loads)
    w, opening = plate.displacement()[:, 2], values[:, 3]
    if isinstance(support, Adhesion):
        resting = support.lying(support.rest)
        # Where the sheet touches its gap is kept, since the old w cuts through a curved substrate.
        free = np.clip(opening * scales.height / (0.2 * carried.reach), 0, 1)
        opening = np.maximum(opening + free * (w - resting - opening), np.minimum(opening, 0))
        if support.widened:
            reshaped = _reshaped(opening, carried.reach / scales.height, support.reach)
            opening = np.where(support.on_wall(), opening, reshaped)
        w = resting + opening
    newton.deflect(w)
    # Its cells are stretched at first, where they follow a curve more closely than the old ones.
    with newton.strength.unlimited(), suppress(Unfinished):
        newton.relax(1, tested=False)


def _reshaped(opening: Array, old: float, new: float) -> Array:
    """The opening near a contact line, after the reach of the adhesion has changed.

    Within the reach it is 1 − cos of the distance, and beyond it a straight line, which stays.
    """
    lead = np.pi / 2 - 1
    within = old * (np.arccos(1 - np.clip(opening / old, 0, 1)) - lead)
    line = np.where(opening < old, within, opening)
    curve = new * (1 - np.cos(np.maximum(line / new + lead, 0)))
    return np.where(line < new, curve, line) + np.minimum(opening, 0)

"""The substrate, which attracts the sheet and holds it up."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ... import forms
from ..._case.loads import Loads
from ..._case.scales import LIFTED, LINES, ON_WALL, TOUCHING, TRUE_REACH, WALL, ZONE, contact_angle
from ..._parallel import together
from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import assign, largest, owned
from ..discretisations.recovery import Nodal, Recovery
from ..discretisations.spaces import composite_rule
from ..support import Support
from ..terms.base import Check, Guide, Step
from ..view import PlateView, Regime

DESCENT = 16  # steps at least, or a lowered sheet may jump a barrier that it would not cross
# Nodes to the shortest wrinkle that is followed. Where the mesh resolves the true adhesion, all
# that it can show are. Elsewhere, following them one by one takes too long.
_PER_WRINKLE_RESOLVED, _PER_WRINKLE = 4, 24
_FLIPS = 4  # a node that has stuck and come loose this often counts as loose, or it may never stop


class Adhesion(Guide, Support):
    """The plate's support on a substrate.

    It is integrated at the nodes, since a polynomial cannot follow a curved substrate to within
    the gap anywhere else. An edge is held in the plane only, and rests where the adhesion puts it.
    """

    has_gap = True
    stuck: Array
    inputs = ("surface",)

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.case.substrate is not None and not setup.measured

    def __init__(self, plate: PlateView) -> None:
        self._surface, self.strength = plate.input("surface", 3), plate.input("adhesion")
        super().__init__(plate)
        assert plate.setup.case.substrate is not None
        self.spec, self.dx = plate.setup.case.substrate, plate.spaces.dx_nodes
        self.rest = self.spec.adhesion_distance / plate.scales.height
        self.rest_gap = plate.constant(self.rest)
        # On a uniform mesh the reach must not depend on the controls, which a design varies.
        scales, grading = plate.scales, plate.grading
        self.angle = contact_angle(scales.sheet, self.spec)
        wanted = ZONE * self.angle * plate.spaces.spacing / scales.strain**0.5
        # Whether the true well can be used.
        self.resolved = not grading and wanted <= TRUE_REACH * self.rest
        uniform = max(wanted, TRUE_REACH * self.rest)
        self.reach = grading.reach / scales.height if grading else uniform
        self._reach = plate.constant(self.reach)
        self.stuck, self._near, self._flips = np.zeros((3, 1, plate.spaces.node_count), dtype=int)
        # The surface's Hessian, and v where the surface was taken.
        self._frozen = frozen = fem.Function(plate.spaces.space(5))
        self._slope = ufl.as_vector([self._surface[1], self._surface[2]])
        self.separation = plate.w - forms.local_surface(
            self._surface[0],
            self._slope,
            forms.symmetric(frozen[0], frozen[2], frozen[1]),
            plate.epsilon * (plate.v - ufl.as_vector([frozen[3], frozen[4]])),
        )

    def energy(self) -> ufl.Form:
        return self.strength * self._well(self.separation) * self.dx

    @property
    def widened(self) -> bool:  # type: ignore[override]
        return self.plate.regime is Regime.PARTIAL and not self.resolved

    def _well(self, gap: Any) -> Any:
        if self.widened:
            return forms.cohesive(gap, self.rest_gap, self._reach)
        return forms.lennard_jones(gap, self.rest_gap)

    @property
    def knee(self) -> float:
        """The gap at which the pull is strongest. A node that is nearer than that is stuck."""
        return self.rest + self.rest**2 / (8 * self.reach) if self.widened else LIFTED * self.rest

    def revise(self, afresh: bool) -> bool:
        """The first row of `stuck` is for wrinkling. With friction there is a second.

        A node grips once it is stuck, and until it no longer touches. With one threshold for both,
        friction would pull the nodes at a contact line on and off without end.
        """
        before, near = self.stuck, (self.gap() < self.knee).astype(int)[None]
        if self.spec.shear_strength:
            near = np.vstack([near, near | (self.contact() & before[-1] & (not afresh))])
        self._flips = 0 * near if afresh else self._flips + (near != self._near)
        self.stuck, self._near = near * (self._flips < _FLIPS), near
        return bool(largest(self.plate.comm, self.stuck != before))

    def bearable(self) -> Array:
        """A sheet that is stuck wrinkles at 2 √(D J″). One that wraps a wall keeps its folds."""
        kappa, held = self.plate.scales.kappa, self.stuck[0] * ~self.on_wall()
        return 8 * np.sqrt(kappa * owned(self.strength)) / self.rest * held

    def on_wall(self) -> Array:
        return np.hypot(*self.surface()[:, 1:].T) * self.plate.scales.strain**0.5 > WALL

    def touches(self) -> Array | float:
        return self.stuck[-1] if self.plate.regime is Regime.PARTIAL else 1.0

    def shortest_wrinkle(self) -> float:
        return _PER_WRINKLE_RESOLVED if self.resolved else _PER_WRINKLE

    def buckle_height(self) -> float:
        return self.reach

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        factor = loads._at("adhesion", points) if loads.adhesion else np.ones(len(points))
        return {"adhesion": factor * self.spec.adhesion_energy / self.plate.scales.energy}

    def _under(self, loads: Loads, points: Array) -> Array:
        """The surface (nodes, 6) under the nodes that started at `points` in nm. Local."""
        plate = self.plate
        return loads._at("surface", plate.displaced(points), 6) * plate.scales.surface_units

    def surface_inputs(self, loads: Loads, points: Array) -> dict[str, Array]:
        return {"surface": self._under(loads, points)[:, :3]}

    def follow(self) -> None:
        plate = self.plate
        with together(plate.comm):
            surface = self._under(plate.loads, plate.points) * plate.shares.get("surface", 1.0)
        assign(self._surface, surface[:, :3])
        assign(self._frozen, np.hstack([surface[:, 3:], plate.slide()]))

    def surface(self) -> Array:
        """The substrate's z, z_x and z_y (nodes, 3) under the displaced nodes."""
        return owned(self._surface).reshape(-1, 3)

    def gap(self) -> Array:
        return self.plate.displacement()[:, 2] - self.surface()[:, 0]

    def lying(self, gap: Array | float) -> Array:
        return self.surface()[:, 0] + gap

    def springs(self) -> tuple[Array, Array]:
        """The stiffness is J0 J″ at the present gap, but not far below that at rest."""
        ratio, scale = (self.rest / self.gap()) ** 2, owned(self.strength) / self.rest**2
        square, damping = ratio * ratio, float(self.plate.damping.value)
        present = np.maximum(square * (24 * ratio * square - 8), 0.16)
        return self.surface()[:, 1:].T, scale * (present + 16 * damping)

    def tilt(self) -> float:
        return largest(self.plate.comm, abs(self.surface()[:, 1:]))

    def step(self, change: Array) -> Step:
        """The step is straight in v and the gap, and can never close the gap.

        A step that is straight in w would leave a curved substrate at once, since on a micrometre
        cell the sheet slides by a hundred gaps.
        """
        gap, slope = self.gap(), self.surface()[:, 1:]
        opening = change[:, 2] - self.plate.scales.strain * np.sum(slope * change[:, :2], axis=1)
        if self.plate.regime is Regime.PARTIAL:
            return self._partial_step(gap, opening, change[:, 2])

        def deflection(fraction: float) -> Array:
            return self.surface()[:, 0] + gap + np.clip(fraction * opening, -0.2 * gap, 0.3 * gap)

        return Step(largest(self.plate.comm, abs(opening) / gap), 1.0, deflection)

    def _partial_step(self, gap: Array, opening: Array, rise: Array) -> Step:
        """Nodes near the substrate follow it. The others go straight, and stop if they meet it."""
        comm, w = self.plate.comm, self.plate.displacement()[:, 2]
        near = gap < self.rest + self.reach / 2
        if self.widened:
            lowest = np.where(gap < self.knee, -np.inf, self.rest)
        else:
            lowest = np.minimum(0.9 * gap, self.rest)

        def deflection(fraction: float) -> Array:
            z = self.surface()[:, 0]
            moved = np.where(near, z + gap + fraction * opening, w + fraction * rise)
            return np.maximum(moved, z + lowest)

        move = largest(comm, abs(np.where(near, opening, rise)))
        longest = min(1.0, max(self.stride, self.reach) / (move + 1e-300))
        return Step(move / self.reach, longest, deflection)

    def damping(self, trial: Any, test: Any) -> ufl.Form:
        """A stiffer contact, and a spring against sliding.

        In partial contact, a factor of 1 takes away the well's negative curvature and no more.
        """
        (dv, dw, _), (tv, tw, _), slope = trial, test, self.plate.epsilon * self._slope
        closing = (dw - ufl.dot(slope, dv)) * (tw - ufl.dot(slope, tv))
        if self.plate.regime is not Regime.PARTIAL:
            return (16 * self.strength / self.rest_gap**2 * closing + ufl.dot(dv, tv)) * self.dx
        gap = ufl.variable(self.separation)
        softening = ufl.max_value(-ufl.diff(ufl.diff(self._well(gap), gap), gap), 0)
        lent = self.plate.constant(0.1 * self.tension) * ufl.dot(ufl.grad(dw), ufl.grad(tw))
        return (self.strength * softening * closing + lent) * self.dx

    @property
    def tension(self) -> float:
        """About the tension at a contact line."""
        scales = self.plate.scales
        return 2 * self.spec.adhesion_energy / scales.energy * scales.strain / self.angle**2

    def damping_range(self) -> tuple[float, float]:
        if self.plate.regime is not Regime.PARTIAL:
            return 0.0, 1e-3
        carried = self.plate.grading and not self.came_down  # so it is near its equilibrium
        return 0.1 if carried else 1.0, 3e-3

    def touching(self) -> float:
        """The share of the sheet that touches. The contact line is found between the nodes."""
        spaces = self.plate.spaces
        if not largest(spaces.comm, ~self.contact()):
            return 1.0
        root = fem.Function(spaces.nodes)  # the opening is about a square of the distance
        assign(root, np.sqrt(np.maximum(self.gap() - self.rest, 0) / self._present_reach))
        points, weights = composite_rule(4 * spaces.degree, 1)
        basis = spaces.nodes.ufl_element().basix_element.tabulate(0, points)[0, :, :, 0]
        shares = (root.x.array[spaces.nodes.dofmap.list] @ basis.T < TOUCHING**0.5) @ weights
        areas = abs(spaces.cell_sizes(spaces.mesh.geometry.x[:, :2])).mean(axis=1)
        part, whole = spaces.comm.allreduce(np.array([areas @ shares, areas.sum() * weights.sum()]))
        return float(round(part / whole, 9))

    def released(self) -> Array:
        return np.clip((self.gap() - self.knee) / self.reach, 0, 1)

    def kink_energy(self) -> float:
        """On a coarse mesh the zone may have no node, and a share of the lesser side stands in."""
        plate, touching = self.plate, self.contact()
        parts = np.array([self.released() % 1 > 0, touching, ~touching]) * owned(self.strength)
        zone, *sides = plate.comm.allreduce(parts @ plate.spaces.weights)
        return float(max(zone, 0.01 * min(sides)))

    def unresolved(self) -> Array | None:
        gap = self.gap()
        return (self.knee < gap) & (gap < self.rest + self.reach / 2) if self.widened else None

    def opening(self) -> float:
        return self._greatest(self.gap() / self.rest)

    def limits(self, *names: str) -> dict[str, Recovery]:
        gap = Recovery(Nodal(self.plate.spaces), self.separation / self.rest_gap)
        fields = {"gap": gap, "peeling": self.peeling_field}
        return {name: fields[name] for name in names}

    @cached_property
    def peeling_field(self) -> Recovery:
        """N θ²/2 over the adhesion energy: what a level span that left the surface would gain."""
        plate, slope = self.plate, ufl.grad(self.plate.w)
        stress = plate.crystal.stress(plate.crystal.strain(plate.v, plate.w))
        return Recovery(Nodal(plate.spaces), ufl.dot(slope, stress * slope) / (2 * self.strength))

    def peeling(self) -> float:
        return self._greatest(owned(self.peeling_field.update()))

    def _greatest(self, values: Array) -> float:
        return largest(self.plate.comm, values[~self.plate.setup.in_margin(self.plate.points)])

    def checks(self) -> list[Check]:
        checks = []
        coarse = "the mesh is too coarse to tell where the sheet touches; raise domain.divisions"
        if (grading := self.plate.grading) or (self.came_down and not self.resolved):
            ratio = self.reach / max(DESCENT * self.stride, self.rest)
            # A graded mesh has its longest reach when the sheet is near its place already.
            ratio, limit = (grading.grasp, 0.5) if grading else (ratio, 0.3)
            checks.append(Check("reach of the adhesion / relief", ratio, limit, coarse))
        if self.plate.regime is Regime.PARTIAL:
            zone = self.plate.spaces.weights * (self.released() % 1 > 0) * self.widened
            part, whole = self.plate.comm.allreduce(np.array([zone @ self.on_wall(), zone.sum()]))
            folds = (
                "the sheet is so slack that it wraps the walls in folds, which no mesh resolves; "
                "use its height, but not its strain or B, or round the substrate's edges more"
            )
            return [*checks, Check(ON_WALL, float(part / (whole + 1e-300)), 0.5, folds)]
        lifts = "the sheet lifts off the substrate"
        checks.append(Check("gap / adhesion_distance", self.opening(), LIFTED, lifts))
        if self.spec.placement == "pressed":
            metastable = (
                "the pressed state may be only metastable, since a real sheet could peel from "
                'these slopes; compare with substrate.placement = "lowered"'
            )
            checks.append(Check("peeling energy / adhesion", self.peeling(), LINES, metastable))
        return checks

    def contact(self) -> Array:
        return self.gap() - self.rest < TOUCHING * self._present_reach

    @property
    def _present_reach(self) -> float:
        return self.reach if self.widened else TRUE_REACH * self.rest

    def fields(self) -> dict[str, Array]:
        return {"gap_nm": self.gap() * self.plate.scales.height, "contact": self.contact()}

    def summary(self) -> dict[str, Any]:
        return {"placement": self.spec.placement, "contact_fraction": self.touching()}


def adhesion_of(plate: PlateView) -> Adhesion:
    """The support of a plate that is known to lie on a substrate."""
    assert isinstance(plate.support, Adhesion)
    return plate.support

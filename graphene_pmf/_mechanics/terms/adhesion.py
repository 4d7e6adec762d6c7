"""The substrate, which attracts the sheet and holds it up."""

from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx import fem

from ... import forms
from ..._case.loads import Loads
from ..._case.scales import contact_stiffness
from ..._parallel import together
from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import assign, largest, owned
from .base import Check, EnergyTerm, Step

if TYPE_CHECKING:
    from ..diagnostics import Diagnosis
    from ..plate import DiscretePlate

LIFTED = 3 ** (1 / 6)  # of s*: the gap at which the adhesion pulls hardest
# A flake with only free edges slides on a substrate without friction. This spring, in units of
# C/L², keeps it in place and changes its strain by about 1e-4.
_TETHER = 1e-3


class Adhesion(EnergyTerm):
    """The plate's `support` on a substrate; `Suspension` explains the members that both have.

    It is integrated at the nodes, since a polynomial cannot follow a curved substrate to within
    the gap anywhere else. An edge is held in the plane only, and rests where the adhesion puts it.
    """

    held = 2
    hinged = ("simply-supported", "free", "clamped")

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.case.substrate is not None

    def __init__(self, plate: "DiscretePlate") -> None:
        super().__init__(plate)
        assert plate.setup.case.substrate is not None
        self.spec, self.dx = plate.setup.case.substrate, plate.spaces.dx_nodes
        self.rest = self.spec.adhesion_distance / plate.scales.height
        self.rest_gap = plate.constant(self.rest)
        self._surface, self.strength = plate.input("surface", 3), plate.input("adhesion")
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
        plate = self.plate
        total = self.strength * forms.lennard_jones(self.separation, self.rest_gap) * self.dx
        if plate.spaces.region.conditions == {"free"}:
            total += _TETHER / 2 * ufl.dot(plate.v, plate.v) * plate.spaces.dx
        return total

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        factor = loads._at("adhesion", points) if loads.adhesion else np.ones(len(points))
        return {"adhesion": factor * self.spec.adhesion_energy / self.plate.scales.energy}

    def under(self, loads: Loads, points: Array) -> Array:
        """The surface (nodes, 6) under the nodes that started at `points`, in nm. Local."""
        return (
            loads._at("surface", self.plate.displaced(points), 6) * self.plate.scales.surface_units
        )

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        return loads._scaled(fraction, "surface")

    def follow(self) -> None:
        plate = self.plate
        with together(plate.comm):
            surface = self.under(plate.loads, plate.points)
        assign(self._surface, surface[:, :3])
        assign(self._frozen, np.hstack([surface[:, 3:], plate.slide()]))

    def surface(self) -> Array:
        """The substrate's z, z_x and z_y (nodes, 3) under the displaced nodes."""
        return owned(self._surface).reshape(-1, 3)

    def gap(self) -> Array:
        return self.plate.displacement()[:, 2] - self.surface()[:, 0]

    def stiffness(self) -> tuple[Array, Array]:
        """J0 J″ at the nodes: at their present gap, and at the bottom of the well."""
        ratio, scale = (self.rest / self.gap()) ** 2, owned(self.strength) / self.rest**2
        return scale * (24 * ratio**5 - 8 * ratio**2), 16 * scale

    def tilt(self) -> float:
        return largest(self.plate.comm, abs(self.surface()[:, 1:]))

    def step(self, change: Array) -> Step:
        """The step is straight in v and the gap, and can never close the gap.

        A step that is straight in w would leave a curved substrate at once, since on a micrometre
        cell the sheet slides by a hundred gaps.
        """
        gap, slope = self.gap(), self.surface()[:, 1:]
        opening = change[:, 2] - self.plate.scales.strain * np.sum(slope * change[:, :2], axis=1)

        def deflection(fraction: float) -> Array:
            return self.surface()[:, 0] + gap + np.clip(fraction * opening, -0.2 * gap, 0.3 * gap)

        return Step(largest(self.plate.comm, abs(opening) / gap), 1.0, deflection)

    def damping(self, trial: Any, test: Any) -> ufl.Form:
        """A stiffer contact, and a spring against sliding."""
        (dv, dw, _), (tv, tw, _), slope = trial, test, self.plate.epsilon * self._slope
        closing = (dw - ufl.dot(slope, dv)) * (tw - ufl.dot(slope, tv))
        return (16 * self.strength / self.rest_gap**2 * closing + ufl.dot(dv, tv)) * self.dx

    def damping_range(self) -> tuple[float, float]:
        return 0.0, 1e-3

    def opening(self) -> float:
        """The widest gap outside a scan's margin, in units of s*."""
        trusted = ~self.plate.setup.in_margin(self.plate.points)
        return largest(self.plate.comm, self.gap()[trusted] / self.rest)

    def checks(self, diagnosis: "Diagnosis") -> list[Check]:
        plate, sheet, checks = self.plate, self.plate.scales.sheet, []
        if plate.spaces.region.conditions == {"free"}:
            slid = plate.scales.strain * largest(plate.comm, abs(plate.slide()))
            warning = "the flake has slid, since the substrate has no friction; clamp an edge"
            checks.append(Check("slide / size", slid, 0.05, warning))
        buckling = 2 * (sheet.bending_modulus * contact_stiffness(self.spec)) ** 0.5
        compression = diagnosis.greatest("compression") * sheet.stretching_modulus / buckling
        lifts = "the sheet lifts off the substrate"
        wrinkles = "the sheet would wrinkle, on a scale that the mesh may not resolve"
        return [
            *checks,
            Check("gap / adhesion_distance", self.opening(), LIFTED, lifts),
            Check("compression / wrinkling stress", compression, 1, wrinkles),
        ]

    def fields(self) -> dict[str, Array]:
        return {"gap_nm": self.gap() * self.plate.scales.height}

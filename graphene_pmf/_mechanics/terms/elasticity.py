"""The sheet's own energy: stretching and bending."""

from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx import fem

from ... import forms
from ..._case.loads import Loads
from ..._types import Array
from ...forms._wrinkling import wrinkling_relief, wrinkling_strain
from ..arrays import assign, largest, owned
from ..discretisations.recovery import Nodal, Recovery
from .base import EnergyTerm, Regime, Step

if TYPE_CHECKING:
    from ..plate import DiscretePlate

# Nodes to the shortest wrinkle that is followed. Where the mesh resolves the true adhesion, all
# that it can show are. In partial contact elsewhere, following them one by one takes too long.
# Cubic elements need half as many as linear ones.
_PER_WRINKLE = {"suspended": 12, "resolved": 4, "widened": 24}
_KEPT = 1e-4  # of the stiffness, in a wrinkled sheet, or else nothing would decide where it lies
_DAMPING = 0.02  # of the stiffness
_WRINKLED = 1e-5  # a strain in wrinkles that is worth marking
_SLIGHT = 0.05  # of the largest shear stress: a compression that may be the mesh's error


class Stretching(EnergyTerm):
    """The membrane energy, with the displacement that a flake's edges impose."""

    def __init__(self, plate: "DiscretePlate") -> None:
        super().__init__(plate)
        # The most compression that each cell bears. It must be constant in the cell: under a rule
        # with one point, FFCx takes every function in the form to be so, for the other rules too.
        self.cap = fem.Function(plate.spaces.space(1, 0, broken=True))
        self.mean_strain = forms.strain(plate.v, plate.w) + plate.prestrain
        self._dx = plate.spaces.measure("dx", plate.spaces.strain_quadrature)

    def energy(self) -> ufl.Form:
        eps, nu = self.mean_strain, self.plate.nu
        density = ufl.inner(forms.stress(eps, nu), eps) / 2
        if self.plate.regime is not Regime.SMOOTH:
            density -= self.plate.constant(1 - _KEPT) * wrinkling_relief(eps, nu, self.cap)
        return density * self._dx

    def strain(self) -> Any:
        """The strain of the lattice, which is what electrons see."""
        if self.plate.regime is Regime.SMOOTH:
            return self.mean_strain
        return self.mean_strain + wrinkling_strain(self.mean_strain, self.plate.nu, self.cap)

    @property
    def bearable(self) -> float:
        """The compression at which the shortest wrinkle that is followed forms in a free sheet."""
        plate, adhesion = self.plate, self.plate.adhesion
        kind = "suspended" if not adhesion else "resolved" if adhesion.resolved else "widened"
        nodes = _PER_WRINKLE[kind] / min(plate.spaces.degree, 1 if adhesion else 2)
        return float(plate.kappa.value) * (2 * np.pi / (nodes * plate.spaces.spacing)) ** 2

    def take_contact(self) -> None:
        """A cell bears more if all of its nodes are stuck to the substrate."""
        spaces, adhesion = self.plate.spaces, self.plate.adhesion
        bearable = fem.Function(spaces.nodes)
        if adhesion:
            assign(bearable, adhesion.bearable() * adhesion.stuck)
        self.cap.x.array[:] = self.bearable + bearable.x.array[spaces.nodes.dofmap.list].min(axis=1)

    def damping(self, trial: Any, test: Any) -> ufl.Form:
        """Some of the stiffness that wrinkles take away."""
        if self.plate.regime is Regime.SMOOTH:
            return ufl.Form([])
        slope = ufl.grad(self.plate.w)
        first, second = (
            ufl.sym(ufl.grad(v) + ufl.outer(slope, ufl.grad(w))) for v, w, _ in (trial, test)
        )
        return self.plate.constant(_DAMPING) * ufl.inner(first, second) * self._dx

    def unresolved(self) -> Array | None:
        """The nodes at which there are wrinkles finer than the mesh."""
        plate = self.plate
        if plate.regime is not Regime.SMOOTH:
            shed = ufl.tr(self.strain() - self.mean_strain) * plate.epsilon
            return owned(Recovery(Nodal(plate.spaces), shed).update()) > _WRINKLED
        if plate.setup.case.substrate:
            return None  # adhesion has a check of its own, and a measured sheet shows its wrinkles
        stress = forms.stress(self.mean_strain, plate.nu)
        parts = ufl.as_vector([stress[0, 0], stress[1, 1], stress[0, 1]])
        xx, yy, xy = owned(Recovery(Nodal(plate.spaces), parts).update()).reshape(-1, 3).T
        shear = np.hypot((xx - yy) / 2, xy)
        return shear - (xx + yy) / 2 > max(self.bearable, _SLIGHT * largest(plate.comm, shear))

    def fields(self) -> dict[str, Array]:
        wrinkled = self.unresolved()
        return (
            {"wrinkled": wrinkled}
            if wrinkled is not None and largest(self.plate.comm, wrinkled)
            else {}
        )

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        if "edge" not in self.plate.inputs:
            return {}
        return {"edge": loads._at("edge_displacement", points, 2) / self.plate.scales.slide}

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        return loads._scaled(fraction, "edge_displacement")

    def typical_strain(self) -> float:
        """That of the in-plane displacement and the prestrain, very roughly."""
        scales = self.plate.scales
        given = max(map(abs, scales.sheet.prestrain)) / scales.strain
        return largest(self.plate.comm, abs(self.plate.slide())) + given

    def step(self, change: Array) -> Step:
        plate = self.plate
        typical = self.typical_strain() + 0.01 * plate.support.tilt() ** 2
        return Step(largest(plate.comm, abs(change[:, :2])) / (typical + 1e-9))


class Bending(EnergyTerm):
    """The bending energy, in the mixed form that the element gives it."""

    def energy(self) -> ufl.Form:
        return self.moved(None)

    def moved(self, shift: Any) -> ufl.Form:
        plate = self.plate
        return plate.spaces.bending(
            plate.state, plate.kappa, plate.sigma, plate.support.hinged, shift
        )

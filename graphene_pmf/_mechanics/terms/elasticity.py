"""The sheet's own energy: stretching and bending."""

from typing import Any

import ufl
from dolfinx import fem

from ..._case.loads import Loads
from ..._setup.prepared import PreparedCase
from ..._surfaces.laws import mohr_circle
from ..._types import Array
from ..arrays import assign, largest, owned
from ..discretisations.recovery import Nodal, Recovery
from ..view import PlateView, Regime
from .base import EnergyTerm, Guide, Step

_DAMPING = 0.02  # of the stiffness
_WRINKLED = 1e-5  # a strain in wrinkles that is worth marking
_SLIGHT = 0.05  # of the largest shear stress: a compression that may be the mesh's error


class Stretching(Guide):
    """The membrane energy, with the displacement that a flake's edges impose."""

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return True

    def __init__(self, plate: PlateView) -> None:
        super().__init__(plate)
        self.inputs = ("edge",) if "edge" in plate.inputs else ()
        # The most compression that each cell bears. It must be constant in the cell: under a rule
        # with one point, FFCx takes every function in the form to be so, for the other rules too.
        self.cap = fem.Function(plate.spaces.space(1, 0, broken=True))
        self.mean_strain = plate.crystal.strain(plate.v, plate.w)
        self._dx = plate.spaces.measure("dx", plate.spaces.strain_quadrature)

    def energy(self) -> ufl.Form:
        cap = None if self.plate.regime is Regime.SMOOTH else self.cap
        return self.plate.crystal.energy(self.mean_strain, cap) * self._dx

    def strain(self) -> Any:
        """The strain of the lattice, which is what electrons see."""
        if self.plate.regime is Regime.SMOOTH:
            return self.mean_strain
        return self.plate.crystal.without_wrinkles(self.mean_strain, self.cap)

    def take_contact(self) -> None:
        """A cell bears more if all of its nodes are stuck to the substrate."""
        plate, nodes = self.plate, self.plate.spaces.nodes
        if plate.regime is Regime.SMOOTH:
            return
        further = fem.Function(nodes)
        assign(further, plate.support.bearable())
        self.cap.x.array[:] = plate.bearable() + further.x.array[nodes.dofmap.list].min(axis=1)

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
        stress = plate.crystal.stress(self.mean_strain)
        parts = ufl.as_vector([stress[0, 0], stress[1, 1], stress[0, 1]])
        nodal = owned(Recovery(Nodal(plate.spaces), parts).update()).reshape(-1, 3)
        mean, shear = mohr_circle(nodal.T)
        return shear - mean > max(plate.bearable(), _SLIGHT * largest(plate.comm, shear))

    def fields(self) -> dict[str, Array]:
        wrinkled = self.unresolved()
        anywhere = wrinkled is not None and largest(self.plate.comm, wrinkled)
        return {"wrinkled": wrinkled} if anywhere else {}  # type: ignore[dict-item]

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        slide = self.plate.scales.slide
        return {name: loads._at("edge_displacement", points, 2) / slide for name in self.inputs}

    def step(self, change: Array) -> Step:
        plate = self.plate
        typical = plate.typical_strain() + 0.01 * plate.support.tilt() ** 2
        return Step(largest(plate.comm, abs(change[:, :2])) / (typical + 1e-9))


class Bending(EnergyTerm):
    """The bending energy, in the mixed form that the element gives it."""

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return True

    def energy(self, shift: Any = None) -> ufl.Form:
        """Given a `shift` of the mesh, it is the change that this makes in the residual."""
        plate, hinged = self.plate, self.plate.support.hinged
        return plate.spaces.bending(plate.state, plate.kappa, plate.sigma, hinged, shift)

"""The sheet's own energy: stretching and bending."""

from typing import Any

import ufl

from ... import forms
from ..._case.loads import Loads
from ..._types import Array
from ..arrays import largest
from .base import EnergyTerm, Step


class Stretching(EnergyTerm):
    """The membrane energy, with the displacement that a flake's edges impose."""

    def energy(self) -> ufl.Form:
        plate = self.plate
        return forms.membrane_energy(plate.v, plate.w, plate.nu) * plate.spaces.dx

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        if "edge" not in self.plate.inputs:
            return {}
        return {"edge": loads._at("edge_displacement", points, 2) / self.plate.scales.slide}

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        return loads._scaled(fraction, "edge_displacement")

    def step(self, change: Array) -> Step:
        plate = self.plate
        typical = largest(plate.comm, abs(plate.slide())) + 0.01 * plate.support.tilt() ** 2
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

"""Pressure towards −z: the uniform one, and that of a tip or a user's control."""

import ufl

from ..._case.loads import Loads
from ..._types import Array
from ..arrays import largest, owned
from .base import EnergyTerm


class Pressure(EnergyTerm):
    inputs = ("pressure",)

    def energy(self) -> ufl.Form:
        return self.plate.inputs["pressure"] * self.plate.w * self.plate.support.dx

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        pascals = loads.pressure + loads._at("local_pressure", points)
        return {"pressure": pascals / self.plate.scales.pressure}

    def pressing(self) -> float:
        return largest(self.plate.comm, abs(owned(self.plate.inputs["pressure"])))

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        return loads._scaled(fraction, "pressure", "local_pressure")

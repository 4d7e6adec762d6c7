"""Contacts that pull on a free edge. On a held edge they act through `Loads.edge_displacement`."""

from typing import TYPE_CHECKING

import ufl

from ..._case.loads import Loads
from ..._setup.prepared import PreparedCase
from ..._types import Array
from .base import EnergyTerm

if TYPE_CHECKING:
    from ..plate import DiscretePlate


class Actuators(EnergyTerm):
    """A traction along the edge, and stiff springs where a contact is moved by a displacement."""

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return bool(setup.case.actuators)

    def __init__(self, plate: "DiscretePlate") -> None:
        super().__init__(plate)
        self._traction, self._grip = plate.input("traction", 2), plate.input("grip")

    def energy(self) -> ufl.Form:
        v, spaces = self.plate.v, self.plate.spaces
        # Interpolation could take the springs' stiffness below zero beside a contact.
        density = abs(self._grip) / 2 * ufl.dot(v, v) - ufl.dot(self._traction, v)
        return density * spaces.measure("ds", 3 * spaces.degree)

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        scales, pulls = self.plate.scales, loads._further["actuators"](points)
        stiffness = scales.sheet.stretching_modulus
        share = loads._further.get("actuator_share", 1.0)
        traction = share * pulls[:, :2] / (stiffness * scales.strain)
        return {"traction": traction, "grip": pulls[:, 2] * scales.length / stiffness}

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        return loads._with(actuator_share=fraction)

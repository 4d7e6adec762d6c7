"""What keeps a sheet in place on a substrate without friction."""

from typing import TYPE_CHECKING

import numpy as np
import ufl
from dolfinx import fem

from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import assign, largest, owned
from .base import Check, Coupling, EnergyTerm

if TYPE_CHECKING:
    from ..diagnostics import Diagnosis
    from ..plate import DiscretePlate

# Springs, in units of C/L². The first acts everywhere, and changes the strain by about 1e-4.
_TETHER, _ON_THE_MEAN = 1e-3, 100


class Anchor(EnergyTerm):
    """A flake with only free edges is tethered. A periodic cell is pinned at its corner.

    But where the adhesion is widened, the nodes catch a little on the contact line, and a pin would
    take up that force in one point. There the mean displacement of the stuck nodes is held instead.
    """

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.flake is None or setup.flake.conditions == {"free"}

    def __init__(self, plate: "DiscretePlate") -> None:
        super().__init__(plate)
        self._grip = fem.Function(plate.spaces.nodes)  # the weight of each node in the mean
        self._force = [plate.constant(0), plate.constant(0)]

    def energy(self) -> ufl.Form:
        plate = self.plate
        tether = _TETHER / 2 * ufl.dot(plate.v, plate.v)
        if plate.unpinned:
            return (
                tether + self._grip * ufl.dot(ufl.as_vector(self._force), plate.v)
            ) * plate.spaces.dx_nodes
        return tether * plate.spaces.dx if plate.setup.flake else ufl.Form([])

    def take_contact(self) -> None:
        if self.plate.unpinned and self.plate.adhesion:
            stuck = self.plate.adhesion.stuck + 1e-9
            assign(self._grip, stuck / self.plate.comm.allreduce(self.plate.spaces.weights @ stuck))

    def _weights(self) -> Array:
        return owned(self._grip) * self.plate.spaces.weights

    def settle(self) -> None:
        if self.plate.unpinned:
            means = self.plate.comm.allreduce(self._weights() @ self.plate.slide())
            for force, mean in zip(self._force, means, strict=True):
                force.value = _ON_THE_MEAN * mean

    def couplings(self) -> list[Coupling]:
        plate, found = self.plate, []
        for axis, force in enumerate(self._force) if plate.unpinned else ():
            vector = np.zeros_like(owned(plate.state))
            vector[plate.spaces.displacement_dofs[:, axis]] = self._weights()
            found.append(
                Coupling(-(float(force.value) ** 2) / _ON_THE_MEAN / 2, _ON_THE_MEAN, vector)
            )
        return found

    def checks(self, diagnosis: "Diagnosis") -> list[Check]:
        slid = self.plate.scales.strain * largest(self.plate.comm, abs(self.plate.slide()))
        warning = "the flake has slid, since the substrate has no friction; clamp an edge"
        return [Check("slide / size", slid, 0.05, warning)] if self.plate.setup.flake else []

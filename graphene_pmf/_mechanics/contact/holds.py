"""Springs against the motions that cost nothing: of a free flake, of a cell, and of its buckles."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import assemble_vector, assign, highest, largest, owned
from ..compiling import compiled
from ..terms.base import Check, Coupled, Coupling, EnergyTerm
from ..terms.friction import Friction
from ..view import PlateView, Regime
from .adhesion import adhesion_of

TETHER = 1e-3  # a spring under every point, in units of C/L². It changes the strain by about 1e-4
_ON_THE_MEAN = 100  # a spring, in units of C/L²
_STIFF = 1e8  # of Γ/s*²: so much that the mesh's own pull on a buckle gives a negligible step
_LEVEL = 1e-12  # a squared slope that is only round-off


class Tether(EnergyTerm):
    """A weak spring under a flake that has only free edges. Friction takes its place, if any."""

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.domain.conditions == {"free"}

    def energy(self) -> ufl.Form:
        if Friction.acts(self.plate.setup):
            return ufl.Form([])
        return TETHER / 2 * ufl.dot(self.plate.v, self.plate.v) * self.plate.spaces.dx

    def checks(self) -> list[Check]:
        slid = self.plate.scales.strain * largest(self.plate.comm, abs(self.plate.slide()))
        warning = "the flake has slid; clamp an edge, or hold it with substrate.shear_strength"
        return [Check("slide / size", slid, 0.05, warning)]


class Anchor(Coupled):
    """It holds the mean displacement of a cell's stuck nodes, while the adhesion is widened.

    The nodes then catch a little on the contact line, and a pin would take up that force in one
    point. Friction needs neither.
    """

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return not setup.domain.conditions and not Friction.acts(setup)

    def __init__(self, plate: PlateView) -> None:
        super().__init__(plate)
        self._grip = fem.Function(plate.spaces.nodes)  # the weight of each node in the mean
        self._force = [plate.constant(0), plate.constant(0)]

    def energy(self) -> ufl.Form:
        if not self.plate.support.widened:
            return ufl.Form([])
        v, force = self.plate.v, ufl.as_vector(self._force)
        density = TETHER / 2 * ufl.dot(v, v) + self._grip * ufl.dot(force, v)
        return density * self.plate.spaces.dx_nodes

    def take_contact(self) -> None:
        if self.plate.support.widened:
            stuck = adhesion_of(self.plate).stuck[0] + 1e-9
            assign(self._grip, stuck / self.plate.comm.allreduce(self.plate.spaces.weights @ stuck))

    def _weights(self) -> Array:
        return owned(self._grip) * self.plate.spaces.weights

    def settle(self) -> None:
        if self.plate.support.widened:
            means = self.plate.comm.allreduce(self._weights() @ self.plate.slide())
            for force, mean in zip(self._force, means, strict=True):
                force.value = _ON_THE_MEAN * mean

    def couplings(self) -> list[Coupling]:
        plate, found = self.plate, []
        for axis, force in enumerate(self._force) if plate.support.widened else ():
            vector = np.zeros_like(owned(plate.state))
            vector[plate.spaces.displacement_dofs[:, axis]] = self._weights()
            energy = -(float(force.value) ** 2) / _ON_THE_MEAN / 2
            found.append(Coupling(energy, _ON_THE_MEAN, vector))
        return found


class Drift(Coupled):
    """A spring that is in the Jacobian alone, so that no step of Newton's method moves the pattern.

    Moving it costs nothing on a flat substrate, or along a trench. The Jacobian is then singular,
    and the pattern would creep on for ever.
    """

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return not setup.domain.conditions and not setup.measured

    @cached_property
    def _shifts(self) -> list[fem.Form]:
        """How far a change of w moves the pattern along x and along y, times its mean slope²."""
        plate, spaces = self.plate, self.plate.spaces
        w = spaces.split(ufl.TestFunction(spaces.state))[1]
        return [compiled(plate.w.dx(axis) * w * spaces.dx) for axis in (0, 1)]

    def _free_directions(self) -> Array:
        """The directions (count, 2) along which neither the surface nor any load varies."""
        comm, inputs = self.plate.comm, {name: owned(f) for name, f in self.plate.inputs.items()}
        slopes = inputs.pop("surface").reshape(-1, 3)[:, 1:]
        if any(highest(comm, values) > -highest(comm, -values) for values in inputs.values()):
            return np.empty((0, 2))
        squares, directions = np.linalg.eigh(comm.allreduce(slopes.T @ slopes))
        return directions.T[squares <= _LEVEL * squares[1]]

    def couplings(self) -> list[Coupling]:
        plate = self.plate
        if plate.regime is not Regime.PARTIAL or not len(directions := self._free_directions()):
            return []
        shifts = np.array([assemble_vector(form) for form in self._shifts])
        nodal = shifts[:, plate.spaces.displacement_dofs[:, 2]]
        square = plate.comm.allreduce(np.sum(nodal**2 / plate.spaces.weights)) + _LEVEL
        contact = highest(plate.comm, owned(plate.inputs["adhesion"])) / plate.support.rest**2
        return [Coupling(0.0, _STIFF * contact / square, shift) for shift in directions @ shifts]

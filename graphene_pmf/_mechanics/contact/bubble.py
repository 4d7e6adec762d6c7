"""Gas or liquid that is trapped under the sheet. Adhesion sets its rim."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import assemble_vector, assign, largest
from ..compiling import compiled
from ..terms.base import Check, Coupled, Coupling
from ..view import PlateView, Regime
from .adhesion import adhesion_of

_LIQUID = 1000  # a liquid's bulk modulus over the bubble's pressure, which makes it incompressible
# Friction keeps a real bubble where it is, but here it would wander from node to node. A spring
# holds its centre, with this stiffness in units of p V / R².
_HELD = 10


class Bubble(Coupled):
    """Its energy is a function of the whole volume under the sheet, so it is not an integral."""

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.case.bubble is not None

    def __init__(self, plate: PlateView) -> None:
        super().__init__(plate)
        setup, scales, self._adhesion = plate.setup, plate.scales, adhesion_of(plate)
        assert setup.case.bubble is not None
        self._spec, self._unit = setup.case.bubble, scales.length**2 * scales.height
        self._radius, self._height, pascals = setup.bubble_size()
        self._given = self._spec.volume / self._unit
        self._modulus = _LIQUID * pascals / scales.pressure
        self._pressure, self._volume = plate.constant(0), self._given
        self._volume_change: Any = None
        self._offsets = setup.frame.shortest(plate.points - setup.bubble_centre()) / self._radius
        self._arms = self._offsets * (np.hypot(*self._offsets.T) < 2)[:, None]
        self._spring = _HELD * pascals / scales.pressure / self._given
        self._moments, self._push = np.zeros(2), fem.Function(plate.spaces.nodes)

    def energy(self) -> ufl.Form:
        if self.plate.regime is not Regime.PARTIAL:
            return ufl.Form([])
        return self._opening(self._push - self._pressure)

    def _opening(self, factor: Any = 1) -> ufl.Form:
        return factor * (self._adhesion.separation - self._adhesion.rest_gap) * self._adhesion.dx

    def lift(self) -> Array:
        """A cap with about the right size and the right volume, to start from."""
        plate, cap = self.plate, np.maximum(1 - np.sum(self._offsets**2, axis=1), 0)
        volume = np.pi / 2 * self._radius**2 * self._height / self._unit
        return cap * volume / max(plate.comm.allreduce(plate.spaces.weights @ cap), 1e-300)

    def _law(self) -> tuple[float, float, float]:
        """The energy, the pressure and the stiffness: Hooke's for a liquid, Boyle's for a gas."""
        volume, given = self._volume, self._given
        if self._spec.pressure is None:
            pressure = self._modulus * (1 - volume / given)
            return pressure * (given - volume) / 2, pressure, self._modulus / given
        amount = self._spec.pressure / self.plate.scales.pressure * given
        volume = max(volume, 1e-30)
        return -amount * np.log(volume / given), amount / volume, amount / volume**2

    def settle(self) -> None:
        plate = self.plate
        opening = self._adhesion.gap() - self._adhesion.rest
        self._volume = plate.comm.allreduce(plate.spaces.weights @ opening)
        self._pressure.value = self._law()[1]
        self._moments = plate.comm.allreduce(plate.spaces.weights * opening @ self._arms)
        assign(self._push, self._spring * self._arms @ self._moments)

    def couplings(self) -> list[Coupling]:
        if self.plate.regime is not Regime.PARTIAL:
            return []
        if self._volume_change is None:
            self._volume_change = compiled(ufl.derivative(self._opening(), self.plate.state))
        energy, pressure, stiffness = self._law()
        change = assemble_vector(self._volume_change)
        change[self.plate.fixed_dofs] = 0
        found = [Coupling(energy + pressure * self._volume, stiffness, change)]
        for moment, arm in zip(self._moments, self._arms.T, strict=True):
            vector = change.copy()
            vector[self.plate.spaces.displacement_dofs] *= arm[:, None]
            found.append(Coupling(-self._spring * moment**2 / 2, self._spring, vector))
        return found

    def summary(self) -> dict[str, Any]:
        plate, scales = self.plate, self.plate.scales
        area = plate.comm.allreduce(plate.spaces.weights.sum()) * (1 - self._adhesion.touching())
        # The height counts from the surface around the bubble, also over a cavity, where it may
        # be negative.
        around, rest = plate.spaces.weights * self._adhesion.contact(), self._adhesion.rest
        sums = plate.comm.allreduce(np.array([around @ self._adhesion.lying(rest), around.sum()]))
        rise = plate.displacement()[~self._adhesion.contact(), 2] - sums[0] / max(sums[1], 1e-300)
        above, below = largest(plate.comm, rise), largest(plate.comm, -rise)
        found = {
            "radius_nm": scales.length * float(area / np.pi) ** 0.5,
            "height_nm": scales.height * (above if above >= below else -below),
            "volume_nm3": self._unit * self._volume,
            "pressure_Pa": scales.pressure * self._law()[1],
        }
        return {"bubble": found}

    def checks(self) -> list[Check]:
        spread = self.summary()["bubble"]["radius_nm"] / self._radius
        leaks = (
            "the bubble has spread to other gaps under the sheet, which the model lets it fill; "
            "use a substrate that the sheet lines, or a larger bubble.volume"
        )
        return [Check("bubble radius / expected", spread, 1.5, leaks)]

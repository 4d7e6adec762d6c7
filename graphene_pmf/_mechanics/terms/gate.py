"""The electrostatic pull of a gate and its electrodes, as between parallel plates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import ufl

from ..._case.loads import Loads
from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..._units import PERMITTIVITY
from ..arrays import highest, largest, owned
from .base import Check, EnergyTerm, Snapped, Step

if TYPE_CHECKING:
    from ..diagnostics import Diagnosis
    from ..plate import DiscretePlate

_STRIDE = 0.15  # of the gap that is left: a longer step could jump past the stable state
_PULLED_IN = 0.15  # of the gap; no state is stable with less than about 0.3 of it left


class Gate(EnergyTerm):
    """−ε0 V² / (2 gap), where V may vary along the sheet."""

    inputs = ("gate",)  # ε0 V² / 2

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.case.gate is not None

    def __init__(self, plate: "DiscretePlate") -> None:
        super().__init__(plate)
        assert plate.setup.case.gate is not None
        self._nm = plate.setup.case.gate.distance
        self._distance = self._nm / plate.scales.height

    def energy(self) -> ufl.Form:
        plate = self.plate
        distance = plate.constant(self._distance)
        # Counted from the flat sheet, or its constant part would swamp the rest in rounding.
        return plate.inputs["gate"] * plate.w / (distance * (distance + plate.w)) * plate.support.dx

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        scales, volts = self.plate.scales, self._volts(loads, points)
        return {"gate": PERMITTIVITY / 2 * (volts / (1e-9 * scales.height)) ** 2 / scales.pressure}

    def _volts(self, loads: Loads, points: Array) -> Array:
        further = loads._further
        pattern = (
            further["electrodes"](points) if "electrodes" in further else np.zeros(len(points))
        )
        return further.get("gate_share", 1.0) * (further["gate"] + pattern)

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        return loads._with(gate_share=fraction)

    def _gap(self) -> Array:
        return self._distance + self.plate.displacement()[:, 2]

    def pressing(self) -> float:
        return largest(self.plate.comm, owned(self.plate.inputs["gate"]) / self._gap() ** 2)

    def step(self, change: Array) -> Step:
        comm, gap = self.plate.comm, self._gap()
        if largest(comm, gap < _PULLED_IN * self._distance):
            volts = largest(comm, abs(self._volts(self.plate.loads, self.plate.points)))
            raise Snapped(f"pull-in: the sheet falls onto the gate at {volts:.4g} V or less", self)
        return Step(longest=min(1.0, _STRIDE / (largest(comm, -change[:, 2] / gap) + 1e-300)))

    def limit(self, loads: Loads, fraction: float) -> str:
        case = self.plate.setup.case
        if fraction < 1e-5:
            return "pull-in at 0 V: the other loads alone take the sheet down to the gate"
        volts = max(map(abs, [loads._further["gate"], *(part.voltage for part in case.electrodes)]))
        which = "with every voltage lowered in proportion" if case.electrodes else "on the gate"
        return (
            f"pull-in at {fraction * volts:.4g} V {which}: at {volts:.4g} V the sheet falls "
            "onto it. Lower the voltage, or raise gate.distance or sheet.prestrain"
        )

    def summary(self) -> dict[str, Any]:
        least = -highest(self.plate.comm, -self._gap())
        return {"gate_gap_nm": least * self.plate.scales.height}

    def checks(self, diagnosis: "Diagnosis") -> list[Check]:
        setup = self.plate.setup
        widths = [setup.frame.sides.min() if setup.flake else np.inf]
        widths += [min(part.length, part.width) for part in setup.case.electrodes]
        warning = (
            "the gate is too far for the parallel-plate law, against the width of the sheet or of "
            "an electrode; fringing fields change the pull"
        )
        return [Check("gate distance / width", self._nm / min(widths), 0.5, warning)]

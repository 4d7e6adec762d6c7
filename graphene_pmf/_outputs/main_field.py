"""The fields that a result's headline and figures show, which depend on the crystal."""

from typing import NamedTuple

import numpy as np

from .._case.observables import OBSERVABLES
from .._types import Array
from .nodes import marked
from .result import Result


class MainField(NamedTuple):
    name: str  # in the result's fields
    observable: str
    title: str
    label: str
    unit: str
    factor: float  # from the stored unit to `unit`
    derivative: bool = True  # of the strain, so that it has no limit where the strain jumps

    def values(self, result: Result) -> Array:
        return self.factor * result.fields[self.name]

    def averaged(self, result: Result) -> bool:
        return f"averaged_{self.name}" in result.fields

    def quoted(self, result: Result) -> Array:
        """What is printed and drawn of it, in the stored unit: its local mean, if there is one."""
        return result.fields["averaged_" * self.averaged(result) + self.name]

    def range(self, result: Result) -> list[float]:
        """The lowest and highest quoted value. Only a scan's margin is left out, being made up."""
        values = self.quoted(result)[~marked(result, "margin")]
        return [float(np.min(values)), float(np.max(values))]

    def doubtful(self, result: Result) -> Array:
        """The nodes at which the quoted values lack something, and which figures hatch."""
        lacking = "wrinkled" if self.averaged(result) else "unresolved"
        return marked(result, "margin", *[lacking] * self.derivative)


_GAP, _CHARGE = "band_gap_shift", "piezoelectric_charge"
MAIN_FIELDS = (
    MainField(f"{_GAP}_eV", _GAP, "Shift of the gap", "gap shift", "meV", 1e3, derivative=False),
    MainField(f"{_CHARGE}_C_per_m2", _CHARGE, "Piezoelectric charge", "charge", "µC/m²", 1e6),
    MainField("B_T", "B", "Pseudomagnetic field", "B", "T", 1.0),
)


def main_fields(result: Result) -> list[MainField]:
    """Those of them that the result has, and whose size is known for its crystal."""
    knows = result.case.sheet.knows
    had = [field for field in MAIN_FIELDS if field.name in result.fields]
    return [field for field in had if knows(str(OBSERVABLES[field.observable].needs))] or had


def main_field(result: Result) -> MainField:
    return main_fields(result)[0]

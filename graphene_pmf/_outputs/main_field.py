"""The field that a result's headline and figures show, which depends on the crystal."""

from typing import NamedTuple

from .._types import Array
from .nodes import untrusted
from .result import Result


class MainField(NamedTuple):
    name: str  # in the result's fields
    observable: str
    title: str
    label: str
    unit: str
    factor: float  # from the stored unit to `unit`

    def values(self, result: Result) -> Array:
        return self.factor * result.fields[self.name]

    def trusted(self, result: Result) -> Array:
        """Its values at the nodes where they are reliable; or at all, if there are none."""
        values, left_out = self.values(result), untrusted(result)
        return values if left_out is None or left_out.all() else values[~left_out]


MAIN_FIELDS = (
    MainField("band_gap_shift_eV", "band_gap_shift", "Shift of the gap", "gap shift", "meV", 1e3),
    MainField(
        "piezoelectric_charge_C_per_m2",
        "piezoelectric_charge",
        "Piezoelectric charge",
        "charge",
        "µC/m²",
        1e6,
    ),
    MainField("B_T", "B", "Pseudomagnetic field", "B", "T", 1.0),
)


def main_field(result: Result) -> MainField:
    """The first of them that the result has."""
    return next(field for field in MAIN_FIELDS if field.name in result.fields)

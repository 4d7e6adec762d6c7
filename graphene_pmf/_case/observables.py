"""What a target may be for. `_quantities/` computes each of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._units import FLUX_SCALE


def field_per_strain_gradient(sheet: Any) -> float:
    """ħc/(ae) in T nm."""
    return FLUX_SCALE * sheet.hopping_decay / sheet.bond_length


class Observable(NamedTuple):
    kind: str  # of its unit; see _units.py
    label: str
    # About its size at a strain of 1, from the sheet and the domain's length. A single number, as
    # opposed to a field, has none.
    per_strain: Callable[[Any, float], float] | None = None


OBSERVABLES = {
    "B": Observable("field", "B", lambda sheet, length: field_per_strain_gradient(sheet) / length),
    "deformation_potential": Observable(
        "level", "deformation potential", lambda sheet, _: sheet.deformation_potential
    ),
    "fermi_velocity": Observable(
        "ratio", "Fermi velocity (relative)", lambda sheet, _: sheet.hopping_decay / 2
    ),
    **{
        f"strain_{ij}": Observable("ratio", f"strain {ij}", lambda *_: 1)
        for ij in ("xx", "yy", "xy")
    },
}

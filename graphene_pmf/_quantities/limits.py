"""The penalties that hold the sheet's state within limits."""

from typing import TYPE_CHECKING, Any

import ufl

from .. import forms
from .._mechanics.discretisations.recovery import Nodal, Recovery
from .base import Integral

if TYPE_CHECKING:
    from .simulation import Simulation


class Excess(Integral):
    """stiffness · ∫ (the fraction by which `value`, a function of one field, passes `limit`)²."""

    least_squares = True

    def __init__(
        self, simulation: "Simulation", name: str, value: Any, limit: float, stiffness: float
    ) -> None:
        super().__init__(simulation)
        model, field = self.model, self.partials.fields[name]
        excess, weight = forms.excess(value, model.constant(limit)), model.constant(stiffness)
        first, second = (
            ufl.derivative(excess, field, argument(field.function_space))
            for argument in (ufl.TrialFunction, ufl.TestFunction)
        )
        self.name, self.form = name, weight * excess**2 * model.spaces.dx_nodes
        self.hessian = 2 * weight * first * second * model.spaces.dx_nodes


def penalties(simulation: "Simulation", aims: dict[str, float], stiffness: float) -> list[Excess]:
    """The terms that hold the strain, the gap over s* and the peeling energy near these aims."""
    model, adhesion, found = simulation.model, simulation.model.plate.adhesion, []
    if "max_strain" in aims:
        strain = forms.principal_strain(model.true_strain)
        found.append(Excess(simulation, "strain", strain, aims["max_strain"], stiffness))
    if "gap" in aims and adhesion:
        nodal = Recovery(Nodal(model.spaces), adhesion.separation / adhesion.rest_gap)
        gap = simulation.recovered("gap", nodal)
        found.append(Excess(simulation, "gap", gap, aims["gap"], stiffness))
    if "peeling" in aims and adhesion:
        peeling = simulation.recovered("peeling", adhesion.peeling_field)
        found.append(Excess(simulation, "peeling", peeling, aims["peeling"], stiffness))
    return found

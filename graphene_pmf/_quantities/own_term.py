"""A user's own term of the objective."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import basix.ufl
import ufl

from .base import Integral
from .mismatch import scalar

if TYPE_CHECKING:
    from .simulation import Simulation


class State(NamedTuple):
    """The sheet as UFL expressions. Lengths are in nm, and `ufl.grad` is per domain length."""

    x: Any  # the undeformed position
    v: Any
    w: Any
    strain: Any
    B: Any  # in tesla


class OwnTerm(Integral):
    """The integral of a function of the `State`, which is added to the squared mismatch."""

    def __init__(self, simulation: "Simulation", function: Callable[[State], Any]) -> None:
        super().__init__(simulation)
        model, plate, scales = self.model, self.model.plate, self.model.scales
        state = State(
            model.constant(scales.length) * ufl.SpatialCoordinate(model.spaces.mesh),
            model.constant(scales.slide) * plate.v,
            model.constant(scales.height) * plate.w,
            model.true_strain,
            simulation.recovered("B", model.recovery(model.field)),
        )
        dx = model.spaces.measure("dx", 4 * model.spaces.degree)
        self.form = scalar(function(state), "terms") * dx


def signature(function: Callable[[Any], Any], of_strain: bool) -> str:
    """A digest of what a user's term, or observable of the strain, computes."""
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    shapes = (2,), (2,), (), (2, 2), ()
    elements = (basix.ufl.element("Lagrange", "triangle", 1, shape=shape) for shape in shapes)
    state = State(*(ufl.Coefficient(ufl.FunctionSpace(mesh, element)) for element in elements))
    expression = scalar(function(state.strain if of_strain else state), "terms")
    return ((expression + state.w + state.B) * ufl.dx(mesh)).signature()

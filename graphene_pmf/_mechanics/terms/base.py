"""What a term of the energy has to say. A subclass in this folder is found without being listed."""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import proxy

import ufl

from ..._case.loads import Loads
from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..view import PlateView


class Check(NamedTuple):
    """A number that has to stay below a limit, and what it means if it does not."""

    name: str
    value: float
    limit: float
    warning: str

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


class EnergyTerm:
    """One term, in the plate's dimensionless variables. Only `sample` is not collective.

    A load enters the form through `plate.inputs[name]`, a nodal function that `sample` fills. UFL
    can therefore differentiate the equations with respect to anything that a control changes.
    """

    # The inputs that are proportional to its load, which a path may raise from zero in steps.
    # They are scalars, unless the term has made them with `plate.input`.
    inputs: tuple[str, ...] = ()

    def __init__(self, plate: PlateView) -> None:
        for name in self.inputs:
            plate.input(name)
        self.plate: PlateView = proxy(plate)  # a cycle would keep the mesh alive

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        """Whether the case has this term."""
        return False

    def energy(self) -> ufl.Form:
        return ufl.Form([])

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        """The values of this term's inputs at these nodes, which are in nm."""
        return {}

    def checks(self) -> list[Check]:
        return []

    def summary(self) -> dict[str, Any]:
        """Entries for the result's summary."""
        return {}


class Step(NamedTuple):
    """What a part of the plate makes of a Newton step."""

    size: float = 0.0  # relative to the state; Newton's method ends when every size is tiny
    longest: float = 1.0  # the greatest fraction of the step that may be taken
    deflection: Callable[[float], Array] | None = None  # w after a fraction, if not straight


class Guide(EnergyTerm):
    """A term that also guides Newton's method: the sheet itself, and what holds it.

    A load needs none of this. Every method is collective.
    """

    def step(self, change: Array) -> Step:
        """How the sheet may move by `change`, which is in v and w (nodes, 3)."""
        return Step()

    def damping(self, trial: Any, test: Any) -> ufl.Form:
        """What Newton's method adds, times a factor, to a Jacobian that is not positive."""
        return ufl.Form([])

    def take_contact(self) -> None:
        """Update whatever depends on which nodes touch. That changes only between steps."""

    def forget(self) -> None:
        """Drop whatever it has learnt from earlier steps, so that the Jacobian is the true one."""

    def fields(self) -> dict[str, Array]:
        """Nodal arrays for the result, named with their units."""
        return {}

    def unresolved(self) -> Array | None:
        """The nodes at which the mesh does not resolve what this term does to B."""
        return None


class Coupling(NamedTuple):
    """What the form of a `Coupled` term lacks."""

    energy: float  # to add to the form's
    stiffness: float  # c in the Jacobian's c a aᵀ
    vector: Array  # a, the derivative of the integral


class Coupled(Guide):
    """A term whose form takes numbers from the present state, through NumPy.

    If its energy is a function of whole integrals, which no form can hold, its form has that
    function's tangent. Its residual is then right, and `couplings` has the rest.
    """

    def settle(self) -> None:
        """Take those numbers, after the sheet has moved."""

    def couplings(self) -> list[Coupling]:
        return []

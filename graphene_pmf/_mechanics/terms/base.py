"""What a term of the energy has to say. A subclass in this folder is found without being listed."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import proxy

import ufl

from ..._case.loads import Loads
from ..._setup.prepared import PreparedCase
from ..._types import Array

if TYPE_CHECKING:
    from ..diagnostics import Diagnosis
    from ..plate import DiscretePlate


class Check(NamedTuple):
    """A number that has to stay below a limit, and what it means if it does not."""

    name: str
    value: float
    limit: float
    warning: str

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


class Step(NamedTuple):
    """What a term makes of a Newton step."""

    size: float = 0.0  # relative to the state; Newton's method ends when every size is tiny
    longest: float = 1.0  # the greatest fraction of the step that may be taken
    deflection: Callable[[float], Array] | None = None  # w after a fraction, if not straight


class EnergyTerm:
    """One term, in the plate's dimensionless variables. Only `sample` is not collective.

    A load enters the form through `plate.input(name)`, a nodal function that `sample` fills. UFL
    can therefore differentiate the equations with respect to anything that a control changes.
    """

    def __init__(self, plate: "DiscretePlate") -> None:
        self.plate: DiscretePlate = proxy(plate)  # a cycle would keep the mesh alive

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return True

    def energy(self) -> ufl.Form:
        return ufl.Form([])

    def moved(self, shift: Any) -> ufl.Form:
        """The derivative of this term's residual as the mesh moves by `shift`."""
        energy = self.energy()
        return (
            energy if energy.empty() else self.plate.spaces.moved(energy, self.plate.state, shift)
        )

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        """The values of this term's inputs at these nodes, which are in nm."""
        return {}

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        """The loads with this term's part at a fraction of its full size."""
        return loads

    def follow(self) -> None:
        """Update whatever the form takes from NumPy, after the sheet has moved."""

    def step(self, change: Array) -> Step:
        """How the sheet may move by `change`, which is in v and w (nodes, 3)."""
        return Step()

    def checks(self, diagnosis: "Diagnosis") -> list[Check]:
        return []

    def fields(self) -> dict[str, Array]:
        """Nodal arrays for the result, named with their units."""
        return {}

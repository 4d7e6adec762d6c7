"""What a term of the energy has to say. A subclass in this folder is found without being listed."""

from collections.abc import Callable
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import proxy

import ufl

from ..._case.loads import Loads
from ..._errors import SolveError
from ..._setup.prepared import PreparedCase
from ..._types import Array

if TYPE_CHECKING:
    from ..diagnostics import Diagnosis
    from ..plate import DiscretePlate


class Regime(Enum):
    """How much of what the mesh cannot resolve is modelled. A path chooses it."""

    SMOOTH = "the plain equations"
    WRINKLING = "wrinkles finer than the mesh shed their compression"
    PARTIAL = "so do they, and the sheet may leave the substrate"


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


class Snapped(SolveError):
    """A term's load has no equilibrium beyond some size. The path then looks for that size."""

    def __init__(self, message: str, term: "EnergyTerm | None" = None) -> None:
        super().__init__(message)
        self.term = term


class Coupling(NamedTuple):
    """An energy that is a function of one integral, which no form can hold.

    The term's form has that function's tangent, so its residual is right, and this has the rest.
    """

    energy: float  # to add to the form's
    stiffness: float  # c in the Jacobian's c a aᵀ
    vector: Array  # a, the derivative of the integral


class EnergyTerm:
    """One term, in the plate's dimensionless variables. Only `sample` is not collective.

    A load enters the form through `plate.inputs[name]`, a nodal function that `sample` fills. UFL
    can therefore differentiate the equations with respect to anything that a control changes.
    """

    inputs: tuple[str, ...] = ()  # the names of its scalar inputs

    def __init__(self, plate: "DiscretePlate") -> None:
        for name in self.inputs:
            plate.input(name)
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

    def damping(self, trial: Any, test: Any) -> ufl.Form:
        """What Newton's method adds, times a factor, to a Jacobian that is not positive."""
        return ufl.Form([])

    def couplings(self) -> list[Coupling]:
        return []

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        """The values of this term's inputs at these nodes, which are in nm."""
        return {}

    def ramp(self, loads: Loads, fraction: float) -> Loads:
        """The loads with this term's part at a fraction of its full size."""
        return loads

    def pressing(self) -> float:
        """The largest pressure that it puts on the sheet."""
        return 0.0

    def limit(self, loads: Loads, fraction: float) -> str:
        """What to say if it has `Snapped`, and this fraction of its load is the most that holds."""
        raise NotImplementedError

    def follow(self) -> None:
        """Update whatever the form takes from NumPy, after the sheet has moved."""

    def settle(self) -> None:
        """The same, once every term has followed and w is final."""

    def take_contact(self) -> None:
        """Update whatever depends on which nodes are stuck. That changes only between steps."""

    def step(self, change: Array) -> Step:
        """How the sheet may move by `change`, which is in v and w (nodes, 3)."""
        return Step()

    def checks(self, diagnosis: "Diagnosis") -> list[Check]:
        return []

    def fields(self) -> dict[str, Array]:
        """Nodal arrays for the result, named with their units."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Entries for the result's summary."""
        return {}

    def unresolved(self) -> Array | None:
        """The nodes at which the mesh does not resolve what this term does to B."""
        return None

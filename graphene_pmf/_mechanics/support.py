"""What holds the sheet up, as the rest of the package sees it.

A sheet is suspended, measured, or in contact with a substrate. Solvers, paths and results ask
these questions of all three, and never which of them it is.
"""

import math
from abc import ABC, abstractmethod

import ufl

from .._case.loads import Loads
from .._types import Array
from .discretisations.recovery import Recovery


class Support(ABC):
    """The defaults are those of a sheet without a gap under it. Arrays are at the owned nodes."""

    dx: ufl.Measure  # how loads are integrated
    held = 2  # components of the displacement that a held edge fixes
    hinged: tuple[str, ...] = ("simply-supported", "free", "clamped")  # edges that may turn
    holds_height = False  # whether w is given at every node
    has_gap = False  # whether the sheet lies on a substrate that it could leave
    rest = 0.0  # the gap at rest
    widened = False  # whether the contact line is a zone as wide as some cells
    reach = 0.0  # how far from the substrate the adhesion still pulls
    stride = math.inf  # the most that a free node may move in one step, while it is lowered
    stuck: Array | None = None  # what `revise` has decided; a snapshot keeps it

    # For solvers and paths.

    @property
    def came_down(self) -> bool:
        """Whether this solve has lowered the sheet, rather than laid it down or carried it over."""
        return self.stride < math.inf

    def follow(self) -> None:  # noqa: B027
        """Update whatever its form takes from NumPy, after the sheet has moved. Collective."""

    def revise(self, afresh: bool) -> bool:
        """Decide which nodes are `stuck`, and say whether that has changed. Collective."""
        return False

    @abstractmethod
    def tilt(self) -> float:
        """About the largest slope. Collective."""

    def lying(self, gap: Array | float) -> Array | None:
        """The w of a sheet that lines the surface at this gap; None if there is no surface."""
        return None

    def contact(self) -> Array | bool:
        """Which nodes touch the substrate."""
        return False

    def released(self) -> Array | float:
        """0 at the nodes that are stuck, 1 out of the adhesion's reach, and in between."""
        return 1.0

    def kink_energy(self) -> float:
        """The energy of adhesion of the nodes in between. Collective."""
        return 0.0

    def gap(self) -> Array | float:
        return 0.0

    @abstractmethod
    def damping_range(self) -> tuple[float, float]:
        """The damping to start with, and the least that is worth having. Collective."""

    @abstractmethod
    def buckle_height(self) -> float:
        """A height that is typical of the buckles that could form. Collective."""

    @abstractmethod
    def shortest_wrinkle(self) -> float:
        """The length, in node spacings, below which wrinkles are not followed one by one."""

    def bearable(self) -> Array | float:
        """The compression that it keeps from wrinkling the sheet."""
        return 0.0

    def touches(self) -> Array | float:
        """1 at the nodes on which a substrate's friction acts, and 0 at the others."""
        return 1.0

    def springs(self) -> tuple[Array, Array] | None:
        """For a preconditioner: the surface's slope (2, nodes), and the gap's stiffness."""
        return None

    # For results and designs.

    def surface_inputs(self, loads: Loads, points: Array) -> dict[str, Array]:
        """The inputs that describe the surface under these nodes, where they have slid to."""
        return {}

    def limits(self, *names: str) -> dict[str, Recovery]:
        """Those of the fields "gap" and "peeling" that it has, which a design may hold down."""
        return {}

    def touching(self) -> float:
        """The share of the sheet that touches. Collective."""
        return 0.0

    def opening(self) -> float:
        """The widest gap outside a scan's margin, over the gap at rest. Collective."""
        return 0.0

    def peeling(self) -> float:
        """The most energy that leaving the surface would gain, over its cost. Collective."""
        return 0.0

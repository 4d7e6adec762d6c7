"""A sheet with nothing under it, held up by its edges."""

from typing import Any

import ufl

from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import largest
from .base import EnergyTerm, Regime, Step


class Suspension(EnergyTerm):
    """It adds no energy. It is the plate's `support` where `Adhesion` is not."""

    held = 3  # components of the displacement that a held edge fixes
    hinged = ("simply-supported", "free")

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.case.substrate is None

    @property
    def dx(self) -> ufl.Measure:
        """How loads are integrated."""
        return self.plate.spaces.dx

    def tilt(self) -> float:
        """About the largest slope."""
        return largest(self.plate.comm, abs(self.plate.displacement()[:, 2]))

    def step(self, change: Array) -> Step:
        return Step(largest(self.plate.comm, abs(change[:, 2])) / max(self.tilt(), 1e-12))

    def damping(self, trial: Any, test: Any) -> ufl.Form:
        """A tension."""
        return ufl.dot(ufl.grad(trial[1]), ufl.grad(test[1])) * self.dx

    def damping_range(self) -> tuple[float, float]:
        """The damping to start with, and the least that is worth having.

        A slack membrane has no stiffness at first, so it is lent the tension that it will get.
        """
        plate = self.plate
        tension = 0.05 * sum(term.pressing() for term in plate.terms) ** (2 / 3)
        least = 0.01 * (tension + plate.stretching.typical_strain()) + plate.scales.kappa
        if plate.regime is Regime.WRINKLING:  # the compression is never much more than this
            least = 0.01 * plate.stretching.bearable
        return tension if tension > 10 * plate.scales.kappa else 0.0, least

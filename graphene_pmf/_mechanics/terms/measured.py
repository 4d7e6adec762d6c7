"""A sheet whose height was measured, so that only its in-plane displacement is unknown."""

from typing import Any

from ..._setup.prepared import PreparedCase
from ..._types import Array
from ..arrays import largest
from .base import EnergyTerm


class MeasuredHeight(EnergyTerm):
    """It adds no energy. As the plate's `support`, it makes the plate hold w at every node."""

    held = 2
    hinged = ("simply-supported", "free", "clamped")

    @classmethod
    def acts(cls, setup: PreparedCase) -> bool:
        return setup.measured

    @property
    def dx(self) -> Any:
        return self.plate.spaces.dx

    def surface(self) -> Array:
        """The measured z, z_x and z_y (nodes, 3)."""
        plate = self.plate
        return (plate.loads._at("surface", plate.points, 6) * plate.scales.surface_units)[:, :3]

    def tilt(self) -> float:
        return largest(self.plate.comm, abs(self.plate.displacement()[:, 2]))

    def damping_range(self) -> tuple[float, float]:
        return 0.0, 0.0  # the energy is a positive quadratic in v

    def summary(self) -> dict[str, Any]:
        return {"placement": "measured"}

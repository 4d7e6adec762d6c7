"""The paper's scalings: between laboratory units and the variables of the weak forms."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .observables import field_per_strain_gradient
from .schema import Substrate
from .sheet import Sheet

_NM = 1e-9
LIFTED = 3 ** (1 / 6)  # of s*: the gap at which the adhesion pulls hardest
# A lowered sheet lines any surface on which the energy that peeling would gain, over the
# adhesion's, stays below this. That leaves a margin: the true limit is 1.6 on a cosine.
LINES = 1.0
TRUE_REACH = (
    2 * 3**2.5 / 16
)  # of s*: the reach at which a widened well pulls as hard as the true one
# The reach over the contact angle, in node spacings. With less, the nodes pin the contact line.
ZONE = 3.0
TOO_STEEP = 1.0  # a slope at which it is not worth trying whether the sheet surely lines
WALL = 1.5  # a slope of the substrate that only a slack sheet lines
ON_WALL = "share of the contact line on a wall"  # the name of the check that a sheet in folds fails
# Of the reach: the opening where a sheet with the same shape further out would have a sharp kink.
TOUCHING = 1 - np.cos(np.pi / 2 - 1)


@dataclass(frozen=True)
class Scales:
    """The unit of each dimensionless variable, from a length L in nm and a typical strain ε."""

    sheet: Sheet
    length: float
    strain: float

    @property
    def field(self) -> float:
        """B0 in T."""
        return self.strain * field_per_strain_gradient(self.sheet) / self.length

    @property
    def slide(self) -> float:
        """The unit of v: L ε, in nm."""
        return self.length * self.strain

    @property
    def height(self) -> float:
        """The unit of w, z and the gap: L √ε, in nm."""
        return self.length * self.strain**0.5

    @property
    def surface_units(self) -> Array:
        """The factors from nm to dimensionless, for a surface's six columns."""
        return self.length ** np.array([0, 1, 1, 2, 2, 2]) / self.height

    @property
    def moment(self) -> float:
        """D √ε / L in N."""
        return self.sheet.bending_modulus * self.strain**0.5 / (self.length * _NM)

    @property
    def pressure(self) -> float:
        """C ε^(3/2) / L in Pa."""
        return self.sheet.stretching_modulus * self.strain**1.5 / (self.length * _NM)

    @property
    def energy(self) -> float:
        """C ε² in J/m²."""
        return self.sheet.stretching_modulus * self.strain**2

    @property
    def kappa(self) -> float:
        """The bending stiffness κ = D / (C L² ε)."""
        sheet = self.sheet
        return sheet.bending_modulus / (
            sheet.stretching_modulus * (self.length * _NM) ** 2 * self.strain
        )

    def shear(self, pascals: float) -> float:
        """A stress along the sheet, in units of C ε / L."""
        return pascals / self.pressure * self.strain**0.5

    def parameters(self, pressure: float, substrate: Substrate | None) -> dict[str, float]:
        """The dimensionless numbers of the model."""
        numbers = {"epsilon": self.strain, "kappa": self.kappa, "p": pressure / self.pressure}
        if substrate is not None:
            numbers["J0"] = substrate.adhesion_energy / self.energy
            numbers["s_star"] = substrate.adhesion_distance / self.height
        return numbers


def contact_angle(sheet: Sheet, substrate: Substrate) -> float:
    """About the angle at which the sheet leaves the substrate. It hardly depends on the relief.

    The tension is about C θ²/8 at a contact angle θ, and N θ²/2 = Γ.
    """
    ratio = substrate.adhesion_energy / sheet.stretching_modulus
    return min(2 * ratio**0.25, (2 * ratio / max(*sheet.prestrain[:2], 1e-12)) ** 0.5)


def peel_stress(substrate: Substrate) -> float:
    """The strongest pull that the adhesion can hold, in Pa: J′ at its inflection."""
    return 16 / 3**2.5 * substrate.adhesion_energy / (substrate.adhesion_distance * _NM)


def contact_stiffness(substrate: Substrate) -> float:
    """J″ at the bottom of the well, in Pa/m."""
    return 16 * substrate.adhesion_energy / (substrate.adhesion_distance * _NM) ** 2

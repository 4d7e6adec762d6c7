"""The mathematics as pure UFL, in Jones and Pereira's dimensionless variables.

Nothing here knows of a solver or a file. `docs/model.md` has the equations and their sources.
"""

from .adhesion import cohesive, lennard_jones, local_surface
from .objective import excess, mismatch, principal_strain
from .observables import deformation_potential, fermi_velocity_change, pseudomagnetic_field
from .plate import (
    complementary_energy,
    curvature,
    hellinger_reissner,
    hellinger_reissner_hhj,
    hessian_shape_derivative,
    membrane_energy,
    strain,
    stress,
    symmetric,
)
from .validity import curvature_correction, strain_correction

__all__ = [
    "cohesive",
    "complementary_energy",
    "curvature",
    "curvature_correction",
    "deformation_potential",
    "excess",
    "fermi_velocity_change",
    "hellinger_reissner",
    "hellinger_reissner_hhj",
    "hessian_shape_derivative",
    "lennard_jones",
    "local_surface",
    "membrane_energy",
    "mismatch",
    "principal_strain",
    "pseudomagnetic_field",
    "strain",
    "strain_correction",
    "stress",
    "symmetric",
]

"""The crystal."""

from typing import Annotated

from pydantic import Field

from .values import Angle, Length, Number, Quantity, Strain, Table

Poisson = Annotated[Number, Field(gt=-1, lt=1)]


class Sheet(Table):
    """The crystal. The defaults are graphene's."""

    stretching_modulus: Annotated[float, Quantity("stiffness", 1e-2, 1e6)] = 358.1
    bending_modulus: Annotated[float, Quantity("energy", 1e-26, 1e-9)] = 2.34e-19
    poisson_ratio: Poisson = 0.169
    bending_poisson_ratio: Poisson = Field(
        default_factory=lambda table: table.get("poisson_ratio", 0.0)
    )
    bond_length: Annotated[float, Quantity("length", 0.01, 100)] = 0.142
    hopping_decay: Annotated[Number, Field(ge=0.01, le=100)] = 3.37
    zigzag_angle: Angle = 0.0
    hopping: Annotated[float, Quantity("level", 1e-3, 100)] = 2.7
    deformation_potential: Annotated[float, Quantity("level", 1e-3, 100)] = 4.0
    thickness: Length = 0.3
    prestrain: Strain = (0.0, 0.0, 0.0)

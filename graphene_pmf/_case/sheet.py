"""The crystal."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from . import needs
from .materials import BENDS_LIKE, MATERIALS, REFINED_GRAPHENE, Constant
from .needs import FREE_HEIGHT, GRAPHENE, KNOWN_FIELD, REFINED, ActsWith, For
from .values import Angle, AnyCase, Length, Number, Quantity, Ratio, Strain, Table, Whole, one_of

Poisson = Annotated[Number, Field(gt=-1, lt=1)]
Modulus = Annotated[float, Quantity("stiffness", -1e8, 1e8)]
Moduli = tuple[Modulus, Modulus, Modulus]
Coefficient = Annotated[Number, Field(ge=-100, le=100)]
Pair = tuple[Coefficient, Coefficient]
Level = Annotated[float, Quantity("level", 1e-3, 100)]
Density = Annotated[float, Quantity("areal density", 1e-9, 1e-1)]

# Graphene's values of these say nothing about another crystal.
_OF_GRAPHENE = ("bending_modulus", "hopping_decay", "hopping", "deformation_potential", "thickness")
_NOT_OF_GRAPHENE = ("band_gap_coupling", "piezoelectric_coefficient")
_FINGERPRINT = ("stretching_modulus", "poisson_ratio", "bond_length")


class Sheet(Table):
    """The crystal, with the constants of one layer.

    The defaults are graphene's, and `material` and `model` replace those that are not set.
    """

    material: Annotated[str, one_of(MATERIALS)] = "graphene"
    model: Annotated[Literal["paper", "refined"], AnyCase] = "paper"
    layers: Annotated[Whole, Field(ge=1, le=100)] = 1
    stretching_modulus: Annotated[float, Quantity("stiffness", 1e-2, 1e6)] = 358.1
    bending_modulus: Annotated[float, Quantity("energy", 1e-26, 1e-9)] = 2.34e-19
    poisson_ratio: Poisson = 0.169
    bending_poisson_ratio: Poisson = Field(
        default_factory=lambda table: table.get("poisson_ratio", 0.0)
    )
    bond_length: Annotated[float, Quantity("length", 0.01, 100), ActsWith(KNOWN_FIELD)] = 0.142
    hopping_decay: Annotated[Number, Field(ge=0.01, le=100)] = 3.37
    field_factor: Annotated[Ratio, Field(ge=0.01, le=1), ActsWith(KNOWN_FIELD)] = 1.0  # screening
    third_order_moduli: Annotated[Moduli, ActsWith(REFINED)] = (0.0, 0.0, 0.0)  # C111, C222, C112
    field_nonlinearity: Annotated[Pair, ActsWith(REFINED, KNOWN_FIELD)] = (0.0, 0.0)  # α and β
    zigzag_angle: Angle = 0.0
    hopping: Annotated[Level, ActsWith(GRAPHENE), For("bands")] = 2.7
    deformation_potential: Annotated[Level, ActsWith(needs.SEEN_POTENTIAL), For("bands")] = 4.0
    band_gap_coupling: Annotated[float, Quantity("level", -100, 100)] = 0.0  # the shift over tr ε
    piezoelectric_coefficient: Annotated[float, Quantity("line charge", -1e-7, 1e-7)] = 0.0
    mass_density: Annotated[Density, ActsWith(FREE_HEIGHT), For("modes")] = 7.6e-7
    thickness: Annotated[Length, ActsWith(needs.OWN_MODULI)] = 0.3  # for the check on curvature
    prestrain: Strain = (0.0, 0.0, 0.0)

    @model_validator(mode="after")
    def _material_constants(self) -> Self:
        # They stay out of `model_fields_set`, so that `Case.replace` can change the material.
        given = self.model_fields_set
        keys = {*self.sourced, "bending_modulus"} - given
        vars(self).update({key: self._default(key) for key in keys})
        if "bending_poisson_ratio" not in given:
            vars(self)["bending_poisson_ratio"] = self.poisson_ratio

        for other in MATERIALS.keys() - {self.material}:
            if all(getattr(self, key) == _constant(other, key) for key in _FINGERPRINT):
                raise ValueError(
                    f"the material is {self.material}, but the constants that are given are "
                    f"{other}'s, as in a saved case; remove them"
                )
        for key in _NOT_OF_GRAPHENE:
            if self.material == "graphene" and getattr(self, key):
                raise ValueError(f"graphene has no {key}; set material to another crystal")
        return self

    @model_serializer(mode="wrap")
    def _without_stand_ins(self, write: Any) -> dict[str, Any]:
        """A value that was only assumed is not saved, or it would be read back as known."""
        left_out = (key for key in _OF_GRAPHENE + _NOT_OF_GRAPHENE if not self.knows(key))
        unknown = {*left_out, *(REFINED_GRAPHENE.keys() - self.sourced)} - self.model_fields_set
        return {key: value for key, value in write(self).items() if key not in unknown}

    def _default(self, key: str) -> Any:
        if key == "bending_modulus":
            return _constant(BENDS_LIKE.get(self.material, self.material), key)
        return self.sourced[key].value if key in self.sourced else super()._default(key)

    def knows(self, key: str) -> bool:
        """Whether the material has this constant, from a source or from the case."""
        if key in _NOT_OF_GRAPHENE:
            return bool(getattr(self, key))
        return self.material == "graphene" or key in {*self.sourced, *self.model_fields_set}

    @property
    def sourced(self) -> dict[str, Constant]:
        """The constants that the material and the model supply, with their sources."""
        refined = (self.material, self.model) == ("graphene", "refined")
        return REFINED_GRAPHENE if refined else MATERIALS[self.material]

    @property
    def stack(self) -> Self:
        """The sheet with the stiffness and mass of all its layers, which the mechanics sees.

        Layers slide on each other far more easily than they stretch, so each bends by itself.
        The bending modulus is therefore n times one layer's, and not n³ times.
        """
        stack, n = self.model_copy(), self.layers
        keys = ("stretching_modulus", "bending_modulus", "mass_density")
        vars(stack).update({key: n * getattr(self, key) for key in keys})
        vars(stack)["third_order_moduli"] = tuple(n * c for c in self.third_order_moduli)
        return stack

    @property
    def dirac_slope(self) -> float:
        """Graphene's ħ v_F = 3 t0 a / 2, in eV nm."""
        return 1.5 * self.hopping * self.bond_length


def _constant(material: str, key: str) -> float:
    known = MATERIALS[material]
    return known[key].value if key in known else Sheet.model_fields[key].default

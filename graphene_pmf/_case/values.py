"""The kinds of value that a case holds, and the base of its tables."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    Strict,
    ValidationInfo,
    model_validator,
)

from .._errors import suggestion
from .._units import format_quantity, length_unit, parse_quantity, working_unit


class Table(BaseModel):
    """One table of a case: immutable, with no unknown key and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        table: dict[str, Any] = {}
        for written, value in data.items():
            key = str(written).strip().lower()
            if key in table:
                raise ValueError(f"the key {key!r} is given twice, in different letter case")
            if key not in cls.model_fields:
                remedy = suggestion(key, cls.model_fields, "keys here")
                raise ValueError(f"unknown key {str(written)[:60]!r}; {remedy}")
            table[key] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return table

    def changes(self, key: str) -> bool:
        """Whether the key is set to more than its default. A saved case lists the defaults too."""
        if key not in self.model_fields_set:
            return False
        value, default = getattr(self, key), self._default(key)
        nothing = default is None and isinstance(value, int | float) and not value
        return value != default and not nothing

    def _default(self, key: str) -> Any:
        field = type(self).model_fields[key]
        return field.get_default(call_default_factory=True, validated_data=vars(self))


class Quantity:
    """Annotation of a float that is written with a unit and lies between `low` and `high`."""

    def __init__(self, kind: str, low: float, high: float) -> None:
        self.kind, self.low, self.high = kind, low, high

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        write = PlainSerializer(lambda value: format_quantity(value, self.kind))
        return handler(Annotated[float, BeforeValidator(self._read), write])

    def _read(self, text: object) -> float:
        value = parse_quantity(text, self.kind)
        if not self.low <= value <= self.high:
            unit = working_unit(self.kind)
            raise ValueError(f"{text!r} must lie between {self.low:g} and {self.high:g} {unit}")
        return value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def one_of(names: Collection[str]) -> AfterValidator:
    """Annotation of a text that is one of these names, in any letter case, or as "h-BN", "MoS₂"."""
    known = {name.lower(): name for name in names}

    def spelled(text: str) -> str:
        if (word := _word(text).replace("₂", "2").replace("-", "")) not in known:
            raise ValueError(f"{text[:60]!r} is not one of {', '.join(names)}")
        return known[word]

    return AfterValidator(lambda value: value if callable(value) else spelled(value))


def _whole(value: Any) -> Any:
    """An int for a whole number of any type, as in a row of a NumPy array."""
    whole = isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
    return int(value) if whole else value


def _beside_case(path: Path, info: ValidationInfo) -> Path:
    path = ((info.context or {}).get("directory", Path()) / path.expanduser()).absolute()
    if not path.is_file():
        raise ValueError(f"there is no file {path}; paths are relative to the case file")
    return path


def _both_sides(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _valid_length_unit(text: str) -> str:
    length_unit(text)
    return text


def _strain(value: Any) -> tuple[float, ...]:
    """xx, yy and xy. One number is the same strain in every direction."""
    parts = value if isinstance(value, list | tuple) else (value, value, 0)
    strain = tuple(parse_quantity(part, "ratio") for part in parts[:4])
    if len(strain) != 3 or max(map(abs, strain)) > 0.25:
        raise ValueError('give a strain of at most 0.25, as 0.001 or "0.1 %", or [xx, yy, xy]')
    return strain


def _along_x(value: Any) -> tuple[float, ...]:
    return _strain(value if isinstance(value, list | tuple) else (value, 0, 0))


AnyCase = BeforeValidator(_word)
Number = Annotated[float, Strict()]
Ratio = Annotated[float, BeforeValidator(lambda text: parse_quantity(text, "ratio"))]  # or "2 %"
Whole = Annotated[int, Strict(), BeforeValidator(_whole)]
Flag = Annotated[bool, Strict()]
LengthUnit = Annotated[str, AfterValidator(_valid_length_unit)]
File = Annotated[Path, AfterValidator(_beside_case), PlainSerializer(str)]

Strain = Annotated[tuple[float, float, float], BeforeValidator(_strain)]
Stretch = Annotated[tuple[float, float, float], BeforeValidator(_along_x)]
Length = Annotated[float, Quantity("length", 1e-3, 1e6)]
Offset = Annotated[float, Quantity("length", -1e6, 1e6)]
Smoothing = Annotated[float, Quantity("length", 0, 1e6)]
Extent = Annotated[float, Quantity("length", 1, 1e6)]
Size = Annotated[tuple[Extent, Extent], BeforeValidator(_both_sides)]
Pressure = Annotated[float, Quantity("pressure", -1e11, 1e11)]
Angle = Annotated[float, Quantity("angle", -720, 720)]
Voltage = Annotated[float, Quantity("voltage", -1e4, 1e4)]
Force = Annotated[float, Quantity("force", -1e6, 1e6)]

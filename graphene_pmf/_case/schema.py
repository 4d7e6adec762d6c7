"""The case: every table and key, with its default and its range.

Values are given as text with a unit and are kept as floats in nm, Pa, T, degrees and nN.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from .._errors import InputError
from . import needs
from .map_keys import MapKeys
from .needs import FLAKE, FREE_HEIGHT, GATE, HELD_EDGE, SUBSTRATE, ActsWith, For, Needs, varied
from .objects import Actuator, Bubble, CavitySeries, Electrode, Feature, Gate, Pillar, Series, Tip
from .observables import require_observable
from .petsc_options import PetscOptions
from .process import Errors, Mode, Process
from .sheet import Sheet
from .target import Target
from .values import (
    Angle,
    AnyCase,
    File,
    Flag,
    Force,
    Length,
    LengthUnit,
    Number,
    Offset,
    Pressure,
    Quantity,
    Ratio,
    Size,
    Stretch,
    Table,
    Voltage,
    Whole,
)

FORMAT_VERSION = 3
# What an older case meant by leaving a key out: the last format that did so, the table and the key,
# its value, and which tables that holds for.
_FORMERLY: tuple[tuple[int, str, str, Any, Callable[[set[str]], bool]], ...] = (
    (1, "substrate", "placement", "pressed", lambda keys: True),
    (1, "domain", "extrapolate", False, lambda keys: True),
    (2, "substrate", "average", False, lambda keys: "file" in keys),
    (2, "process", "rounding", "masks-only", lambda keys: "level_set" not in keys),
)
MAX_DIVISIONS = 1024
MAX_ORDER = 32

Edge = Annotated[Literal["periodic", "clamped", "simply-supported", "free"], AnyCase]


Divisions = Annotated[Whole, Field(ge=3, le=MAX_DIVISIONS)]
Order = Annotated[Whole, Field(ge=1, le=MAX_ORDER)]
Rows = Annotated[list[Mode], Field(max_length=20_000)]
Net = Annotated[list[list[Number]], Field(min_length=4, max_length=64)]
Placement = Annotated[
    Literal["lowered", "pressed", "measured"],
    AnyCase,
    Needs(needs.HEIGHT_MAP, needs.SOLVING, when="measured"),
    ActsWith(needs.NO_BUBBLE, when="pressed"),
]
# A layer's number; that with its data type, as "1/0"; or its name in a DXF file.
Layer = Annotated[Whole, Field(ge=0)] | Annotated[str, Field(min_length=1)]
Layers = Layer | Annotated[list[Layer], Field(min_length=1, max_length=255)]
_OWN_SURFACE = Needs(needs.NO_GIVEN_MASKS, needs.MAP_WITHOUT_MASKS), ActsWith(needs.NO_NEW_MASKS)
_ON_THE_SUBSTRATE = Needs(SUBSTRATE, FREE_HEIGHT)


class Domain(Table):
    """The periodic cell or the flake, and its mesh."""

    shape: Annotated[Literal["rhombus", "rectangle", "disc", "polygon"], AnyCase] | None = None
    size: Size | None = None
    vertices: (
        Annotated[list[tuple[Number, Number]], Field(min_length=3, max_length=1000)] | None
    ) = None
    file: File | None = None
    unit: LengthUnit | None = None
    layer: Annotated[Layer | None, Needs(needs.DRAWN_OUTLINE)] = None
    cell: Annotated[str | None, Needs(needs.DRAWN_OUTLINE)] = None
    edge: Edge | dict[str, Edge] | None = None
    divisions: Annotated[Divisions | None, ActsWith(needs.REFINABLE)] = None
    element: Annotated[Literal["p1", "hhj"], AnyCase] | None = None
    refine: Flag = True
    extrapolate: Annotated[Flag | None, ActsWith(needs.REGULAR)] = None
    edge_layers: Annotated[Whole | None, Field(ge=0, le=6), ActsWith(HELD_EDGE)] = None

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if self.file and (self.shape or self.size or self.vertices):
            raise ValueError("give either file or shape and size, not both")
        if (self.shape == "polygon") != (self.vertices is not None):
            raise ValueError('shape = "polygon" and vertices go together')
        if self.shape == "polygon" and self.size:
            raise ValueError("a polygon takes vertices and unit, not size")
        if self.vertices and self.unit is None:
            raise ValueError('unit is missing: say what the coordinates are in, as unit = "nm"')
        if self.unit and not (self.file or self.vertices):
            raise ValueError("unit belongs to file or vertices; size carries its own unit")
        if self.shape in ("rhombus", "rectangle", "disc") and self.size is None:
            raise ValueError('size is missing; write, for example, size = "10 nm"')
        if self.size and self.shape is None:
            raise ValueError('shape is missing: "rhombus", "rectangle" or "disc"')
        if self.size and self.shape != "rectangle" and self.size[0] != self.size[1]:
            raise ValueError(f"size of a {self.shape} is one length")
        if self.size and max(self.size) > 100 * min(self.size):
            raise ValueError("size: one side may be at most 100 times the other")
        if isinstance(self.edge, dict) and "periodic" in self.edge.values():
            raise ValueError('edge = "periodic" holds for the whole cell, not for one tag')
        if self.edge == "periodic" and (self.file or self.shape in ("disc", "polygon")):
            raise ValueError('edge = "periodic" needs a rhombus or a rectangle')
        return self

    @property
    def every_edge(self) -> Any:
        """`edge`, or else its default for this shape."""
        repeats = self.file is None and self.shape not in ("disc", "polygon")
        return ("periodic" if repeats else "clamped") if self.edge is None else self.edge

    @property
    def periodic(self) -> bool:
        return self.every_edge == "periodic"


class Substrate(MapKeys):
    """The surface under the sheet: flat, a Fourier series, a B-spline, a height map or a layout."""

    order: Annotated[
        Order | None, For("design"), ActsWith(varied("substrate"), needs.SPLINE_FITS)
    ] = None
    file: Annotated[File | None, *_OWN_SURFACE] = None
    layer: Annotated[Layers | None, Needs(needs.LAYOUT, needs.FIXED_SUBSTRATE)] = None
    cell: Annotated[str | None, Needs(needs.LAYOUT)] = None
    depth: Annotated[Length | None, Needs(needs.LAYOUT)] = None
    coefficients: Annotated[Rows | None, *_OWN_SURFACE] = None
    spline_nm: Annotated[Net | None, Needs(FLAKE)] = None
    adhesion_energy: Annotated[
        float, Quantity("surface energy", 1e-6, 1e3), ActsWith(FREE_HEIGHT)
    ] = 0.45
    adhesion_distance: Annotated[float, Quantity("length", 0.01, 100), ActsWith(FREE_HEIGHT)] = (
        0.2243
    )
    placement: Placement = "lowered"
    transfer_pressure: Annotated[
        float,
        Quantity("pressure", 0, 1e11),
        Needs(FREE_HEIGHT),
        ActsWith(needs.LOWERED, needs.NO_BUBBLE),
    ] = 0.0
    shear_strength: Annotated[float, Quantity("pressure", 0, 1e15)] = 0.0

    @model_validator(mode="after")
    def _one_surface(self) -> Self:
        if sum(x is not None for x in (self.file, self.coefficients, self.spline_nm)) > 1:
            raise ValueError("give only one of file, coefficients and spline_nm")
        if self.spline_nm and any(len(row) != len(self.spline_nm) for row in self.spline_nm):
            raise ValueError("spline_nm must be a square array")
        return self


class Load(Table):
    """The uniform load. A positive pressure presses towards −z."""

    pressure: Annotated[Pressure, Needs(FREE_HEIGHT)] = 0.0
    stretch: Annotated[Stretch | None, Needs(FLAKE), ActsWith(HELD_EDGE)] = None


class OperatingPointTable(Table):
    """A pressure or a gate voltage, and the amplitude that the target should have at it."""

    pressure: Pressure | None = None
    voltage: Annotated[Voltage | None, Needs(GATE)] = None
    amplitude: str | Number

    @model_validator(mode="after")
    def _some_load(self) -> Self:
        if self.pressure is None and self.voltage is None:
            raise ValueError("give a pressure, a voltage or both")
        return self


def _of(*controls: str) -> ActsWith:
    return ActsWith(varied(*controls))


class Bounds(Table):
    """The range within which each control may move."""

    pressure: Annotated[tuple[Pressure, Pressure] | None, _of("pressure")] = None
    zigzag_angle: Annotated[tuple[Angle, Angle] | None, _of("zigzag_angle")] = None
    edge_displacement: Annotated[Length | None, _of("edge_displacement", "actuators")] = None
    cavity_shape: Annotated[Ratio | None, Field(gt=0, le=0.25), _of("cavity_shape")] = None
    pillar_height: Annotated[tuple[Offset, Offset] | None, _of("pillars", "features")] = None
    pillar_radius: Annotated[tuple[Length, Length] | None, _of("pillars")] = None
    voltage: Annotated[tuple[Voltage, Voltage] | None, _of("gate", "electrodes")] = None
    outline: Annotated[Length | None, _of("outline")] = None
    tip_force: Annotated[tuple[Force, Force] | None, _of("tip")] = None
    adhesion: Annotated[Number | None, Field(gt=0, le=3), _of("adhesion")] = None

    @field_validator("*")
    @classmethod
    def _ascending(cls, value: Any) -> Any:
        if isinstance(value, tuple) and value[0] >= value[1]:
            raise ValueError("the lower bound must be below the upper one")
        return value


class Design(Table):
    """What a design may vary, within which limits, and how it searches."""

    controls: list[Annotated[str, AnyCase]] = ["substrate"]
    regularization: Annotated[Number, Field(ge=0, le=1e6)] = 1e-9
    method: Annotated[Literal["gauss-newton", "l-bfgs-b"], AnyCase] = "gauss-newton"
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    starts: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    max_iterations: Annotated[Whole, Field(ge=1, le=100_000)] = 200
    max_slope: Annotated[Ratio | None, Field(ge=1e-6, le=10), ActsWith(SUBSTRATE)] = None
    max_strain: Annotated[Ratio, Field(ge=1e-8, le=0.3)] = 0.1
    max_height: Annotated[Length | None, ActsWith(SUBSTRATE)] = None
    min_feature: Annotated[
        Length | None,
        _of("substrate", "pillars", "features", "electrodes", "actuators"),
        ActsWith(needs.UNMASKED_FEATURES),
    ] = None
    errors: Errors | None = None
    partial_contact: Annotated[Flag, ActsWith(SUBSTRATE)] = False
    bounds: Bounds = Field(default_factory=Bounds)
    operating_points: Annotated[list[OperatingPointTable], Field(max_length=64)] = []


class Solver(Table):
    """The linear solver inside Newton's method, and options for PETSc."""

    linear: Annotated[
        Literal["auto", "direct", "krylov"], AnyCase, Needs(needs.REGULAR, when="krylov")
    ] = "auto"
    petsc_options: PetscOptions = {}


class Case(Table):
    """A sheet, what acts on it and what is wanted of it.

    Each argument is one table of the case file, as a dict: ``Case(domain={"shape": "rhombus",
    "size": "10 nm"}, ...)``. Bad input raises `InputError`.
    """

    format_version: Annotated[Whole, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    sheet: Sheet = Field(default_factory=Sheet)
    domain: Domain = Field(default_factory=Domain)
    substrate: Substrate | None = None
    load: Load = Field(default_factory=Load)
    target: Annotated[list[Target], Field(max_length=16)] = []
    pillars: Annotated[list[Pillar], Field(max_length=200), _ON_THE_SUBSTRATE] = []
    features: Annotated[list[Feature], Field(max_length=200), _ON_THE_SUBSTRATE] = []
    bubble: Annotated[Bubble | None, _ON_THE_SUBSTRATE, Needs(needs.SOLVING)] = None
    tip: Annotated[Tip | None, Needs(FREE_HEIGHT)] = None
    edge_displacement: Annotated[Series | None, Needs(HELD_EDGE)] = None
    cavity_shape: Annotated[CavitySeries | None, Needs(needs.DISC, needs.SUSPENDED)] = None
    outline: Annotated[Series | None, Needs(FLAKE)] = None
    gate: Annotated[Gate | None, ActsWith(FREE_HEIGHT)] = None
    electrodes: Annotated[
        list[Electrode], Field(max_length=100), Needs(GATE, FLAKE), ActsWith(FREE_HEIGHT)
    ] = []
    actuators: Annotated[list[Actuator], Field(max_length=100), Needs(FLAKE)] = []
    adhesion: Annotated[Series | None, _ON_THE_SUBSTRATE] = None
    process: Process | None = None
    design: Annotated[Design, For("design")] = Field(default_factory=Design)
    solver: Solver = Field(default_factory=Solver)

    def __init__(self, /, **tables: Any) -> None:
        self._read(tables, None)

    # Without this mark pydantic would call __init__ again from inside validation.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, tables: Any) -> Any:
        """The tables of an older format, with the keys that keep their meaning."""
        keys = {str(key).strip().lower(): key for key in tables} if isinstance(tables, dict) else {}
        version = tables[keys["format_version"]] if "format_version" in keys else 0
        if type(version) not in (int, float) or version not in range(1, FORMAT_VERSION):
            return tables
        tables = tables | {keys["format_version"]: FORMAT_VERSION}
        for last, name, key, value, holds in _FORMERLY:
            table = tables.get(keys.get(name, name), {} if name == "domain" else None)
            if version <= last and isinstance(table, dict):
                given = {str(other).strip().lower() for other in table}
                if key not in given and holds(given):
                    tables[keys.get(name, name)] = table | {key: value}
        return tables

    @field_validator("target", mode="wrap")
    @classmethod
    def _fields_first(cls, value: Any, validated: Any) -> list[Target]:
        """One target or many."""
        listed = [] if value is None else [value] if isinstance(value, dict | Target) else value
        return sorted(validated(listed), key=lambda target: target.single)

    @model_validator(mode="after")
    def _observables_exist(self) -> Self:
        for target in self.target:
            if isinstance(target.observable, str):
                require_observable(target.observable, self.sheet)
        return self

    def replace(self, **tables: Any) -> "Case":
        """A copy with some keys changed: ``case.replace(load={"pressure": "1 bar"})``.

        A dict is merged into its table, a list replaces it, and None removes a table or a key.
        """
        merged = self._tables()
        for name, new in tables.items():
            old = merged.get(name)
            if isinstance(new, dict) and isinstance(old, dict):
                new = {key: value for key, value in (old | new).items() if value is not None}
            merged[name] = new
        return Case(**{name: table for name, table in merged.items() if table is not None})

    def _tables(self, defaults: bool = False) -> dict[str, Any]:
        """The case as it would be written: nested dicts, with units."""
        tables = self.model_dump(exclude_none=True, exclude_unset=not defaults)
        if len(self.target) == 1:
            tables["target"] = tables["target"][0]
        size = tables.get("domain", {}).get("size")
        if size and self.domain.shape != "rectangle":
            tables["domain"]["size"] = size[0]
        return tables

    def _read(self, tables: dict[str, Any], context: dict[str, Any] | None) -> None:
        try:
            self.__pydantic_validator__.validate_python(tables, self_instance=self, context=context)
        except ValidationError as error:
            raise InputError(_explain(error)) from None


def _explain(error: ValidationError) -> str:
    """One line for each of the first few bad keys."""
    lines: dict[str, str] = {}
    for item in error.errors(include_url=False):
        if item["type"] == "default_factory_not_called":
            continue
        # A location also holds list positions and the names of a union's members.
        names = [p for p in item["loc"] if isinstance(p, str) and p.isidentifier()]
        key = ".".join(p for p in names if p not in ("str", "float", "int", "bool", "callable"))
        message = item["msg"].removeprefix("Value error, ")
        if item["type"] == "missing":
            message = "this key is missing" if item["loc"][-1] in names else "a value is missing"
        elif item["type"] == "model_type":
            message = "this must be a table"
        elif item["type"] != "value_error":
            message = f"{message[0].lower()}{message[1:]}, not {repr(item['input'])[:60]}"
        lines.setdefault(key, f"{key}: {message}" if key else message)
    return "\n".join(list(lines.values())[:4])

"""What the built-in controls share. Each declares its values, and the load that they make."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._case.loads import Loads
from .._case.map_keys import MapKeys
from .._case.needs import SUBSTRATE, Condition, Needs
from .._case.scales import Scales
from .._case.schema import Case
from .._errors import InputError
from .._setup.prepared import PreparedCase
from .._surfaces.fourier import WaveSums, as_rows, derivative_factors, gathered, projected
from .._types import Array
from .base import Control, LinearMap

UNBOUNDED = -np.inf, np.inf
_HIGHEST_ORDER = 12  # of a series


class Stage(NamedTuple):
    """How a designed control is taken at one stage of the search."""

    order: int | None = None  # a cap on its order
    softness: float = 0.0  # in steps, by which a mask's levels are blurred into each other
    thrift: float = 0.0  # the weight on a soft mask's depth
    strictness: float = 1.0  # the weight on its lines that are too narrow
    as_made: bool = False  # whether it is exactly what will be exported


class Values(NamedTuple):
    """One or more of a control's numbers. `Control` says what a scale is."""

    start: ArrayLike
    scale: ArrayLike
    bounds: Any = UNBOUNDED
    power: float = 0.0  # of the sheet's slope, in which they grow
    width: float = 0.0  # of a feature for each unit of them, which `design.min_feature` limits


type Declared = Iterator[Values]


@dataclass(eq=False)
class BuiltIn(Control):
    """A control that a case file names in `design.controls`, and whose values it stores."""

    key: ClassVar[str]
    load: ClassVar[str] = ""  # the function of `Loads` to which it adds `_field`
    # What a design of it needs, besides what the schema asks for its table.
    to_design: ClassVar[tuple[Condition, ...]] = ()
    follows_outline: ClassVar[bool] = False  # if so, it acts after all that may move the outline
    starts, _waves = 1, 0.0

    setup: PreparedCase
    scales: Scales
    designed: bool  # whether the design varies it
    stage: Stage
    earlier: Loads  # what the other controls give at their start, for one that `follows_outline`

    def __post_init__(self) -> None:
        self.case, self.frame = self.setup.case, self.setup.frame
        self.design = self.case.design
        self.table: Any = getattr(self.case, self.key, None)  # its own in the case, if it has one
        self.shapes_surface = self.load == "surface"
        parts = [
            np.broadcast_arrays(np.ravel(start), scale, *bounds, power, width)
            for start, scale, bounds, power, width in self._declare()
        ]
        values, scale, lower, upper, self._powers, self._widths = np.hstack(parts)
        super().__init__(self.key, values, scale, lower, upper, self.starts)

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        """Whether the control acts in this case."""
        return designed or (cls.key in Case.model_fields and setup.uses(cls.key))

    @classmethod
    def needs(cls) -> list[Condition]:
        """All that a design of it needs."""
        marks = Case.model_fields[cls.key].metadata if cls.key in Case.model_fields else []
        return [*(c for m in marks if isinstance(m, Needs) for c in m.conditions), *cls.to_design]

    def _declare(self) -> Declared:
        """Check the case and give the values in order. It may also set `starts` and `_waves`."""
        raise NotImplementedError

    def _field(self, values: Array, points: Array) -> Array:
        raise NotImplementedError

    def apply(self, values: Array, loads: Loads) -> Loads:
        return loads.add(**{self.load: partial(self._field, values)})

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool] | None:
        widths = (self._widths * values)[self._widths > 0]
        return (widths.min(), widths.min() < 1.001 * limit) if len(widths) else None

    def _summary(self, values: Array) -> dict[str, Any]:
        return self._tables(values) or {}


class ListedControl(BuiltIn):
    """A control of a list of objects, each with as many values."""

    items: list[Any]  # the tables of the objects
    columns: ClassVar[tuple[str, ...]]  # the keys that the values of each stand for

    def _keys(self, item: Any) -> Sequence[str]:
        return self.columns

    def _rows(self, values: Array) -> Array:
        return values.reshape(len(self.items), -1)

    def _start(self, random: np.random.Generator) -> Array:
        """Heights, forces or voltages that are all zero are a stationary point."""
        acting = np.greater(self._powers, 0)
        return self.values if self.values[acting].any() else self.values + self.scale * acting

    def _tables(self, values: Array) -> dict[str, Any]:
        changed = (
            item.model_copy(update=dict(zip(self._keys(item), row, strict=True)))
            for item, row in zip(self.items, self._rows(values), strict=True)
        )
        return {self.key: [item.model_dump(exclude_none=True) for item in changed]}


class SeriesControl(BuiltIn):
    """A control whose table holds rows of whole-number labels followed by coefficients."""

    columns: ClassVar[str]  # the row's form, for messages

    def _read(self, usual: int, terms: Callable[[int], Array]) -> Array:
        """The coefficients (N, k) of the terms, whose labels up to an order `terms` gives.

        The order is the table's; or else the usual one, raised to hold the terms that it lists.
        """
        given, order = (self.table.coefficients, self.table.order) if self.table else ([], None)
        width, count = self.columns.count(",") + 1, terms(1).shape[1]
        listed = [abs(label) for row in given for label in row[:count]]
        self.order = order or int(min(_HIGHEST_ORDER, max([usual, *listed])))
        self.labels = terms(self.order)
        rows = {tuple(label): row for row, label in enumerate(self.labels.tolist())}
        values = np.zeros((len(rows), width - count))
        for row in given:
            if len(row) != width or tuple(row[:count]) not in rows:
                raise InputError(
                    f"{self.key}.coefficients: {row} is not a row [{self.columns}] "
                    f"of a series of order {self.order}"
                )
            values[rows[tuple(row[:count])]] += row[count:]
        return values

    def _read_powers(self) -> tuple[Array, Array]:
        """The coefficients of a series round a flake's edge, and the order n of each."""
        values = self._read(4, lambda order: np.arange(1, order + 1)[:, None])
        self._waves = self.order / 4
        return values, np.repeat(self.labels[:, 0], values.shape[1])

    def roughness(self, values: Array) -> Array:
        """Each term counts by its size, since the scales allow for how short its waves are."""
        return values / self.scale

    def _tables(self, values: Array) -> dict[str, Any]:
        return {self.key: {"order": self.order, "coefficients": as_rows(self.labels, values)}}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {self.key: as_rows(self.labels, values)}


class SubstrateControl(BuiltIn):
    """One of the forms that the control "substrate" takes."""

    key, load = "substrate", "surface"
    to_design: ClassVar[tuple[Condition, ...]] = (SUBSTRATE,)
    # The keys of `[substrate]` that a case loses when a design replaces its surface.
    replaced = dict.fromkeys(("file", "coefficients", "spline_nm", *MapKeys.model_fields))

    @property
    def given(self) -> bool:
        """Whether the case has a start of its own."""
        return bool(self.values.any())

    def _start(self, random: np.random.Generator) -> Array:
        return self.values if self.given else self._draw(random)

    def _order_to_design(self) -> int:
        """The paper's K: `substrate.order`, or else that of the coefficients to start from."""
        series = self.setup.coefficients
        highest = int(abs(series.modes).max(initial=0)) if series else 0
        if not (self.table.order or 0 < highest <= 32):
            raise InputError(
                "substrate.order: a design of the substrate needs one, such as order = 2"
            )
        return self.table.order or highest


class SpectralControl(SubstrateControl):
    """A periodic substrate that is a Fourier series in `modes`, so the search can screen it.

    Its values begin with the cosine and the sine amplitude of each of the waves in `labels`.
    """

    modes: Array  # (N, 2) integers m ≥ 0 and n
    labels: Array
    order: int

    def spectrum(self, values: Array) -> tuple[Array, LinearMap]:
        """The amplitudes cos_nm and sin_nm of each mode in turn, and their derivative."""
        raise NotImplementedError

    def _draw(self, random: np.random.Generator) -> Array:
        x = random.standard_normal(count := self.labels.size)
        return np.append(self.scale[:count] * x / np.linalg.norm(x), self.values[count:])

    def _adopt(self, earlier: Any, values: Array) -> Array:
        waves, others = np.split(values, [earlier.labels.size])
        return np.append(gathered(self.labels, earlier.labels, waves.reshape(-1, 2)), others)

    def _surface_derivative(self, values: Array, points: Array) -> LinearMap:
        frame, modes = self.frame, self.modes
        factors = derivative_factors(frame, modes)[:, :3]

        def forward(block: Array) -> Array:
            coefficients = factors[:, :, None] * (block[0::2] - 1j * block[1::2])[:, None, :]
            sums = WaveSums(frame, modes, coefficients.reshape(len(factors), -1))
            return sums(points).reshape(-1, block.shape[1])

        def backward(vector: Array) -> Array:
            sums = np.sum(factors * projected(frame, modes, points, vector.reshape(-1, 3)), axis=1)
            return sums.view(float)

        return LinearMap(forward, backward).after(self.spectrum(values)[1])

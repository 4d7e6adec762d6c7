"""What the built-in controls share."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._case.objects import Series
from .._case.scales import Scales
from .._errors import InputError
from .._setup.prepared import PreparedCase
from .._surfaces.fourier import as_rows
from .._types import Array
from .base import Control


@dataclass(frozen=True)
class Context:
    """What a built-in control is made from."""

    setup: PreparedCase
    scales: Scales
    designed: bool  # whether the design varies it
    order: int | None = None  # a cap on the order, at an early stage


class BuiltIn(Control):
    """A control that a case file names in `design.controls`, and whose values it stores."""

    key: ClassVar[str]
    shapes_surface: ClassVar[bool] = False
    _waves: float = 0.0

    def __init__(self, context: Context) -> None: ...

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        """Whether the control acts in this case."""
        return designed or bool(getattr(setup.case, cls.key))


class SeriesControl(BuiltIn):
    """A control whose table holds rows of whole-number labels followed by coefficients."""

    columns: ClassVar[str]  # the row's form, for messages
    labels: Array

    def _read(self, table: Series | None, labels: Array, order: int) -> Array:
        """The coefficients (rows, k) of these labelled terms."""
        self.labels, self._order = labels, order
        width, count = self.columns.count(",") + 1, labels.shape[1]
        rows = {tuple(label): row for row, label in enumerate(labels.tolist())}
        values = np.zeros((len(labels), width - count))
        for row in table.coefficients if table else []:
            if len(row) != width or tuple(row[:count]) not in rows:
                raise InputError(
                    f"{self.key}.coefficients: {row} is not a row [{self.columns}] "
                    f"of a series of order {order}"
                )
            values[rows[tuple(row[:count])]] += row[count:]
        return values

    def _tables(self, values: Array) -> dict[str, Any]:
        return {self.key: {"order": self._order, "coefficients": as_rows(self.labels, values)}}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {self.key: as_rows(self.labels, values)}


def series_order(table: Series | None, default: int, labels: int) -> int:
    """The table's order; or else the default, raised to hold the terms that it lists."""
    if table and table.order:
        return table.order
    given = [abs(label) for row in (table.coefficients if table else []) for label in row[:labels]]
    return int(min(12, max([default, *given])))


def require_substrate(setup: PreparedCase, key: str) -> None:
    if setup.case.substrate is None:
        raise InputError(
            f"{key}: this needs a [substrate] table; without one the sheet is suspended"
        )

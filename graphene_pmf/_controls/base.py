"""The protocol that every control follows."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._case.loads import Loads
from .._errors import InputError
from .._types import Array

MAX_VALUES = 20_000


class LinearMap(NamedTuple):
    """A matrix, by what it does to a block of columns (n, k) and its transpose to a vector."""

    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]

    def after(self, first: Any) -> "LinearMap":
        """The product with another map or a matrix, which acts first."""
        forward, backward = first if isinstance(first, LinearMap) else LinearMap.of(first)
        return LinearMap(lambda x: self.forward(forward(x)), lambda y: backward(self.backward(y)))

    @classmethod
    def of(cls, matrix: Any) -> "LinearMap":
        return cls(matrix.__matmul__, matrix.T.__matmul__)

    @classmethod
    def diagonal(cls, weights: Array) -> "LinearMap":
        return cls(weights[:, None].__mul__, weights.__mul__)


def kept[T](method: Callable[[Any, Array], T]) -> Callable[[Any, Array], T]:
    """A method that keeps its last answer in its object's `_cache`."""

    def keeping(self: Any, values: Array) -> T:
        cache, name, key = self._cache, method.__name__, values.tobytes()
        if cache.get(name, [None])[0] != key:
            cache[name] = key, method(self, values)
        return cache[name][1]

    return wraps(method)(keeping)


class Control:
    """Some numbers that a design may vary, and what they do to the sheet.

    Subclass it and write `apply`. No derivative is needed: the loads are differenced, and UFL
    differentiates the equations with respect to the loads.

    Args:
        name: Its key in the summary's `controls`.
        values: The numbers to solve with, or to start a design from, in any units.
        scale: A change in each that alters the field about as much as the target is large.
        lower, upper: Bounds on each.
        starts: How many starts a design tries: these values, and seeded ones around them.
    """

    # How many of its shortest waves fit across the domain, which sets the default mesh. For a
    # user's control it is measured. The methods with an underscore are optional too.
    _waves: float | None = None
    _powers: ArrayLike = 0.0  # of the sheet's slope, in which each value grows

    def __init__(
        self,
        name: str,
        values: ArrayLike,
        scale: ArrayLike = 1.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        starts: int = 1,
    ) -> None:
        self.name, self.starts = name, starts
        self.values = np.array(values, dtype=float).ravel()
        try:
            self.scale, self.lower, self.upper = (
                np.broadcast_to(np.asarray(a, dtype=float).ravel(), self.values.shape)
                for a in (scale, lower, upper)
            )
        except ValueError:
            raise InputError(
                f"control {name!r}: give one scale and bound, or one a value"
            ) from None
        ordered = (self.scale > 0) & (self.lower <= self.upper)
        if not (ordered & np.isfinite(self.values + self.scale)).all():
            raise InputError(
                f"control {name!r}: values must be finite, scale positive and lower at most upper"
            )

    def apply(self, values: Array, loads: Loads) -> Loads:
        """The loads with this control added at these values. It must be smooth in the values."""
        raise NotImplementedError(f"{type(self).__name__} must define apply(values, loads)")

    def roughness(self, values: Array) -> Array:
        """Numbers whose sum of squares is the regulariser; by default the change in the values."""
        return (values - self.values) / self.scale

    def _draw(self, random: np.random.Generator) -> Array:
        """Another start."""
        return self.values + 0.5 * self.scale * random.standard_normal(len(self.values))

    def _start(self, random: np.random.Generator) -> Array:
        """The first start. A control whose values may be a stationary point moves off it."""
        return self.values

    def _weakened(self, values: Array, factor: float) -> Array:
        """The values that give about `factor` times the slope, and its square times the strain."""
        return values * np.power(factor, self._powers)

    def _adopt(self, earlier: "Control", values: Array) -> Array:
        """This control's values for those of the same control at an earlier stage."""
        return values

    def _surface_derivative(self, values: Array, points: Array) -> LinearMap | None:
        """That of z, z_x and z_y (P · 3) by the values, if the control only adds a surface."""
        return None

    def _violations(self, values: Array) -> list[tuple[Array, LinearMap]]:
        """Numbers whose squares are added to the objective, with their derivative."""
        return []

    def _made_by(self, process: Any) -> "Control":
        """This control, with the same drawing, under another `[process]`."""
        return self

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool] | None:
        """The width in nm that `design.min_feature` limits, and whether the limit is active."""
        return None

    def _following(self, loads: Loads) -> "Control":
        """This control on the outline that these loads give, for its `_tables` and `_summary`."""
        return self

    def _warnings(self, values: Array) -> list[str]:
        return []

    def _tables(self, values: Array) -> dict[str, Any] | None:
        """The arguments of `Case.replace` that put these values in place, if a case can."""
        return None

    def _summary(self, values: Array) -> dict[str, Any]:
        return {self.name: values.tolist()}

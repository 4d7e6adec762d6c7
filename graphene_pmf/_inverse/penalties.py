"""The parts of the objective that need no solve: the regulariser and the substrate's limits."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from .._controls.base import LinearMap
from .._controls.registry import ControlSet, difference
from .._surfaces.fourier import flat
from .._types import Array

# The penalty on a limit is this stiff, against a mismatch of about 1 for no field at all. A design
# then passes the limit by a few per cent, which `search` removes by aiming that much lower.
STIFFNESS = 100.0


class Penalties:
    """A sum of squares: η · roughness², and stiffness · (the excess over each of `aims`)²."""

    def __init__(
        self, controls: ControlSet, aims: dict[str, float], stiffness: float, norm: float
    ) -> None:
        self._controls, self._root_norm = controls, norm**0.5
        self._root_eta = controls.setup.case.design.regularization**0.5
        self._spreads: dict[Any, Any] = {}  # from x to one control's values
        self._searching = bool(aims)  # a plain reduced functional has no limits
        self._slope, self._height = aims.get("max_slope"), aims.get("max_height")
        self._limited = bool(self._slope or self._height)
        if self._limited:
            self._points = controls.setup.samples(int(np.clip(10 * controls.waves, 40, 160)))
            self._root_stiffness = (stiffness / len(self._points)) ** 0.5
        self._affine = not controls.setup.own_controls  # as every built-in regulariser is
        self._last: tuple[bytes, Array, list[Any]] | None = None  # what `value` found, and at what

    def value(self, x: Array) -> float:
        excess = self._excess(x)[0] if self._limited else np.empty(0)
        roughness, own = self._predicted(x) if self._affine else self._roughness(x), self._own(x)
        self._last = x.tobytes(), roughness, own
        return float(roughness @ roughness + excess @ excess + sum(r @ r for r, _ in own))

    def gradient(self, x: Array) -> Array:
        return 2 * reduce(np.add, (slope.backward(residual) for residual, slope in self._linear(x)))

    def hessian(self, x: Array) -> Array:
        """That of Gauss–Newton."""
        matrices = [slope.forward(np.eye(len(x))) for _, slope in self._linear(x)]
        return 2 * np.sum([matrix.T @ matrix for matrix in matrices], axis=0)

    def curvature(self, x: Array) -> Callable[[Array], Array]:
        """The same as a map of one direction."""
        slopes = [slope for _, slope in self._linear(x)]
        return lambda d: (
            2 * np.sum([s.backward(s.forward(d[:, None])[:, 0]) for s in slopes], axis=0)
        )

    def _linear(self, x: Array) -> list[tuple[Array, LinearMap]]:
        """The terms that are squared, each with its derivative."""
        if self._last is None or self._last[0] != x.tobytes():
            self.value(x)
        assert self._last is not None
        _, roughness, own = self._last
        if not self._affine and np.any(
            abs(self._predicted(x) - roughness) > 1e-9 * abs(roughness).max()
        ):
            self._tangent = self._linearised(x)
        parts = [(roughness, self._tangent[0]), *own]
        if not self._limited:
            return parts
        excess, where, factors, heights = self._excess(x)
        points, signs = self._points[where], np.sign(factors[:heights, 0])
        if not len(excess):
            return parts
        surface = self._controls.derivative(
            x, points, np.ones(3), lambda y: {"surface": self._surface(y, points)}
        )

        def centred(rows: Array) -> Array:  # the middle of the allowed band moves with the extremes
            rows = rows.copy()
            rows[:heights] -= np.multiply.outer(signs, signs @ rows[:heights]) / max(heights, 1)
            return rows

        def forward(block: Array) -> Array:
            changes = surface.forward(block, ["surface"])["surface"].reshape(len(points), 3, -1)
            return centred(np.einsum("pd,pdn->pn", factors, changes))

        def backward(rows: Array) -> Array:
            return surface.backward({"surface": (factors * centred(rows)[:, None]).ravel()})

        return [*parts, (excess, LinearMap(forward, backward))]

    def _own(self, x: Array) -> list[tuple[Array, LinearMap]]:
        """What the controls themselves object to, as a share of the objective's norm."""
        found = []
        for control, part in self._controls.slices.items() if self._searching else ():
            for own in control._violations(self._controls.values(control, x)):
                if control not in self._spreads:
                    rows = sparse.eye_array(len(x), format="csr")[part]
                    self._spreads[control] = (rows * self._root_norm * self._controls.scale).tocsr()
                found.append((self._root_norm * own[0], own[1].after(self._spreads[control])))
        return found

    def _roughness(self, x: Array) -> Array:
        return self._root_eta * self._controls.roughness(x)

    def _predicted(self, x: Array) -> Array:
        slope, offset = self._tangent
        return slope.forward(x) + offset

    @cached_property
    def _tangent(self) -> tuple[LinearMap, Array]:
        """That of the regulariser, which is kept while it still predicts.

        The first is taken at the case's own values. Its rounding is then the same whichever start
        a rank sees first; a long minimisation would magnify any difference.
        """
        return self._linearised(self._controls.pack(lambda c: c.values))

    def _linearised(self, x: Array) -> tuple[LinearMap, Array]:
        """The matrix and the offset of the regulariser's tangent at x."""
        roughness, rows, entries = self._roughness(x), [], []
        for i in range(len(x)):
            column = difference(lambda y: {"": self._roughness(y)}, x, i)[""]
            rows.append(np.flatnonzero(column))
            entries.append(column[rows[-1]])
        ends = np.cumsum([0, *map(len, rows)])
        matrix = sparse.csc_array(
            (np.concatenate(entries), np.concatenate(rows), ends), (len(roughness), len(x))
        )
        slope = LinearMap.of(matrix if len(x) > 200 else matrix.toarray())
        return slope, roughness - matrix @ x

    def _surface(self, x: Array, points: Array) -> Array:
        return (self._controls.loads(x).surface or flat)(points)[:, :3]

    def _excess(self, x: Array) -> tuple[Array, Array, Array, int]:
        """The excesses, their points, their derivatives by z, z_x, z_y; how many are heights."""
        surface = self._surface(x, self._points)
        excess, factors = np.zeros((2, len(surface))), np.zeros((2, len(surface), 3))
        if self._height:
            z = 2 * surface[:, 0] / self._height
            z -= _middle(z)
            excess[0], factors[0, :, 0] = abs(z) - 1, 2 * np.sign(z) / self._height
        if self._slope:
            slope = np.maximum(np.hypot(surface[:, 1], surface[:, 2]), 1e-300)
            excess[1] = slope / self._slope - 1
            factors[1, :, 1:] = surface[:, 1:] / (slope[:, None] * self._slope)
        over = excess > 0
        weight = self._root_stiffness
        return (
            weight * excess[over],
            np.nonzero(over)[1],
            weight * factors[over],
            int(over[0].sum()),
        )


def _middle(z: Array) -> float:
    """The c for which the band c ± 1 leaves the least sum of squared excesses."""
    low, high = z.min(), z.max()
    if high - low <= 2:
        return (low + high) / 2
    from scipy.optimize import brentq

    return brentq(lambda c: np.sum(z - np.clip(z, c - 1, c + 1)), low, high, xtol=1e-14)

"""The integrals that the objective is made of."""

import math
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from .. import forms
from .._case.schema import Target
from .._mechanics.arrays import assemble_scalar, assign
from .._mechanics.compiling import compiled
from .._mechanics.model import Model
from .._mechanics.recovery import Recovery
from .._parallel import together
from .._targets.build import TargetField
from .._types import Array

_SAMPLES_PER_SIDE = 192  # of the sub-triangles on which a target is integrated
_BLOCK = 200_000  # points at a time


class Term:
    """An integral of a recovered field, with its Gauss–Newton Hessian with respect to the field."""

    def __init__(self, name: str, form: ufl.Form, hessian: ufl.Form) -> None:
        self.name, self.form, self.hessian = name, form, hessian

    @cached_property
    def _compiled(self) -> fem.Form:
        return compiled(self.form)

    def value(self) -> float:
        return max(0.0, assemble_scalar(self._compiled))


class Mismatch(Term):
    """importance · ∫ mask (observable − target)², both in units of the target's amplitude."""

    def __init__(
        self, model: Model, name: str, spec: Target, target: TargetField, size: float, gain: float
    ) -> None:
        spaces, degree = model.spaces, model.smoother.degree
        self.model, self.spec, self.target, self.unit = model, spec, target, size * abs(gain)
        self._factor = gain / self.unit
        self.observed = model.observe(spec.observable, self.unit)
        self.moments = fem.Function(spaces.space(3, 2 * degree, broken=True))
        self._dx = spaces.measure("dx", 4 * degree)
        field = self.observed.field
        form = model.constant(spec.importance) * forms.mismatch(field, *self.moments) * self._dx
        super().__init__(name, form, ufl.derivative(ufl.derivative(form, field), field))

        # A composite rule, so that a jump that cuts a triangle is integrated to a part of it.
        cells = spaces.mesh.topology.index_map(2).size_global
        pieces = math.ceil(_SAMPLES_PER_SIDE / math.sqrt(cells / 2) / degree**2)
        self._points, weights = _composite_rule(
            max(pieces, degree), 4 * degree if degree > 1 else 2
        )
        element = self.moments.function_space.ufl_element().basix_element
        exact_points, exact_weights = basix.make_quadrature(basix.CellType.triangle, 4 * degree)
        basis = element.tabulate(0, exact_points)[0, :, :, 0]
        mass = basis.T * exact_weights @ basis
        self._projection = np.linalg.solve(
            mass, element.tabulate(0, self._points)[0, :, :, 0].T * weights
        )
        self.resample()

    def sample(self, x: Array | None = None) -> Array:
        """The mask, mask · target and mask · target², projected cell by cell. Local."""
        spaces = self.model.spaces
        moments = np.empty((spaces.cell_count, len(self._projection), 3))
        block = max(1, _BLOCK // len(self._points))
        for start in range(0, spaces.cell_count, block):
            cells = slice(start, start + block)
            points = (
                spaces.cell_points(self._points, x, cells).reshape(-1, 2) * self.model.scales.length
            )
            values = self._factor * self.target.values(points)
            mask = (
                np.ones(len(points)) if self.target.weight is None else self.target.weight(points)
            )
            for power in range(3):
                weighted = (mask * values**power).reshape(-1, len(self._points))
                moments[cells, :, power] = weighted @ self._projection.T
        return spaces.at_nodes(moments, self.moments.function_space)

    def sample_at_nodes(self, x: Array) -> Array:
        """The target at the nodes of the observed field. Local."""
        spaces, space = self.model.spaces, self.observed.field.function_space
        points = spaces.at_nodes(spaces.cell_points(space.element.interpolation_points, x), space)
        return self._factor * self.target.values(points * self.model.scales.length)

    def resample(self) -> None:
        """Integrate the target on the mesh as it now lies."""
        with together(self.model.comm):
            values = self.sample()
        assign(self.moments, values)
        self.norm = self.spec.importance * assemble_scalar(self._norm)

    @cached_property
    def _norm(self) -> fem.Form:
        return compiled(self.moments[2] * self._dx)


class Excess(Term):
    """stiffness · ∫ (the fraction by which `value`, a function of a field, passes `limit`)²."""

    def __init__(
        self,
        model: Model,
        name: str,
        recovery: Recovery,
        value: Any,
        limit: float,
        stiffness: float,
    ) -> None:
        excess, weight = forms.excess(value, model.constant(limit)), model.constant(stiffness)
        space, dx = recovery.field.function_space, model.spaces.dx_nodes
        first, second = (
            ufl.derivative(excess, recovery.field, argument)
            for argument in (ufl.TrialFunction(space), ufl.TestFunction(space))
        )
        super().__init__(name, weight * excess**2 * dx, 2 * weight * first * second * dx)


def _composite_rule(pieces: int, degree: int) -> tuple[Array, Array]:
    """A Gauss rule on each of the pieces² parts of the reference triangle."""
    points, weights = map(np.asarray, basix.make_quadrature(basix.CellType.triangle, degree))
    corners = np.array([(i, j) for i in range(pieces) for j in range(pieces - i)])
    upright = corners[:, None] + points
    inverted = corners[corners.sum(axis=1) < pieces - 1][:, None] + 1 - points
    everywhere = np.concatenate([upright, inverted]).reshape(-1, 2) / pieces
    return everywhere, np.tile(weights, pieces**2) / pieces**2

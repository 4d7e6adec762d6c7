"""Gauss–Newton with a trust region, in Levenberg and Marquardt's form, within bounds."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._errors import SolveError
from .._types import Array
from .iterate import BLOCKED, CONVERGED, EXACT, FLAT, STUCK, Iterate

_GOOD = 1e-3  # of the norm: below this value, a gain is no more worthwhile for being a large share
_REACH = 2.0  # the longest step, against the size of the controls
_REJECTIONS = 8  # in a row, each with a much smaller region than the last
_NO_SLOPE = 1e-7  # of the norm: a gradient and a curvature below this are round-off
# Of a worthwhile gain: a step that promises less is not tried. In a gentle problem the same goes
# for a step that would be the last anyway. In any other, that one may yet lead off a plateau.
_NOT_TRIED, _NOT_LAST = 0.01, 0.2
_PROMISE = 0.02  # of the objective: a search that ends with this gain in sight is stuck


class Quadratic(NamedTuple):
    """The local model. With `product`, the true Hessian is that map and `hessian` only a guide.

    A guide may be just a diagonal.
    """

    gradient: Array
    hessian: Array
    product: Callable[[Array], Array] | None = None

    @property
    def size(self) -> float:
        """The mean of the diagonal."""
        diagonal = self.hessian if self.hessian.ndim == 1 else np.diag(self.hessian)
        return max(float(diagonal.mean()), 1e-300)


class Objective(Protocol):
    lower: Array
    upper: Array

    misfit: float  # at the x of the last `value`, with no penalties

    @property
    def norm(self) -> float:
        """The value for no field at all."""

    def value(self, x: Array) -> float:
        """The objective, or SolveError if x has no stable equilibrium."""

    def quadratic(self, x: Array) -> Quadratic:
        """The model about the x of the last `value`."""


def gauss_newton(
    objective: Objective, start: Iterate, tolerance: float, gentle: bool = False
) -> Iterator[Iterate]:
    """Yield the start, evaluated, and then each accepted step until one has `ended_by`.

    It has converged after two steps that each gain less than `tolerance` of the objective.
    """
    now = replace(start, value=objective.value(start.x), misfit=objective.misfit)
    yield now
    while not now.ended_by:
        try:
            least = _NOT_LAST if gentle and now.slow_steps else _NOT_TRIED
            now = _advance(objective, now, tolerance, least)
        except SolveError as failure:
            now = replace(now, ended_by=f"its derivative failed: {failure}")
        yield now


def _advance(objective: Objective, now: Iterate, tolerance: float, least: float) -> Iterate:
    # Far out of reach, the target's norm is nearly all of the value, and a gain is measured
    # against what has been gained so far.
    worthwhile = tolerance * min(
        max(now.value, _GOOD * objective.norm), abs(objective.norm - now.value)
    )
    if now.value < EXACT * objective.norm:
        return replace(now, ended_by=CONVERGED)
    model = objective.quadratic(now.x)
    if max(abs(model.gradient).max(), model.hessian.max()) < _NO_SLOPE * objective.norm:
        return replace(now, ended_by=FLAT)
    size = model.size
    damping, blocked = now.damping, False
    for attempt in range(_REJECTIONS):
        x, predicted = _step(objective, model, now.x, damping * size)
        # Near a stationary point the model is almost flat, and would send the solver anywhere.
        while np.linalg.norm(x - now.x) > _REACH * (1 + np.linalg.norm(now.x)):
            damping *= 8
            x, predicted = _step(objective, model, now.x, damping * size)
        if 0 <= predicted < least * worthwhile or np.array_equal(x, now.x):
            break
        try:
            value = objective.value(x)
        except SolveError:
            value, blocked = np.inf, True
        if (gain := now.value - value) > 0:
            agreement = min(gain / predicted, 1) if predicted > 0 else 0
            damping = max(1e-9, damping * max(0.2, 1 - (2 * agreement - 1) ** 3))
            slow = now.slow_steps + 1 if gain < worthwhile else 0
            ended_by = _ending(objective, model, now, gain, blocked) if slow >= 2 else ""
            return Iterate(
                x, value, objective.misfit, now.iteration + 1, damping, slow, ended_by, blocked
            )
        damping *= 4 * 1.5**attempt
    return replace(now, ended_by=_ending(objective, model, now, 0.0, blocked), blocked=blocked)


def _ending(
    objective: Objective, model: Quadratic, now: Iterate, gain: float, blocked: bool
) -> str:
    """Why the steps gain nothing: it is a minimum only if even a cautious step promises little."""
    guide = model if model.hessian.ndim == 1 else model._replace(product=None)
    promised = _step(objective, guide, now.x, model.size)[1]
    if promised - gain <= _PROMISE * now.value + EXACT * objective.norm:
        return CONVERGED
    return BLOCKED if blocked else STUCK


def _step(objective: Objective, model: Quadratic, x: Array, shift: float) -> tuple[Array, float]:
    """The minimum of the damped model within the bounds, and the gain that the model predicts."""
    lower, upper, gradient = objective.lower, objective.upper, model.gradient
    free = ~((x <= lower) & (gradient >= 0) | (x >= upper) & (gradient <= 0))
    step = np.zeros_like(x)
    product = model.product or (lambda direction: model.hessian @ direction)
    curvature = np.zeros_like(x)  # the Hessian times the step
    # A variable that runs into its bound stays there, and the others are solved for again.
    for _ in range(6):
        if not free.any():
            break
        if model.hessian.ndim == 1:
            matrix = model.hessian[free] + shift
        else:
            matrix = model.hessian[np.ix_(free, free)] + shift * np.eye(free.sum())
        force = -(gradient + curvature + shift * step)[free]
        if model.product is None:
            step[free] += np.linalg.solve(matrix, force)
            curvature = product(step)
        else:
            change, bend = _conjugate_gradients(model.product, shift, free, matrix, force)
            step, curvature = step + change, curvature + bend
        inside = (lower <= x + step) & (x + step <= upper)
        if inside.all():
            break
        step, free = np.clip(x + step, lower, upper) - x, free & inside
        curvature = product(step)
    return np.clip(x + step, lower, upper), float(-step @ (gradient + curvature / 2))


def _conjugate_gradients(
    product: Callable[[Array], Array], shift: float, free: Array, guide: Array, force: Array
) -> tuple[Array, Array]:
    """A rough solution in the free variables, preconditioned by `guide`; and the Hessian times it.

    SciPy's would spend one more product, each a pair of PDE solves, to return the second.
    """
    from scipy.linalg import cho_factor, cho_solve

    factors = cho_factor(guide) if guide.ndim == 2 else None
    most, enough = (30, 0.02) if factors else (100, 1e-3)  # a diagonal guide gains less a step
    step, curvature, direction = np.zeros((3, len(free)))
    residual, gained = force, 0.0
    level: Any = np.inf
    for _ in range(most):
        guided = cho_solve(factors, residual) if factors else residual / guide
        level, before = residual @ guided, level
        direction[free] = guided + level / before * direction[free]
        bend = product(direction)
        response = (bend + shift * direction)[free]
        length = level / max(direction[free] @ response, 1e-300)
        step, curvature = step + length * direction, curvature + length * bend
        residual = residual - length * response
        gained += length * level
        if length * level <= enough * gained:
            break
    return step, curvature

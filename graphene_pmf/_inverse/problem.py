"""The reduced problem on one mesh: the objective as a function of the controls alone."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pyadjoint

from .._controls.base import Control
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._parallel import Comm, split, together
from .._setup.prepared import PreparedCase
from .._setup.resolution import Resolution
from .._types import Array
from . import tape
from .experiment import Experiment
from .gauss_newton import Quadratic
from .linearisation import Linearisation
from .penalties import STIFFNESS, Penalties
from .surrogate import Surrogate, screenable

# Up to this many controls, one factorisation and a block of right-hand sides give the whole
# Jacobian more cheaply than conjugate gradients can do without it.
DENSE_LIMIT = 130


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of a search: a mesh, and how much of the full problem is posed on it."""

    resolution: Resolution
    fraction: float = 1.0  # of the target's amplitude
    aims: dict[str, float] = field(default_factory=dict)  # the limits that are penalised
    sharp: bool = False  # whether the observables are corrected for the recovery's blurring

    def controls(self, setup: PreparedCase, extra: Sequence[Control]) -> ControlSet:
        return ControlSet(setup, setup.scales(self.fraction), extra, designing=True)


class Problem:
    """Operating points are spread over groups of the ranks. Every method is collective."""

    def __init__(
        self,
        setup: PreparedCase,
        extra: Sequence[Control],
        stage: Stage,
        comm: Comm,
        counts: Counter[str],
    ) -> None:
        self.controls, self.stage, self.comm = stage.controls(setup, extra), stage, comm
        self.lower, self.upper = self.controls.lower, self.controls.upper
        points = [p._replace(gain=p.gain * stage.fraction) for p in setup.operating_points()]
        self._count = len(points)
        group, index, groups = split(comm, len(points))
        self._group = group
        with together(comm, group):
            self.experiments = [
                Experiment(setup, self.controls, point, stage.resolution, group, counts)
                for point in points[index::groups]
            ]
        self.norm = self._mean([sum(m.norm for m in e.mismatches) for e in self.experiments])

        # What there is to gain, and so the penalty to balance it, shrinks with the strain allowed.
        strain, aims = setup.scales(stage.fraction).strain, stage.aims
        allowed = min(aims.get("max_strain", np.inf), aims.get("max_slope", np.inf) ** 2)
        stiffness = STIFFNESS * self.norm * min(1.0, allowed / strain)
        self.penalties = Penalties(self.controls, aims, stiffness)
        for experiment in self.experiments:
            experiment.penalise(aims, stiffness)
            if stage.sharp:
                experiment.sharpen()
        self._linearisations = [Linearisation(experiment) for experiment in self.experiments]
        self._current = [-1] * len(self.experiments)
        self._functional: pyadjoint.ReducedFunctional | None = None
        self._last: tuple[Array, float] | None = None
        self.misfit = np.inf

    @property
    def functional(self) -> pyadjoint.ReducedFunctional:
        """The taped objective, once `record` or `value` has been called."""
        assert self._functional is not None
        return self._functional

    def record(self, x: Array) -> float:
        chains = [(e, partial(self._linearised, i)) for i, e in enumerate(self.experiments)]
        start = tape.Controls(x, self.controls)
        self._functional = tape.record(start, chains, self.penalties, self.comm, self._count)
        return float(self._functional.functional)

    def value(self, x: Array) -> float:
        """The objective as an optimiser wants it: hard and unstable solves count as failures."""
        if self._last is not None and np.array_equal(x, self._last[0]):
            return self._last[1]
        self._last = None
        for experiment in self.experiments:
            experiment.patient = False
        if self._functional is None:
            value = self.record(x)
        else:
            value = float(self._functional(tape.Controls(x, self.controls)))
        if not all(self.comm.allgather(all(e.model.equilibrium.stable for e in self.experiments))):
            raise SolveError("the equilibrium is unstable")
        self.misfit = self._mean([(e.misfit() or 0.0) ** 2 for e in self.experiments]) ** 0.5
        self._last = x.copy(), value
        return value

    def quadratic(self, x: Array) -> Quadratic:
        gradient, hessian = self.penalties.quadratic(x)
        if len(x) <= DENSE_LIMIT:
            with together(self.comm, self._group):
                parts = [self._linearised(i, True).dense() for i in range(len(self.experiments))]
            own = [self.comm.allreduce(sum(p[k] for p in parts)) / self._count for k in (0, 1)]
            return Quadratic(gradient + own[0], hessian + (own[1] + own[1].T) / 2)

        chains = [self._linearised(i, True) for i in range(len(self.experiments))]

        def product(direction: Array) -> Array:
            share = sum(chain.hessian_product(direction) for chain in chains)
            return hessian @ direction + self.comm.allreduce(share) / self._count

        gradient = self.functional.derivative().values
        if self._surrogate is not None:
            guide = self._surrogate.hessian(x)
        else:
            probe = np.cos(np.arange(len(x)) ** 2.0)
            guide = np.eye(len(x)) * (probe @ product(probe)) / (probe @ probe)
        return Quadratic(gradient, hessian + guide, product)

    @cached_property
    def _surrogate(self) -> Surrogate | None:
        if not screenable(self.controls):
            return None
        return Surrogate(self.controls, self.controls.setup.scales(self.stage.fraction))

    def _linearised(self, index: int, hessian: bool = False) -> Linearisation:
        """The derivative of one experiment at its last solve."""
        experiment, linearisation = self.experiments[index], self._linearisations[index]
        if self._current[index] != experiment.solves or hessian:
            # Gauss–Newton solves with one Jacobian many times, which repays a factorisation.
            linearisation.update(
                iterative=not (hessian and experiment.factorisable), hessian=hessian
            )
            self._current[index] = experiment.solves
        return linearisation

    def _mean(self, values: list[float]) -> float:
        leader = self._group.rank == 0
        return self.comm.allreduce(sum(values) if leader else 0.0) / self._count

"""One operating point on one mesh: from the controls, through the state, to the quantities."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._controls.registry import ControlSet, Derivative
from .._errors import SolveError
from .._mechanics.model import ForwardModel
from .._mechanics.paths import Effort, Start
from .._mechanics.plate import Snapshot
from .._parallel import Comm, together
from .._plugins import members
from .._setup.operating_points import OperatingPoint
from .._setup.resolution import Resolution
from .._types import Array
from .base import Quantity, SingleNumber
from .mismatch import Mismatch
from .partials import Partials


class Findings(NamedTuple):
    """How well one state meets its targets. A goal to minimise or maximise has no misfit."""

    score: float  # what an optimiser sees in place of the misfit, with the goals in it
    misfit: float | None
    misfits: list[float | None]
    numbers: list[float]  # of the targets that are single numbers


class Simulation:
    """It holds one state at a time. Every method is collective."""

    def __init__(
        self,
        controls: ControlSet,
        point: OperatingPoint,
        resolution: Resolution,
        comm: Comm,
        counts: Counter[str],
    ) -> None:
        self.controls, setup = controls.with_error(point.error), controls.setup
        self.point, self.comm = point, comm
        self.model = ForwardModel(setup, setup.scales(point.gain), resolution, comm, counts)
        self.partials = partials = Partials(self.model)
        self.mismatches = [Mismatch(partials, i, point.gain) for i in range(len(setup.targets))]
        kinds = {kind.observable: kind for kind in members(SingleNumber)}
        single = (spec for spec in setup.case.target if spec.single)
        self.numbers = [kinds[str(spec.observable)](partials, spec) for spec in single]
        self.targets: list[Mismatch | SingleNumber] = [*self.mismatches, *self.numbers]
        self.x, self.effort = np.empty(0), Effort.FULL
        self.state: Snapshot | None = None  # the solution that the plate now holds
        self._derivative: Derivative | None = None

    @property
    def needs_stability(self) -> bool:
        """Whether any target means nothing in an unstable state."""
        return any(target.needs_stability for target in self.targets)

    @property
    def may_be_unstable(self) -> bool:
        """Whether any target can lead a design out of such a state."""
        return not all(target.needs_stability for target in self.targets)

    def sharpen(self) -> None:
        """From now on, correct the observables for the blur of their recovery."""
        smoother = self.model.smoother.sharpened()
        for target in self.targets:
            target.sharpen(smoother)

    def solve(
        self, x: Array, known: Snapshot | None = None, guess: Start | None = None
    ) -> Snapshot:
        """Find the state for these controls, or go back to a `known` one."""
        self.x, self.state, self._derivative = x.copy(), None, None
        with together(self.comm):
            loads = self.controls.loads(x, self.point)
        self.model.solve(loads, self.effort, known, guess)
        if loads.shape is not None:
            for target in self.targets:
                target.follow_mesh()
        self.state = known or self.model.plate.snapshot()
        return self.state

    def recover(self) -> None:
        for recovery in self.partials.recoveries.values():
            recovery.update()

    def findings(
        self, mismatches: list[float] | None = None, numbers: list[float] | None = None
    ) -> Findings:
        """Those of the present state, or of these values of the targets."""
        if mismatches is None or numbers is None:
            mismatches = [mismatch.value() for mismatch in self.mismatches]
            numbers = [target.number() for target in self.numbers]
        costs = [t.cost(number)[0] for t, number in zip(self.numbers, numbers, strict=True)]
        pairs = list(zip(self.targets, map(finite, mismatches + costs), strict=True))
        matched = [pair for pair in pairs if not pair[0].spec.goal]
        misfits = [combined_misfit([pair]) if pair in matched else None for pair in pairs]
        misfit = combined_misfit(matched) if matched else None
        return Findings(combined_misfit(pairs), misfit, misfits, numbers)

    def input_derivative(self) -> Derivative:
        """The derivative of the plate's inputs by the controls, with the sheet held where it is."""
        if self._derivative is None:
            plate = self.model.plate
            points, units = plate.displaced(plate.points), plate.scales.surface_units[:3]
            with together(self.comm):
                self._derivative = self.controls.derivative(self.x, points, units, self._sample)
            inputs = sorted(set().union(*self.comm.allgather(self._derivative.names)))
            self.partials.varied = [*inputs, "state", *self.partials.recoveries]
        return self._derivative

    def _sample(self, x: Array) -> dict[str, Array]:
        plate, spaces = self.model.plate, self.model.spaces
        loads, points, values = self.controls.loads(x, self.point), plate.points, {}
        if loads.shape is not None:
            nodes = plate.geometry(loads)
            points = spaces.node_points(nodes) * plate.scales.length
            values["geometry"] = spaces.at_nodes(nodes[spaces.geometry_nodes], spaces.geometry)
            for target in self.targets:
                values |= target.on_moved_mesh(nodes)
        return values | plate.support.surface_inputs(loads, points) | plate.sample(loads, points)


def combined_misfit(pairs: Sequence[tuple[Quantity, float]]) -> float:
    """‖observable − target‖ / ‖target‖ from targets and their values, weighted by importance."""
    norm = sum(target.norm for target, _ in pairs)
    return float(np.sqrt(sum(value for _, value in pairs) / max(norm, 1e-300)))


def finite[T: (float, Array)](value: T) -> T:
    if not np.isfinite(value).all():
        raise SolveError(
            "the objective or its gradient is not finite; a function of your own must be defined, "
            "and smooth, for any state"
        )
    return value

"""The pyadjoint tape: solve, recovery, objective. `Linearisation` supplies the derivatives."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyadjoint
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Block, OverloadedType

from .._case.schema import Case
from .._controls.registry import ControlSet
from .._mechanics.arrays import owned
from .._parallel import Comm, shared, together
from .._types import Array
from .experiment import Experiment
from .linearisation import Linearisation
from .penalties import Penalties


class Controls(OverloadedType):
    """The designed controls as one dimensionless vector, `values`, the same on every rank."""

    def __init__(self, values: ArrayLike, source: ControlSet | None = None) -> None:
        super().__init__()
        self.values = np.array(values, dtype=float)
        self._source = source

    def like(self, values: ArrayLike) -> "Controls":
        """The same controls with other values, or a direction in their space."""
        return Controls(np.broadcast_to(values, self.values.shape), self._source)

    def to_case(self) -> Case:
        """The case with these values in place, ready to solve."""
        assert self._source is not None
        return self._source.to_case(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __iadd__(self, other: "Controls") -> "Controls":
        return self._ad_add(other)  # never in place: the tape may hold this object elsewhere

    def _ad_init_object(self, obj: Any) -> "Controls":
        return self.like(obj)

    def _ad_init_zero(self, dual: bool = False) -> "Controls":
        return self.like(0.0)

    def _ad_convert_riesz(self, value: Any, riesz_map: Any = None) -> "Controls":
        return self.like(value)

    def _ad_create_checkpoint(self) -> "Controls":
        return self.like(self.values)

    def _ad_restore_at_checkpoint(self, checkpoint: "Controls") -> "Controls":
        return checkpoint

    def _ad_copy(self) -> "Controls":
        return self.like(self.values)

    def _ad_mul(self, other: float) -> "Controls":
        return self.like(self.values * float(other))

    def _ad_add(self, other: "Controls") -> "Controls":
        return self.like(self.values + other.values)

    def _ad_imul(self, other: float) -> None:
        self.values *= other

    def _ad_iadd(self, other: "Controls") -> None:
        self.values += other.values

    def _ad_dot(self, other: "Controls") -> float:
        return float(self.values @ other.values)

    def _ad_dim(self) -> int:
        return len(self.values)

    @staticmethod
    def _ad_to_list(m: "Controls") -> list[float]:
        return m.values.tolist()

    @staticmethod
    def _ad_assign_numpy(dst: "Controls", src: Array, offset: int) -> tuple["Controls", int]:
        end = offset + len(dst.values)
        dst.values[:] = src[offset:end]
        return dst, end


class _Fields(OverloadedType):
    """This rank's entries of some fields, or the error that stopped them being computed."""

    def __init__(self, arrays: dict[str, Array], failure: Exception | None = None) -> None:
        super().__init__()
        self.arrays, self.failure = arrays, failure

    def _ad_create_checkpoint(self) -> "_Fields":
        return _Fields(self.arrays, self.failure)

    def _ad_restore_at_checkpoint(self, checkpoint: "_Fields") -> "_Fields":
        return checkpoint


class _Step(Block):
    """A block with one input and one output."""

    def forward(self, value: Any) -> Any:
        raise NotImplementedError

    def tangent(self, value: Any, change: Any) -> Any:
        raise NotImplementedError

    def adjoint(self, value: Any, gradient: Any) -> Any:
        raise NotImplementedError

    def recompute_component(self, inputs: Any, variable: Any, idx: int, setup: Any) -> Any:
        return self.forward(inputs[0])

    def evaluate_tlm_component(
        self, inputs: Any, tlm_inputs: Any, variable: Any, idx: int, setup: Any = None
    ) -> Any:
        return self.tangent(inputs[0], tlm_inputs[0])

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, variable: Any, idx: int, setup: Any = None
    ) -> Any:
        return self.adjoint(inputs[0], adj_inputs[0])


class Share(_Step):
    """Hands the controls to every rank. Its adjoint is the one place where gradients are summed."""

    def __init__(self, comm: Comm) -> None:
        super().__init__()
        self._comm = comm

    def forward(self, value: Controls) -> Controls:
        return value._ad_copy()

    def tangent(self, value: Controls, change: Controls) -> Controls:
        return change

    def adjoint(self, value: Controls, gradient: Controls) -> Controls:
        return value.like(self._comm.allreduce(gradient.values))


class _OfExperiment(_Step):
    def __init__(self, experiment: Experiment, linearised: Callable[[], Linearisation]) -> None:
        super().__init__()
        self._experiment, self._linearised = experiment, linearised


class Solve(_OfExperiment):
    """Controls → equilibrium."""

    def forward(self, value: Controls) -> _Fields:
        try:
            self._experiment.solve(value.values)
        except Exception as error:  # other operating points wait for this one in `Total`
            if not shared(error, self._experiment.comm):
                raise
            return _Fields({}, error)
        return _Fields({"state": owned(self._experiment.model.plate.state).copy()})

    def tangent(self, value: Controls, change: Controls) -> Any:
        return self._linearised().solve_forward(change.values[:, None])

    def adjoint(self, value: Controls, gradient: Any) -> Controls:
        return value.like(self._linearised().solve_backward(gradient))


class Recover(_OfExperiment):
    """Equilibrium → recovered strain and observables."""

    def forward(self, value: _Fields) -> _Fields:
        if value.failure:
            return _Fields({}, value.failure)
        self._experiment.recover()
        return _Fields(
            {m.name: owned(m.observed.field).copy() for m in self._experiment.mismatches}
        )

    def tangent(self, value: _Fields, change: Any) -> Any:
        return self._linearised().recover_forward(change)

    def adjoint(self, value: _Fields, gradient: Any) -> Any:
        return self._linearised().recover_backward(gradient)


class Integrate(_OfExperiment):
    """Observables → the sum of the terms."""

    def forward(self, value: _Fields) -> _Fields:
        if value.failure:
            return _Fields({}, value.failure)
        return _Fields({"sum": np.array(sum(term.value() for term in self._experiment.terms))})

    def tangent(self, value: _Fields, change: Any) -> float:
        return self._experiment.comm.allreduce(
            float(np.sum(self._linearised().terms_forward(change)))
        )

    def adjoint(self, value: _Fields, gradient: float) -> Any:
        return {name: gradient * g for name, g in self._linearised().gradients.items()}


class Penalise(_Step):
    """Controls → the regulariser and the penalties on the substrate."""

    def __init__(self, penalties: Penalties) -> None:
        super().__init__()
        self._penalties = penalties

    def forward(self, value: Controls) -> AdjFloat:
        return AdjFloat(self._penalties.value(value.values))

    def tangent(self, value: Controls, change: Controls) -> float:
        return float(self._penalties.gradient(value.values) @ change.values)

    def adjoint(self, value: Controls, gradient: float) -> Controls:
        return value.like(float(gradient) * self._penalties.gradient(value.values))


class Total(Block):
    """The penalties, plus the mean over the operating points of every group of ranks."""

    def __init__(self, comm: Comm, leader: bool, points: int) -> None:
        super().__init__()
        self._comm, self._leader, self._points = comm, leader, points

    def forward(self, penalty: float, *integrals: _Fields) -> AdjFloat:
        with together(self._comm):
            for integral in integrals:
                if integral.failure:
                    raise integral.failure
        return self._sum(penalty, [float(integral.arrays["sum"]) for integral in integrals])

    def recompute_component(self, inputs: Any, variable: Any, idx: int, setup: Any) -> AdjFloat:
        return self.forward(*inputs)

    def evaluate_tlm_component(
        self, inputs: Any, tlm_inputs: Any, variable: Any, idx: int, setup: Any = None
    ) -> AdjFloat:
        return self._sum(tlm_inputs[0], tlm_inputs[1:])

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, variable: Any, idx: int, setup: Any = None
    ) -> float:
        return float(adj_inputs[0]) / (self._points if idx else 1)

    def _sum(self, penalty: float, parts: list[float]) -> AdjFloat:
        total = self._comm.allreduce(sum(parts) if self._leader else 0.0)
        return AdjFloat(float(penalty) + total / self._points)


def record(
    start: Controls,
    chains: Sequence[tuple[Experiment, Callable[[], Linearisation]]],
    penalties: Penalties,
    comm: Comm,
    points: int,
) -> pyadjoint.ReducedFunctional:
    """Evaluate the objective at `start` on a private tape. Collective."""
    tape = pyadjoint.Tape()

    def run(block: Any, *inputs: Any) -> Any:
        for value in inputs:
            block.add_dependency(value)
        output = block.forward(*inputs)
        tape.add_block(block)
        block.add_output(output.create_block_variable())
        return output

    with pyadjoint.set_working_tape(tape):
        control = pyadjoint.Control(start)
        shared = run(Share(comm), start)
        integrals = [
            run(Integrate(*chain), run(Recover(*chain), run(Solve(*chain), shared)))
            for chain in chains
        ]
        total = Total(comm, chains[0][0].comm.rank == 0, points)
        value = run(total, run(Penalise(penalties), start), *integrals)
    return pyadjoint.ReducedFunctional(value, control, tape=tape)

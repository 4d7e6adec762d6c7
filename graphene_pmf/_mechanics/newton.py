"""Relaxing the plate from where it is to an equilibrium, with PETSc's SNES.

Each step lowers the energy, which keeps the iteration away from saddles. The energy terms say how
far it may go.
"""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._errors import SolveError
from .._parallel import shared
from .._setup.resolution import spectral
from .._types import Array
from .arrays import assemble_scalar, assemble_vector, largest, matrix_of, owned
from .compiling import compiled
from .linear import Direct, Krylov, LinearSolver, MomentSolver, Stalled, weakly
from .options import Options
from .plate import DiscretePlate
from .spectral import FlatSheet

_STEP_TOLERANCE = 1e-6  # the error after such a Newton step is about its square
_ROUNDING_STEP = 1e-4  # a shorter step changes the energy by less than its rounding error
_DAMPING_FACTOR = 4  # by which the damping rises after a failure, and falls after a full step
_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """The nonlinear solver of one plate. Every method is collective."""

    def __init__(self, plate: DiscretePlate, counts: Counter[str]) -> None:
        self.plate, self.counts = plate, counts
        self._energy, self._residual, self.jacobian = (
            compiled(form) for form in (plate.functional, plate.residual, plate.jacobian)
        )
        spaces, settings = plate.spaces, plate.setup.case.solver
        self.flat = FlatSheet(plate) if spectral(plate.setup) else None
        self.options = Options(settings.petsc_options)
        self._own_ksp = not self.options.choose_linear_solver
        self.iterative = self.flat is not None and self._own_ksp and settings.linear != "direct"
        self._solvers: dict[bool, tuple[PETSc.SNES, Any]] = {}
        layout = (len(owned(plate.state)), None), spaces.state.dofmap.index_map_bs, plate.comm
        self._x, self._f = PETSc.Vec().createMPI(*layout), PETSc.Vec().createMPI(*layout)
        self.stable = False
        self.residuals: list[float] = []
        # What SNES's callbacks tell each other during one `relax`.
        self._steps_left = 0
        self._last_step = np.inf  # its relative size
        self._level = np.inf  # the energy
        self._damping = 0.0
        self._error: Exception | None = None

    def relax(self, most_steps: int) -> None:
        """Go to an equilibrium and find whether it is `stable`, or raise SolveError."""
        plate, iterative = self.plate, self.iterative
        self._steps_left, self._last_step, self._error = most_steps, np.inf, None
        self._level = assemble_scalar(self._energy)
        self._damping = plate.support.damping_range()[0]
        while True:
            snes, solver = self._snes(iterative)
            self._x.array[:] = owned(plate.state)
            with self.options.in_force(snes):
                snes.solve(None, self._x)
            if self._error is not None:
                raise self._error
            self.counts["linear_iterations"] += snes.getLinearSolveIterations()
            reason = snes.getConvergedReason()
            if reason > 0:
                break
            if reason != _Reason.DIVERGED_LINEAR_SOLVE or not iterative or self._steps_left <= 0:
                words = {v: k for k, v in vars(_Reason).items() if k.isupper()}.get(reason, reason)
                raise SolveError(f"Newton's method did not converge ({words})")
            if solver.met_negative_curvature():
                self._steps_left -= 1
                self._damp_more()
            else:
                self.counts["direct_fallbacks"] += 1
                iterative = False
        self._test_stability(solver)

    def linear_solver(self, iterative: bool, rtol: float) -> LinearSolver:
        """A new solver for this plate's Jacobian, not yet assembled."""
        if iterative and self.flat:
            return Krylov(self.plate, self.jacobian, self.flat, rtol)
        return Direct(self.plate, self.jacobian)

    def deflect(self, w: Array) -> None:
        """Set w, and the moments that the bending law gives it."""
        state, spaces = self.plate.state.x, self.plate.spaces
        moments = self.flat.moments(w).T.ravel() if self.flat else self._moment_solver(w)
        state.array[spaces.displacement_dofs[:, 2]] = w
        state.array[spaces.moment_dofs] = moments
        state.scatter_forward()

    def _test_stability(self, solver: LinearSolver) -> None:
        # The last Jacobian is one negligible step old, so it serves unless it was damped.
        stale = self.plate.damping.value > 0 or not self._own_ksp or self._last_step == np.inf
        self.plate.damping.value = 0.0
        if self._own_ksp:
            if stale:
                solver.assemble()
            try:
                self.stable = solver.positive()
                return
            except Stalled:
                self.counts["direct_fallbacks"] += 1
        direct = Direct(self.plate, self.jacobian)
        direct.assemble()
        self.stable = direct.positive()

    def _snes(self, iterative: bool) -> tuple[PETSc.SNES, Any]:
        if iterative not in self._solvers:
            solver = self.linear_solver(iterative, rtol=1e-4)
            snes = PETSc.SNES().create(self.plate.comm)
            snes.setKSP(solver.ksp)
            snes.setFunction(weakly(self._assemble_residual), self._f)
            snes.setJacobian(weakly(self._assemble_jacobian), solver.matrix, args=(solver,))
            snes.setTolerances(rtol=0, atol=0, stol=0, max_it=10_000)
            snes.setConvergenceTest(weakly(self._converged))
            snes.getLineSearch().setType("none")
            snes.setLineSearchPreCheck(weakly(self._choose_step))
            self._solvers[iterative] = snes, solver
        return self._solvers[iterative]

    def _assemble_residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        # `_choose_step` has put the plate here already, unless a user's line search went further.
        plate, state = self.plate, owned(self.plate.state)
        if largest(plate.comm, abs(x.array_r - state) - 1e-13 * (1 + abs(state))) > 0:
            plate.move(x.array_r)
        f.array[:] = assemble_vector(self._residual)
        f.array[plate.fixed_dofs] = 0

    def _assemble_jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat, solver: LinearSolver
    ) -> None:
        for _ in range(12):
            self.plate.damping.value = self._damping
            solver.assemble()
            if not (self._own_ksp and isinstance(solver, Direct)) or solver.positive():
                return
            self._damp_more()

    def _damp_more(self) -> None:
        least = self.plate.support.damping_range()[1]
        self._damping = _DAMPING_FACTOR * max(self._damping, least)

    def _choose_step(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Replace Newton's step −y by the one that is taken."""
        try:
            self._line_search(x.array_r.copy(), -y.array_r)
        except Exception as error:
            if not shared(error, self.plate.comm):
                raise
            self._error = error  # for `relax` to raise, once PETSc has returned in good order
        y.array[:] = x.array_r - owned(self.plate.state)
        return True

    def _line_search(self, start: Array, direction: Array) -> None:
        """Shorten the step until it lowers the energy."""
        plate = self.plate
        steps = [term.step(direction[plate.spaces.displacement_dofs]) for term in plate.terms]
        self._last_step = max(step.size for step in steps)
        self.counts["newton_steps"] += 1
        self._steps_left -= 1
        fraction, before = min(step.longest for step in steps), self._level
        for _ in range(40):
            plate.move(start + fraction * direction)
            for step in steps:
                if step.deflection:
                    self.deflect(step.deflection(fraction))
            if self._last_step < _STEP_TOLERANCE:
                break
            self._level = assemble_scalar(self._energy)
            if self._last_step < _ROUNDING_STEP or self._level <= before + 1e-13 * abs(before):
                break
            fraction *= 0.1 if self._level - before > 100 * abs(before) else 0.5
        else:
            raise SolveError("no Newton step lowers the energy")
        if fraction == 1 and self._damping:
            self._damping /= _DAMPING_FACTOR
            if self._damping < plate.support.damping_range()[1]:
                self._damping = 0.0

    @cached_property
    def _moment_solver(self) -> MomentSolver:
        return MomentSolver(self.plate, matrix_of(self.jacobian, self.plate.comm))

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        self.residuals.append(norms[2])
        if self._error is not None or not np.isfinite(norms[2]):
            return _Reason.DIVERGED_LINE_SEARCH
        rtol, atol, stol, max_it = snes.getTolerances()
        tolerance = (stol or _STEP_TOLERANCE) * (1e-3 if self.plate.damping.value else 1)
        if iteration and self._last_step < tolerance:
            return _Reason.CONVERGED_SNORM_RELATIVE
        if norms[2] <= max(atol, rtol * self.residuals[0]):
            return _Reason.CONVERGED_FNORM_ABS
        if self._steps_left <= 0 or iteration >= max_it:
            return _Reason.DIVERGED_MAX_IT
        return _Reason.CONVERGED_ITERATING

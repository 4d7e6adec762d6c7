"""Small vibrations about an equilibrium, and one of their frequencies as a goal."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._case.target import Target
from .._errors import InputError, SolveError
from .._mechanics import arrays
from .._mechanics.linear import Sensitivity
from .._mechanics.model import ForwardModel
from .._mechanics.view import Regime
from .._setup.resolution import suspended_strain
from .._types import Array
from .base import SingleNumber
from .partials import Named, Partials

_SPARE = 4  # modes above a target's, since the blend must have all that are close to it
_EQUAL = 1e-8  # eigenvalues that differ by a smaller share are the same
_BLEND = 1e-3  # of a frequency: the width over which an optimiser sees close ones as mixed


class Vibrations(NamedTuple):
    eigenvalues: Array  # dimensionless and ascending
    hertz: Array
    shapes: list[Array]  # this rank's part of each state, with ∫ w² = 1


def vibrations(
    model: ForwardModel, solver: Sensitivity, count: int, exact: bool = True
) -> Vibrations:
    """The lowest modes of the present state; `exact` enough for a gradient. Collective.

    The Jacobian has the stiffening by stress and the softening by a gate. Only w has inertia, and
    its mass is lumped, so SLEPc gets the symmetric compliance of the nodes, √m K⁻¹ √m.
    """
    try:
        from slepc4py import SLEPc
    except ModuleNotFoundError:
        lacking = "frequencies need slepc4py, which this DOLFINx was installed without"
        raise InputError(lacking) from None
    plate, dofs = model.plate, model.spaces.displacement_dofs[:, 2]
    root, blank = np.sqrt(model.spaces.weights), np.zeros_like(arrays.owned(plate.state))
    if model.comm.allreduce(len(dofs) - len(plate.fixed_dofs) / 3) < 2 * count:
        raise InputError(f"domain.divisions: the mesh is too coarse for {count} modes")
    plate.stick()
    solver.update(many=True)

    def response(x: Array) -> Array:
        force = blank.copy()
        force[dofs] = root * x
        return solver.solve(force, tangent=exact)

    def multiply(matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = root * response(x.array_r)[dofs]

    sizes = ((len(dofs), None),) * 2
    compliance = PETSc.Mat().createPython(sizes, SimpleNamespace(mult=multiply), model.comm)
    compliance.setUp()
    noise = plate.noise()[dofs]
    found: list[tuple[float, PETSc.Vec]] = []

    def search(wanted: int) -> list[tuple[float, PETSc.Vec]]:
        """The softest modes that have not been found, from a start that has not been used."""
        eps, start = SLEPc.EPS().create(model.comm), compliance.createVecRight()
        try:
            start.array[:] = np.sin(noise * (1 + 100 * len(found)))
            eps.setOperators(compliance)
            eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
            eps.setDimensions(wanted, 2 * wanted + 10)
            eps.setTolerances(1e-11 if exact else 1e-5, 200)
            eps.setInitialSpace(start)
            if found:
                eps.setDeflationSpace([vector for _, vector in found])
            eps.solve()
            if eps.getConverged() < wanted:
                raise SolveError("the frequencies did not converge; they lie too close together")
            vectors = [start.duplicate() for _ in range(wanted)]
            return [(1 / eps.getEigenpair(k, v).real, v) for k, v in enumerate(vectors)]
        finally:
            eps.destroy()
            start.destroy()

    # One start holds only one mode of each eigenvalue, so the search goes on until nothing is left
    # below the last that is wanted.
    try:
        found += search(count)
        while True:
            lowest = sorted(found, key=lambda mode: mode[0])[:count]
            found += search(1)
            if abs(found[-1][0]) > (1 - _EQUAL) * lowest[-1][0]:
                break
        shapes = [value * response(vector.array_r) for value, vector in lowest]
    finally:
        for handle in compliance, *(vector for _, vector in found):
            handle.destroy()
    values = np.array([value for value, _ in lowest])
    if values.min() <= 0:
        raise SolveError("the equilibrium is unstable, so it has no frequencies")
    return Vibrations(values, hertz(model, values), shapes)


def hertz(model: ForwardModel, eigenvalue: Any) -> Any:
    scales, sheet = model.scales, model.scales.sheet
    density = sheet.mass_density / model.plate.crystal.dilation
    speed = np.sqrt(eigenvalue * sheet.stretching_modulus * scales.strain / density)
    return speed / (2e-9 * np.pi * scales.length)


class Frequency(SingleNumber):
    """That of `target.mode`.

    Where frequencies cross, the k-th has a kink and its shape is arbitrary. So an optimiser sees
    the smooth sum of the lowest k less that of the lowest k − 1, as of electrons when warm.
    """

    observable = "frequency"

    def __init__(self, partials: Partials, spec: Target) -> None:
        super().__init__(partials, spec)
        model, plate = self.model, self.model.plate
        self._solver, self._rank = Sensitivity(model.newton), spec.mode or 1
        self._mode, self._eigenvalue = fem.Function(model.spaces.state), model.constant(0)
        self._last: tuple[Array, Vibrations] | None = None
        self._forms: dict[Any, Any] = {}
        # A drum as wide as the domain, with its prestrain and its bending stiffness.
        taut = max(*model.scales.sheet.prestrain[:2], 0) / model.scales.strain
        loaded = suspended_strain(model.setup) / model.scales.strain
        self.typical = float(hertz(model, 27 * max(taut, loaded) + 1670 * plate.scales.kappa))

    def number(self) -> float:
        return float(self._vibrations().hertz[self._rank - 1])

    def smooth_number(self) -> float:
        return self._blend()[0]

    def number_gradient(self) -> Named:
        found, total = self._vibrations(), Named()
        for weight, value, frequency, shape in zip(self._blend()[1], *found, strict=True):
            if abs(weight) > 1e-12:
                arrays.assign(self._mode, shape)
                self._eigenvalue.value = value
                total += self._eigenvalue_gradient() * (weight * frequency / (2 * value))
        return total

    def _eigenvalue_gradient(self) -> Named:
        """That of the Rayleigh quotient, with the mode held."""
        plate, spaces, mode = self.model.plate, self.model.spaces, self._mode
        if plate.regime not in self._forms:
            energies = plate.equations.energies
            energy = sum(form for form in energies.values() if form is not energies["bending"])
            stiffness = ufl.derivative(ufl.derivative(energy, plate.state, mode), plate.state, mode)
            inertia = self._eigenvalue * spaces.split(mode)[1] ** 2 * spaces.dx_nodes
            self._forms[plate.regime] = ufl.algorithms.expand_derivatives(stiffness) - inertia
        gradient = self.partials.gradient(self._forms[plate.regime])
        if "geometry" in gradient:  # the bending stiffness depends on nothing else
            if "bending" not in self._forms:
                shift = ufl.TrialFunction(spaces.geometry)
                self._forms["bending"] = spaces.bending(
                    mode, plate.kappa, plate.sigma, plate.support.hinged, shift
                )
            matrix = self.partials.matrix(self._forms["bending"])
            gradient += Named(geometry=arrays.multiply(matrix, arrays.owned(mode), transpose=True))
        return gradient

    def _blend(self) -> tuple[float, Array]:
        """The smooth frequency, and its derivative by each of the true ones."""
        from scipy.optimize import brentq
        from scipy.special import expit

        width = _BLEND * self.typical
        levels = self._vibrations().hertz / width

        def lowest(count: int) -> tuple[float, Array]:
            if not count:
                return 0.0, 0 * levels
            ends = levels[0] - 50, levels[-1] + 50
            fermi = brentq(lambda mu: expit(mu - levels).sum() - count, *ends)
            return count * fermi - np.logaddexp(0, fermi - levels).sum(), expit(fermi - levels)

        (above, filled), (below, before) = lowest(self._rank), lowest(self._rank - 1)
        return float(width * (above - below)), filled - before

    def _vibrations(self) -> Vibrations:
        plate = self.model.plate
        functions = plate.state, *plate.inputs.values()
        key = np.concatenate([plate.points.ravel(), *map(arrays.owned, functions)])
        if self._last is None or arrays.largest(plate.comm, key != self._last[0]):
            self._last = key, vibrations(self.model, self._solver, self._rank + _SPARE)
        return self._last[1]

    def warnings(self) -> list[str]:
        return doubts(self.model)


def doubts(model: ForwardModel) -> list[str]:
    """Reasons not to trust the frequencies of the present state."""
    if model.plate.regime is Regime.SMOOTH or "wrinkled" not in model.plate.stretching.fields():
        return []
    return ["wrinkles finer than the mesh stiffen the sheet, and the frequencies leave that out"]

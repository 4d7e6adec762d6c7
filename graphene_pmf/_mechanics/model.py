"""The forward model on one mesh: from loads to the recovered strain and what follows from it."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import ufl
from dolfinx import fem

from .. import forms
from .._case.loads import Loads
from .._case.scales import Scales, field_per_strain_gradient
from .._errors import InputError
from .._parallel import Comm
from .._setup.prepared import PreparedCase
from .._setup.resolution import Resolution
from . import meshes
from .arrays import reclaim
from .equilibrium import Equilibrium
from .plate import Plate
from .recovery import Patches, Projection, Recovery
from .spaces import Spaces


class Model:
    """A plate with its solver and its recovered strain. Every method is collective."""

    def __init__(
        self,
        setup: PreparedCase,
        scales: Scales,
        resolution: Resolution,
        comm: Comm,
        counts: Counter[str],
    ) -> None:
        self.setup, self.scales, self.resolution, self.comm = setup, scales, resolution, comm
        reclaim(comm, thorough=resolution.unknowns(setup) > 50_000)
        if setup.flake is None:
            count = resolution.effective
            region = meshes.torus(comm, setup.frame.vectors / scales.length, (count, count))
        else:
            region = meshes.flake(comm, resolution.triangulation(setup), scales.length)
        self.spaces = Spaces(region, setup.element)
        self.plate = Plate(self.spaces, scales, setup.case.substrate)
        self.equilibrium = Equilibrium(self.plate, setup.case.solver, counts)
        self.smoother = (Patches if setup.element == "p1" else Projection)(self.spaces)
        eps = forms.strain(self.plate.v, self.plate.w)
        self.strain = Recovery(self.smoother, ufl.as_vector([eps[0, 0], eps[1, 1], eps[0, 1]]))
        # The recovered strain itself, not in units of ε.
        self.true_strain = self.plate.epsilon * forms.symmetric(*self.strain.field)

    def solve(self, loads: Loads, patient: bool = True) -> None:
        self.equilibrium.solve(loads, patient)
        if loads.shape is not None:
            self.smoother.refresh()

    def constant(self, value: float) -> fem.Constant:
        """A number for a form, kept out of the compiled code so that the form is compiled once."""
        return fem.Constant(self.spaces.mesh, float(value))

    def observe(self, observable: str | Callable[..., Any], unit: float = 1.0) -> Recovery:
        """The recovery of an observable, in multiples of `unit` (T, eV or a pure number)."""
        return Recovery(self.smoother, self._observable(observable) / self.constant(unit))

    def _observable(self, observable: str | Callable[..., Any]) -> Any:
        eps, sheet = self.true_strain, self.scales.sheet
        match observable:
            case "B":
                tesla = self.constant(field_per_strain_gradient(sheet) / self.scales.length)
                return tesla * forms.pseudomagnetic_field(eps, self.plate.inputs["angle"])
            case "deformation_potential":
                return forms.deformation_potential(eps, self.constant(sheet.deformation_potential))
            case "fermi_velocity":
                return forms.fermi_velocity_change(eps, self.constant(sheet.hopping_decay))
            case str():
                return eps[tuple("xy".index(axis) for axis in observable[-2:])]
        expression = observable(eps)
        if not isinstance(expression, ufl.core.expr.Expr) or expression.ufl_shape:
            raise InputError("target.observable: the function must return a scalar UFL expression")
        return expression

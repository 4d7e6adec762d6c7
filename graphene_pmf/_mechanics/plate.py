"""The discrete plate: its state, the loads on it, and the sum of its energy terms."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from .. import forms
from .._case.loads import Loads
from .._case.scales import Scales
from .._errors import SolveError
from .._parallel import together
from .._plugins import members
from .._setup.prepared import PreparedCase
from .._types import Array
from .arrays import assemble_matrix, assign, create_matrix, owned
from .discretisations.spaces import Spaces
from .equations import Equations
from .terms.adhesion import Adhesion
from .terms.base import Coupling, EnergyTerm, Regime
from .terms.elasticity import Stretching
from .terms.measured import MeasuredHeight
from .terms.suspension import Suspension

_SQUEEZED = 0.1  # of its area: a moved cell that is smaller no longer gives a usable solve


class Snapshot(NamedTuple):
    """All of a state that its loads do not say. It is this rank's part."""

    state: Array
    regime: Regime
    stuck: Any


class DiscretePlate:
    """A sheet on one mesh. Every method is collective, unless it says that it is local."""

    def __init__(self, setup: PreparedCase, scales: Scales, spaces: Spaces) -> None:
        self.setup, self.scales, self.spaces, self.comm = setup, scales, spaces, spaces.comm
        self.state, self.loads = fem.Function(spaces.state), Loads()
        self.inputs: dict[str, fem.Function] = {}
        self._rest_x = spaces.mesh.geometry.x[:, :2].copy()
        self.points = spaces.node_points() * scales.length  # the owned nodes, in nm

        sheet = scales.sheet
        self.epsilon, self.kappa, self.nu, self.sigma, self.damping = map(
            self.constant,
            (scales.strain, scales.kappa, sheet.poisson_ratio, sheet.bending_poisson_ratio, 0),
        )
        self.angle = self.input("angle")  # no energy depends on it, but B does
        self.v, self.w, self.moment = spaces.split(self.state)
        if spaces.region.conditions:
            self.v = self.v + self.input("edge", 2)

        prestrain = (self.constant(part / scales.strain) for part in sheet.prestrain)
        self.prestrain = forms.symmetric(*prestrain)
        self.regime = Regime.SMOOTH
        self._equations: dict[Regime, Equations] = {}

        self.terms = [kind(self) for kind in members(EnergyTerm) if kind.acts(setup)]
        supports = Adhesion, Suspension, MeasuredHeight
        self.support = next(term for term in self.terms if isinstance(term, supports))
        self.stretching = next(term for term in self.terms if isinstance(term, Stretching))
        self.adhesion = self.support if isinstance(self.support, Adhesion) else None
        points, zero = spaces.cell_points(spaces.reference_nodes), self.constant(0)
        held = [spaces.displacement.sub(i) for i in range(self.support.held)]
        self._bcs = [fem.dirichletbc(zero, spaces.region.held_dofs(V, points), V) for V in held]
        if setup.measured:
            heights = spaces.displacement.sub(2)
            self._bcs.append(fem.dirichletbc(zero, np.unique(heights.dofmap.list), heights))
        indices = (bc.dof_indices() for bc in self._bcs)
        self._fixed_dofs = np.concatenate([dofs[:count] for dofs, count in indices])

    @property
    def unpinned(self) -> bool:
        """Whether a periodic cell is held by its `Anchor` alone."""
        return self.setup.flake is None and self.adhesion is not None and self.adhesion.widened

    @property
    def bcs(self) -> list[Any]:
        return [] if self.unpinned else self._bcs

    @property
    def fixed_dofs(self) -> Array:
        return self._fixed_dofs[: 0 if self.unpinned else None]

    def couplings(self) -> list[Coupling]:
        return [coupling for term in self.terms for coupling in term.couplings()]

    @property
    def equations(self) -> Equations:
        """Those of the present regime."""
        if self.regime not in self._equations:
            self._equations[self.regime] = Equations(self)
        return self._equations[self.regime]

    def empty_jacobian(self, kind: str | None) -> Any:
        """A PETSc matrix of this kind for `assemble_jacobian`."""
        return create_matrix(self.equations.compiled_jacobian, self.comm, kind)

    def assemble_jacobian(self, matrix: Any) -> None:
        assemble_matrix(self.equations.compiled_jacobian, matrix, self.bcs)

    def constant(self, value: float) -> fem.Constant:
        """A number for a form, kept out of the compiled code so that the form is compiled once."""
        return fem.Constant(self.spaces.mesh, float(value))

    def input(self, name: str, size: int = 1) -> fem.Function:
        """The nodal function of this name, which some term's `sample` fills."""
        if name not in self.inputs:
            self.inputs[name] = fem.Function(self.spaces.space(size))
        return self.inputs[name]

    def apply(self, loads: Loads) -> None:
        """Put these loads on the sheet, at its present state."""
        if loads.shape is not None or self.loads.shape is not None:
            with together(self.comm):
                x = self.geometry(loads)
                if np.any(self.spaces.cell_sizes(x) / self._rest_sizes < _SQUEEZED):
                    raise SolveError("this outline squeezes the mesh flat; make it smoother")
            self.spaces.reshape(x)
            self.points = self.spaces.node_points() * self.scales.length
        self.loads = loads
        with together(self.comm):
            values = self.sample(loads, self.points)
        for name, array in values.items():
            assign(self.inputs[name], array)
        self.move(owned(self.state))

    def move(self, state: Array) -> None:
        assign(self.state, state)
        for term in self.terms:
            term.follow()
        self.settle()

    def settle(self) -> None:
        for term in self.terms:
            term.settle()

    def revise(self, afresh: bool) -> bool:
        """Find which nodes are stuck, and say whether that has changed the energy."""
        if self.regime is Regime.SMOOTH:
            return False
        changed = self.adhesion.revise(afresh) if self.adhesion else False
        if changed or afresh:
            self._take_contact()
        return changed

    def _take_contact(self) -> None:
        for term in self.terms:
            term.take_contact()
        self.settle()

    def snapshot(self) -> Snapshot:
        stuck = self.adhesion.stuck if self.adhesion else None
        return Snapshot(owned(self.state).copy(), self.regime, stuck)

    def restore(self, snapshot: Snapshot, loads: Loads) -> None:
        self.regime = snapshot.regime
        assign(self.state, snapshot.state)
        self.apply(loads)
        if self.adhesion:
            self.adhesion.stuck = snapshot.stuck
        self._take_contact()

    def geometry(self, loads: Loads) -> Array:
        """The mesh's geometry nodes under these loads. Local."""
        length = self.scales.length
        return self._rest_x + loads._at("shape", self._rest_x * length, 2) / length

    def sample(self, loads: Loads, points: Array) -> dict[str, Array]:
        """What the inputs other than the surface hold under these loads, at these nodes. Local."""
        values = {"angle": np.full(len(points), np.radians(loads.zigzag_angle))}
        for term in self.terms:
            values |= term.sample(loads, points)
        return values

    def displacement(self) -> Array:
        """The state's v and w (nodes, 3), without the part of v that the edges impose. Local."""
        return self.state.x.array[self.spaces.displacement_dofs]

    def slide(self) -> Array:
        """The whole in-plane displacement (nodes, 2). Local."""
        v = self.displacement()[:, :2]
        return v + owned(self.inputs["edge"]).reshape(-1, 2) if "edge" in self.inputs else v

    def displaced(self, points: Array) -> Array:
        """Where the nodes have slid to, in nm. Local."""
        return points + self.scales.slide * self.slide()

    def noise(self) -> Array:
        """A force with some of every mode in it, the same on any number of ranks. Local."""
        i, j = np.rint(self.points / self.scales.length * 10007).T[:, :, None]
        force = np.zeros_like(owned(self.state))
        force[self.spaces.displacement_dofs] = np.sin((1.298 * i + 0.782 * j + [0, 37, 75]) ** 2)
        force[self.fixed_dofs] = 0
        return force

    def shape_derivative(self, shift: Any) -> ufl.Form:
        """The change in the residual as the mesh moves by `shift`, a trial function."""
        return sum(term.moved(shift) for term in self.terms)

    @cached_property
    def _rest_sizes(self) -> Array:
        return self.spaces.cell_sizes(self._rest_x)

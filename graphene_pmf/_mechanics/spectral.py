"""The flat sheet's operator on the regular periodic mesh, inverted by FFT."""

from functools import lru_cache

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from .. import forms
from .._types import Array
from .compiling import compiled
from .discretisations.elements import Linear
from .discretisations.regions import Torus
from .transform import grid_transform
from .view import PlateView

_NODE_STIFFNESS = 3.0  # about that of one node in the plane, in units of C, with the others held


class FlatSheet:
    """The symbols of the flat sheet's Jacobian, which is the same at every node."""

    def __init__(self, plate: PlateView) -> None:
        region, sheet = plate.spaces.region, plate.scales.sheet
        assert isinstance(region, Torus)
        self.plate = plate
        self.index = np.rint(plate.setup.frame.fractional(plate.points) * region.grid).astype(int)
        self.corner = np.flatnonzero(~self.index.any(axis=1))
        self.transform = grid_transform(plate.comm, region.grid, self.index)
        spacing = region.vectors / np.array(region.grid)[:, None]
        self.node_area = abs(np.linalg.det(spacing))
        self.node_total = region.grid[0] * region.grid[1]

        ratios = sheet.poisson_ratio, sheet.bending_poisson_ratio
        offsets, elastic, tension = _stencils(tuple(spacing.ravel()), *ratios)
        first = 2 * np.pi * np.fft.fftfreq(region.grid[0])[:, None]
        second = 2 * np.pi * np.fft.rfftfreq(region.grid[1])[None, self.transform.columns]
        waves = np.cos(first[..., None] * offsets[:, 0] + second[..., None] * offsets[:, 1])
        symbol = np.tensordot(waves, elastic, 1)
        self._membrane = np.moveaxis(symbol[..., :2, :2], (2, 3), (0, 1)).copy()
        self._uniform = (first == 0) & (second == 0)
        moment = -np.linalg.solve(symbol[..., 3:, 3:], symbol[..., 3:, 2:3])[..., 0]
        self.bending = np.sum(symbol[..., 2, 3:] * moment, axis=-1)
        self.laplacian = waves @ tension
        self._moment = np.moveaxis(moment, -1, 0).copy()

    def compliance(self, drag: float) -> Array:
        """In the plane (2, 2, ...), with this spring under every point."""
        (a, b), (c, d) = self._membrane
        # Without a spring, the pinned corner settles the translation.
        spring = drag * self.node_area if drag else self._uniform
        a, d = a + spring, d + spring
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)

    def moments(self, w: Array) -> Array:
        """The moments (3, nodes) that the discrete bending law gives this deflection."""
        return self.transform.backward(self._moment * self.transform.forward(w[None]))


class Preconditioner:
    """The flat sheet as a preconditioner, for a sheet that touches everywhere.

    It works in v and the gap, because the adhesion, by far the stiffest term, is diagonal there.
    """

    kind = "sbaij"  # of matrix

    def __init__(self, flat: FlatSheet) -> None:
        self._flat, self._compliance = flat, flat.compliance(0)

    def update(self, matrix: PETSc.Mat, couplings: list) -> bool:
        """Fit the mean stiffness and tension to the plate's present state."""
        flat, plate = self._flat, self._flat.plate
        if plate.drag is not None:
            self._fit_friction(plate.drag)
        if (springs := plate.support.springs()) is None:  # the height is measured, so only v moves
            self._slope, self._softness = np.zeros((2, 1)), np.zeros_like(flat.bending)
            return True
        slope, contact = springs
        self._slope = plate.scales.strain * np.ascontiguousarray(slope)
        sums = plate.comm.allreduce(np.array([np.sqrt(contact).sum(), np.sum(slope**2)]))
        root_stiffness, square_slope = sums / flat.node_total
        taut = max(sum(plate.scales.sheet.prestrain[:2]) / 2, 0) / plate.scales.strain
        self._softness = 1 / (
            plate.scales.kappa * flat.bending
            + (square_slope / 2 + taut) * flat.laplacian
            + root_stiffness**2 * flat.node_area
        )
        return True

    def _fit_friction(self, drag: Array) -> None:
        """The FFT takes the mean drag of the nodes that slide. Those that stick are apart."""
        flat = self._flat
        own = _NODE_STIFFNESS / flat.node_area
        weights = (own + drag) ** -2.0
        total, count = flat.plate.comm.allreduce(np.array([weights @ drag, weights.sum()]))
        self._compliance = flat.compliance(total / count)
        self._free = (own + total / count) / (own + drag)
        self._alone = np.maximum(1 - self._free, 0) ** 2 / (own + drag) / flat.node_area

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        flat = self._flat
        force = residual.array_r.reshape(-1, 6)[:, :3].T.copy()
        force[:2] += self._slope * force[2]
        if pinned := flat.plate.drag is None:  # the pin takes up the net force and translation
            force[:2, flat.corner] -= self._total(force[:2])
        else:
            local = self._alone * force[:2]
            force[:2] *= self._free
        spectra = flat.transform.forward(force)
        spectra[:2] = self._compliance[:, 0] * spectra[0] + self._compliance[:, 1] * spectra[1]
        spectra[2] *= self._softness
        step = flat.transform.backward(spectra)
        if pinned:
            step[:2] -= self._total(step[:2, flat.corner])
        else:
            step[:2] *= self._free
            step[:2] += local
        step[2] += self._slope[0] * step[0] + self._slope[1] * step[1]
        result = correction.array.reshape(-1, 6)
        result[:, :3] = step.T
        result[:, 3:] = flat.moments(step[2]).T

    def _total(self, rows: Array) -> Array:
        sums = rows.sum(axis=1, keepdims=True)
        if self._flat.plate.comm.size > 1:
            self._flat.plate.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums


@lru_cache(maxsize=16)
def _stencils(spacing: tuple[float, ...], nu: float, sigma: float) -> tuple[Array, Array, Array]:
    """Offsets (9, 2), and one node's rows of the plate (9, 6, 6) with κ = 1 and of −∇² (9,).

    They are read from the Jacobian on the smallest torus that has this spacing.
    """
    vectors = 3 * np.reshape(spacing, (2, 2))
    spaces = Linear(Torus(MPI.COMM_SELF, vectors, (3, 3)))
    state = fem.Function(spaces.state)
    v, w, moment = spaces.split(state)
    ratio, bending_ratio, tension = (fem.Constant(spaces.mesh, float(c)) for c in (nu, sigma, 1))
    energy = forms.membrane_energy(v, w, ratio) + tension / 2 * ufl.grad(w) ** 2
    total = energy * spaces.dx + forms.hellinger_reissner(w, moment, 1, bending_ratio, spaces.dx)
    jacobian = compiled(total, state, state)
    rows = fem.assemble_matrix(jacobian).to_dense()[:6].reshape(6, 9, 6).swapaxes(0, 1).copy()
    laplacian = rows[:, 2, 2].copy()
    rows[:, 2, 2] = 0  # a flat, mixed plate has nothing else in this block
    index = np.rint(spaces.node_points() @ np.linalg.inv(vectors) * 3)
    return (index - index[0] + 1) % 3 - 1, rows, laplacian

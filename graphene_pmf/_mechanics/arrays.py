"""Between DOLFINx functions, PETSc objects and the NumPy arrays of a rank's own entries."""

import gc
import math
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from .._parallel import Comm
from .._types import Array
from .versions import empty_matrix

# The meshes that Python has not yet freed, with their unknowns; and how many of either are worth
# a full collection, which takes a tenth of a second. MPI has communicators for some 100 meshes.
_MESHES: WeakKeyDictionary[object, int] = WeakKeyDictionary()
_MANY_MESHES, _MANY_UNKNOWNS = 24, 100_000


def owned(function: fem.Function) -> Array:
    """A view of the entries that this rank owns."""
    vector = function.x
    return vector.array[: vector.index_map.size_local * vector.block_size]


def assign(function: fem.Function, values: Array | float) -> None:
    """Set the owned entries and update the ghosts. Collective."""
    owned(function)[:] = np.ravel(values)
    function.x.scatter_forward()


def assemble_scalar(form: fem.Form) -> float:
    return form.mesh.comm.allreduce(fem.assemble_scalar(form))


def assemble_vector(form: fem.Form) -> Array:
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size]


def create_matrix(form: fem.Form, comm: Comm, kind: str | None = None) -> PETSc.Mat:
    """An empty matrix for the form, on a communicator that outlives its mesh; see `reclaim`.

    The `kind` "sbaij" keeps only the upper blocks of a symmetric form.
    """
    pattern = fem.create_sparsity_pattern(form)
    pattern.finalize()
    matrix = empty_matrix(comm, pattern, kind or "aij")
    if kind == "sbaij":  # for which DOLFINx reserves no room
        rows = matrix.getLocalSize()[0] // matrix.getBlockSize()
        columns, starts = pattern.graph  # this rank's own columns come before its ghosts
        row = np.repeat(np.arange(rows), np.diff(starts[: rows + 1]))
        own, upper = columns[: len(row)] < rows, columns[: len(row)] >= row
        counts = (np.bincount(row[kept], minlength=rows) for kept in (own & upper, ~own))
        matrix.setPreallocationNNZ([count.astype(PETSc.IntType) for count in counts])
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    return matrix


def assemble_matrix(form: fem.Form, matrix: PETSc.Mat, bcs: Any = ()) -> PETSc.Mat:
    matrix.zeroEntries()
    petsc.assemble_matrix(matrix, form, bcs=list(bcs))
    matrix.assemble()
    return matrix


def matrix_of(form: fem.Form, comm: Comm) -> PETSc.Mat:
    return assemble_matrix(form, create_matrix(form, comm))


def factorisation(matrix: PETSc.Mat) -> PETSc.KSP:
    """MUMPS's LDLᵀ of a symmetric matrix. The analysis is reused when the values change."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.pc.setType("cholesky")
    ksp.pc.setFactorSolverType("mumps")
    ksp.pc.setFactorSetUpSolverType()
    factors = ksp.pc.getFactorMatrix()
    factors.setMumpsIcntl(6, 0)  # an ordering by values would fit the first state only,
    factors.setMumpsIcntl(12, 1)  # and so would one that pairs pivots
    if PETSc.Sys.hasExternalPackage("metis"):
        factors.setMumpsIcntl(7, 5)  # half the work of the default ordering on small meshes
    factors.setMumpsIcntl(13, 1)  # no ScaLAPACK at the root, or the inertia is incomplete
    # A stable plate's matrix is quasi-definite, so any order of pivots works. The default
    # threshold puts off so many of the tiny bending pivots that MUMPS runs out of room.
    factors.setMumpsCntl(1, 1e-8)
    factors.setMumpsIcntl(14, 60)
    return ksp


def negative_pivots(ksp: PETSc.KSP) -> int | None:
    """How many negative eigenvalues a `factorisation` has; None if it fails. Collective."""
    ksp.pc.setUp()
    if ksp.pc.getFailedReason():
        return None
    return ksp.comm.tompi4py().bcast(ksp.pc.getFactorMatrix().getMumpsInfog(12))


def largest(comm: Comm, values: Array) -> float:
    """The greatest of the values on all ranks, or 0 if that is greater; NaN counts as infinite."""
    local = float(np.maximum.reduce(values, axis=None, initial=0.0))
    local = np.inf if math.isnan(local) else local
    return comm.allreduce(local, MPI.MAX) if comm.size > 1 else local


def highest(comm: Comm, values: Array) -> float:
    """The greatest of the values on all ranks, which may be negative."""
    return max(comm.allgather(float(np.max(values, initial=-np.inf))))


def watch(mesh: object, unknowns: int) -> None:
    """Let `reclaim` know of a new mesh."""
    _MESHES[mesh] = unknowns


def reclaim(comm: Comm) -> None:
    """Free the meshes and solvers that are no longer used. Collective.

    A mesh holds a dozen of MPI's two thousand communicators until Python collects it. On several
    ranks petsc4py cannot destroy what Python drops, since that is collective, and waits for this.
    """
    if len(_MESHES) >= _MANY_MESHES or sum(_MESHES.values()) > _MANY_UNKNOWNS:
        gc.collect()  # a tape is full of cycles
    for _ in range(3):  # a SNES, as it goes, drops its KSP, and that its matrices
        PETSc.garbage_cleanup(comm)


def multiply(matrix: PETSc.Mat, x: Array, transpose: bool = False) -> Array:
    """The matrix, or its transpose, times a vector (n,) or a block of columns (n, k)."""
    rows = matrix.getLocalSize()[int(transpose)]
    if x.ndim == 1:
        product = matrix.multTranspose if transpose else matrix.mult
        return through(product, x, rows, matrix.comm)
    block = _dense(np.asfortranarray(x), matrix.comm)
    result = matrix.transposeMatMult(block) if transpose else matrix.matMult(block)
    values = result.getDenseArray().copy(order="F").reshape(rows, x.shape[1])
    block.destroy()
    result.destroy()
    return values


def solve(ksp: PETSc.KSP, b: Array) -> Array:
    """The solution for a vector (n,) or for each column of a block (n, k)."""
    return through(ksp.solve if b.ndim == 1 else ksp.matSolve, b, len(b), ksp.comm)


def through(operation: Callable[[Any, Any], None], x: Array, rows: int, comm: Comm) -> Array:
    """The y of PETSc's `operation(x, y)`, on arrays."""
    arrays = np.asfortranarray(x, dtype=float), np.zeros((rows, *x.shape[1:]), order="F")
    if x.ndim == 1:
        wrapped = [PETSc.Vec().createWithArray(a, (len(a), None), comm=comm) for a in arrays]
    else:
        wrapped = [_dense(a, comm) for a in arrays]
    operation(*wrapped)
    for wrapper in wrapped:
        wrapper.destroy()
    return arrays[1]


def _dense(array: Array, comm: Comm) -> PETSc.Mat:
    size = ((len(array), None), (None, array.shape[1]))
    return PETSc.Mat().createDense(size, array=array.ravel(order="F"), comm=comm)

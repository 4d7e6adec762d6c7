"""A kernel that is already loaded must be bound to the right functions of a new form."""

import numpy as np
import pytest

from graphene_pmf._mechanics.arrays import assemble_vector
from graphene_pmf._mechanics.compiling import compiled

# isort: split
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI


@pytest.mark.parametrize("length", [1.0, 3.0])
def test_each_mesh_gets_its_own_values_and_derivatives(length):
    line = mesh.create_interval(MPI.COMM_SELF, 4, [0, length])
    space = fem.functionspace(line, ("Lagrange", 1))
    f, g, c = fem.Function(space), fem.Function(space), fem.Constant(line, 7 * length)
    f.x.array[:], g.x.array[:] = 2, 5
    for _ in range(2):
        for square, plain in (f, g), (g, f):
            a, b = square.x.array[0], plain.x.array[0]
            form, factor = (c * square**2 + plain) * ufl.dx, 7 * length
            assert fem.assemble_scalar(compiled(form)) == pytest.approx(
                (factor * a**2 + b) * length
            )
            sums = [np.sum(assemble_vector(compiled(form, by))) for by in (square, plain)]
            assert sums == pytest.approx([2 * factor * a * length, length])

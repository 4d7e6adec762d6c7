"""All that differs between DOLFINx 0.10, 0.11 and 0.12, or that has no public interface there."""

from copy import copy
from typing import Any

import dolfinx
import numpy as np
import ufl

from .._errors import InputError
from .._parallel import Comm
from .._types import Array

DOLFINX = dolfinx.__version__
if DOLFINX.split(".")[:2] not in (["0", "10"], ["0", "11"], ["0", "12"]):
    raise InputError(f"DOLFINx is {DOLFINX}, but 0.10, 0.11 or 0.12 is needed; see docs/install.md")
if dolfinx.default_scalar_type is not np.float64:
    raise InputError("DOLFINx must be built on real, double-precision PETSc")

_TAG = 1300  # of the MPI messages by which ranks tell each other of their ghosts


def c_code(form: ufl.Form, options: dict[str, Any]) -> str:
    """The form's kernels in C, where a pointer to it is called `form_pmf_0`."""
    from ffcx.compiler import compile_ufl_objects  # late, since a cached form does without it

    made = compile_ufl_objects([form], options, {}, "pmf")
    return made[1] if isinstance(made[0], str) else made[0][1]  # 0.11 adds the files' endings


def mesh_of(domain: ufl.Mesh) -> Any:
    return dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)


def geometry_nodes(mesh: Any) -> Array:
    """For each cell, its rows of `mesh.geometry.x`."""
    return mesh.geometry.dofmap if DOLFINX.startswith("0.10.") else mesh.geometry.dofmaps[0]


def geometry_element(element: Any) -> Any:
    """A Basix element for `create_geometry`, which in 0.10 takes only the C++ object."""
    wrapped = dolfinx.fem.coordinate_element(element)
    return _inner(wrapped) if DOLFINX.startswith("0.10.") else wrapped


def index_map(comm: Comm, size: int, *ghosts_and_owners: Array) -> Any:
    """How things are spread over the ranks, if this one owns `size` of them. Collective."""
    if hasattr(dolfinx.common, "index_map"):  # 0.12
        return dolfinx.common.index_map(comm, size, ghosts_and_owners or None, tag=_TAG)
    ghosts = (*ghosts_and_owners, _TAG) if ghosts_and_owners else ()
    return dolfinx.common.IndexMap(comm, size, *ghosts)


def joined_mesh(comm: Comm, geometry: Any, domain: ufl.Mesh, *topology: Any) -> Any:
    """Triangles that are joined as the `topology` says, wherever the geometry puts them.

    That is the index maps of vertices and cells, the cells' vertices, and their original numbers.
    """
    cells = dolfinx.cpp.mesh.Topology(dolfinx.mesh.CellType.triangle, *map(_inner, topology))
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(comm, cells, _inner(geometry)), domain)


def empty_matrix(comm: Comm, pattern: Any, kind: str) -> Any:
    """A PETSc matrix. The public function would put it on the mesh's own communicator."""
    # DOLFINx never releases the handle that it returns, so the matrix moves to a new one.
    leaked = dolfinx.cpp.la.petsc.create_matrix(comm, _inner(pattern), kind)
    matrix = copy(leaked)
    leaked.destroy()
    return matrix


def _inner(wrapper: Any) -> Any:
    """The C++ object. Each version wraps more of them in Python."""
    return getattr(wrapper, "_cpp_object", wrapper)

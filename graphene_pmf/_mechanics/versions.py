"""All that differs between DOLFINx 0.10, 0.11 and 0.12, or that has no public interface there."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from .._errors import InputError

DOLFINX = dolfinx.__version__
_SERIES = ".".join(DOLFINX.split(".")[:2])
if _SERIES not in ("0.10", "0.11", "0.12"):
    raise InputError(f"DOLFINx is {DOLFINX}, but 0.10, 0.11 or 0.12 is needed; see docs/install.md")
if dolfinx.default_scalar_type is not np.float64:
    raise InputError("DOLFINx must be built on real, double-precision PETSc")


def c_code(form: ufl.Form, options: dict[str, Any]) -> str:
    """The form's kernels in C, where a pointer to it is called `form_pmf_0`."""
    from ffcx.compiler import compile_ufl_objects  # late, since a cached form does without it

    made = compile_ufl_objects([form], options, {}, "pmf")
    return made[1] if isinstance(made[0], str) else made[0][1]  # 0.11 adds the files' endings


def mesh_of(form: ufl.Form) -> Any:
    domain = form.ufl_domains()[0]
    return dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)

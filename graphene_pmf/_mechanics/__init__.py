"""The forward problem: meshes, equilibrium, recovery and validity checks."""

import os
from contextlib import suppress

from .._errors import InputError

# PETSc would otherwise take over SIGTERM, on which a design has to stop cleanly.
_options = os.environ.get("PETSC_OPTIONS", "")
os.environ["PETSC_OPTIONS"] = f"{_options} -no_signal_handler"
try:
    with suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401  (the pip wheel has to load MPI before DOLFINx)
    import dolfinx  # noqa: F401
    import petsc4py.PETSc  # noqa: F401
except ModuleNotFoundError as missing:
    raise InputError(
        f"solving needs DOLFINx with PETSc, and {missing.name} is not installed. Either\n"
        '  pip install ".[fenics]"               (in the source tree; Linux x86-64), or\n'
        "  conda env create -f environment.yml   (fenics-dolfinx from conda-forge)"
    ) from None
finally:
    os.environ["PETSC_OPTIONS"] = _options

from . import versions  # noqa: E402, F401  (which refuses a DOLFINx that will not do)

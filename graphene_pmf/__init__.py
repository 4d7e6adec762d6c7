"""Design the substrate, load or cavity that gives graphene a chosen pseudomagnetic field."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import InputError, SolveError
from ._version import __version__

# One BLAS thread a rank. It takes effect only if NumPy and PETSc are not loaded yet.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, os.environ.get("OMP_NUM_THREADS", "1"))

if TYPE_CHECKING:
    from ._analyses import bands as bands
    from ._analyses import calibrate as calibrate
    from ._analyses import ldos as ldos
    from ._analyses import modes as modes
    from ._analyses import optics as optics
    from ._case.loading import load_case as load_case
    from ._case.loads import Loads as Loads
    from ._case.schema import Case as Case
    from ._controls.base import Control as Control
    from ._exports.command import export as export
    from ._outputs.directory import load_result as load_result
    from ._outputs.result import Result as Result
    from ._runs.check import check as check
    from ._runs.design import design as design
    from ._runs.design import reduced_functional as reduced_functional
    from ._runs.solve import solve as solve
    from ._sweeps.run import sweep as sweep

# Loaded on first use, so that `--help`, `check` and reading a result never wait for DOLFINx.
_HOMES = {
    "Case": "._case.schema",
    "Control": "._controls.base",
    "Loads": "._case.loads",
    "Result": "._outputs.result",
    "bands": "._analyses",
    "calibrate": "._analyses",
    "check": "._runs.check",
    "design": "._runs.design",
    "export": "._exports.command",
    "ldos": "._analyses",
    "load_case": "._case.loading",
    "load_result": "._outputs.directory",
    "modes": "._analyses",
    "optics": "._analyses",
    "reduced_functional": "._runs.design",
    "solve": "._runs.solve",
    "sweep": "._sweeps.run",
}
__all__ = ["InputError", "SolveError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__

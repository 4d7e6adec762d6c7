"""From controls to the field."""

import time
from collections.abc import Sequence
from dataclasses import replace

from .._case.schema import Case
from .._controls.base import Control
from .._controls.registry import ControlSet
from .._outputs.result import Result
from .._parallel import together, world
from .._progress import Progress
from .._setup.prepared import PreparedCase, prepare
from .._setup.resolution import choose
from .._types import Field
from .feasibility import require_solvable


def solve(case: Case, *, controls: Sequence[Control] = (), progress: bool = False) -> Result:
    """Find the sheet's equilibrium and its field. Collective over MPI.COMM_WORLD.

    Args:
        case: What to solve. With a target, the misfit is reported and verified too.
        controls: Controls of your own, which act at their `values`.
        progress: Whether to report on stderr.

    Raises:
        InputError: The case cannot be used.
        SolveError: There is no equilibrium.
    """
    with together(world()):
        setup = prepare(case, controls)
    return _solve(setup, progress)


def solve_on(case: Case, surface: Field, wavelength: float) -> Result:
    """Solve the case on another substrate, on a mesh that resolves `wavelength` nm. Collective."""
    with together(world()):
        setup = prepare(case.replace(domain={"divisions": None}))
    return _solve(replace(setup, stand_in=(surface, wavelength), scan=None), False)


def _solve(setup: PreparedCase, show: bool) -> Result:
    begun, comm = time.perf_counter(), world()
    with together(comm):
        controls = ControlSet(setup, setup.scales())
        resolution = choose(setup, controls.waves, designing=False)
        require_solvable(controls)

    from .forward import ForwardRun  # only now is DOLFINx loaded

    with Progress(show and comm.rank == 0) as progress:
        result = ForwardRun(controls, progress).result(resolution)
    result.summary["timings_s"] = {"total": comm.bcast(time.perf_counter() - begun)}
    return result

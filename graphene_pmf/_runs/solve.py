"""From controls to the field."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._case.schema import Case
from .._controls.base import Control
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._outputs.result import Result
from .._parallel import together, world
from .._progress import Progress
from .._setup.operating_points import OperatingPoint
from .._setup.prepared import PreparedCase, prepare
from .._setup.resolution import Resolution, choose, for_contact
from .._types import Field
from .feasibility import require_solvable

if TYPE_CHECKING:
    from .._quantities.simulation import Simulation

_ACCURACY = 0.02  # the error of B that the mesh is refined towards, if the case sets none
_SMOOTHER = 1.5  # a scan is solved again with this much more smoothing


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
    begun, comm, counts = time.perf_counter(), world(), Counter[str]()
    with together(comm):
        controls = ControlSet(setup, setup.scales())
        resolution = choose(setup, controls.waves, designing=False)
        require_solvable(controls)

    from .._mechanics.diagnostics import Diagnosis
    from .._mechanics.paths import Effort, NotGentle
    from .._mechanics.terms.base import Regime
    from .._quantities.simulation import Simulation
    from .assessment import assess, finished, record_verification

    with Progress(show and comm.rank == 0) as progress:

        def solved(
            what: str,
            resolution: Resolution,
            setup: PreparedCase = setup,
            effort: Effort = Effort.FULL,
        ) -> Simulation:
            progress.stage(f"{what} on {resolution.effective} divisions")
            acting = ControlSet(setup, setup.scales())
            simulation = Simulation(acting, OperatingPoint(), resolution, comm, counts)
            simulation.effort, first = effort, counts["newton_steps"]
            simulation.model.newton.on_step = lambda: progress.step(
                1 - 0.97 ** (steps := counts["newton_steps"] - first), f"Newton step {steps}"
            )
            simulation.solve(np.empty(0))
            simulation.recover()
            return simulation

        try:
            simulation = solved("solving", resolution, effort=Effort.GENTLE)
            gentle = True
        except NotGentle:
            gentle = False
        if not gentle:
            simulation = solved("lowering", resolution := for_contact(setup, controls.waves))
        diagnosis = Diagnosis(simulation.model)
        smooth = simulation.model.plate.regime is Regime.SMOOTH
        if smooth and (better := _finer(setup, resolution, diagnosis.mesh_error)):
            del simulation, diagnosis  # a sheet that lines one mesh is taken to line the next
            effort = Effort.FULL if gentle else Effort.PRESSED
            simulation = solved("solving", resolution := better, effort=effort)
            diagnosis = Diagnosis(simulation.model)
        again = Effort.PRESSED if smooth else Effort.FULL
        result = assess(simulation, diagnosis, setup.case, "solve")
        del simulation, diagnosis

        try:
            if setup.scan:
                smoother = setup.with_smoothing(_SMOOTHER)
                _compare_smoothing(result, solved("smoothing more", resolution, smoother, again))
            finer = resolution.finer()
            if setup.case.target and (
                finer.allowed(setup, verifying=True) if smooth else finer.affordable(setup)
            ):
                record_verification(
                    result, solved("verifying", resolution.finer(), effort=again).findings()
                )
            elif setup.case.target:
                result.warnings.append(
                    "the misfit is not verified: a finer mesh would be too large"
                )
        except SolveError as failure:
            result.warnings.append(f"the result could not be checked by a second solve: {failure}")
    result.summary["counts"] = dict(counts, ranks=comm.size)
    result.summary["timings_s"] = {"total": comm.bcast(time.perf_counter() - begun)}
    return finished(result)


def _finer(setup: PreparedCase, resolution: Resolution, error: float) -> Resolution | None:
    domain = setup.case.domain
    second_order = setup.flake is None or setup.element == "hhj"
    if domain.divisions or not domain.refine or not second_order or error < _ACCURACY:
        return None
    growth = min(math.sqrt(error / (0.7 * _ACCURACY)), 8)
    wanted = Resolution(4 * math.ceil(resolution.divisions * growth / 4))
    while wanted.divisions > resolution.divisions and not wanted.affordable(setup):
        wanted = Resolution(wanted.divisions - 4)
    return wanted if wanted.divisions > 1.15 * resolution.divisions else None


def _compare_smoothing(result: Result, smoother: "Simulation") -> None:
    from .._mechanics.discretisations.gathering import at_owned_nodes, gather

    spaces, field = smoother.model.spaces, result.fields["B_T"]
    own = at_owned_nodes(spaces, smoother.model.recovery(smoother.model.field).update())[:, 0]
    other = gather(spaces, {"B": own})[2]["B"]
    inside = ~result.fields.get("margin", np.zeros(len(field), dtype=bool))
    change = float(
        np.linalg.norm((other - field)[inside]) / max(np.linalg.norm(field[inside]), 1e-12)
    )
    result.summary["scan"]["change_with_smoothing"] = change
    if change > 0.1:
        result.warnings.append(
            f"B depends on the smoothing: {_SMOOTHER:g} times substrate.smoothing changes it by "
            f"{change:.0%}, so detail at that scale, or noise, makes much of it"
        )

"""From a stored result to its modes."""

from dataclasses import replace

import numpy as np

from .._errors import InputError, SolveError
from .._mechanics.discretisations.gathering import gather
from .._mechanics.linear import Sensitivity
from .._outputs.modes import Modes
from .._outputs.result import Result
from .._parallel import together, world
from .._progress import Progress
from .._quantities.frequency import Vibrations, doubts, vibrations
from .._quantities.simulation import Simulation
from .._setup.resolution import Resolution
from .buckled import buckle
from .placing import Solves
from .resolved import solved
from .uncertainty import other_mesh

_SAME = 0.01  # of the largest displacement: a state that differs by more is not the stored one
_OFF_THE_SHEET = 0.2  # of the nodes; those on a curved edge may miss another mesh of it
_APART = 0.1  # an error of a frequency with which it could be mistaken for the next


def modes_of(result: Result, count: int) -> Modes:
    """Collective."""
    with together(world()):
        if result.summary.get("placement") in ("measured", "conforming"):
            raise InputError("this sheet was held at a map's height, so it has no modes")
        controls = solved(replace(result, case=result.case.replace(target=None)))
    mesh = Resolution(result.summary["mesh"]["divisions"])
    solves = Solves(controls, Progress(False))
    if buckled := (buckle(solves, mesh) if "shapes" in result.summary else None):
        simulation = buckled.simulation
    elif result.summary["mesh"].get("graded"):
        simulation = solves.placed(mesh)
    else:
        simulation = solves.solved("solving", mesh)
    model, found = simulation.model, _vibrations(simulation, count)

    dofs, height = model.spaces.displacement_dofs[:, 2], model.scales.height
    plate, slide = model.plate, model.scales.slide
    state = np.column_stack([slide * plate.slide(), height * plate.displacement()[:, 2]])
    shapes = np.column_stack([shape[dofs] for shape in found.shapes])
    points, triangles, nodal = gather(model.spaces, {"state": state, "shapes": shapes})
    stored = result.at(points * model.scales.length)["displacement_nm"]
    errors, sizes = (np.nanmax(abs(part), axis=0) for part in (nodal["state"] - stored, stored))
    if np.isnan(stored).mean() > _OFF_THE_SHEET or (errors > _SAME * sizes.max() + 1e-6).any():
        raise InputError(
            "the result does not hold enough to give its state again, as with one that an "
            "earlier release saved; solve the case again, and take the modes of that"
        )
    warnings, hertz, uncertainty = doubts(model), found.hertz, {}
    try:
        other, factor = other_mesh(solves, simulation, buckled.second if buckled else None)
        change = factor * abs(_vibrations(other, count).hertz - hertz)
        uncertainty["frequencies_Hz"] = change.tolist()
    except (SolveError, InputError):
        change = hertz
    if (rough := np.flatnonzero(change > _APART * hertz)).size:
        warnings.append(
            f"the mesh is too coarse to be sure of mode {rough[0] + 1}; raise domain.divisions"
        )
    if result.case.substrate and result.summary.get("contact_fraction", 1) == 1:
        warnings.append("the sheet touches everywhere, so these modes are of the adhesion's spring")
    shapes = nodal["shapes"].T
    peaks = shapes[np.arange(count), np.round(abs(shapes), 6).argmax(axis=1)]
    summary = {
        "frequencies_Hz": hertz.tolist(),
        "uncertainty": uncertainty,
        "mass_density_kg_per_m2": controls.setup.sheet.mass_density,
        "warnings": warnings,
    }
    return Modes(summary, points * model.scales.length, triangles, shapes / peaks[:, None])


def _vibrations(simulation: Simulation, count: int) -> Vibrations:
    model = simulation.model
    if not model.newton.stable:
        raise SolveError("the equilibrium is unstable, so it has no modes")
    return vibrations(model, Sensitivity(model.newton), count, exact=False)

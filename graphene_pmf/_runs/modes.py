"""From a stored result to its modes."""

from collections import Counter

import numpy as np

from .._controls.registry import ControlSet
from .._errors import InputError, SolveError
from .._mechanics.discretisations.gathering import gather
from .._mechanics.linear import Sensitivity
from .._outputs.modes import Modes
from .._outputs.result import Result
from .._parallel import together, world
from .._quantities.frequency import doubts, vibrations
from .._quantities.simulation import Simulation
from .._setup.operating_points import OperatingPoint
from .._setup.prepared import prepare
from .._setup.resolution import Resolution

_SAME = 0.01  # of the deflection: a state that differs by more is not the stored one
_NODES_PER_MODE = 100  # with fewer, the highest frequencies are off by a per cent or more


def modes_of(result: Result, count: int) -> Modes:
    """Collective."""
    with together(world()):
        if result.summary.get("placement") in ("measured", "conforming"):
            raise InputError("this sheet was held at a map's height, so it has no modes")
        setup = prepare(result.case.replace(target=None))
        controls = ControlSet(setup, setup.scales())
    mesh = Resolution(result.summary["mesh"]["divisions"])
    simulation = Simulation(controls, OperatingPoint(), mesh, world(), Counter())
    simulation.solve(np.empty(0))
    model = simulation.model
    if not model.newton.stable:
        raise SolveError("the equilibrium is unstable, so it has no modes")
    found = vibrations(model, Sensitivity(model.newton), count + 2)  # the last may be repeated

    dofs, height = model.spaces.displacement_dofs[:, 2], model.scales.height
    shapes = np.column_stack([shape[dofs] for shape in found.shapes[:count]])
    nodal = {"w": height * model.plate.displacement()[:, 2], "shapes": shapes}
    points, triangles, nodal = gather(model.spaces, nodal)
    stored = result.fields["displacement_nm"][:, 2]
    if (
        len(stored) != len(points)
        or abs(nodal["w"] - stored).max() > _SAME * abs(stored).max() + 1e-6
    ):
        raise InputError(
            "the result's case does not give its state again, as with a control of your own or a "
            "buckled state of format 1; solve the case, and take the modes of that"
        )
    warnings = doubts(model)
    if len(points) < _NODES_PER_MODE * count:
        warnings.append("the mesh is too coarse for the higher modes; raise domain.divisions")
    if setup.case.substrate and result.summary.get("contact_fraction", 1) == 1:
        warnings.append("the sheet touches everywhere, so these modes are of the adhesion's spring")
    shapes = nodal["shapes"].T
    peaks = shapes[np.arange(count), np.round(abs(shapes), 6).argmax(axis=1)]
    summary = {
        "frequencies_Hz": found.hertz[:count].tolist(),
        "mass_density_kg_per_m2": setup.case.sheet.mass_density,
        "warnings": warnings,
    }
    return Modes(summary, points * model.scales.length, triangles, shapes / peaks[:, None])

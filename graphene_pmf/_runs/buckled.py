"""A compressed sheet, which may buckle in many ways, with one shape on every fine mesh.

The shape is found on a coarse mesh that does not depend on the case's divisions, and is then
carried to finer ones. Other starts on that mesh show whether several shapes compete.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._case.needs import REFINABLE
from .._case.scales import TRUE_REACH, ZONE, contact_angle, contact_stiffness
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._mechanics.paths.buckling import compression
from .._mechanics.paths.carried import Carried
from .._mechanics.terms.attraction import Snapped
from .._mechanics.view import Regime
from .._outputs.result import Result
from .._quantities.simulation import Simulation
from .._setup.resolution import Resolution, for_contact, suspended_strain
from .assessment import measure
from .averaging import add_ranges
from .placing import Solves

_STARTS = 3
# The first mesh has this many nodes: to the wavelength at which a sheet that adheres gives way; to
# the finest wave of the substrate or the load; across any domain; and across a suspended flake.
_PER_WRINKLE, _PER_WAVE, _FEWEST, _SUSPENDED = 4.5, 8, 24, 48
_FINER = 1.3  # the ratio of two meshes' divisions below which they are much the same
_ALIKE = 0.05  # the share by which the figures of two shapes may differ, and still count as one
_NO_FIELD = 0.02  # T: the mesh alone may give a straight ridge a twentieth of this
_UNSETTLED = 0.15  # a relative error of the energy that shows new wrinkles on each finer mesh


class Buckled(NamedTuple):
    """The solved sheet; the same on a second mesh, if there was one; and what each start gave."""

    simulation: Simulation
    second: Simulation | None
    shapes: list[dict[str, float]]

    def report(self, result: Result) -> None:
        """Enter the shapes in a result that has its uncertainty, and warn if they compete."""
        summary, listed = result.summary, [list(shape.values()) for shape in self.shapes]
        summary["shapes"] = self.shapes
        energy, field = np.ptp(listed, axis=0) / np.max([*listed, [0, _NO_FIELD]], axis=0)
        error = summary["uncertainty"].get("elastic_energy_J", 0) / summary["energies_J"]["elastic"]
        if max(energy, field) > _ALIKE:
            result.warnings.append(
                f"several buckled shapes compete: over {len(listed)} starts the elastic energy "
                f"differs by {energy:.0%}, and the rms of B by {field:.0%}. This one has the least "
                "energy, but a real sheet may take any; choose one with a pattern or a load"
            )
        elif error > _UNSETTLED:
            result.warnings.append(
                "several buckled shapes compete: each finer mesh adds wrinkles, so the elastic "
                f"energy is uncertain by {error:.0%} or more. Use only the height; for the strain "
                "and B, raise domain.divisions, or take up the slack with a load"
            )


def buckle(solves: Solves, resolution: Resolution) -> Buckled | None:
    """The buckled sheet; None if it does not buckle, or no uniform mesh shows that. Collective."""
    controls, setup = solves.controls, solves.setup
    final = for_contact(setup, controls.waves) if setup.case.substrate else resolution
    if not (first := _first_mesh(controls, final)):
        return None
    with suppress(Snapped):  # the case's own mesh is to say at what load
        found = [solves.solved("buckling", first)]
        plate, counts = found[0].model.plate, found[0].model.newton.counts
        if plate.regime is Regime.SMOOTH:
            return None
        # Without a nudge the sheet had no choice, and wrinkles finer than the mesh have no shape.
        if counts["nudges"] and (setup.case.substrate or "wrinkled" not in plate.fields()):
            for seed in range(1, _STARTS):
                solves.seed = seed
                with suppress(SolveError):
                    found.append(solves.solved(f"buckling from start {seed + 1}", first))
            solves.seed = 0
        # Rounded, so that round-off does not choose between mirror images.
        found.sort(key=lambda each: float(f"{each.model.newton.energy():.3g}"))
        shapes, simulation, second = [_figures(each) for each in found], found[0], None
        for mesh in _ladder(first, final):
            state = Carried.of(simulation.model)
            second, simulation = simulation, solves.solved("refining", mesh, state)
        finer = Resolution(math.floor(_FINER * final.effective) + 1)
        near = final.effective <= _FINER * first.effective  # a coarser one would lose the buckles
        if near and setup.case.substrate and REFINABLE.holds(setup) and finer.affordable(setup):
            with suppress(SolveError):
                second = solves.solved("checking", finer, Carried.of(simulation.model))
        return Buckled(simulation, second, shapes)
    return None


def _first_mesh(controls: ControlSet, final: Resolution) -> Resolution | None:
    """The coarsest mesh that shows the buckles, if the sheet is compressed and `final` does so."""
    setup, nodes = controls.setup, float(_SUSPENDED)
    substrate, sheet = setup.case.substrate, setup.sheet
    if setup.measured or compression(setup) <= (0 if substrate else suspended_strain(setup)):
        return None
    if substrate:
        wavelength = 2e9 * np.pi * (sheet.bending_modulus / contact_stiffness(substrate)) ** 0.25
        zone = TRUE_REACH * substrate.adhesion_distance / contact_angle(sheet, substrate)
        nodes = setup.frame.length / min(wavelength / _PER_WRINKLE, zone / ZONE)
        if nodes > _FINER * final.nodes_in_contact(setup):
            return None
    nodes = max(nodes, _PER_WAVE * controls.waves, _FEWEST)
    coarse = Resolution(math.ceil(nodes / Resolution(1).nodes_in_contact(setup)))
    return coarse if coarse.effective < final.effective and REFINABLE.holds(setup) else final


def _ladder(first: Resolution, final: Resolution) -> list[Resolution]:
    """The meshes after the first, each at most about twice as fine as the one before."""
    if (half := final.effective // 2) > _FINER * first.effective:
        return [*_ladder(first, Resolution(half)), final]
    return [final] if final != first else []


def _figures(simulation: Simulation) -> dict[str, float]:
    add_ranges(result := measure(simulation)[0], False)
    elastic = result.summary["energies_J"]["elastic"]
    return {"elastic_energy_J": elastic, "B_rms_T": result.summary.get("B_rms_T", 0.0)}

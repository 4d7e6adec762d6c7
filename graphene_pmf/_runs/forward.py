"""The solves that make one forward result: on a mesh that is fine enough, and then its checks."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._controls.registry import ControlSet
from .._errors import SolveError
from .._mechanics.paths import Effort, NotGentle
from .._mechanics.view import Regime
from .._outputs.result import Result
from .._parallel import together, world
from .._quantities.extrapolation import GridFields, coarser_mesh
from .._quantities.simulation import Simulation
from .._setup.resolution import Resolution, extrapolates, for_contact, too_fine_for_contact
from .assessment import assess, finished
from .buckled import buckle
from .placing import Solves
from .process import assess_process
from .resolved import STEEP, is_steep, needs_placing
from .scan_caveats import compare_smoothing, mark_peeling
from .uncertainty import (
    compare,
    error_per_change,
    order,
    other_mesh,
    record_verification,
    warn_if_useless,
)

# The error of B that the mesh is refined towards if the case sets none, by the order of that error.
_ACCURACY = {2: 0.02, 4: 0.0025}


class ForwardRun(Solves):
    """Every method is collective."""

    def result(self, resolution: Resolution, quoted: bool = True) -> Result:
        """Unless it is to be `quoted`, nothing is solved for the sake of its uncertainty alone."""
        setup = self.setup
        assumes_contact = too_fine_for_contact(setup, self.controls.waves, resolution)
        if buckled := buckle(self, resolution):
            simulation = buckled.simulation
        else:
            simulation = self._touching(resolution) if assumes_contact else self._placed(resolution)
        resolution = simulation.model.resolution
        # A sheet that lines the substrate on one mesh is taken to line it on the others.
        smooth = simulation.model.plate.regime is Regime.SMOOTH and not resolution.graded
        self.effort = Effort.PRESSED if smooth and setup.case.substrate else Effort.FULL
        result, own, error = self._assessed(simulation)
        power = 4 if result.summary["mesh"].get("extrapolated") else 2
        first = buckled.second if buckled else None
        if smooth and (finer := self._finer(resolution, error, power)):
            first, simulation = simulation, self.solved("solving", finer)
            result, own, _ = self._assessed(simulation)
        try:
            verifies = setup.case.target and self._verifiable(result, simulation, smooth)
            if quoted and not (result.summary["uncertainty"] or (verifies and smooth)):
                compare(result, *other_mesh(self, simulation, first), None)
            if verifies:
                self._verify(result, simulation, own, smooth)
        except SolveError as failure:
            result.warnings.append(
                f"the result could not be checked by a second solve: {failure}; compare it with "
                "one on another mesh"
            )
        warn_if_useless(result)
        if buckled:
            buckled.report(result)
        if setup.scan:
            with together(world()):
                if assumes_contact:
                    mark_peeling(result, setup)
                compare_smoothing(result, setup)
        assess_process(result, self.controls, np.empty(0))
        result.summary["counts"] = dict(self.counts, ranks=world().size)
        return finished(result)

    def _placed(self, resolution: Resolution) -> Simulation:
        """The sheet as the case places it: on this mesh, or on one for partial contact."""
        with together(world()):
            gentle = not needs_placing(self.controls, resolution)
        if gentle:
            self.effort = Effort.GENTLE
            with suppress(NotGentle):
                return self.solved("solving", resolution)
        self.effort = Effort.FULL
        return self.placed(for_contact(self.setup, self.controls.waves))

    def _touching(self, resolution: Resolution) -> Simulation:
        """The sheet in contact everywhere: pressed if that is quick, or else at the map's height.

        The two differ by the shift of the relief under a sheet that slides, and by the gap's give.
        """
        self.effort, case = Effort.TRIAL, self.setup.case
        if any(target.single for target in case.target):  # these need the sheet's true stiffness
            return self.solved("solving", resolution)
        with together(world()):
            gentle = not is_steep(self.controls, STEEP)
        if gentle:
            with suppress(SolveError):
                return self.solved("solving", resolution)
        conforming = replace(self.setup, conforming=True)
        self.controls = ControlSet(conforming, conforming.scales())
        return self.solved("solving", resolution)

    def _assessed(self, simulation: Simulation) -> tuple[Result, GridFields | None, float]:
        """The result; this mesh's own fields, if two meshes were used; and the error of B."""
        wanted = extrapolates(self.setup) and simulation.model.resolution.regular(self.setup)
        own = better = GridFields.of(simulation) if wanted else None
        coarser = None
        if own and simulation.model.plate.regime is Regime.SMOOTH:
            coarser = self.begun("solving", mesh) if (mesh := coarser_mesh(simulation)) else None
            better = own.improved(simulation, coarser) if coarser else None
        result, error = assess(simulation, better, self.setup.case, "solve")
        if coarser and coarser.state:
            coarser.recover()
            factor = error_per_change(simulation, coarser.model.resolution)
            compare(result, coarser, factor, better.error if better else None)
        if self.setup.case.domain.extrapolate and wanted and not better:
            result.warnings.append(
                "domain.extrapolate: no effect, since two meshes do not give smooth fields here; "
                "remove it, or raise domain.divisions"
            )
        if simulation.model.setup.conforming:
            result.summary["placement"] = "conforming"
            result.fields["substrate_nm"] = result.fields["displacement_nm"][:, 2].copy()
        return result, own if better and better.error is not None else None, error

    def _finer(self, resolution: Resolution, error: float, power: int) -> Resolution | None:
        setup, domain = self.setup, self.setup.case.domain
        converges = setup.regular_mesh or setup.element == "hhj"
        if domain.divisions or not domain.refine or not converges or error < _ACCURACY[power]:
            return None
        growth = min((error / (0.7 * _ACCURACY[power])) ** (1 / power), 8)
        wanted = Resolution(4 * math.ceil(resolution.divisions * growth / 4))
        while wanted.divisions > resolution.divisions and not wanted.affordable(setup):
            wanted = Resolution(wanted.divisions - 4)
        return wanted if wanted.divisions > 1.1 * resolution.divisions else None

    def _verifiable(self, result: Result, simulation: Simulation, smooth: bool) -> bool:
        setup, own = self.setup, simulation.model.resolution
        if own.finer().allowed(setup, verifying=True) if smooth else own.finer().affordable(setup):
            return True
        if own.graded and not setup.case.domain.divisions:
            return True
        result.warnings.append(
            "the misfit is not verified: a finer mesh would be too large; lower domain.divisions"
        )
        return False

    def _verify(
        self, result: Result, first: Simulation, own: GridFields | None, smooth: bool
    ) -> None:
        finer = first.model.resolution.finer()
        simulation = self.solved("verifying", finer) if smooth else self.twice_as_fine(first)
        if smooth and not result.summary["uncertainty"]:
            compare(result, simulation, error_per_change(first, finer), None)
        fields = GridFields.of(simulation) if own else None
        better = fields.extrapolated(own, simulation) if fields else None
        found = better.findings if better else simulation.findings()
        record_verification(result, found, order(first))

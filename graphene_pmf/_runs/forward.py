"""The solves that make one forward result: on a mesh that is fine enough, and then its checks."""

import math
from collections import Counter

import numpy as np

from .._controls.registry import ControlSet
from .._errors import SolveError
from .._mechanics.discretisations.gathering import at_owned_nodes, gather
from .._mechanics.paths import Effort, NotGentle
from .._mechanics.terms.base import Regime
from .._outputs.result import Result
from .._parallel import world
from .._progress import Progress
from .._quantities.extrapolation import GridFields
from .._quantities.simulation import Simulation
from .._setup.operating_points import OperatingPoint
from .._setup.resolution import Resolution, extrapolates, for_contact
from .assessment import finished, record_verification
from .improvement import assess_with

# The error of B that the mesh is refined towards if the case sets none, by the order of that error.
_ACCURACY = {2: 0.02, 4: 0.0025}
_SMOOTHER = 1.5  # a scan is solved again with this much more smoothing


class ForwardRun:
    """Every method is collective."""

    def __init__(self, controls: ControlSet, progress: Progress) -> None:
        self.controls, self.setup, self.progress = controls, controls.setup, progress
        self.counts: Counter[str] = Counter()
        self.effort = Effort.GENTLE

    def result(self, resolution: Resolution) -> Result:
        try:
            simulation: Simulation | None = self._solved("solving", resolution)
        except NotGentle:
            simulation, self.effort = None, Effort.FULL
            resolution = for_contact(self.setup, self.controls.waves)
        simulation = simulation or self._solved("lowering", resolution)
        # A sheet that lines the substrate on one mesh is taken to line it on the others.
        smooth = simulation.model.plate.regime is Regime.SMOOTH
        self.effort = Effort.PRESSED if smooth and self.setup.case.substrate else Effort.FULL
        result, own, error = self._assessed(simulation)
        order = 4 if result.summary["mesh"].get("extrapolated") else 2
        if smooth and (finer := self._finer(resolution, error, order)):
            simulation = None  # free the first mesh
            simulation = self._solved("solving", resolution := finer)
            result, own, _ = self._assessed(simulation)
        try:
            plain = _field(simulation) if self.setup.scan else None
            simulation = None
            if plain is not None:
                self._compare_smoothing(result, plain, resolution)
            if self.setup.case.target:
                self._verify(result, resolution.finer(), own, smooth)
        except SolveError as failure:
            result.warnings.append(f"the result could not be checked by a second solve: {failure}")
        result.summary["counts"] = dict(self.counts, ranks=world().size)
        return finished(result)

    def _solved(
        self, what: str, mesh: Resolution, controls: ControlSet | None = None
    ) -> Simulation:
        counts, first = self.counts, self.counts["newton_steps"]
        progress = self.progress
        progress.stage(f"{what} on {mesh.effective} divisions")
        simulation = Simulation(controls or self.controls, OperatingPoint(), mesh, world(), counts)
        simulation.effort = self.effort
        simulation.model.newton.on_step = lambda: progress.step(
            1 - 0.97 ** (steps := counts["newton_steps"] - first), f"Newton step {steps}"
        )
        simulation.solve(np.empty(0))
        simulation.recover()
        return simulation

    def _assessed(self, simulation: Simulation) -> tuple[Result, GridFields | None, float]:
        """The result; this mesh's own fields, if two meshes were used; and the error of B."""
        own = better = GridFields.of(simulation) if extrapolates(self.setup) else None
        count = simulation.model.resolution.effective
        if own and simulation.model.plate.regime is Regime.SMOOTH:
            try:
                coarse = (
                    self._solved("solving", Resolution(count // 2))
                    if count % 2 == 0 and count >= 8
                    else None
                )
            except SolveError:
                coarse = None
            better = own.extrapolated(GridFields.of(coarse) if coarse else None, simulation)
        result, error = assess_with(simulation, better, self.setup.case, "solve")
        return result, own if better and better.error is not None else None, error

    def _finer(self, resolution: Resolution, error: float, order: int) -> Resolution | None:
        setup, domain = self.setup, self.setup.case.domain
        converges = setup.flake is None or setup.element == "hhj"
        if domain.divisions or not domain.refine or not converges or error < _ACCURACY[order]:
            return None
        growth = min((error / (0.7 * _ACCURACY[order])) ** (1 / order), 8)
        wanted = Resolution(4 * math.ceil(resolution.divisions * growth / 4))
        while wanted.divisions > resolution.divisions and not wanted.affordable(setup):
            wanted = Resolution(wanted.divisions - 4)
        return wanted if wanted.divisions > 1.1 * resolution.divisions else None

    def _verify(
        self, result: Result, finer: Resolution, own: GridFields | None, smooth: bool
    ) -> None:
        if not (
            finer.allowed(self.setup, verifying=True) if smooth else finer.affordable(self.setup)
        ):
            result.warnings.append("the misfit is not verified: a finer mesh would be too large")
            return
        simulation = self._solved("verifying", finer)
        fields = GridFields.of(simulation) if own else None
        better = fields.extrapolated(own, simulation) if fields else None
        record_verification(result, better.findings if better else simulation.findings())

    def _compare_smoothing(self, result: Result, field: np.ndarray, resolution: Resolution) -> None:
        setup = self.setup.with_smoothing(_SMOOTHER)
        other = _field(
            self._solved("smoothing more", resolution, ControlSet(setup, setup.scales()))
        )
        inside = ~result.fields.get("margin", np.zeros(len(field), dtype=bool))
        change = float(
            np.linalg.norm((other - field)[inside]) / max(np.linalg.norm(field[inside]), 1e-12)
        )
        result.summary["scan"]["change_with_smoothing"] = change
        if change > 0.1:
            result.warnings.append(
                f"B depends on the smoothing: {_SMOOTHER:g} times substrate.smoothing changes it "
                f"by {change:.0%}, so detail at that scale, or noise, makes much of it"
            )


def _field(simulation: Simulation) -> np.ndarray:
    """B at a result's nodes, from this mesh alone."""
    model = simulation.model
    own = at_owned_nodes(model.spaces, model.recovery(model.field).update())[:, 0]
    return gather(model.spaces, {"B": own})[2]["B"]

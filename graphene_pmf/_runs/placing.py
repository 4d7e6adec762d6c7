"""Solving a case on one mesh after another, as a sheet that may not touch everywhere needs.

Such a sheet is lowered on a coarse mesh that has small cells only at the substrate's features. It
is then carried to finer and finer meshes, each made for the contact lines of the one before.
"""

from collections import Counter

import numpy as np

from .._controls.registry import ControlSet
from .._mechanics.paths import Effort
from .._mechanics.paths.buckling import stabilise
from .._mechanics.paths.carried import Carried
from .._parallel import together, world
from .._progress import Progress
from .._quantities.simulation import Simulation
from .._setup.operating_points import OperatingPoint
from .._setup.resolution import Resolution
from .contact_meshes import ContactMeshes

_TRIES = 6  # meshes of one fineness, while the contact lines keep moving off their small cells


class Solves:
    """Those of one case. Each has a stage's name for the progress. Every method is collective."""

    # Once the sheet is `placed` on a graded mesh: the sheet on the one before, and what made both.
    _coarser: Simulation
    _meshes: ContactMeshes

    def __init__(self, controls: ControlSet, progress: Progress) -> None:
        self.controls, self.setup, self.progress = controls, controls.setup, progress
        self.counts: Counter[str] = Counter()
        self.effort, self.seed = Effort.FULL, 0  # for the solves to come

    def begun(self, stage: str, mesh: Resolution) -> Simulation:
        counts, first, progress = self.counts, self.counts["newton_steps"], self.progress
        progress.stage(f"{stage} on {mesh.effective} divisions")
        simulation = Simulation(self.controls, OperatingPoint(), mesh, world(), counts)
        simulation.effort, simulation.model.plate.seed = self.effort, self.seed
        simulation.model.newton.on_step = lambda: progress.step(
            1 - 0.97 ** (steps := counts["newton_steps"] - first), f"Newton step {steps}"
        )
        return simulation

    def solved(
        self, stage: str, mesh: Resolution, start: Carried | None = None, rough: bool = False
    ) -> Simulation:
        """The sheet, solved along the case's own path or from a `start`, and recovered."""
        simulation = self.begun(stage, mesh)
        simulation.model.newton.rough = rough
        simulation.solve(np.empty(0), guess=start)
        simulation.recover()
        return simulation

    def placed(self, resolution: Resolution) -> Simulation:
        """The sheet as the case places it, on a mesh that is made for it and about this fine."""
        with together(world()):
            self._meshes = meshes = ContactMeshes(self.controls, resolution)
            first = meshes.first()
        if first:
            simulation = self.solved("lowering", first, rough=True)
            while meshes.steep or simulation.model.plate.support.touching() < 1:
                if meshes.finished:
                    return simulation
                self._coarser, simulation = simulation, self._refined(simulation)
        # A sheet that lines a gentle substrate has a smooth B, which a uniform mesh gives better.
        return self.solved("lowering", resolution)

    def half_as_fine(self, simulation: Simulation) -> Simulation:
        """The same state on a mesh that is half as fine."""
        if not (own := simulation.model.resolution).graded:
            mesh = Resolution(own.effective // 2)
            return self.solved("checking", mesh, Carried.of(simulation.model))
        self._coarser.model.newton.rough = False
        stabilise(self._coarser.model.newton)
        self._coarser.recover()
        return self._coarser

    def twice_as_fine(self, simulation: Simulation) -> Simulation:
        """The same state on a mesh that is twice as fine."""
        if (own := simulation.model.resolution).graded:
            return self._refined(simulation)
        return self.solved("verifying", own.finer(), Carried.of(simulation.model))

    def _refined(self, simulation: Simulation) -> Simulation:
        """The sheet on a mesh of the next fineness, with its contact lines on the small cells."""
        meshes, state = self._meshes, Carried.of(simulation.model)
        meshes.advance()
        for _ in range(_TRIES):
            simulation = self.solved("refining", meshes.around(state), state, not meshes.finished)
            if meshes.holds(state := Carried.of(simulation.model)):
                break
        return simulation

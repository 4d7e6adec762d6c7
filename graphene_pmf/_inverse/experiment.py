"""One operating point on one mesh: from the controls to the terms of the objective."""

from collections import Counter

import numpy as np

from .. import forms
from .._controls.registry import ControlSet
from .._mechanics.model import Model
from .._mechanics.recovery import Nodal, Recovery
from .._parallel import Comm, together
from .._setup.prepared import OperatingPoint, PreparedCase
from .._setup.resolution import FACTORISABLE, Resolution
from .._types import Array
from .terms import Excess, Mismatch, Term


class Experiment:
    """It holds the state of the last `solve`. Every method is collective."""

    def __init__(
        self,
        setup: PreparedCase,
        controls: ControlSet,
        point: OperatingPoint,
        resolution: Resolution,
        comm: Comm,
        counts: Counter[str],
    ) -> None:
        self.controls, self.point, self.comm, self.counts = controls, point, comm, counts
        self.model = Model(setup, setup.scales(point.gain), resolution, comm, counts)
        targets = zip(setup.case.target, setup.targets, setup.amplitudes, strict=True)
        self.mismatches = [
            Mismatch(self.model, f"observed_{i}", spec, target, size, point.gain)
            for i, (spec, target, size) in enumerate(targets)
        ]
        self.terms: list[Term] = list(self.mismatches)
        self.recoveries = {"strain": self.model.strain}
        self.recoveries |= {mismatch.name: mismatch.observed for mismatch in self.mismatches}
        self.x, self.solves, self.patient = np.empty(0), 0, True
        self.factorisable = self.model.spaces.unknowns <= FACTORISABLE

    def sharpen(self) -> None:
        """From now on, correct the observables for the blur of their recovery."""
        smoother = self.model.smoother.sharpened()
        for mismatch in self.mismatches:
            mismatch.observed.smoother = smoother

    def penalise(self, aims: dict[str, float], stiffness: float) -> None:
        """Add terms that hold the strain, and the gap in units of s*, near these aims."""
        model, plate = self.model, self.model.plate
        if "max_strain" in aims:
            strain = forms.principal_strain(model.true_strain)
            self.terms.append(
                Excess(model, "strain", model.strain, strain, aims["max_strain"], stiffness)
            )
        if "gap" in aims and plate.substrate:
            gap = Recovery(Nodal(model.spaces), plate.separation / plate.rest_gap)
            self.recoveries["gap"] = gap
            self.terms.append(Excess(model, "gap", gap, gap.field, aims["gap"], stiffness))

    def solve(self, x: Array) -> None:
        self.solves += 1
        with together(self.comm):
            loads = self.controls.loads(x, self.point.pressure)
        self.x = x.copy()
        self.model.solve(loads, self.patient)
        if loads.shape is not None:
            for mismatch in self.mismatches:
                mismatch.resample()

    def recover(self) -> None:
        for recovery in self.recoveries.values():
            recovery.update()

    def misfits(self) -> list[float]:
        """‖observable − target‖ / ‖target‖ for each target."""
        return [float(np.sqrt(m.value() / max(m.norm, 1e-300))) for m in self.mismatches]

    def misfit(self) -> float | None:
        """The same over all targets together, weighted by their importance."""
        if not self.mismatches:
            return None
        norms = [max(mismatch.norm, 1e-300) for mismatch in self.mismatches]
        return float(np.sqrt(np.average(np.square(self.misfits()), weights=norms)))

"""Checking a design on a finer mesh, and mending one that does not hold there."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import SolveError
from .._mechanics.diagnostics import max_strain
from .._parallel import world
from .._setup.prepared import OperatingPoint
from .._setup.resolution import AGREEMENT, Resolution
from .._types import Array
from .experiment import Experiment
from .plan import Round, limits
from .search import Candidate, Search

_SLACK = 1.01  # the most by which a limit may be passed
_ATTEMPTS = 6


@dataclass(frozen=True, eq=False)
class Verdict:
    """A design, freshly solved on a mesh twice as fine as its own."""

    candidate: Candidate
    experiment: Experiment  # solved afresh on its own mesh, at the first operating point
    misfits: list[list[float]]  # of each target at each operating point
    combined: list[float]  # over the targets, at each operating point
    measured: dict[str, float]
    excess: float  # the greatest ratio of a measured value to its limit

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.combined))))

    @property
    def resolved(self) -> bool:
        """Whether the finer mesh bears out what the optimiser saw, and what the result shows."""
        shown = abs(self.combined[0] - (self.experiment.misfit() or 0.0))
        return abs(self.misfit - self.candidate.step.misfit) < AGREEMENT and shown < 3 * AGREEMENT


def settle(search: Search, last: Round, candidates: list[Candidate]) -> Verdict:
    """The best design that holds on the finer mesh. Collective.

    Where a limit is passed, the minimisation aims lower by as much. Where the two meshes disagree,
    the optimiser has been exploiting the coarser one, and the design moves to the finer.
    """
    setup, wanted = search.setup, limits(search.setup.case.design)
    verdicts: list[Verdict] = []
    refinements, best = 0, candidates[0]
    for attempt in range(_ATTEMPTS):
        stage = last.stage
        verdict = _verify(search, last, best, search.carried(best, stage))
        verdicts += [verdict] if verdict else []
        if search.stop.agreed(world()) or attempt == _ATTEMPTS - 1:
            break
        aims = dict(stage.aims)
        for name, value in verdict.measured.items() if verdict else ():
            ratio = value / wanted.get(name, np.inf)
            if ratio > _SLACK or (0.8 < ratio < 0.97 and aims[name] < wanted[name]):
                aims[name] = min(wanted[name], aims[name] / min(ratio, 1.5))
        finer = Resolution(2 * stage.resolution.divisions)
        refine = (
            not (verdict and verdict.resolved)
            and setup.case.domain.refine
            and refinements < 2
            and finer.affordable(setup)
            and finer.finer().allowed(setup)
        )
        if refine:
            refinements += 1
        elif aims == stage.aims:
            break
        stage = replace(stage, aims=aims, resolution=finer if refine else stage.resolution)
        last = replace(last, stage=stage, starts=1)
        try:
            best = search.run(last, [best])[0]
        except SolveError:
            break

    holding = [verdict for verdict in verdicts if verdict.excess <= _SLACK]
    if not holding:
        return _retreat(search, last, best, verdicts[-1].excess if verdicts else None)
    # A finer mesh's verdict is the truer, so it wins unless it is clearly worse.
    return min(
        holding,
        key=lambda v: v.misfit - AGREEMENT * np.log2(v.candidate.stage.resolution.effective),
    )


def _retreat(search: Search, last: Round, best: Candidate, excess: float | None) -> Verdict:
    """Make the design gentler until it holds."""
    controls, x = (
        last.stage.controls(search.setup, search.extra),
        search.carried(best, last.stage),
    )
    factor = 1.0
    for attempt in range(10):
        factor *= 0.97 * 0.9**attempt if excess is None else min(0.99, excess**-0.75)
        verdict = _verify(search, last, best, controls.weakened(x, factor))
        if verdict and verdict.excess <= _SLACK:
            return verdict
        excess = verdict.excess if verdict else None
    raise SolveError(
        "no design holds on a finer mesh within the limits on strain, slope and height; "
        "lower the load or the target's amplitude, or relax design.max_strain"
    )


def _verify(search: Search, last: Round, candidate: Candidate, x: Array) -> Verdict | None:
    """None if there is no stable equilibrium."""
    setup, resolution = search.setup, last.stage.resolution.finer()
    search.release()
    search.progress.stage(f"verifying on {resolution.effective} divisions")
    controls = last.stage.controls(setup, search.extra)

    def solved(point: OperatingPoint, resolution: Resolution) -> Experiment | None:
        experiment = Experiment(setup, controls, point, resolution, world(), search.counts)
        try:
            experiment.solve(x)
        except SolveError:
            return None
        experiment.recover()
        return experiment if experiment.model.equilibrium.stable else None

    misfits, combined, strain, points = [], [], 0.0, setup.operating_points()
    for point in points:
        if (finer := solved(point, resolution)) is None:
            return None
        misfits.append(finer.misfits())
        combined.append(finer.misfit() or 0.0)
        strain = max(strain, max_strain(finer.model))
        del finer
    if (own := solved(points[0], last.stage.resolution)) is None:
        return None
    measured = controls.surface_extremes(x) | {"max_strain": strain}
    excess = max(measured[name] / limit for name, limit in limits(setup.case.design).items())
    return Verdict(replace(candidate, stage=last.stage), own, misfits, combined, measured, excess)

"""Running the rounds of a search, with independent starts spread over the ranks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._controls.base import Control
from .._errors import SolveError
from .._parallel import Comm, on_root, split, together, world
from .._progress import Progress
from .._setup.prepared import PreparedCase
from .._stop import Stop
from .._types import Array
from .gauss_newton import Iterate, gauss_newton
from .journal import Journal, merged
from .lbfgs import lbfgs
from .plan import Round, is_screened
from .problem import Problem, Stage
from .starts import drawn, screened

_RETREATS = (1.0, 0.93, 0.8, 0.6, 0.3, 0.1)  # of the slope, for a start that has no equilibrium


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design so far: its last step, the stage that it was taken in, and the way there."""

    name: int
    stage: Stage
    step: Iterate
    history: tuple[dict[str, Any], ...] = ()


class Search:
    """Every method is collective over all ranks, and gives each of them the same answer."""

    def __init__(
        self,
        setup: PreparedCase,
        extra: Sequence[Control],
        journal: Journal,
        stop: Stop,
        progress: Progress,
    ) -> None:
        self.setup, self.extra = setup, extra
        self.journal, self.stop, self.progress = journal, stop, progress
        self.counts: Counter[str] = Counter()
        self._rounds = 0
        self._problem: Problem | None = None

    def begin(self, first: Round) -> list[Candidate]:
        """The starts of the first round."""
        stage, controls = first.stage, first.stage.controls(self.setup, self.extra)
        kept = [self.journal.last(f"start {name}") for name in range(first.starts)]
        starts = [step.x for step in kept if step is not None]
        if not starts and is_screened(controls):
            self.progress.stage("screening starts")
            starts = screened(controls, self.extra, first, world(), self.stop)
            if not self.stop.agreed(world()):  # a screen that was cut short is done again
                for name, x in enumerate(starts):
                    self.journal.note(f"start {name}", Iterate(x, 0.0, 0.0))
                on_root(self.journal.flush)
        starts = starts or drawn(controls, first.starts)
        return [Candidate(name, stage, Iterate(x)) for name, x in enumerate(starts)]

    def run(self, round_: Round, candidates: list[Candidate]) -> list[Candidate]:
        """The best candidates after one round, best first; then any that it did not reach."""
        self._rounds += 1
        chosen, stage, comm = candidates[: round_.starts], round_.stage, world()
        label = f"{stage.resolution.effective} divisions"
        if stage.fraction != 1:
            label += f", {stage.fraction:.0%} of the amplitude"
        if not self.stop.agreed(comm):
            self.progress.stage(f"{label}: {len(chosen)} start{'s' * (len(chosen) > 1)}")

        group, index, groups = split(comm, len(chosen))
        mine, done = chosen[index::groups], []
        with together(comm, group):
            for position, candidate in enumerate(mine):
                if result := self._minimise(round_, candidate, group, label, position / len(mine)):
                    done.append(result)
        parts = comm.allgather((done, self.journal.entries) if group.rank == 0 else ([], {}))
        self.journal.entries = merged([entries for _, entries in parts])
        # Rounding keeps the order of mirror images the same on any number of ranks.
        ranked = sorted(
            (result for results, _ in parts for result in results),
            key=lambda result: (float(f"{result.step.value:.7g}"), result.name),
        )
        reached = {result.name for result in ranked}
        if not ranked and not self.stop.agreed(comm):
            raise SolveError(
                "no start has a stable equilibrium, so there is no design; "
                "lower the load or the target's amplitude"
            )
        return ranked + [c for c in candidates if c.name not in reached]

    def carried(self, candidate: Candidate, stage: Stage) -> Array:
        """A candidate's controls at another stage, with the slope that its amplitude needs."""
        earlier, controls = (s.controls(self.setup, self.extra) for s in (candidate.stage, stage))
        x = controls.adopt(earlier, candidate.step.x)
        growth = min(stage.fraction / candidate.stage.fraction, 4.0)
        return x if growth == 1 else controls.weakened(x, growth**0.5)

    def _minimise(
        self, round_: Round, candidate: Candidate, comm: Comm, label: str, done: float
    ) -> Candidate | None:
        key = f"round {self._rounds}, {label}, start {candidate.name}"

        def finished(step: Iterate) -> bool:
            return step.converged or step.iteration >= round_.iterations

        def accept(step: Iterate) -> bool:
            self.journal.note(key, step)
            with together(comm):
                if comm.rank == 0:
                    self.journal.flush()
            self.progress.step(
                done, f"start {candidate.name + 1}, step {step.iteration}: misfit {step.misfit:.4f}"
            )
            return not (self.stop.agreed(comm) or finished(step))

        start = self.journal.last(key)
        if not (self.stop.agreed(comm) or (start and finished(start))):
            problem = self._posed(round_.stage, comm)
            start = start or self._foothold(problem, candidate)
            if start is None:
                return None
            if self.setup.case.design.method == "l-bfgs-b":
                lbfgs(problem, start, round_.tolerance, accept)
            else:
                all(map(accept, gauss_newton(problem, start, round_.tolerance)))
        if (step := self.journal.last(key)) is None:
            return None
        misfits = self.journal.entries[key]["misfits"]
        way = [{"stage": label, "iteration": i, "misfit": m} for i, m in enumerate(misfits)]
        return Candidate(candidate.name, round_.stage, step, (*candidate.history, *way))

    def _posed(self, stage: Stage, comm: Comm) -> Problem:
        if (
            self._problem is None
            or self._problem.stage is not stage
            or self._problem.comm is not comm
        ):
            self._problem = None  # free the last mesh first
            self._problem = Problem(self.setup, self.extra, stage, comm, self.counts)
        return self._problem

    def release(self) -> None:
        """Free the mesh of the last round."""
        self._problem = None

    def _foothold(self, problem: Problem, candidate: Candidate) -> Iterate | None:
        """The candidate in this problem, made gentler until it holds and does no harm."""
        x, best = self.carried(candidate, problem.stage), None
        for factor in _RETREATS:
            trial = x if factor == 1 else problem.controls.weakened(x, factor)
            if factor != 1 and np.array_equal(trial, x):
                break
            try:
                value = problem.value(trial)
            except SolveError:
                continue
            if best is not None and value >= best.value:
                break
            best = Iterate(trial, value)
            if value < 1.001 * problem.norm:
                break
        return best

"""Running the rounds of a search, with independent starts spread over the ranks."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any

import numpy as np

from .._case.needs import MASKS
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._parallel import Comm, on_root, split, together, world
from .._setup.prepared import PreparedCase
from .._types import Array
from .gauss_newton import gauss_newton
from .iterate import CARRIED, CONVERGED, Iterate
from .lbfgs import lbfgs
from .mask_search import masks_found
from .objective import Fidelity, TapedObjective
from .plan import SearchRound, is_screened, misjudged, plan
from .screen import DISTINCT, guessed, screened
from .starts import drawn
from .work import Work

_RETREATS = (1.0, 0.93, 0.8, 0.6, 0.3, 0.1)  # of the slope, for a start that has no equilibrium
_MOST_GROWTH = 4.0  # of the strain from one round to the next, however hopeless the target is


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design so far: its last step, the fidelity that it was taken in, and the way there."""

    name: str
    fidelity: Fidelity
    step: Iterate
    history: tuple[dict[str, Any], ...] = ()


class Search:
    """Every method is collective over all ranks, and gives each of them the same answer."""

    def __init__(self, setup: PreparedCase, work: Work) -> None:
        self.setup, self.work = setup, work
        self.journal, self.progress = work.journal, work.progress
        self.counts: Counter[str] = Counter()
        self._rounds, self._failure = 0, "as the checkpoint records"
        self._objective: TapedObjective | None = None

    def best(self, controls: ControlSet) -> tuple[SearchRound, list[Candidate]]:
        """The last round, and the candidates after it, with its winner first."""
        rounds = plan(controls)
        if carried := self.journal.last(CARRIED):
            last = rounds[-1]
            return last, self._through([last], [Candidate("0", last.fidelity, carried)])
        starts = self._starts(rounds[0])
        rounds = plan(controls, guessing=len(starts) > rounds[0].starts)
        found = self._through(rounds, starts)
        if not misjudged(controls, found[0].fidelity, found[0].history) or self.work.stopped_by:
            return rounds[-1], found
        rounds = plan(controls, guessing=True)
        first = rounds[0].fidelity
        random = guessed(first.controls(self.setup), rounds[0].starts)[len(found) :]
        guesses = [Candidate(f"guess {i}", first, Iterate(x)) for i, x in enumerate(random)]
        again = self._through(rounds, found + guesses)
        if again[0].fidelity is rounds[-1].fidelity and again[0].step.value < found[0].step.value:
            found = again
        return rounds[-1], found

    def _through(self, rounds: list[SearchRound], candidates: list[Candidate]) -> list[Candidate]:
        for round_ in (replace(rounds[0], starts=len(candidates)), *rounds[1:]):
            candidates = self.run(round_, candidates)
        return candidates

    def _starts(self, first: SearchRound) -> list[Candidate]:
        fidelity, controls = first.fidelity, first.fidelity.controls(self.setup)
        kept = (self.journal.last(f"start {name}") for name in count())
        starts = [step.x for step in takewhile(bool, kept) if step]
        if not starts and is_screened(controls):
            self.progress.stage("screening starts")
            screen = masks_found if MASKS.holds(self.setup) else screened
            starts = screen(controls, first, self.work)
            if not self.work.stopped_by:  # or else the next run screens the rest
                self.journal.forget("screen")
                for name, x in enumerate(starts):
                    self.journal.note(f"start {name}", Iterate(x, 0.0, 0.0))
                on_root(self.journal.flush)
        starts = starts or drawn(controls, first.starts)
        return [Candidate(str(name), fidelity, Iterate(x)) for name, x in enumerate(starts)]

    def _entering(self, round_: SearchRound, candidates: list[Candidate]) -> list[Candidate]:
        """The candidates that a round takes, and the mirror images that it adds."""
        chosen = candidates[: round_.starts]
        if round_.ratio < np.inf:
            best, chosen = candidates[0], candidates[:1]
            for other in (c for c in candidates if c.fidelity is best.fidelity):
                if (
                    DISTINCT * chosen[-1].step.value
                    < other.step.value
                    < round_.ratio * best.step.value
                ):
                    chosen.append(other)
            chosen = chosen[: round_.starts]
        for each in chosen[: round_.mirrors]:
            controls, x = each.fidelity.controls(self.setup), each.step.x.copy()
            assert controls.spectral is not None
            x[controls.slices[controls.spectral]] *= -1
            chosen.append(replace(each, name=f"{each.name} mirrored", step=Iterate(x)))
        return chosen

    def run(self, round_: SearchRound, candidates: list[Candidate]) -> list[Candidate]:
        """The best candidates after one round, best first; then any that it did not reach."""
        self._rounds += 1
        chosen, fidelity, comm = self._entering(round_, candidates), round_.fidelity, world()
        if len(chosen) == 1 and not round_.iterations:  # there is nothing to rank
            return candidates
        label = f"{fidelity.resolution.effective} divisions"
        if fidelity.fraction != 1:
            label += f", {fidelity.fraction:.0%} of the amplitude"
        if not self.work.stopped_by:
            self.progress.stage(f"{label}: {len(chosen)} start{'s' * (len(chosen) > 1)}")

        group, index, groups = split(comm, len(chosen))
        mine, done = chosen[index::groups], []
        with together(comm, group):
            for position, candidate in enumerate(mine):
                if result := self._minimise(round_, candidate, group, label, position / len(mine)):
                    done.append(result)
        self.work.meet()
        parts = comm.allgather(done if group.rank == 0 else [])
        # Rounding keeps the order of mirror images the same on any number of ranks.
        ranked = sorted(
            (replace(result, fidelity=fidelity) for results in parts for result in results),
            key=lambda result: (float(f"{result.step.value:.7g}"), result.name),
        )
        reached = {result.name for result in ranked}
        if not ranked and not self.work.stopped_by:
            raise SolveError(
                "no start has a stable equilibrium, so there is no design "
                f"({comm.bcast(self._failure)}); lower the load or the target's amplitude"
            )
        return ranked + [c for c in candidates if c.name not in reached]

    def carried(self, candidate: Candidate, fidelity: Fidelity) -> Array:
        """A candidate's controls at another fidelity, with the slope that its amplitude needs."""
        earlier, controls = (s.controls(self.setup) for s in (candidate.fidelity, fidelity))
        x = controls.adopt(earlier, candidate.step.x)
        growth = min(fidelity.fraction / candidate.fidelity.fraction, _MOST_GROWTH)
        return x if growth == 1 else controls.weakened(x, growth**0.5)

    def _minimise(
        self, round_: SearchRound, candidate: Candidate, comm: Comm, label: str, done: float
    ) -> Candidate | None:
        key = f"round {self._rounds}, {label}, start {candidate.name}"

        def finished(step: Iterate) -> bool:
            return bool(step.ended_by) or step.iteration >= round_.iterations

        def save() -> None:
            with together(comm):
                if comm.rank == 0:
                    self.journal.flush()

        def accept(step: Iterate) -> bool:
            self.journal.note(key, step)
            save()
            self.progress.step(
                done, f"start {candidate.name}, step {step.iteration}: misfit {step.misfit:.4f}"
            )
            return not (finished(step) or self.work.halted(comm))

        start, failed = self.journal.last(key), f"{key}, has no equilibrium"
        if failed in self.journal.entries:
            return None
        if not ((start and finished(start)) or self.work.halted(comm)):
            objective = self._posed(round_.fidelity, comm)
            if is_screened(objective.controls):  # any other start may be far from its end
                objective.controls.anchor(self.carried(candidate, round_.fidelity))
            start = start or self._foothold(objective, candidate)
            if start is None:
                self.journal.keep(failed, [])
                save()
                return None
            if round_.iterations and not start.iteration and objective.settled(start.x):
                accept(replace(start, misfit=objective.misfit, ended_by=CONVERGED))
            elif self.setup.case.design.method == "l-bfgs-b" or not objective.least_squares:
                lbfgs(objective, start, round_.tolerance, accept)
            else:
                steps = gauss_newton(objective, start, round_.tolerance, round_.fidelity.gentle)
                all(map(accept, steps))
        if (step := self.journal.last(key)) is None:
            return None
        misfits = self.journal.entries[key]["misfits"]
        way = [{"stage": label, "iteration": i, "misfit": m} for i, m in enumerate(misfits)]
        return Candidate(candidate.name, round_.fidelity, step, (*candidate.history, *way))

    def _posed(self, fidelity: Fidelity, comm: Comm) -> TapedObjective:
        last = self._objective
        if last is None or last.fidelity is not fidelity or last.comm is not comm:
            last = self._objective = None  # free the last mesh first
            self._objective = TapedObjective(self.setup, fidelity, comm, self.counts)
        assert self._objective is not None
        self._objective.restart()
        return self._objective

    def release(self) -> None:
        """Free the mesh of the last round."""
        self._objective = None

    def _foothold(self, objective: TapedObjective, candidate: Candidate) -> Iterate | None:
        """The candidate in this objective, made gentler until it holds and does no harm."""
        x, best = self.carried(candidate, objective.fidelity), None
        for factor in _RETREATS:
            trial = x if factor == 1 else objective.controls.weakened(x, factor)
            if factor != 1 and np.array_equal(trial, x):
                break
            try:
                value = objective.value(trial)
            except SolveError as failure:
                self._failure = str(failure)
                continue
            if best is not None and value >= best.value:
                break
            best = Iterate(trial, value)
            if value < 1.001 * objective.norm:
                break
        return best

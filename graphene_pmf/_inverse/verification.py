"""Checking a design on a finer mesh, and mending one that does not hold there."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._case.needs import MASKS
from .._case.scales import LINES
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._mechanics.diagnostics import max_strain
from .._mechanics.paths import Effort
from .._mechanics.view import Regime
from .._parallel import world
from .._quantities.extrapolation import GridFields, coarser_mesh
from .._quantities.simulation import Findings, Simulation
from .._setup.operating_points import operating_points
from .._setup.resolution import AGREEMENT, Resolution, extrapolates, for_contact
from .._types import Array
from .iterate import BUCKLED, WEAKENED
from .objective import Fidelity
from .plan import SearchRound, limits, must_line
from .search import Candidate, Search

_SLACK = 1.01  # the most by which a limit may be passed
_ATTEMPTS = 6
_OVERDONE = 0.8, 0.97  # a limited design that ends in this range of its limit may aim higher again
_MOST_REFINEMENTS = 2
_RIVALS = 6  # runners-up that get a solve on a finer mesh; several may share the winner's fault
_LOWERING_SPACING = 0.36  # nm between nodes, which just resolves the true adhesion
_GENTLER = 0.8  # of the peeling energy, after a lowered sheet has failed to line a design


class States(NamedTuple):
    """A design at one operating point, freshly solved."""

    finer: Simulation  # on a mesh twice as fine as its own
    own: Simulation  # on its own mesh; only the first operating point needs that
    better: GridFields | None  # the fields that two meshes give, if they are extrapolated


@dataclass(frozen=True, eq=False)
class VerifiedDesign:
    """What the finer mesh says of a design."""

    candidate: Candidate
    x: Array
    states: States | None  # at the first operating point, unless an earlier run solved them
    findings: list[Findings]  # at each operating point
    measured: dict[str, float]
    wanted: dict[str, float]  # the limits
    excess: float  # the greatest ratio of a measured value to its limit
    resolved: bool  # whether it bears out what the optimiser saw, and what the result shows


def settle(search: Search, last: SearchRound, candidates: list[Candidate]) -> VerifiedDesign:
    """The best design that holds on the finer mesh, with its states. Collective."""
    verified = _mended(search, last, *candidates)
    states = verified.states or _solved(search, verified.candidate.fidelity, verified.x, 0)
    if states is None:
        raise SolveError("the checkpoint's design does not hold; run without --resume")
    return replace(verified, states=states)


def _mended(
    search: Search, last: SearchRound, best: Candidate, *rivals: Candidate
) -> VerifiedDesign:
    """Verify the design, and minimise again for as long as that finds fault with it.

    Where a limit is passed, the minimisation aims lower by as much. Where the two meshes disagree,
    the optimiser has been exploiting the coarser one, and the design moves to the finer.
    """
    setup, wanted = search.setup, limits(last.fidelity.controls(search.setup))
    tried: list[VerifiedDesign] = []
    refinements = 0
    for attempt in range(_ATTEMPTS):
        fidelity = last.fidelity
        verified = _verify(search, last, best, wanted, search.carried(best, fidelity))
        tried += [verified] if verified else []
        if search.work.stopped_by or attempt == _ATTEMPTS - 1:
            break
        aims = wanted | fidelity.aims
        for name, value in verified.measured.items() if verified else ():
            ratio = value / wanted.get(name, np.inf)
            if ratio > _SLACK or (
                _OVERDONE[0] < ratio < _OVERDONE[1] and aims[name] < wanted[name]
            ):
                aims[name] = min(wanted[name], aims[name] / min(ratio, 1.5))
        finer = Resolution(2 * fidelity.resolution.divisions)
        refine = (
            not (verified and verified.resolved)
            and setup.case.domain.refine
            and not setup.case.design.partial_contact  # B jumps at a contact line on any mesh
            and refinements < _MOST_REFINEMENTS
            and finer.affordable(setup)
            and finer.finer().allowed(setup)
        )
        if (not refine and aims == fidelity.aims) or search.work.halted(world()):
            break
        refinements += refine
        fidelity = replace(fidelity, aims=aims, resolution=finer if refine else fidelity.resolution)
        last = replace(last, fidelity=fidelity, starts=1)
        try:
            best = search.run(last, [best])[0]
            if refine and refinements == 1:
                best = _challenged(search, last, best, rivals)
        except SolveError:
            break

    holding = [verified for verified in tried if verified.excess <= _SLACK]
    if not holding:
        return _retreat(search, last, best, wanted, tried[-1].excess if tried else None)
    # What a finer mesh finds is the truer, so it wins unless it is clearly worse.
    return min(
        holding,
        key=lambda v: (
            _score(v.findings) - AGREEMENT * np.log2(v.candidate.fidelity.resolution.effective)
        ),
    )


def _challenged(
    search: Search, last: SearchRound, best: Candidate, rivals: Sequence[Candidate]
) -> Candidate:
    """The winner, or a runner-up that only lost because the coarser mesh flattered the winner."""
    ahead = [c for c in rivals if c.fidelity.fraction == 1 and c.step.value < best.step.value]
    if not ahead or search.work.stopped_by:
        return best
    ranking = replace(last, starts=_RIVALS, iterations=0, ratio=np.inf)
    try:
        rival = search.run(last, search.run(ranking, ahead))[0]
    except SolveError:
        return best
    return rival if rival.fidelity is last.fidelity and rival.step.value < best.step.value else best


def _retreat(
    search: Search,
    last: SearchRound,
    best: Candidate,
    wanted: dict[str, float],
    excess: float | None,
) -> VerifiedDesign:
    """Make the design gentler until it holds."""
    controls, x = last.fidelity.controls(search.setup), search.carried(best, last.fidelity)
    best, factor = _ended(best, WEAKENED), 1.0
    for attempt in range(10):
        factor *= 0.97 * 0.9**attempt if excess is None else min(0.99, excess**-0.75)
        verified = _verify(search, last, best, wanted, controls.weakened(x, factor))
        if verified and verified.excess <= _SLACK:
            return verified
        excess = verified.excess if verified else None
    raise SolveError(
        "no design holds on a finer mesh within the limits on strain, slope and height; "
        "lower the load or the target's amplitude, or relax design.max_strain"
    )


def _verify(
    search: Search, last: SearchRound, candidate: Candidate, wanted: dict[str, float], x: Array
) -> VerifiedDesign | None:
    """None if there is no stable equilibrium. If a lowered sheet would not line the design, that
    adds a limit on the peeling energy to `wanted`."""
    setup, fidelity, states = search.setup, last.fidelity, None
    controls, digest = fidelity.controls(setup, as_made=True), hashlib.sha256(x.tobytes())
    name = f"design {digest.hexdigest()[:16]} on {fidelity.resolution.effective} divisions"

    def at_point(index: int) -> list[Any]:
        nonlocal states
        states = None  # free the last point's meshes
        states = _solved(search, fidelity, x, index)
        return _as_rows(states, must_line(controls)) if states else []

    findings: list[Findings] = []
    strains, peelings = [], []
    for index in reversed(range(len(operating_points(setup)))):
        if not (rows := search.work.once(f"{name}, point {index}", partial(at_point, index))):
            return None
        scores, misfits, numbers, (strain, peeling), (shown, buckled, exempt) = rows
        findings.insert(0, Findings(scores[0], scores[1], misfits, numbers))
        strains.append(strain)
        peelings.append(peeling)
    candidate = _ended(candidate, BUCKLED) if buckled else candidate
    agrees = abs(_score(findings) - candidate.step.misfit) < AGREEMENT and shown < 3 * AGREEMENT
    peeling = max(peelings)
    measured = controls.surface_extremes(x) | {"max_strain": max(strains), "peeling": peeling}
    if LINES < peeling <= _SLACK * wanted.get("peeling", np.inf):
        [[lines]] = search.work.once(f"{name}, lowered", lambda: [[_lines(search, controls, x)]])
        if not lines:
            wanted["peeling"] = max(_GENTLER * peeling, LINES / _SLACK)
    excess = max(measured[name] / limit for name, limit in wanted.items())
    candidate = replace(candidate, fidelity=fidelity)
    resolved = agrees or exempt or candidate.step.ended_by == BUCKLED
    return VerifiedDesign(candidate, x, states, findings, measured, wanted, excess, resolved)


def _solved(search: Search, fidelity: Fidelity, x: Array, index: int) -> States | None:
    """The states at the operating point of this index; None if there is no stable one."""
    setup, mesh = search.setup, fidelity.resolution
    search.release()
    search.progress.stage(f"verifying on {mesh.finer().effective} divisions")
    controls, point = fidelity.controls(setup, as_made=True), operating_points(setup)[index]

    def begun(resolution: Resolution) -> Simulation:
        simulation = Simulation(controls, point, resolution, world(), search.counts)
        whole = controls.may_leave_contact or simulation.may_be_unstable
        simulation.effort = Effort.FULL if whole else Effort.PRESSED
        return simulation

    def holds(simulation: Simulation) -> bool:
        try:
            simulation.solve(x)
            simulation.recover()
        except SolveError:
            return False
        return simulation.model.newton.stable

    if not holds(finer := begun(mesh.finer())):
        return None
    own, better = finer, None
    smooth = extrapolates(setup) and finer.model.plate.regime is Regime.SMOOTH
    if smooth and (fields := GridFields.of(finer)) and (coarser := coarser_mesh(finer)):
        better = fields.improved(finer, own := begun(coarser))
    if index:
        return States(finer, finer, better)
    if own.model.resolution.effective != mesh.effective:
        own = begun(mesh)
    return States(finer, own, better) if holds(own) else None


def _as_rows(states: States, peels: bool) -> list[Any]:
    """All that the search needs to know of the states, as the journal keeps it."""
    finer, own, better = states
    found = better.findings if better else finer.findings()
    peeling = finer.model.plate.support.peeling() if peels else 0.0
    shown = 0.0 if better else abs(found.score - own.findings().score)
    buckled = own.may_be_unstable and own.model.plate.regime is not Regime.SMOOTH
    # No mesh helps if the optimiser saw a flat sheet, or if it is the exported file that differs.
    exempt = not own.needs_stability or bool(better and MASKS.holds(own.model.setup))
    return [
        [found.score, found.misfit],
        found.misfits,
        [float(number) for number in found.numbers],
        [float(max_strain(finer.model)), float(peeling)],
        [shown, buckled and own.needs_stability, exempt],
    ]


def _score(findings: list[Findings]) -> float:
    return float(np.sqrt(np.mean([found.score**2 for found in findings])))


def _ended(candidate: Candidate, reason: str) -> Candidate:
    return replace(candidate, step=replace(candidate.step, ended_by=reason))


def _lines(search: Search, controls: ControlSet, x: Array) -> bool:
    """Whether a lowered sheet ends in the state that the design was made for."""
    search.progress.stage("lowering the sheet onto the design")
    setup = controls.setup
    free = replace(setup, case=setup.case.replace(domain={"divisions": None}))
    resolution = for_contact(free, controls.waves)
    if setup.regular_mesh:
        enough = max(24, 8 * controls.waves, setup.frame.length / _LOWERING_SPACING)
        resolution = Resolution(min(resolution.divisions, math.ceil(enough)))
    for point in operating_points(setup):
        simulation = Simulation(controls, point, resolution, world(), search.counts)
        try:
            if simulation.solve(x).regime is not Regime.SMOOTH:
                return False
        except SolveError:
            return False
    return True

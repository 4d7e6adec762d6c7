"""The rounds of a search: many starts on a cheap problem first, and fewer on each harder one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._case.needs import MASKS
from .._case.scales import LINES, contact_stiffness
from .._case.schema import Design
from .._controls.registry import ControlSet
from .._setup.operating_points import operating_points
from .._setup.resolution import choose, coarsest, for_contact
from .objective import Fidelity
from .surrogate import led_by_field, screenable

TOLERANCE = 1e-3  # of the objective: the gain per step at which a minimisation ends
_GENTLE = 0.013  # a typical strain up to which the surrogate's minima lead to the plate's
_HOPELESS = 0.2  # and one above which the limit on strain, not the target, sets the design
# The gap is held near this multiple of s*, short of where the sheet lets go. Beyond it the misfit
# has cliffs, at which an optimiser jams and over which a small error of fabrication falls.
_GAP = 1.15
_HARD_STRAIN, _HARD_OPENING = 0.064, 0.28  # those of the paper's designs for 100 T
_EASY = 0.2  # a hardness below which the surrogate matches the plate
# A gain in misfit beyond the surrogate's minimum that shows sliding to make much of the field. The
# plate's best minimum is then seldom near the surrogate's.
_SURPRISE = 0.05
_ROUGH_STEPS = {"gauss-newton": 12, "l-bfgs-b": 60}  # enough to tell which start leads where
_SURVIVORS = 0.6  # the share of the starts that goes on to the next amplitude
# The surrogate has dozens of minima within 2 % of its best, and any may be the plate's best.
_MOST_STARTS, _STARTS_AT_ORDER_1 = 12, 160
_FOLLOWED_STARTS = 2  # the best minima of a sheet that follows exactly, which the plate then ranks
_MIRRORS = 3  # how many of the best starts are also tried upside down
# A coarse mesh misjudges the objective by up to this ratio, so such runners-up are finished too.
_FINALISTS, _CLOSE = 3, 1.08
# On a cell of fewer nm than this, the adhesion reaches across much of the relief, and draws the
# sheet into steeper surfaces than `LINES` allows. So there each design is lowered to find out.
_WITHIN_REACH = 50.0
_SAFELY = 0.98  # of `LINES`, so that a design that passes its limit a little is still below that


@dataclass(frozen=True)
class SearchRound:
    """Minimise from the best `starts` so far, for at most `iterations` steps each."""

    fidelity: Fidelity
    starts: int
    iterations: int
    tolerance: float = TOLERANCE
    margin: float = math.inf  # of the norm: how far behind the best a screened start may be
    mirrors: int = 0  # how many of them also enter upside down, z → −z
    ratio: float = math.inf  # of its objective to the best one, above which a start is dropped


def limits(controls: ControlSet) -> dict[str, float]:
    """The limits that are held by penalties. `min_feature` is held by the basis itself."""
    design, names = controls.setup.case.design, ("max_strain", "max_slope", "max_height")
    found = {name: value for name in names if (value := getattr(design, name)) is not None}
    if must_line(controls) and controls.setup.frame.length > _WITHIN_REACH:
        found["peeling"] = _SAFELY * LINES
    return found


def must_line(controls: ControlSet) -> bool:
    """Whether the design has to be gentle enough for a lowered sheet to touch all of it."""
    substrate = controls.setup.case.substrate
    return bool(substrate and substrate.placement == "lowered" and not controls.may_leave_contact)


def is_screened(controls: ControlSet) -> bool:
    """Whether the surrogate finds the starts. A case's own needs none, unless it is a mask."""
    own = controls.fourier is not None and controls.fourier.given
    return screenable(controls) and not (own and controls.setup.case.design.starts is None)


def plan(controls: ControlSet, guessing: bool = False) -> list[SearchRound]:
    """The rounds for these controls. The last poses the whole problem on the design mesh.

    The search is `guessing` if the screen could not trust its best minima, and added other starts.
    """
    setup, design = controls.setup, controls.setup.case.design
    resolution = choose(setup, controls.waves, designing=True)
    aims = limits(controls) | {"gap": _GAP}
    if controls.may_leave_contact:
        del aims["gap"]
    if design.partial_contact and setup.case.substrate:
        resolution = for_contact(setup, controls.waves, designing=True)
    final = Fidelity(resolution, aims=aims, sharp=not design.partial_contact)
    finish = SearchRound(final, 1, design.max_iterations)
    rough = SearchRound(
        replace(
            final,
            resolution=coarsest(setup, controls.waves, resolution),
            rough=is_screened(controls),
        ),
        design.starts or max(control.starts for control in controls.designed),
        min(_ROUGH_STEPS[design.method], design.max_iterations),
    )
    if not is_screened(controls):
        return [*_tournament(rough, design), finish]
    strain = setup.scales(max(abs(point.gain) for point in operating_points(setup))).strain
    hardness = _hardness(controls, strain)
    if MASKS.holds(setup):  # a mask does not scale with the amplitude as a Fourier series does
        return [
            SearchRound(final, design.starts or 4, 0),
            replace(finish, fidelity=replace(final, gentle=True)),
        ]
    mirrors = _MIRRORS * (design.starts != 1)
    if not led_by_field(controls):
        return [replace(rough, starts=design.starts or _FOLLOWED_STARTS, mirrors=mirrors), finish]
    if hardness < _EASY and design.starts is None and not guessing:
        final = replace(final, gentle=True)
        return [_ranking(final, hardness, controls.waves), replace(finish, fidelity=final)]
    count = design.starts or start_count(controls.waves)
    rounds = _rising_amplitude(replace(rough, starts=count, mirrors=mirrors), strain)
    if guessing:  # such starts have far to go, so a few steps do not yet tell the best
        rounds.append(SearchRound(rounds[-1].fidelity, count, design.max_iterations, 3 * TOLERANCE))
    elif len(rounds) == 1 and design.starts is None:  # one solve each picks half of the starts
        rounds.insert(0, SearchRound(rounds[0].fidelity, 2 * count, 0))
    return [*rounds, replace(finish, starts=_FINALISTS, ratio=_CLOSE)]


def misjudged(controls: ControlSet, fidelity: Fidelity, history: Sequence[dict[str, Any]]) -> bool:
    """Whether a search that relied on the surrogate gained so much after it that it should not."""
    setup = controls.setup
    if not fidelity.gentle or MASKS.holds(setup) or len(setup.case.target) > 1 or not history:
        return False
    return bool(history[0]["misfit"] - history[-1]["misfit"] > _SURPRISE)


def _tournament(rough: SearchRound, design: Design) -> list[SearchRound]:
    """With no surrogate, every start takes a few steps, and the best quarter goes to the end."""
    finalists = SearchRound(rough.fidelity, math.ceil(rough.starts / 4), design.max_iterations)
    return [replace(rough, tolerance=10 * TOLERANCE), finalists] if rough.starts > 1 else []


def _ranking(final: Fidelity, hardness: float, order: float) -> SearchRound:
    """At low strain the surrogate matches the plate, so one solve per start is enough to rank them.

    Only starts that are within the surrogate's error of the best are solved. Their mirror images
    would do just as well.
    """
    return SearchRound(final, 4 if order <= 4 else 1, 0, margin=0.005 + 0.02 * hardness)


def start_count(order: float) -> int:
    """High orders get fewer starts, since a start costs order²."""
    return int(np.clip(_STARTS_AT_ORDER_1 / order**2, 3 if order <= 8 else 1, _MOST_STARTS))


def _rising_amplitude(rough: SearchRound, strain: float) -> list[SearchRound]:
    """From a gentle target to the full one, with one round for each doubling of the strain.

    The slope goes as the root of the amplitude, and it is the slope that rises in equal steps.
    On the way up a start only has to stay in its valley, so it takes half as many steps. Mirror
    images differ only once the sheet starts to lift, so they join in the last round but one.
    """
    first, top = min(1.0, _GENTLE / strain), min(1.0, _HOPELESS / strain)
    steps, count, rounds = max(0, math.ceil(math.log2(top * strain / _GENTLE))), rough.starts, []
    for step, fraction in enumerate(np.linspace(first**0.5, top**0.5, steps + 1) ** 2):
        fidelity, last = replace(rough.fidelity, fraction=float(fraction)), step == steps
        iterations = math.ceil(rough.iterations / (1 if last else 2))
        mirrors = min(count, rough.mirrors) * (step == max(steps - 1, min(steps, 1)))
        tolerance = (5 if last else 10) * TOLERANCE
        rounds.append(SearchRound(fidelity, count, iterations, tolerance, mirrors=mirrors))
        count = math.ceil(_SURVIVORS * (count + mirrors))
    return rounds


def _hardness(controls: ControlSet, strain: float) -> float:
    """How far the sheet is from simply following the substrate. The paper's 100 T is about 1."""
    case, spectral = controls.setup.case, controls.spectral
    assert case.substrate is not None and spectral is not None
    k = 1e9 * np.median(np.linalg.norm(spectral.modes @ spectral.frame.reciprocal, axis=1))
    sheet, strain = controls.setup.sheet, min(strain, _HOPELESS)
    # The opening of the gap, against what the adhesion can bear, for a wave with this strain.
    pull = (sheet.bending_modulus * k**2 + sheet.stretching_modulus * strain) * k * strain**0.5
    opening = pull / contact_stiffness(case.substrate) / (1e-9 * case.substrate.adhesion_distance)
    return max(strain / _HARD_STRAIN, float(opening / _HARD_OPENING) ** (2 / 3))

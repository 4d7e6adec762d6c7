"""The sheet starts in contact with all of its substrate, or flat if it has none, and relaxes."""

from typing import NamedTuple

from ..._case.loads import Loads
from ..._errors import SolveError
from ..._types import Array
from ..arrays import owned
from ..newton import Newton
from ..strength import Overstretched
from ..terms.attraction import Attraction, Snapped
from ..view import Regime, Shares

# Newton steps: for a solve, for one of a design's many trials, and for one step in load.
_PATIENT, _HASTY, _PER_LOAD_STEP = 200, 40, 50
_FIRST_LOAD_STEP, _LEAST_LOAD_STEP = 0.25, 0.01
_NEAR = 0.02  # a step from a guess that will do: a shorter one makes B no more accurate
_LIMIT_FOUND = 0.005  # the relative width to which a limit is bracketed


def press(newton: Newton, loads: Loads, patient: bool) -> None:
    """Go to the equilibrium under `loads`, or raise SolveError. Collective.

    If it is not `patient` it gives up early, but what it does find is the same state.
    """
    lay_down(newton, loads)
    try:
        newton.relax(_PATIENT if patient else _HASTY)
    except SolveError as failure:
        if not patient or isinstance(failure, Overstretched):
            raise
        if isinstance(failure, Snapped) and failure.term:
            return _up_to_the_limit(newton, loads, failure.term)
        _raise_in_steps(newton, loads, failure)


class Guess(NamedTuple):
    """A state that lines the substrate, and is near an equilibrium. It is at the owned nodes."""

    slide: Array
    gap: Array | float


def approach(newton: Newton, loads: Loads, guess: Guess) -> None:
    """Go from a guess nearly to the equilibrium, or raise SolveError. Collective.

    What is left is about the square of the guess's error. So this serves to compare two states.
    """
    lay_down(newton, loads, guess=guess)
    newton.relax(_PER_LOAD_STEP, _NEAR, tested=False)
    if not newton.stable:  # a damped step is short however far away the equilibrium is
        raise SolveError("the guess is not near a stable equilibrium")


def _up_to_the_limit(newton: Newton, loads: Loads, term: Attraction) -> None:
    """Raise one term's load by bisection: to all of it, or else to the most that holds."""
    plate, holds, fails = newton.plate, 0.0, 1.0
    lay_down(newton, loads, dict.fromkeys(term.inputs, 0.0))
    state, trial = plate.snapshot(), 0.5
    while holds < 1:
        plate.restore(state, loads, dict.fromkeys(term.inputs, trial))
        try:  # close below a limit, Newton's method stays where the sheet is stable
            newton.relax(_PER_LOAD_STEP, while_stable=holds > trial / 2)
        except SolveError as failure:
            fails = trial
            if fails - holds < _LIMIT_FOUND * fails or fails < 1e-10:
                if isinstance(failure, Overstretched):
                    raise
                raise Snapped(term.limit((holds + fails) / 2)) from None
        else:
            state, holds, fails = plate.snapshot(), trial, fails if trial < fails else 1.0
        # A trial that failed from afar is made again from close by.
        trial = fails if fails - holds < _LIMIT_FOUND * fails else (holds + fails) / 2


def lay_down(
    newton: Newton, loads: Loads, shares: Shares = None, guess: Guess | None = None
) -> None:
    """Start afresh on the surface: unslid and at rest there, unless there is a guess."""
    plate = newton.plate
    slide, gap = guess or (0.0, plate.support.rest)
    plate.regime = Regime.SMOOTH
    plate.state.x.array[:] = 0
    plate.state.x.array[plate.spaces.displacement_dofs[:, :2]] = slide
    plate.apply(loads, shares)
    _line(newton, gap)


def _line(newton: Newton, gap: Array | float) -> None:
    """Put the sheet on its surface, if it has one."""
    if (w := newton.plate.support.lying(gap)) is not None:
        newton.deflect(w)


def _raise_in_steps(newton: Newton, loads: Loads, failure: SolveError) -> None:
    plate = newton.plate
    raised = [name for term in plate.terms for name in term.inputs]
    lay_down(newton, loads, dict.fromkeys(raised, 0.0))
    reached, step = 0.0, _FIRST_LOAD_STEP
    state, gap = owned(plate.state).copy(), plate.support.gap()
    while reached < 1:
        trial = min(1.0, reached + step)
        newton.counts["load_steps"] += 1
        plate.apply(loads, dict.fromkeys(raised, trial))
        plate.move(state)
        _line(newton, gap)
        try:
            newton.relax(_PER_LOAD_STEP)
        except SolveError:
            if (step := step / 3) < _LEAST_LOAD_STEP:
                raise SolveError(
                    f"{failure}, and raising the loads in steps reached {reached:.0%} of them"
                ) from None
        else:
            reached, step = trial, 1.5 * step
            state, gap = owned(plate.state).copy(), plate.support.gap()

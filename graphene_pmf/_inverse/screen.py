"""Screening many starts on the surrogate. The same for a seed on any number of ranks."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from .._controls.base import Control
from .._controls.builtin import SpectralControl, Stage
from .._controls.registry import ControlSet
from .._controls.settings import ZigzagAngle
from .._parallel import together, world
from .._types import Array
from .gauss_newton import gauss_newton
from .iterate import Iterate
from .plan import SearchRound, start_count
from .starts import drawn, lengthened, sparse
from .surrogate import Surrogate
from .work import Screened, Work

# Fresh starts at each order of the screen, and how many go on to the next.
_FRESH = {2: 64, 4: 40, 8: 8, 16: 0, 32: 0}
_CARRIED = {2: 16, 4: 12, 8: 4, 16: 2, 32: 1}
# Fresh starts for B alone, which is cheap. As few as one in thirty lead to the best minimum.
_CHEAP = {2: 128, 3: 80, 4: 64}
# Above this order, fresh starts never win if the lower orders have got below this misfit. Nor do
# those lower orders gain from more than this many.
_HIGH_ORDER, _SETTLED, _ON_THE_WAY = 5, 0.5, 40
# The most fresh starts where Gauss–Newton does not serve. Bands or friction cost ten times as much.
_DEAR_STARTS, _FIELD_STARTS = 10, 48
_CAUTION = 0.03  # the weight of the penalty on pulling at the adhesion
DISTINCT = 1.002  # minima whose values are closer than this are images of each other
# Above the first misfit, a sheet that follows makes so little of the target that lifting and
# sliding may do better. Random starts then join, to make this many times as many. Above the
# second, the best surface is flat.
_POOR, _FLAT, _GUESSES = 0.8, 0.99, 2
_STEEP = 0.04  # a mean square slope at which the sheet slides too far for the surrogate to be right
_STEPS, _DENSE_STEPS = 600, 60  # of L-BFGS and of Gauss–Newton, for one start
_HURRY = 10  # how many times fewer it gets once the search has been asked to stop
# The orders at which starts are minimised ten times as closely. They cross plateaus, on which
# rounding would decide the winner. At higher orders it would cost too much.
_PLATEAUS = range(5, 9)
_DENSE = 40  # controls, up to which Gauss–Newton is quicker than L-BFGS


class Sieve(NamedTuple):
    """One stage of the screen: how many new starts join it, and how many leave it."""

    stage: Stage
    fresh: int
    kept: int


def screened(wanted: ControlSet, first: SearchRound, work: Work) -> list[Array]:
    """The best minima of the surrogate, and random starts if even those are poor. Collective."""
    substrate, count = wanted.spectral, first.starts
    assert substrate is not None
    controls, found = sifted(wanted, doubling(substrate.order, count), first, work, _STEPS)
    slopes = (controls.roughness(best.x) for best in found[:count])  # in units of the strain's root
    steep = max(s @ s for s in slopes) * wanted.setup.scales().strain > _STEEP
    # A gentle problem has few starts, since it relies on the surrogate.
    most = start_count(wanted.waves) if first.fidelity.gentle else count
    if steep and most > count:
        count, many = most, replace(first, starts=most, margin=np.inf)
        controls, found = sifted(wanted, doubling(substrate.order, most), many, work, _STEPS)
    own, *random = guessed(wanted, most) if found[0].misfit > _POOR else drawn(wanted, 1)
    if found[0].misfit > _FLAT:
        return [own, *random]
    starts = ([own] * substrate.given + [wanted.adopt(controls, best.x) for best in found])[:count]
    return starts if first.fidelity.gentle else starts + random[count - 1 :]


def guessed(controls: ControlSet, count: int) -> list[Array]:
    """The case's own start and random ones, for a search that would otherwise have `count`."""
    starts = drawn(controls, _GUESSES * count)
    starts[1::2] = [sparse(controls, lengthened(controls, x), 2) for x in starts[1::2]]
    return starts


def sifted(
    wanted: ControlSet, sieves: list[Sieve], first: SearchRound, work: Work, steps: int
) -> tuple[ControlSet, list[Iterate]]:
    """The controls of the last sieve, and the best minima that come through it."""
    setup, count, margin, controls = wanted.setup, first.starts, first.margin, wanted
    fraction, aims = first.fidelity.fraction, first.fidelity.aims
    scales, random = setup.scales(fraction), np.random.default_rng(setup.case.design.seed)
    found: list[Iterate] = []
    for stage, fresh, kept in sieves:
        earlier, controls = controls, ControlSet(setup, scales, True, stage)
        with together(world()):
            surrogate = Surrogate(controls, scales, aims)
        surrogate.caution = surrogate.led * _CAUTION * max(1, (stage.order or 0) / 4) / fraction
        if not surrogate.least_squares:
            dear = any(target.single for target in setup.case.target)
            dear |= bool(setup.case.substrate and setup.case.substrate.shear_strength)
            fresh = min(fresh, max(_DEAR_STARTS if dear else _FIELD_STARTS, count))
        plain = surrogate.least_squares and not setup.case.process
        if plain and (sieves[-1].stage.order or 0) > _HIGH_ORDER:
            settled = (stage.order or 0) > _HIGH_ORDER and found[0].misfit < _SETTLED
            fresh = 0 if settled else min(fresh, _ON_THE_WAY)
        elif plain:
            fresh = _CHEAP.get(stage.order or 0, fresh)
        new = [controls.pack(_fresh(random)) for _ in range(fresh)]
        if plain:  # each kind of start finds minima that the others miss
            new[0::4] = [lengthened(controls, x) for x in new[0::4]]
            new[1::4] = [sparse(controls, x, 1) for x in new[1::4]]
            new[2::4] = [sparse(controls, x, 2) for x in new[2::4]]
        starts = [controls.adopt(earlier, best.x) for best in found] + new
        care = 0.1 if plain and stage == sieves[-1].stage and stage.order in _PLATEAUS else 1.0
        found = _minima(surrogate, starts, 2e-3 * care, work, steps)[:kept]
    reach = found[0].value + 2 * margin * surrogate.norm
    near = [best.x for best in found[: 2 * count] if best.value <= reach]
    found = _minima(surrogate, near, 1e-4 * care, work, steps)
    return controls, [b for b in found if b.value <= found[0].value + margin * surrogate.norm]


def doubling(top: int, count: int) -> list[Sieve]:
    """The order doubles from stage to stage."""
    sieves = []
    for order in [order for order in (2, 4, 8, 16) if order < 0.7 * top] + [top]:
        size = min(known for known in _FRESH if known >= order)
        fresh = _FRESH[size] * (3 if count > 6 else 2) // 2
        sieves.append(Sieve(Stage(order), fresh, max(_CARRIED[size], count * (order == top))))
    return sieves


def _fresh(random: np.random.Generator) -> Callable[[Control], Array]:
    modelled = (SpectralControl, ZigzagAngle)
    return lambda c: c._draw(random) if isinstance(c, modelled) else c._start(random)


def _minima(
    surrogate: Surrogate, starts: list[Array], tolerance: float, work: Work, steps: int
) -> list[Iterate]:
    """The distinct minima to which the starts lead, best first."""

    def minimised(start: Array, hurried: bool) -> Screened:
        haste = _HURRY if hurried else 1
        if surrogate.least_squares and len(start) <= _DENSE:
            path = gauss_newton(surrogate, Iterate(start), tolerance)
            *_, last = islice(path, _DENSE_STEPS // haste)
        else:
            last = quasi_newton(surrogate, start, tolerance, steps // haste)
        return last.x, last.value, last.misfit

    kept: list[Iterate] = []
    for x, value, misfit in sorted(work.screened(minimised, starts), key=lambda found: found[1]):
        if not kept or value > DISTINCT * kept[-1].value + 1e-6:
            kept.append(Iterate(x, value, misfit))
    return kept


def quasi_newton(surrogate: Surrogate, start: Array, tolerance: float, steps: int) -> Iterate:
    """L-BFGS on the logarithm of the value, so that its test of a step's gain is relative."""
    scale, floor = surrogate.natural_scale, 1e-6 * surrogate.norm

    def both(y: Array) -> tuple[float, Array]:
        value = surrogate.value(x := scale * y) + floor
        return np.log(value / surrogate.norm), surrogate.gradient(x) * scale / value

    options = {"maxiter": steps, "ftol": 0.01 * tolerance, "gtol": 0, "maxcor": 20}
    bounds = Bounds(surrogate.lower / scale, surrogate.upper / scale)
    limited = np.isfinite([bounds.lb, bounds.ub]).any()
    found = minimize(
        both,
        start / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds if limited else None,
        options=options,
    )
    return Iterate(scale * found.x, surrogate.value(scale * found.x), surrogate.misfit)

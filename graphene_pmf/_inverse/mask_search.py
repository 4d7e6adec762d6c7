"""Finding masks on the surrogate. The same for a seed on any number of ranks.

Coarse masks start as soft levels that harden. That fails on a fine one, which needs a halftone, so
its relief is designed in grey and then drawn as lines of varying width. Each candidate is mended
until its polygons do as well as they can, and the plainest of the best is taken.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._controls.builtin import Stage
from .._controls.mask import MaskSubstrate
from .._controls.registry import ControlSet
from .._setup.operating_points import operating_points
from .._types import Array
from .plan import SearchRound
from .screen import Sieve, doubling, quasi_newton, sifted
from .surrogate import Surrogate
from .work import Work

# A mask's levels harden in stages: their softness, the weights on the depth and on narrow lines,
# and the starts kept. If lines counted only at the end, the best soft starts would then fall apart.
_HARDENING = ((0.5, 0.1, 0.05, 12), (0.15, 0.05, 0.15, 8), (0.04, 0.02, 0.4, 6), (0.0, 0.0, 1.0, 4))
_COARSE = 4  # the highest order at which masks get fresh starts, and need no halftone
_FINE = 8  # the highest order at which hardening competes with a halftone that works
_WORKS = 0.04  # the misfit of a halftone that does
_GREY_WAVES = 0.6  # in one resolution: shorter ones are so flattened that they need a deep etch
_STEPS, _MENDING_STEPS, _MENDINGS = 200, 60, 6  # of L-BFGS; and how often a mask is drawn anew
_WORTHWHILE = 0.003  # of misfit, and as a share of it ten times that: a gain worth another drawing
_AS_GOOD = 1.2, 0.01  # misfits are about equal within this ratio, or this difference
_BIAS = 0.025  # of the resolution: the error in line width by which masks are compared
_PRICE_OF_A_SHAPE = 0.03  # in the relative change of the relief's third derivatives by that error


class Mended(NamedTuple):
    """A mask as its polygons make it."""

    x: Array
    score: float  # the misfit, with the penalties on the design's limits
    cost: float  # of its shapes and its sensitivity


def masks_found(wanted: ControlSet, first: SearchRound, work: Work) -> list[Array]:
    """The starts for the plate. Collective."""
    setup, mask = wanted.setup, wanted.spectral
    assert isinstance(mask, MaskSubstrate)

    def mended(starts: list[Array]) -> list[Mended]:
        return [Mended(*each) for each in work.screened(partial(_mended, wanted, first), starts)]

    given = [wanted.start] if mask.given else []
    found = mended(given)
    if not given or (setup.case.design.starts or 1) > 1:
        works, very_fine = False, mask.order > 2 * _FINE
        # A halftone has no use for more than two levels, so with more it is the last resort.
        if mask.halftones and (very_fine or (mask.order > _COARSE and mask.levels == 2)):
            x, grey = _halftone(wanted, mask, first, work)
            found += mended([x])
            # On a very fine mask, hardening is no rival even to a halftone that does poorly.
            works = found[-1].score < _WORKS + very_fine * _about(grey)
        if mask.order <= _FINE or not works:
            controls, hard = sifted(wanted, _hardening(mask.order, first), first, work, _STEPS)
            found += mended([wanted.adopt(controls, best.x) for best in hard])
    enough = _about(min(each.score for each in found))
    # The case's own mask stays if it is about as good as any.
    ranked = sorted(
        found, key=lambda m: (max(m.score, enough), not given or m is not found[0], m.cost)
    )
    # The surrogate knows one target at one operating point. With more, the plate has to choose.
    alone = len(setup.case.target) == len(operating_points(setup)) == 1
    return [*(each.x for each in ranked[: 1 if alone else first.starts - len(given) or 1]), *given]


def _about(score: float) -> float:
    return max(_AS_GOOD[0] * score, score + _AS_GOOD[1])


def _hardening(top: int, first: SearchRound) -> list[Sieve]:
    """A fine mask costs more for each start, and has so many good minima that few will do."""
    sieves = [Sieve(Stage(s.stage.order, *_HARDENING[0][:3]), *s[1:]) for s in _few(top, first)]
    share = min(1.0, (_COARSE / top) ** 2)
    return sieves + [Sieve(Stage(top, *s[:3]), 0, math.ceil(share * s[3])) for s in _HARDENING[1:]]


def _few(top: int, first: SearchRound) -> list[Sieve]:
    share = min(1.0, (_COARSE / top) ** 2)
    return [
        Sieve(stage, fresh // 4 * ((stage.order or 0) <= _COARSE), math.ceil(share * kept))
        for stage, fresh, kept in doubling(top, first.starts)
    ]


def _halftone(
    wanted: ControlSet, mask: MaskSubstrate, first: SearchRound, work: Work
) -> tuple[Array, float]:
    """The best relief that could be drawn in grey, as a halftone; and the misfit in grey."""
    setup, case = wanted.setup, wanted.setup.case
    assert case.process is not None
    order = min(mask.order // 2, math.ceil(_GREY_WAVES * mask.spacing / case.process.resolution))
    smooth = dict.fromkeys(("levels", "level_set", "depth"))
    grey = replace(setup, case=case.replace(process=smooth, substrate={"order": order}))
    controls = ControlSet(grey, setup.scales(), True)
    controls, (best, *_) = sifted(controls, _few(order, first), first, work, 3 * _STEPS)
    values = {c.name: controls.values(c, best.x) for c in controls.designed}
    assert controls.fourier is not None
    values[mask.name] = mask.halftone(controls.fourier.modes, values[mask.name])
    return wanted.pack(lambda control: values[control.name]), best.misfit


def _mended(wanted: ControlSet, first: SearchRound, x: Array, hurried: bool) -> Mended:
    """Minimise again and again, each time with what the optimiser's edges miss of the polygons."""
    controls = first.fidelity.controls(wanted.setup)
    surrogate = Surrogate(controls, wanted.setup.scales(), first.fidelity.aims)
    mask, best = controls.spectral, Mended(x, np.inf, 0.0)
    assert isinstance(mask, MaskSubstrate)
    for _ in range(_MENDINGS):
        controls.anchor(x)
        values = controls.values(mask, x)
        narrow = sum(excess @ excess for excess, _ in mask._violations(values))  # mended by now
        score = max(surrogate.value(x) / surrogate.norm - narrow, 0) ** 0.5
        gain = best.score - score
        if gain > 0:
            shapes, change = mask.plainness(values, _BIAS)
            best = Mended(x, score, _PRICE_OF_A_SHAPE * shapes + change)
        if min(gain, score) < _WORTHWHILE * max(1, 10 * score) or hurried:
            break
        x = quasi_newton(surrogate, x, 1e-2, _MENDING_STEPS).x
    return best

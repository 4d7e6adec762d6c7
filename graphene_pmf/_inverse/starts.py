"""Where the finite-element minimisations start. The same for a seed on any number of ranks."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from .._controls.base import Control
from .._controls.fourier import FourierSubstrate, design_order
from .._controls.registry import ControlSet
from .._controls.zigzag import ZigzagAngle
from .._parallel import Comm, together
from .._stop import Stop
from .._types import Array
from .following import FollowingSheet, followable
from .gauss_newton import gauss_newton
from .iterate import Iterate
from .plan import SearchRound
from .surrogate import Surrogate

# Fresh starts at each order of the screen, and how many go on to the next.
_FRESH = {2: 80, 4: 48, 8: 6, 16: 0}
_CARRIED = {2: 16, 4: 8, 8: 2, 16: 1}
_CAUTION = 0.03  # the weight of the penalty on pulling at the adhesion
# The steps and the tolerance for every start of a following sheet, and then for the best few.
_FOLLOWED = ((40, 1e-4), (300, 1e-6))
_DISTINCT = 1.002  # minima whose values are closer than this are images of each other


def drawn(controls: ControlSet, count: int) -> list[Array]:
    """The case's own values, then seeded ones."""
    random = np.random.default_rng(controls.setup.case.design.seed)
    starts = [controls.pack(lambda control: control._start(random))]
    # Unless many starts are asked for, controls that have one minimum stay where they are.
    every = all(control.starts == 1 for control in controls.designed)

    def another(control: Control) -> Array:
        return control._draw(random) if every or control.starts > 1 else control._start(random)

    return starts + [controls.pack(another) for _ in range(count - 1)]


def screened(wanted: ControlSet, first: SearchRound, comm: Comm, stop: Stop) -> list[Array]:
    """The best minima of the surrogate, raising the order in stages. Collective.

    Each comes with its mirror image, z → −z, which differs only once the sheet starts to lift.
    """
    if followable(wanted):
        return _followed(wanted, first, comm, stop)
    setup, count, margin = wanted.setup, first.starts, first.margin
    fraction, aims = first.fidelity.fraction, first.fidelity.aims
    scales, random = setup.scales(fraction), np.random.default_rng(setup.case.design.seed)
    top = min(design_order(setup), 16 if setup.targets[0].weight is None else 8)
    orders = [order for order in (2, 4, 8) if order < 0.7 * top] + [top]
    found: list[Iterate] = []
    earlier = None
    for order in orders:
        controls = ControlSet(setup, scales, True, order)
        with together(comm):
            surrogate = Surrogate(controls, scales, aims)
        surrogate.caution = _CAUTION * max(1, order / 4) / fraction
        size = min(known for known in _FRESH if known >= order)
        starts = [controls.adopt(earlier, best.x) for best in found] if earlier else []
        fresh = _FRESH[size] * (1 + (count > 12))
        starts += [controls.pack(_fresh(random)) for _ in range(fresh)]
        found = _distinct(_minimise(surrogate, starts, 2e-3, comm, stop))
        found = found[: max(_CARRIED[size], count if order == top else 0)]
        earlier = controls
    assert earlier is not None
    near = [b.x for b in found[:count] if b.value <= found[0].value + 2 * margin * surrogate.norm]
    found = _distinct(_minimise(surrogate, near, 1e-4, comm, stop))
    found = [best for best in found if best.value <= found[0].value + margin * surrogate.norm]

    if found[0].misfit > 0.99:  # all but flat, and so no use for any further target
        return drawn(wanted, count)
    starts, fourier = [], wanted.fourier
    assert fourier is not None
    for best in found:
        x = wanted.adopt(earlier, best.x)
        mirror = x.copy()
        mirror[wanted.slices[fourier]] *= -1
        starts += [x, mirror]
    if fourier.values.any():
        starts = drawn(wanted, 1) + starts
    return starts[:count]


def _followed(wanted: ControlSet, first: SearchRound, comm: Comm, stop: Stop) -> list[Array]:
    """The same for targets other than B: the best minima for a sheet that follows exactly."""
    setup, top = wanted.setup, design_order(wanted.setup)
    random, earlier = np.random.default_rng(setup.case.design.seed), None
    found: list[Iterate] = []
    for order in [order for order in (2, 4, 8) if order < 0.7 * top] + [top]:
        controls = ControlSet(setup, setup.scales(), True, order)
        with together(comm):
            sheet = FollowingSheet(controls, first.fidelity.aims)
        starts = [controls.adopt(earlier, best.x) for best in found] if earlier else []
        fresh = max(sheet.starts // (4 if earlier else 1), 2 * first.starts)
        starts += [controls.pack(_fresh(random)) for _ in range(fresh)]
        for steps, tolerance in _FOLLOWED:
            minimum = partial(sheet.minimise, steps=steps, tolerance=tolerance)
            found = _distinct(_on_ranks(minimum, starts, comm, stop))
            starts = [best.x for best in found[: 2 * first.starts]]
        found, earlier = found[: first.starts], controls
    assert earlier is not None and wanted.fourier is not None
    own = drawn(wanted, 1) if wanted.fourier.values.any() else []
    return [*own, *(wanted.adopt(earlier, best.x) for best in found)][: first.starts]


def _fresh(random: np.random.Generator) -> Callable[[Control], Array]:
    modelled = (FourierSubstrate, ZigzagAngle)
    return lambda c: c._draw(random) if isinstance(c, modelled) else c._start(random)


def _minimise(
    surrogate: Surrogate, starts: list[Array], tolerance: float, comm: Comm, stop: Stop
) -> list[Iterate]:
    def minimum(start: Array) -> Iterate:
        steps = gauss_newton(surrogate, Iterate(start), tolerance)
        *_, last = islice(steps, 8 if stop.due() else 60)
        return last

    return _on_ranks(minimum, starts, comm, stop)


def _on_ranks(
    minimum: Callable[[Array], Iterate], starts: list[Array], comm: Comm, stop: Stop
) -> list[Iterate]:
    """The minimum from each start, best first. The ranks share the work."""
    mine = []
    with together(comm):
        for index in range(comm.rank, len(starts), comm.size):
            last = minimum(starts[index])
            mine.append((last.value, index, last))
            if stop.due():
                break
    everyone = (result for part in comm.allgather(mine) for result in part)
    return [last for *_, last in sorted(everyone, key=lambda result: result[:2])]


def _distinct(found: list[Iterate]) -> list[Iterate]:
    kept: list[Iterate] = []
    for candidate in found:
        if not kept or candidate.value > _DISTINCT * kept[-1].value + 1e-6:
            kept.append(candidate)
    return kept

"""The sheet comes down flat, and is drawn in as far as the balance at the contact line allows."""

from contextlib import suppress

import numpy as np

from ..._case.loads import Loads
from ..._case.scales import LIFTED, LINES, TOO_STEEP
from ..._errors import SolveError
from ..arrays import highest, largest
from ..contact.adhesion import DESCENT, adhesion_of
from ..contact.bubble import Bubble
from ..contact.frame import Frame
from ..newton import Newton, Unfinished
from ..plate import DiscretePlate
from ..view import Regime
from .buckling import MOST_STEPS, stabilise
from .pressed import lay_down, press

ROUGHLY = 0.01  # the step at which a stage on the way has gone far enough
_CARRIED_STEPS = 25  # by then a contact line has come to rest, or has left its small cells


def must_be_placed(plate: DiscretePlate) -> bool:
    """Whether the sheet is lowered, or laid over a bubble, rather than pressed."""
    substrate = plate.setup.case.substrate
    return bool(plate.having(Bubble) or (substrate and substrate.placement == "lowered"))


def surely_lines(newton: Newton, loads: Loads) -> bool:
    """Whether the pressed state, which is left in place, is so gentle that lowering ends in it."""
    plate = newton.plate
    if plate.having(Bubble):
        return False
    lay_down(newton, loads)
    if plate.support.tilt() * plate.scales.strain**0.5 > TOO_STEEP:
        return False
    return _pressed_holds(newton, loads, LIFTED) and plate.support.peeling() <= LINES


def place(newton: Newton, loads: Loads) -> None:
    """Go to the placed state. If that touches everywhere, the plain equations then give it."""
    plate, adhesion = newton.plate, adhesion_of(newton.plate)
    for bubble in plate.having(Bubble):  # the sheet is laid over what it traps
        lay_down(newton, loads)
        plate.regime = Regime.PARTIAL
        newton.deflect(plate.displacement()[:, 2] + bubble.lift())
        return come_to_rest(newton)
    _descend(newton, loads)
    come_to_rest(newton)
    if not (largest(plate.comm, ~adhesion.contact()) or plate.grading):
        lowered, stable = plate.snapshot(), newton.stable
        if not _pressed_holds(newton, loads, 2 * LIFTED - 1):
            plate.restore(lowered, loads)
            newton.stable = stable


def come_to_rest(newton: Newton) -> None:
    """Go to a stable state; or only near an equilibrium, on a mesh that a finer one will follow."""
    if not (newton.rough and newton.plate.grading):
        return stabilise(newton)
    if newton.plate.support.came_down:
        return newton.relax(MOST_STEPS, 2 * ROUGHLY, tested=False)
    with suppress(Unfinished):  # its contact lines are on their way, and the next mesh follows them
        newton.relax(_CARRIED_STEPS, 2 * ROUGHLY, tested=False)


def _pressed_holds(newton: Newton, loads: Loads, widest_gap: float) -> bool:
    try:
        press(newton, loads, patient=False)
    except SolveError:
        return False
    return newton.stable and newton.plate.support.opening() <= widest_gap


def _descend(newton: Newton, loads: Loads) -> None:
    """Bring the sheet down, and leave it near its equilibrium under `loads`. Collective."""
    plate, adhesion = newton.plate, adhesion_of(newton.plate)
    plate.regime = Regime.PARTIAL
    plate.state.x.array[:] = 0
    # Suction would blow the sheet away before it has stuck, so it comes afterwards.
    pressing = max(loads.pressure, 0.0) + adhesion.spec.transfer_pressure
    plate.apply(loads.replace(pressure=pressing))
    z = adhesion.surface()[:, 0]
    top = highest(plate.comm, z)
    adhesion.stride = (top + highest(plate.comm, -z)) / DESCENT
    newton.deflect(np.full(len(z), top + adhesion.rest))
    for frame in plate.having(Frame):
        if top - (edge := highest(plate.comm, z[frame.nodes])) > adhesion.reach / 2:
            frame.height.value = edge + adhesion.rest
            frame.stiffness.value = adhesion.tension / plate.spaces.spacing**2
            try:
                newton.relax(MOST_STEPS, ROUGHLY)
            finally:
                frame.stiffness.value = 0.0
    if pressing != loads.pressure:
        newton.relax(MOST_STEPS, ROUGHLY)
        plate.apply(loads)

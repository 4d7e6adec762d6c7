"""The sheet comes down flat, and is drawn in as far as the balance at the contact line allows."""

import numpy as np

from ..._case.loads import Loads
from ..._errors import SolveError
from ..arrays import highest, largest
from ..newton import Newton
from ..terms.adhesion import DESCENT, LIFTED, LINES
from ..terms.base import Regime
from ..terms.frame import Frame
from .buckling import MOST_STEPS, stabilise
from .pressed import lay_down, press

ROUGHLY = 0.01  # the step at which a stage on the way has gone far enough
_TOO_STEEP = 1.0  # a slope at which it is not worth trying whether the sheet surely lines


def surely_lines(newton: Newton, loads: Loads) -> bool:
    """Whether the pressed state, which is left in place, is so gentle that lowering ends in it."""
    plate, adhesion = newton.plate, newton.plate.adhesion
    assert adhesion is not None
    lay_down(newton, loads)
    if adhesion.tilt() * plate.scales.strain**0.5 > _TOO_STEEP:
        return False
    return _pressed_holds(newton, loads, LIFTED) and adhesion.peeling() <= LINES


def lower(newton: Newton, loads: Loads) -> None:
    """Go to the lowered state. If that touches everywhere, the plain equations then give it."""
    plate, adhesion = newton.plate, newton.plate.adhesion
    assert adhesion is not None
    _descend(newton, loads)
    stabilise(newton)
    if not largest(plate.comm, ~adhesion.contact()):
        lowered, stable = plate.snapshot(), newton.stable
        if not _pressed_holds(newton, loads, 2 * LIFTED - 1):
            plate.restore(lowered, loads)
            newton.stable = stable


def _pressed_holds(newton: Newton, loads: Loads, widest_gap: float) -> bool:
    assert newton.plate.adhesion is not None
    try:
        press(newton, loads, patient=False)
    except SolveError:
        return False
    return newton.stable and newton.plate.adhesion.opening() <= widest_gap


def _descend(newton: Newton, loads: Loads) -> None:
    """Bring the sheet down, and leave it near its equilibrium under `loads`. Collective."""
    plate, adhesion = newton.plate, newton.plate.adhesion
    assert adhesion is not None
    plate.regime = Regime.PARTIAL
    plate.state.x.array[:] = 0
    # Suction would blow the sheet away before it has stuck, so it comes afterwards.
    pressing = max(loads.pressure, 0.0) + adhesion.spec.transfer_pressure
    plate.apply(loads.replace(pressure=pressing))
    z = adhesion.surface()[:, 0]
    top = highest(plate.comm, z)
    adhesion.stride = (top + highest(plate.comm, -z)) / DESCENT
    newton.deflect(np.full(len(z), top + adhesion.rest))
    for frame in (term for term in plate.terms if isinstance(term, Frame)):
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

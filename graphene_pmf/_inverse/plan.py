"""The rounds of a search: many starts on a cheap problem first, and fewer on each harder one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._case.scales import contact_stiffness
from .._case.schema import Design
from .._controls.registry import ControlSet
from .._setup.resolution import Resolution, choose
from .problem import Stage
from .surrogate import screenable

_GENTLE = 0.013  # a typical strain below which the sheet follows the substrate
_HOPELESS = 0.2  # and one above which the limit on strain, not the target, sets the design
# The gap is held near this multiple of s*, short of where the sheet lets go. Beyond it the misfit
# has cliffs, at which an optimiser jams and over which a small error of fabrication falls.
_GAP = 1.15
TOLERANCE = 1e-3  # of the objective: the gain per step at which a minimisation ends


@dataclass(frozen=True)
class Round:
    """Minimise from the best `starts` so far, for at most `iterations` steps each."""

    stage: Stage
    starts: int
    iterations: int
    tolerance: float = TOLERANCE
    margin: float = math.inf  # of the norm: how far behind the best a screened start may be


def limits(design: Design) -> dict[str, float]:
    """The limits that are held by penalties. `min_feature` is held by the basis itself."""
    names = ("max_strain", "max_slope", "max_height")
    return {name: value for name in names if (value := getattr(design, name)) is not None}


def is_screened(controls: ControlSet) -> bool:
    """Whether the surrogate finds the starts. A case that has its own start needs none."""
    own = controls.fourier is not None and controls.fourier.values.any()
    return screenable(controls) and not (own and controls.setup.case.design.starts is None)


def plan(controls: ControlSet) -> list[Round]:
    """The rounds for these controls. The last poses the whole problem on the design mesh."""
    setup, design = controls.setup, controls.setup.case.design
    final = Stage(
        choose(setup, controls.waves, designing=True),
        aims=limits(design) | {"gap": _GAP},
        sharp=True,
    )
    least = 8 if setup.element == "hhj" else 20
    divisions = max(least, math.ceil((3 if setup.element == "hhj" else 6) * controls.waves))
    coarse = replace(final, resolution=Resolution(min(divisions, final.resolution.divisions)))
    finish = Round(final, 1, design.max_iterations)
    rough = min(12 if design.method == "gauss-newton" else 60, design.max_iterations)

    if not is_screened(controls):
        count = design.starts or max(control.starts for control in controls.designed)
        if count == 1:
            return [finish]
        finalists = Round(coarse, math.ceil(count / 4), design.max_iterations)
        return [Round(coarse, count, rough, 10 * TOLERANCE), finalists, finish]

    gain = max(abs(point.gain) for point in setup.operating_points())
    strain = setup.scales(gain).strain
    hardness = _hardness(controls, strain)
    if hardness < 0.2 and controls.waves <= 4 and design.starts is None:
        # The surrogate's minima are all but the plate's, so one look ranks them.
        return [Round(final, 8, 0, margin=0.005 + 0.02 * hardness), finish]
    # A start costs about the square of the order.
    least = 4 if controls.waves <= 8 else 2
    count = design.starts or int(np.clip(100 * hardness / controls.waves**2, least, 24)) // 2 * 2

    # The slope goes as the root of the amplitude, and rises in equal steps.
    top = min(1.0, _HOPELESS / strain)
    steps = max(0, math.ceil(math.log2(top * strain / _GENTLE)))
    fractions = np.linspace(min(1.0, _GENTLE / strain) ** 0.5, top**0.5, steps + 1) ** 2
    rounds = [Round(coarse, 2 * count, 0)] if steps == 0 and design.starts is None else []
    for fraction in fractions:
        rounds.append(Round(replace(coarse, fraction=float(fraction)), count, rough, 3 * TOLERANCE))
        count = math.ceil(0.6 * count)
    return [*rounds, replace(finish, starts=min(3, math.ceil(count / 2)))]


def _hardness(controls: ControlSet, strain: float) -> float:
    """How far the sheet is from simply following the substrate. The paper's 100 T is about 1."""
    case, fourier = controls.setup.case, controls.fourier
    assert case.substrate is not None and fourier is not None
    k = 1e9 * np.median(fourier.wavenumbers)
    sheet, strain = case.sheet, min(strain, _HOPELESS)
    # The opening of the gap, against what the adhesion can bear, for a wave with this strain.
    pull = (sheet.bending_modulus * k**2 + sheet.stretching_modulus * strain) * k * strain**0.5
    opening = pull / contact_stiffness(case.substrate) / (1e-9 * case.substrate.adhesion_distance)
    return max(strain / 0.064, float(opening / 0.28) ** (2 / 3))

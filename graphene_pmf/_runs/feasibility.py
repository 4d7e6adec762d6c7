"""What can be refused before DOLFINx is loaded."""

import numpy as np

from .._case.scales import peel_stress
from .._controls.registry import ControlSet
from .._errors import InputError, SolveError
from .._setup.operating_points import operating_points
from .._setup.prepared import PreparedCase
from .._setup.resolution import choose
from .crystal import require_bending_modulus

MAX_SLOPE = 10.0


def require_solvable(controls: ControlSet) -> None:
    """Refuse a substrate that is all but vertical, and a suction that no adhesion holds."""
    case = controls.setup.case
    require_bending_modulus(controls)
    if case.bubble:
        _require_room_for_bubble(controls.setup)
    if case.substrate is None:
        return
    slope = controls.surface_extremes(controls.pack(lambda control: control.values))["max_slope"]
    if not slope <= MAX_SLOPE:
        raise InputError(
            f"substrate: its slope reaches {slope:.3g}, and the limit is {MAX_SLOPE:g}; "
            "check the units of its heights and of the domain's size"
        )
    holds = peel_stress(case.substrate)
    varied = {control.name for control in controls.designed} & {"pressure", "adhesion"}
    if -case.load.pressure > holds and not (varied or case.adhesion):
        raise SolveError(
            "no equilibrium: load.pressure pulls the sheet off, since the adhesion holds at most "
            f"{holds:.3g} Pa"
        )


def _require_room_for_bubble(setup: PreparedCase) -> None:
    if setup.case.substrate is None:
        raise InputError("bubble: it needs a [substrate] table")
    radius, turns = 1.2 * setup.bubble_size()[0], np.linspace(0, 2 * np.pi, 32)
    rim = setup.bubble_centre() + radius * np.column_stack([np.cos(turns), np.sin(turns)])
    if not (setup.flake.inside(rim).all() if setup.flake else 2 * radius < setup.frame.sides.min()):
        raise InputError(
            f"bubble: it needs a circle about {2 * radius:.3g} nm wide, which is not on the sheet; "
            "enlarge the domain"
        )


def design_controls(setup: PreparedCase) -> ControlSet:
    """The controls of a design, or InputError if the case does not pose one."""
    if not all(map(callable, setup.own_terms)):
        raise InputError("terms: each must be a function of the state")
    if setup.measured:
        raise InputError('substrate.placement: a "measured" sheet can be solved, but not designed')
    if not setup.case.target:
        raise InputError('target: a design needs one, such as pattern = "kagome" with an amplitude')
    if sum(setup.mean_share(i) > 0.9999 for i in range(len(setup.targets))) == len(
        setup.case.target
    ):
        raise InputError(
            "target: a uniform field is impossible on a periodic cell, where B has no mean; "
            'use a finite flake, such as shape = "disc"'
        )
    operating_points(setup)
    controls = ControlSet(setup, setup.scales(), designing=True)
    choose(setup, controls.waves, designing=True)
    design = setup.case.design
    if setup.case.bubble:
        raise InputError("bubble: a case with a bubble can be solved, but not designed")
    if not controls.shape_surface and (design.max_slope or design.max_height):
        for name, value in controls.surface_extremes(controls.pack(lambda c: c.values)).items():
            if value > 1.01 * (getattr(design, name) or value):
                raise InputError(
                    f"design.{name}: the substrate is past it already, at {value:.3g}, and no "
                    "control changes the substrate"
                )
    return controls

"""What can be refused before DOLFINx is loaded."""

from .._case.scales import peel_stress
from .._controls.registry import ControlSet
from .._errors import InputError, SolveError
from .._setup.prepared import PreparedCase
from .._setup.resolution import choose

MAX_SLOPE = 10.0


def require_solvable(controls: ControlSet) -> None:
    """Refuse a substrate that is all but vertical, and a suction that no adhesion holds."""
    case = controls.setup.case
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


def design_controls(setup: PreparedCase) -> ControlSet:
    """The controls of a design, or InputError if the case does not pose one."""
    if not all(map(callable, setup.own_terms)):
        raise InputError("terms: each must be a function of the state")
    if not setup.case.target:
        raise InputError('target: a design needs one, such as pattern = "kagome" with an amplitude')
    if sum(setup.mean_share(i) > 0.9999 for i in range(len(setup.targets))) == len(
        setup.case.target
    ):
        raise InputError(
            "target: a uniform field is impossible on a periodic cell, where B has no mean; "
            'use a finite flake, such as shape = "disc"'
        )
    setup.operating_points()
    controls = ControlSet(setup, setup.scales(), designing=True)
    choose(setup, controls.waves, designing=True)
    design = setup.case.design
    shaped = any(getattr(control, "shapes_surface", True) for control in controls.designed)
    if not shaped and (design.max_slope or design.max_height):
        for name, value in controls.surface_extremes(controls.pack(lambda c: c.values)).items():
            if value > 1.01 * (getattr(design, name) or value):
                raise InputError(
                    f"design.{name}: the substrate is past it already, at {value:.3g}, and no "
                    "control changes the substrate"
                )
    return controls

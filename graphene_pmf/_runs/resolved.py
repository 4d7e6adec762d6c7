"""A case resolved once, into what every command works from. It needs neither DOLFINx nor MPI."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._case.needs import PROCESSED
from .._case.scales import TOO_STEEP, peel_stress
from .._case.schema import Case
from .._controls.recorded import Recorded
from .._controls.registry import ControlSet
from .._errors import InputError, SolveError
from .._outputs.nodes import frame_of
from .._outputs.result import Result
from .._setup.operating_points import operating_points
from .._setup.prepared import PreparedCase, prepare
from .._setup.resolution import Resolution, choose
from .._types import Field
from .crystal import assumptions, require_bending_modulus

MAX_SLOPE = 10.0
# A slope that a lowered sheet does not line, and past which pressing it on a scan's mesh is slow.
STEEP = 0.5


class Resolved(NamedTuple):
    """The crystal, domain and placement; the surface and loads; and the mesh to start from."""

    setup: PreparedCase
    controls: ControlSet
    resolution: Resolution


def resolve(
    case: Case, own: Sequence[Any] = (), terms: Sequence[Any] = (), designing: bool = False
) -> Resolved:
    """All that can be known of a solve or a design before it runs, or InputError."""
    setup = prepare(case, own, terms, designing)
    if designing:
        _require_goal(setup)
    controls = ControlSet(setup, setup.scales(), designing)
    controls.warnings(controls.start)  # which refuses the loads that this case cannot take
    if setup.scan and setup.varies("substrate"):  # the map gives the start, and no more
        return resolve(controls.to_case(controls.start), own, terms, designing)
    resolution = choose(setup, controls.waves, designing)
    require_bending_modulus(controls)
    if setup.case.bubble:
        _require_room_for_bubble(setup)
    _require_slopes(controls)
    return Resolved(setup, controls, resolution)


def solved(result: Result, stand_in: tuple[Field, float] | None = None) -> ControlSet:
    """The surface, outline and loads of a result, with those of a user's own controls.

    A `stand_in` is a surface to put in place of the result's, with its shortest wavelength.
    """
    own = {k: v for k, v in result._own_loads.items() if not (stand_in and k == "surface")}
    case = result.case.replace(domain={"divisions": None}) if stand_in else result.case
    setup = prepare(case, [Recorded(own, frame_of(result))] if own else [])
    if stand_in:
        setup = replace(setup, stand_in=stand_in, scan=None)
    return ControlSet(setup, setup.scales())


def case_warnings(
    controls: ControlSet, resolution: Resolution, x: Any, graded: bool = False
) -> list[str]:
    """The warnings that need no solve, so that `check` gives them too."""
    setup = controls.setup
    coarse = resolution.too_coarse(setup, controls.waves_at(x), graded)
    return setup.notes + controls.warnings(x) + coarse + assumptions(setup.case)


def is_steep(controls: ControlSet, slope: float) -> bool:
    return controls.surface_extremes(controls.start)["max_slope"] > slope


def needs_placing(controls: ControlSet, resolution: Resolution) -> bool:
    """Whether a solve goes straight to the mesh for partial contact, without trying this one."""
    setup, substrate = controls.setup, controls.setup.case.substrate
    slope = STEEP if setup.scan and not resolution.affordable(setup) else TOO_STEEP
    lowered = substrate and substrate.placement == "lowered"
    return bool(setup.case.bubble or (lowered and is_steep(controls, slope)))


def require_hold(controls: ControlSet) -> None:
    """SolveError for a suction that no adhesion holds."""
    setup, case = controls.setup, controls.setup.case
    if case.substrate is None or case.adhesion or any(map(setup.varies, ("pressure", "adhesion"))):
        return
    if -case.load.pressure > (holds := peel_stress(case.substrate)):
        raise SolveError(
            "no equilibrium: load.pressure pulls the sheet off, since the adhesion holds at most "
            f"{holds:.3g} Pa"
        )


def _require_goal(setup: PreparedCase) -> None:
    if not all(map(callable, setup.own_terms)):
        raise InputError("terms: each must be a function of the state")
    if not (targets := setup.case.target):
        raise InputError('target: a design needs one, such as pattern = "kagome" with an amplitude')
    if sum(setup.mean_share(i) > 0.9999 for i in range(len(setup.targets))) == len(targets):
        raise InputError(
            "target: a uniform field is impossible on a periodic cell, where B has no mean; "
            'use a finite flake, such as shape = "disc"'
        )
    operating_points(setup)


def _require_slopes(controls: ControlSet) -> None:
    """Refuse a substrate that is all but vertical, or past a limit that no control can meet."""
    setup, extremes = controls.setup, controls.surface_extremes(controls.start)
    if not extremes["max_slope"] <= MAX_SLOPE:
        raise InputError(
            f"substrate: its slope reaches {extremes['max_slope']:.3g}, and the limit is "
            f"{MAX_SLOPE:g}; check the units of its heights and of the domain's size"
            + ", or raise process.resolution, since no sheet lines such steps"
            * bool(PROCESSED.holds(setup))
        )
    for name, value in extremes.items() if setup.designing and not controls.shape_surface else ():
        if value > 1.01 * (getattr(setup.case.design, name) or value):
            raise InputError(
                f"design.{name}: the substrate is past it already, at {value:.3g}, and no "
                "control changes the substrate"
            )


def _require_room_for_bubble(setup: PreparedCase) -> None:
    radius, turns = 1.2 * setup.bubble_size()[0], np.linspace(0, 2 * np.pi, 32)
    rim = setup.bubble_centre() + radius * np.column_stack([np.cos(turns), np.sin(turns)])
    if not (setup.domain.inside(rim).all() and 2 * radius < setup.frame.pitch):
        raise InputError(
            f"bubble: it needs a circle about {2 * radius:.3g} nm wide, which is not on the sheet; "
            "enlarge the domain"
        )

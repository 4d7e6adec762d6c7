"""How far a result from a height map can be trusted. Every rank works it out for itself."""

import numpy as np
from scipy import fft

from .._case.observables import field_per_strain_gradient
from .._case.scales import LINES, contact_stiffness
from .._controls.registry import ControlSet
from .._outputs.nodes import Sampler, untrusted
from .._outputs.result import Result
from .._setup.prepared import CONTACT_WAVES, PreparedCase
from .._surfaces import laws
from .._surfaces.following import FollowingSheet
from .._types import Array

_SMOOTHER = 1.5  # the factor on the smoothing that B is compared with
_DEPENDS = 0.1  # a relative change in B that is worth a warning
_POINTS_PER_WAVE, _POINTS = 6, (64, 768)  # of the grid for that comparison, along a side
# Of the field that the relief would make if the sheet did not relax. Less is only the error of
# interpolating the map, as on a straight grating, where the true field is zero.
_NO_FIELD = 1e-3


def compare_smoothing(result: Result, setup: PreparedCase) -> None:
    """Enter how much more smoothing would change B, and warn if that is much.

    The change is that for a sheet which follows the surface wherever this one touches it, so no
    second solve is needed.
    """
    assert setup.scan is not None and setup.case.substrate is not None
    frame, sheet, fields = setup.frame, setup.sheet, result.fields
    strength = 0.0 if setup.measured else setup.case.substrate.shear_strength
    waves = frame.length / setup.scan.wavelength
    count = fft.next_fast_len(int(np.clip(_POINTS_PER_WAVE * waves, *_POINTS)))
    points = frame.grid(count, count)
    at, trusted = Sampler(result, points), ~untrusted(result)
    touching = at(fields.get("contact", np.ones_like(trusted)))
    if not at(trusted).any():
        trusted[:] = True
    counted = at(trusted)

    model = FollowingSheet(sheet, frame.reciprocal, (count, count))
    tesla = field_per_strain_gradient(sheet) * (1 + sheet.poisson_ratio) / 2

    def field_on(surface: Array) -> Array:
        grids = surface.T.reshape(6, count, count)
        field = model.field(grids, sheet.zigzag_angle, strength, touching.reshape(count, count))
        return model.values(field).ravel()[counted]

    here, smoother = (_surface(one, points) for one in (setup, setup.with_smoothing(_SMOOTHER)))
    slope, curvature = (np.linalg.norm(here[counted, k], axis=1) for k in np.s_[1:3, 3:])
    floor = _NO_FIELD * tesla * _rms(slope * curvature)
    field = field_on(here)
    size = max(_rms(field), _rms(fields["B_T"][trusted]))
    change = _rms(field_on(smoother) - field) / size if size > floor else 0.0
    result.summary["scan"] |= {
        "change_with_smoothing": change,
        "depends_on_smoothing": change > _DEPENDS,
    }
    if change > _DEPENDS:
        result.warnings.append(
            f"B depends on the smoothing: {_SMOOTHER:g} times as much changes it by {change:.0%}, "
            "so detail at that scale, or noise, makes much of it"
        )


def mark_peeling(result: Result, setup: PreparedCase) -> None:
    """Mark where a sheet that was taken to touch everywhere might not, and warn if there is any.

    It could peel where ½ ∇z · N ∇z passes the adhesion energy, and wrinkle under compression.
    """
    substrate, sheet, fields = setup.case.substrate, setup.sheet, result.fields
    assert substrate is not None
    stress = laws.stress(sheet, fields["strain"].T)
    stretch = laws.stretch(_surface(setup, fields["xy_nm"])[:, 1:3].T)
    peeling = [1, 1, 2] @ (stress * stretch) / substrate.adhesion_energy
    mean, shear = laws.mohr_circle(stress)
    bearable = 2 * (sheet.bending_modulus * contact_stiffness(substrate)) ** 0.5
    inside = ~setup.in_margin(fields["xy_nm"])
    doubtful = inside & ((peeling > LINES) | (shear - mean > bearable))
    if doubtful.any():
        fields["unresolved"] = doubtful | fields.get("unresolved", False)
        share = float(doubtful.sum() / inside.sum())
        result.summary["scan"]["share_that_may_peel"] = share
        result.summary["contact_fraction"] = None
        if result.summary["placement"] == "lowered":
            result.summary["placement"] = "pressed"
        result.warnings.append(
            "the map is too fine to find where the sheet touches, so it is taken to touch "
            f"everywhere. But it could peel or wrinkle on {100 * share:.2g} % of the area, which "
            "is hatched, and would then be less strained around there too; to have it lowered, "
            f"set substrate.shortest_wave to {setup.frame.length / CONTACT_WAVES:.3g} nm, or "
            "crop the map to keep finer waves"
        )


def _surface(setup: PreparedCase, points: Array) -> Array:
    """The map with whatever the case adds to it: the height and its derivatives (P, 6)."""
    return ControlSet(setup, setup.scales()).loads(np.empty(0))._at("surface", points, 6)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

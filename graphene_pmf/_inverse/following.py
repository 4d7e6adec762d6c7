"""The screen for bands and for a semiconductor's fields: a sheet that follows the substrate.

Of the stretch S = ∇w ∇w / 2, sliding removes all but the part S_tt across each wave vector. With
n along the wave vector and t across it, that leaves the strain S_tt (t t − ν n n). Nothing that is
reported comes from here.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from .._case.observables import charge_per_tesla, field_per_strain_gradient
from .._case.target import Target
from .._controls.registry import ControlSet
from .._dirac.goals import SmoothBands
from .._dirac.waves import Zone
from .._quantities.base import goal_cost
from .._targets.spectrum import spectrum
from .._types import Array
from .._units import FLUX_SCALE
from .penalties import STIFFNESS, Penalties
from .surrogate import screenable

_BANDS = ("bandwidth", "band_gap")
_FIELDS = ("B", "band_gap_shift", "piezoelectric_charge")
_BAND_STARTS, _FIELD_STARTS = 10, 48  # the bands make each step ten times dearer than a field does
_POINTS_PER_WAVE = 12  # up to order 4, so that the strain shows its peaks; shorter waves add little

type Term = Callable[[Array], tuple[float, Array]]  # of a field: a cost, and its derivative


def followable(controls: ControlSet) -> bool:
    """Whether this screen serves the design, and the one for B does not."""
    known = all(target.observable in _BANDS + _FIELDS for target in controls.setup.case.target)
    return known and controls.spectral is not None and not screenable(controls)


class FollowingSheet:
    """The objective on a grid, by FFT. Controls other than the substrate have no effect on it.

    It has the members of `Surrogate` that the screen uses.
    """

    misfit = 0.0  # a goal has none, and the screen only asks whether it is hopeless

    def __init__(self, controls: ControlSet, aims: dict[str, float]) -> None:
        setup, substrate, sheet = controls.setup, controls.spectral, controls.setup.case.sheet
        assert substrate is not None and setup.case.substrate is not None
        self._controls, self._substrate, self._aims, self._sheet = controls, substrate, aims, sheet
        self.lower, self.upper = controls.lower, controls.upper
        self.natural_scale, self._gradient = np.ones(controls.size), np.zeros(controls.size)
        self._adhesion = setup.case.substrate.adhesion_energy
        order = int(abs(substrate.modes).max())
        side = fft.next_fast_len(max(4 * order + 1, _POINTS_PER_WAVE * int(np.clip(order, 2, 4))))
        self._shape, self._modes = (side, side), tuple(substrate.modes.T % side)
        self._zone = Zone(setup.frame.reciprocal)

        q = self._zone.wave_vectors(self._shape)
        self._derivatives = 1j * np.array([q.real, q.imag])
        x, y = np.array([q.real, q.imag]) / np.where(q == 0, np.inf, abs(q))
        along, across = np.array([x * x, y * y, x * y]), np.array([y * y, x * x, -x * y])
        self._relax = (across - sheet.poisson_ratio * along)[:, None] * (across.T * [1, 1, 2]).T
        self._relax[..., 0, 0] = np.eye(3)  # the cell cannot shrink, so the mean stretch stays

        turned = q * np.exp(-3j * np.radians(sheet.zigzag_angle))
        field = 1j * np.array([turned.imag / 2, -turned.imag / 2, turned.real])
        field *= field_per_strain_gradient(sheet)
        filters = {  # from the spectrum of the strain xx, yy and xy to that of an observable
            "band_gap_shift": sheet.band_gap_coupling * np.array([1, 1, 0])[:, None, None],
            "piezoelectric_charge": charge_per_tesla(sheet) * field,
        }
        specs, area = setup.case.target, setup.frame.area / setup.frame.length**2
        self._terms = [
            (filters.get(str(spec.observable), field), self._term(index, spec))
            for index, spec in enumerate(specs)
        ]
        self.norm = area * sum(spec.importance for spec in specs)
        self._weights = [area * spec.importance for spec in specs]
        self._penalties = Penalties(controls, aims, STIFFNESS * self.norm, self.norm)
        self.most_starts = _BAND_STARTS if any(spec.single for spec in specs) else _FIELD_STARTS

    def gradient(self, x: Array) -> Array:
        """At the x of the last `value`."""
        return self._gradient

    def value(self, x: Array) -> float:
        own, shape = self._substrate.spectrum(self._controls.values(self._substrate, x))
        height = np.zeros(self._shape, dtype=complex)
        height[self._modes] = own[0::2] - 1j * own[1::2]
        slope = gx, gy = _values(self._derivatives * height)
        stretch = _spectrum(np.array([gx * gx, gy * gy, gx * gy]) / 2)
        strain = np.sum(self._relax * stretch, axis=1)
        strain[:, 0, 0] += self._sheet.prestrain

        value, by_strain, by_slope = self._limits(_values(strain), slope)
        by_spectrum = _spectrum(by_strain)
        for (filter_, term), weight in zip(self._terms, self._weights, strict=True):
            cost, by_field = term(_values(np.sum(filter_ * strain, axis=0)))
            value += weight * cost
            by_spectrum += weight * filter_.conj() * _spectrum(by_field)

        xx, yy, xy = _values(np.sum(self._relax * by_spectrum[:, None], axis=0))
        by_slope += np.array([xx * gx + xy * gy / 2, yy * gy + xy * gx / 2])
        by_height = np.sum(self._derivatives.conj() * fft.fft2(by_slope), axis=0)[self._modes]
        by_own = shape.backward(np.ravel([by_height.real, -by_height.imag], "F"))
        self._gradient = self._penalties.gradient(x)
        self._gradient[self._controls.slices[self._substrate]] += self._substrate.scale * by_own
        return float(value + self._penalties.value(x))

    def _term(self, index: int, spec: Target) -> Term:
        setup, zone, slope = self._controls.setup, self._zone, self._sheet.dirac_slope
        if spec.single:
            # The first band's top lies near the zone's rim, so a few points rank the starts.
            few = np.vstack([zone.grid(2)[1:], zone.grid(3)[1:]])
            points = few if spec.observable == "bandwidth" else zone.grid(6)
            bands = SmoothBands(zone, self._shape)

            def goal(field: Array) -> tuple[float, Array]:
                number, by_field = bands(str(spec.observable), field / FLUX_SCALE, points)
                cost, by_number = goal_cost(spec, slope * zone.unit, slope * number)
                return cost, by_number * slope / FLUX_SCALE * by_field

            return goal

        # Samples of a target that jumps would alias, so its Fourier series is cut off instead.
        target, side = setup.targets[index], self._shape[0]
        orders = np.fft.fftfreq(side, 1 / side).astype(int)
        wanted = _values(spectrum(target.values, setup.frame, 3 * side)[0][np.ix_(orders, orders)])
        weight = np.full(self._shape, 1 / (side * setup.amplitudes[index]) ** 2)
        if target.weight:
            weight *= target.weight(setup.frame.grid(side, side, (0, 0))).reshape(self._shape)

        def mismatch(field: Array) -> tuple[float, Array]:
            return float(np.sum(weight * (field - wanted) ** 2)), 2 * weight * (field - wanted)

        return mismatch

    def _limits(self, strain: Array, slope: Array) -> tuple[float, Array, Array]:
        """The penalties on the strain and on peeling, and their derivatives by both arguments."""
        stiffness = STIFFNESS * self.norm / slope[0].size

        def penalty(values: Array, name: str) -> tuple[float, Array]:
            limit = self._aims.get(name, np.inf)
            excess = np.maximum(values / limit - 1, 0)
            return stiffness * np.sum(excess**2), 2 * stiffness * excess / limit

        (xx, yy, xy), (gx, gy), nu = strain, slope, self._sheet.poisson_ratio
        shear = np.hypot((xx - yy) / 2, xy) + 1e-30
        strained, by_largest = penalty(abs(xx + yy) / 2 + shear, "max_strain")
        mean, turn = np.sign(xx + yy) / 2, (xx - yy) / (4 * shear)
        by_strain = by_largest * np.array([mean + turn, mean - turn, xy / shear])

        # The energy that peeling would release, over the adhesion's, is slope · stress · slope / 2.
        ratio = self._sheet.stretching_modulus / (2 * self._adhesion)
        sxx, syy, sxy = ratio * np.array([xx + nu * yy, yy + nu * xx, (1 - nu) * xy])
        pull = np.array([sxx * gx + sxy * gy, sxy * gx + syy * gy])
        peeling, by_energy = penalty(np.sum(slope * pull, axis=0), "peeling")
        by_strain += (by_energy * ratio) * np.array(
            [gx * gx + nu * gy * gy, gy * gy + nu * gx * gx, 2 * (1 - nu) * gx * gy]
        )
        return strained + peeling, by_strain, 2 * by_energy * pull


def _spectrum(values: Array) -> Array:
    return fft.fft2(values, norm="forward")


def _values(spectrum: Array) -> Array:
    return fft.ifft2(spectrum, norm="forward").real

"""A periodic sheet that follows its substrate, wave by wave: the cheap model behind all estimates.

Its height is given, so only the in-plane displacement is unknown. Of the stretch S = ∇w ∇w / 2,
sliding removes all but the part S_tt across each wave vector q, which is the Gaussian curvature
over q². With n along q and t across it, that leaves the strain S_tt (t t − ν n n).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._case.scales import contact_stiffness
from .._case.schema import Substrate
from .._case.sheet import Sheet
from .._types import Array
from . import laws
from .spectra import spectrum_of, values_of

# Friction is found by the alternating direction method, with a spring that stiffens from the
# longest wave's stiffness to the shortest's. These give its effect on B to about 5 %.
_LEAST_STEPS, _STEPS_PER_DOUBLING, _OVER_RELAXATION = 10, 1.3, 1.5


class Friction(NamedTuple):
    """The force (2, n1, n2) with which a sheet drags on its substrate, in N/m for each nm."""

    force: Array
    forward: Callable[[Array], Array]  # its change with that of the free slip
    backward: Callable[[Array], Array]  # the transpose of that


class FollowingSheet:
    """Arrays of `shape` cover the cell. A filter multiplies their spectra. Lengths are in nm."""

    def __init__(self, sheet: Sheet, reciprocal: Array, shape: tuple[int, int]) -> None:
        self.sheet, self.shape = sheet, shape
        m, n = np.rint(shape[0] * fft.fftfreq(shape[0])), np.arange(shape[1] // 2 + 1)
        self.orders = np.stack(np.meshgrid(m.astype(int), n, indexing="ij"), axis=-1)
        self.q = np.moveaxis(self.orders @ reciprocal, -1, 0)
        self.wavenumbers = np.hypot(*self.q)
        self._inverse = 1 / np.where(self.wavenumbers, self.wavenumbers, np.inf)
        self._along = self.q * self._inverse
        self._yielding: list[Array] = []  # the filters of the steps of `friction`

    def spectrum(self, values: Array) -> Array:
        return spectrum_of(values)

    def values(self, spectrum: Array) -> Array:
        return values_of(spectrum, self.shape)

    def strain_by_curvature(self) -> Array:
        """The filter (3, ...) from the Gaussian curvature to a sliding sheet's strain."""
        x, y = along = self.q * self._inverse**2
        across = laws.stretch(np.array([-y, x]))
        return 2 * (across - self.sheet.poisson_ratio * laws.stretch(along))

    def strain_by_stretch(self) -> Array:
        """The same (3, 3, ...) from the stretch. The cell cannot shrink, so the mean stays."""
        x, y = self.q
        filters = self.strain_by_curvature()[:, None] * np.array([y * y, x * x, -2 * x * y])
        filters[..., 0, 0] = np.eye(3)
        return filters

    def slip_by_stretch(self) -> Array:
        """The filter (2, 3, ...) from the stretch to the displacement of a sliding sheet."""
        (x, y), (xx, yy, xy) = self.q, laws.stress(self.sheet, np.eye(3))[..., None, None]
        force = 1j * np.array([x * xx + y * xy, x * xy + y * yy])
        return np.sum(self.compliance()[:, :, None] * force, axis=1)

    def compliance(self, spring: float = 0.0) -> Array:
        """The filter (2, 2, ...) from a force to the displacement, on a bed of springs."""
        along = self._along[:, None] * self._along
        stiffness = self.sheet.stretching_modulus * self.wavenumbers**2
        stiffness[0, 0] = 0 if spring else np.inf
        shear = stiffness * (1 - self.sheet.poisson_ratio) / 2
        across = np.eye(2)[..., None, None] - along
        return along / (stiffness + spring) + across / (shear + spring)

    def strain_by_drag(self) -> Array:
        """The filter (3, 2, ...) from `Friction.force` to the strain that it adds."""
        return -laws.symmetrised(*(1j * self.q[:, None, None] * self.compliance()))

    def friction(self, slip: Array, strength: Array | float) -> Friction:
        """Friction of this shear strength in Pa, on a sheet that would otherwise slide by `slip`.

        Each step solves the sheet on springs, and then cuts their force down to the strength. The
        steps are the same for any slip, so the derivatives are exactly those of the answer.
        """
        ends = self.wavenumbers[self.wavenumbers > 0].min(), self.wavenumbers.max() / 2
        count = max(_LEAST_STEPS, int(2 * _STEPS_PER_DOUBLING * np.log2(ends[1] / ends[0])))
        springs = self.sheet.stretching_modulus * np.geomspace(*ends, count) ** 2
        ratio, over = springs[1] / springs[0], _OVER_RELAXATION
        if not self._yielding:
            self._yielding = [over * spring * self.compliance(spring) for spring in springs[1:]]
        cuts: list[tuple[Array, Array]] = []  # at each step: the share left, and the direction

        def yielded(step: int, force: Array) -> Array:
            return self.values(applied(self._yielding[step], self.spectrum(force)))

        def cut(step: int, pull: Array) -> Array:
            size = np.sqrt(pull[0] ** 2 + pull[1] ** 2) + 1e-200
            share = np.minimum(size, 1e-9 * strength) / size
            cuts.append((share, pull * ((share < 1) / size)))
            return share * pull

        def cut_change(step: int, change: Array) -> Array:
            share, direction = cuts[step]
            return share * (change - direction * applied(direction[None], change))

        def run(slip: Array, limited: Callable[[int, Array], Array]) -> Array:
            pull = springs[0] * slip
            for step, spring in enumerate(springs[1:]):
                force, free = limited(step, pull), spring * slip
                excess = ratio * (pull - force)
                passed = yielded(step, excess - force - free)
                pull = force + (1 - over) * excess + over * free + passed
            return limited(count - 1, pull)

        def backward(by_force: Array) -> Array:
            by_pull, by_slip = cut_change(count - 1, by_force), np.zeros_like(slip)
            for step in reversed(range(count - 1)):
                passed = yielded(step, by_pull)
                by_slip += springs[step + 1] * (over * by_pull - passed)
                by_excess = ratio * ((1 - over) * by_pull + passed)
                by_pull = by_excess + cut_change(step, by_pull - passed - by_excess)
            return by_slip + springs[0] * by_pull

        return Friction(run(slip, cut), lambda change: run(change, cut_change), backward)

    def field(
        self, surface: Array, angle: float, strength: float, touching: Any = 1, name: str = "B"
    ) -> Array:
        """The spectrum of a field on a surface (6, n1, n2), where the sheet is `touching` it."""
        xx, xy, yy = surface[3:]
        strain = self.strain_by_curvature() * self.spectrum(touching * (xx * yy - xy * xy))
        if strength:
            stretch = self.spectrum(touching * laws.stretch(surface[1:3]))
            slip = applied(self.slip_by_stretch(), stretch)
            drag = self.friction(self.values(slip), touching * strength).force
            strain += applied(self.strain_by_drag(), self.spectrum(drag))
        return np.sum(laws.observed(self.sheet, name, self.q, angle) * strain, axis=0)


def applied(filters: Array, spectra: Array) -> Array:
    """Filters (k, j, n1, n2) applied to spectra (..., j, n1, n2)."""
    total = filters[:, 0] * spectra[..., :1, :, :]
    for j in range(1, filters.shape[1]):
        total = total + filters[:, j] * spectra[..., j : j + 1, :, :]
    return total


def followed(sheet: Sheet, substrate: Substrate, strain: float, wavenumbers: Array) -> Array:
    """The share of a wave that a stretched sheet follows. The adhesion is only a spring."""
    square = (1e9 * wavenumbers) ** 2
    stiffness = sheet.bending_modulus * square**2 + sheet.stretching_modulus * strain * square
    return 1 / (1 + stiffness / contact_stiffness(substrate))

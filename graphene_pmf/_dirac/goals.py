"""The first band's width and the gap above it: as a design reports them, and as it pursues them."""

import numpy as np
from scipy import linalg

from .._types import Array
from .hamiltonian import converge
from .survey import Survey
from .waves import PlaneWaves, Zone, coefficients_of, largest_value

# A band narrower than this share of G counts as flat. It could be narrowed without end, but only
# by fields that need ever larger bases.
FLAT = 1e-3
_MOST_WAVES = 400
# A band's edge is a mean over k, weighted by the energy to this power. So the edges of several
# valleys in the band all count while they are within about 1 % of each other.
_SHARPNESS = 100


def exact(observable: str, zone: Zone, field: Array) -> tuple[float, bool]:
    """The "bandwidth" or the "band_gap" over the whole zone, and whether the basis converged."""
    hamiltonian, _, converged = converge(zone, field, 2)
    survey = Survey(zone, hamiltonian, 2, 12)
    top = survey.highest(2)  # the band's bottom is the Dirac point, which no field moves from 0
    return (top if observable == "bandwidth" else survey.lowest(3) - top), converged


class SmoothBands:
    """The same numbers from a few `points` of the zone, as smooth functions of the field."""

    def __init__(self, zone: Zone, shape: tuple[int, ...], points: Array) -> None:
        self._zone, self._gauge, self._k = zone, zone.gauge(shape), zone.folded(points)
        self._bases: dict[int, PlaneWaves] = {}

    def __call__(self, observable: str, field: Array) -> tuple[float, Array]:
        """The number, and its derivative by each of the field's values."""
        potential = self._gauge * coefficients_of(field)
        basis = self._basis(largest_value(potential))
        dirac, used = basis.dirac(potential), 1 if observable == "bandwidth" else 2
        square, unity = dirac.conj().T @ dirac, np.eye(len(dirac))
        on_a = np.empty((len(self._k), len(dirac), used), dtype=complex)
        for states, k in zip(on_a, self._k, strict=True):
            matrix = square + k * dirac.conj().T + k.conjugate() * dirac + abs(k) ** 2 * unity
            states[:] = linalg.eigh(matrix, subset_by_index=(0, used - 1), check_finite=False)[1]
        on_b = dirac @ on_a + self._k[:, None, None] * on_a
        energies = np.hypot(np.linalg.norm(on_b, axis=1), 1e-9 * self._zone.unit)

        top, by_first = _edge(energies[:, 0], _SHARPNESS)
        if observable == "bandwidth":
            number = float(np.hypot(top, FLAT * self._zone.unit))
            slopes = (top / number * by_first)[:, None]
        else:
            bottom, by_second = _edge(energies[:, 1], -_SHARPNESS)
            number, slopes = bottom - top, np.column_stack([-by_first, by_second])
        # A singular value changes by Re u† δD v, where D v is the value times u.
        weighted = on_b.conj() * (slopes / energies)[:, None]
        by_potential = basis.by_coefficient(np.tensordot(weighted, on_a, ((0, 2), (0, 2))))
        return number, coefficients_of(self._gauge * by_potential).real

    def _basis(self, momentum: float) -> PlaneWaves:
        """It grows in large steps, so that an optimiser seldom meets the small jump at one."""
        steps = np.ceil(momentum / self._zone.unit + 1e-9)
        count = min(self._zone.waves_for(steps * self._zone.unit), _MOST_WAVES)
        if count not in self._bases:
            self._bases[count] = PlaneWaves(self._zone, count, self._gauge.shape)
        return self._bases[count]


def _edge(energies: Array, power: float) -> tuple[float, Array]:
    """The mean of the energies, weighted by a power of them; and its derivative by each."""
    exponents = power * np.log(energies)
    weights = np.exp(exponents - exponents.max())
    weights /= weights.sum()
    mean = float(weights @ energies)
    return mean, weights * (1 + power * (1 - mean / energies))

"""A basis of plane waves, and the Dirac operator in it."""

import numpy as np

from .._types import Array

_NEIGHBOURS = np.array([(i, j) for i in (0, -1, 1) for j in (0, -1, 1)])
# The basis reaches this many reciprocal vectors past the largest momentum that the potentials
# give. The lowest two bands of three plain waves are then right to about 0.1 %.
_MARGIN = 2.3


class Zone:
    """The Brillouin zone of the reciprocal vectors (rows). A point in it is two fractions."""

    def __init__(self, reciprocal: Array) -> None:
        self.reciprocal = reciprocal
        self.vectors = reciprocal @ np.array([1, 1j])  # wave vectors are complex: kx + i ky
        self.area = float(abs(np.linalg.det(reciprocal)))
        self.unit = float(abs(self.vectors).min())  # G, which sets the scale of the lowest bands

    def grid(self, count: int) -> Array:
        """count² points. If 6 divides the count, every point of high symmetry is among them."""
        steps = np.arange(count) / count
        return np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)

    def folded(self, points: Array) -> Array:
        """The shortest wave vector that is equivalent to each point."""
        images = (points[..., None, :] % 1 - _NEIGHBOURS) @ self.vectors
        nearest = np.round(abs(images) / self.unit, 9).argmin(axis=-1)
        return np.take_along_axis(images, nearest[..., None], axis=-1)[..., 0]

    def wave_vectors(self, shape: tuple[int, ...]) -> Array:
        """Those of a field's FFT; 0 at the Nyquist frequency, whose direction is ambiguous."""
        m, n = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in shape), indexing="ij")
        resolved = (2 * abs(m) < shape[0] - 0.5) & (2 * abs(n) < shape[1] - 0.5)
        return resolved * (m * self.vectors[0] + n * self.vectors[1])

    def gauge(self, shape: tuple[int, ...]) -> Array:
        """What takes the Fourier coefficients of b to those of ax + i ay, in the Coulomb gauge."""
        q = self.wave_vectors(shape)
        return np.divide(1, q.conj(), out=np.zeros_like(q), where=q != 0)

    def waves_for(self, momentum: float) -> int:
        """About how many plane waves are needed where the potentials reach this size."""
        reach = momentum + _MARGIN * self.area**0.5 + abs(self.vectors).max() / 2
        return int(np.pi * reach**2 / self.area)


class PlaneWaves:
    """At least `count` of the longest waves, in whole shells so that no symmetry is broken."""

    def __init__(self, zone: Zone, count: int, shape: tuple[int, ...]) -> None:
        radius = 1.5 * np.sqrt(count * zone.area / np.pi) + abs(zone.vectors).max()
        spans = (radius * abs(zone.vectors[::-1]) / zone.area).astype(int)
        m, n = np.meshgrid(*(np.arange(-span, span + 1) for span in spans), indexing="ij")
        vectors = m * zone.vectors[0] + n * zone.vectors[1]
        kept = abs(vectors) <= np.sort(abs(vectors).ravel())[count - 1] * (1 + 1e-9)
        self.vectors, self._shape = vectors[kept], shape
        dm, dn = (np.subtract.outer(index[kept], index[kept]) for index in (m, n))
        self._resolved = (2 * abs(dm) < shape[0]) & (2 * abs(dn) < shape[1])
        self._slots = dm % shape[0] * shape[1] + dn % shape[1]

    def matrix(self, coefficients: Array) -> Array:
        """The matrix of multiplication by the field with these Fourier coefficients."""
        return self._resolved * coefficients.ravel()[self._slots]

    def by_coefficient(self, weights: Array) -> Array:
        """The transpose of `matrix`: the sum of the weights that meet each coefficient."""
        slots, values = self._slots[self._resolved], weights[self._resolved]
        size = self._shape[0] * self._shape[1]
        real, imaginary = (np.bincount(slots, part, size) for part in (values.real, values.imag))
        return (real + 1j * imaginary).reshape(self._shape)

    def dirac(self, potential: Array) -> Array:
        """πx + i πy at k = 0, from the coefficients of ax + i ay. It takes sublattice A to B.

        With no scalar potential and no mass, the energies are ± its singular values.
        """
        return self.matrix(potential) + np.diag(self.vectors)


def coefficients_of(field: Array) -> Array:
    return np.fft.fft2(field, norm="forward")


def largest_value(coefficients: Array) -> float:
    return float(abs(np.fft.ifft2(coefficients, norm="forward")).max())

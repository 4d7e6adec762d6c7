"""The power spectrum of a map: its noise, the smoothing that it needs and its finest feature."""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.blur import wavenumbers_squared
from .._geometry.frame import Frame
from .._types import Array

_RINGS_PER_E = 24  # rings of wavenumber for each factor e
_CURVATURE_KEPT = 0.95


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The variance of a periodic map in rings of wavenumber, and the part of it that is noise."""

    q: Array  # nm⁻¹, ascending
    power: Array  # nm²
    noise: Array  # nm²
    cutoff: float  # the wavenumber beyond which there is nothing but noise, nm⁻¹

    @classmethod
    def of(cls, heights: Array, frame: Frame) -> "Spectrum":
        power = abs(np.fft.rfft2(heights - heights.mean()) / heights.size) ** 2
        fx, fy = np.fft.rfftfreq(heights.shape[1]), np.fft.fftfreq(heights.shape[0])[:, None]
        # White noise gives each mode an exponentially distributed power, with median ln 2 · mean.
        outer = power[np.hypot(fx, fy) > 0.35]
        floor = np.median(outer) / np.log(2) if len(outer) >= 16 else 0.0
        count = np.tile(np.where((fx == 0) | (fx == 0.5), 1.0, 2.0), len(fy))[1:]
        q = np.sqrt(wavenumbers_squared(heights.shape, frame)).ravel()[1:]
        ring = (_RINGS_PER_E * np.log(q / q.min())).astype(int)
        modes, moment, total = (np.bincount(ring, count * f) for f in (1, q, power.ravel()[1:]))
        modes, moment, total = modes[modes > 0], moment[modes > 0], total[modes > 0]
        q, noise = moment / modes, floor * modes
        # Keeping a ring gains its relief and costs its noise.
        gain = np.cumsum((total - 2 * noise) * q**2)
        return cls(q, total, noise, 1.5 * float(q[gain.argmax()]) if gain.max() > 0 else np.inf)

    def passed(self, q: Array) -> Array:
        """The factor that takes out what lies beyond the cutoff, and keeps the relief whole."""
        return np.exp(-((q / self.cutoff) ** 16))

    def denoised(self) -> "Spectrum":
        """The spectrum after that filter."""
        kept = self.passed(self.q) ** 2
        return replace(self, power=self.power * kept, noise=self.noise * kept)

    def wavelength(self, sigma: float) -> float:
        """The wavelength above which nearly all the curvature lies, after smoothing."""
        exponent = (self.q**2 - self.q[0] ** 2) * sigma**2
        curvature = np.cumsum(self.q**4 * self.power * np.exp(-exponent))
        last = np.searchsorted(curvature, _CURVATURE_KEPT * curvature[-1])
        return float(2 * np.pi / self.q[last])

    def smoothing(self, shortest: float) -> float:
        """The σ that best trades lost relief against noise, and leaves no wave below `shortest`."""
        relief = np.where(self.power > 2 * self.noise, self.power - self.noise, 0)
        sigmas = np.geomspace(0.05 / self.q[-1], 1 / self.q[0], 200)
        kept = np.exp(-0.5 * (sigmas[:, None] * self.q) ** 2)
        # B is quadratic in the height, so it loses twice what the relief does. Its error weighs a
        # ripple by between q² (riding on larger relief) and q⁴ (alone).
        error = (4 * (1 - kept) ** 2 * relief + kept**2 * self.noise) @ self.q**3
        candidates = sigmas[error.argmin() :]
        return float(next((s for s in candidates if self.wavelength(s) >= shortest), sigmas[-1]))

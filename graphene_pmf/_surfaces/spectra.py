"""Real Fourier transforms over the last two axes, scaled so that the first entry is the mean."""

from functools import cache

import numpy as np
from scipy import fft

from .._types import Array

_SMALL = 40  # points a side, up to which multiplying by matrices is quicker than calling an FFT


def spectrum_of(values: Array) -> Array:
    if max(shape := values.shape[-2:]) > _SMALL:
        return fft.rfft2(values, norm="forward")
    first, second = _matrices(*shape)[:2]
    return first @ (values @ second).view(complex)


def values_of(spectrum: Array, shape: tuple[int, int]) -> Array:
    if max(shape) > _SMALL:
        return fft.irfft2(spectrum, shape, norm="forward")
    first, second = _matrices(*shape)[2:]
    return (first @ spectrum).view(float) @ second


@cache
def _matrices(n1: int, n2: int) -> list[Array]:
    """The transforms along both axes and their inverses. The second axis goes as real pairs."""
    return [
        fft.fft(np.eye(n1), norm="forward"),
        fft.rfft(np.eye(n2), norm="forward").view(float),
        fft.ifft(np.eye(n1), norm="forward"),
        fft.irfft(np.eye(2 * (n2 // 2 + 1)).view(complex), n2, norm="forward"),
    ]

"""Gaussian smoothing on the grid of a frame, which may be oblique."""

from collections.abc import Callable

import numpy as np

from .._types import Array, Field
from .frame import Frame
from .raster import pixel_field


def wavenumbers_squared(shape: tuple[int, ...], frame: Frame) -> Array:
    """|q|² in nm⁻² for each entry of `rfft2` of an array [j, i] that fills the frame."""
    m, n = np.fft.rfftfreq(shape[1], 1 / shape[1]), np.fft.fftfreq(shape[0], 1 / shape[0])[:, None]
    metric = frame.reciprocal @ frame.reciprocal.T
    return metric[0, 0] * m**2 + metric[1, 1] * n**2 + 2 * metric[0, 1] * m * n


def blur(values: Array, frame: Frame, sigma: float) -> Array:
    """An array convolved with a Gaussian of standard deviation `sigma` nm."""
    if not sigma:
        return values
    return filtered(values, frame, lambda square: np.exp(-(sigma**2) * square / 2))


def filtered(values: Array, frame: Frame, gain: Callable[[Array], Array]) -> Array:
    """An array [j, i] that fills the frame, with each wave multiplied by a function of its |q|².

    Beyond the edges of a frame that does not repeat, the array is mirrored.
    """
    copies, (rows, columns) = 1 if frame.periodic else 2, values.shape
    whole = np.pad(values, [(0, (copies - 1) * side) for side in values.shape], "symmetric")
    squares = wavenumbers_squared(whole.shape, frame) / copies**2
    return np.fft.irfft2(np.fft.rfft2(whole) * gain(squares), whole.shape)[:rows, :columns]


def blurred_polygon(corners: Array, points: Array, sigma: float) -> Array:
    """The share of a Gaussian about each point that falls in a polygon.

    The polygon is a signed sum of the triangles between the point and each side. Owen's T function
    gives the share beyond a side, within the angle that it spans.
    """
    from scipy.special import owens_t

    start = (corners @ [1, 1j] - (points @ [1, 1j])[:, None]) / sigma
    end = np.roll(start, -1, axis=1)
    heading = np.exp(-1j * np.angle(end - start))  # turns each side to run along x
    height = -(start * heading).imag
    away = np.maximum(abs(height), 1e-12)
    first, last = (
        np.arctan(slope) / (2 * np.pi) - owens_t(away, slope)
        for slope in ((start * heading).real / away, (end * heading).real / away)
    )
    return abs(np.sum(np.sign(height) * (last - first), axis=1))


def blurred_field(field: Field, frame: Frame, sigma: float, inside: Field | None) -> Field:
    """The Gaussian mean of a field. On a flake, only points of the flake take part."""
    counts = 4 * np.clip(np.ceil(frame.sides / sigma), 96, 256).astype(int)
    total, share = np.zeros((2, *counts[::-1]))
    # Two samples a pixel, placed so that no edge of a named pattern passes through one.
    for offset in ((0.25, 0.5), (0.75, 0.5)):
        points = frame.grid(counts[0], counts[1], offset)
        within = np.ones(len(points), bool) if inside is None else inside(points).astype(bool)
        values = np.zeros(len(points))
        values[within] = field(points[within])
        total += values.reshape(counts).T
        share += within.reshape(counts).T
    if frame.periodic:
        return pixel_field(blur(total / 2, frame, sigma), frame, periodic=True)
    # Narrower than a pixel, the kernel would ring, and the division would magnify that.
    sigma = max(sigma, 1.5 * (frame.sides / counts).max())
    extra = np.minimum(np.ceil(6 * sigma * counts / frame.sides), 2 * counts).astype(int)
    wider = Frame(frame.origin, frame.vectors * (1 + extra / counts)[:, None], True)
    room = [(0, extra[1]), (0, extra[0])]
    total, share = (blur(np.pad(part, room), wider, sigma) for part in (total, share))
    mean = total / np.maximum(share, 1e-4)
    return pixel_field(mean[: counts[1], : counts[0]], frame, periodic=False)

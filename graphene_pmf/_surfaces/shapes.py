"""Surfaces with a simple shape."""

import numpy as np

from .._geometry.frame import Frame
from .._types import Array


def gaussian(frame: Frame, points: Array, centre: Array, radius: float) -> Array:
    """The surface exp(−r²/radius²) about `centre`, repeated in every cell of a periodic frame."""
    offsets, images = points - centre, np.zeros((1, 2))
    if frame.periodic:
        offsets = offsets - np.round(offsets @ np.linalg.inv(frame.vectors)) @ frame.vectors
        reach = np.floor(5.5 * radius * frame.sides[::-1] / frame.area + 0.5).astype(int)
        steps = np.meshgrid(*(np.arange(-count, count + 1) for count in reach))
        images = np.stack(steps, axis=-1).reshape(-1, 2) @ frame.vectors
    total = np.zeros((len(points), 6))
    for image in images:
        x, y = ((offsets - image) / radius).T
        columns = [np.ones_like(x), -2 * x, -2 * y, 4 * x * x - 2, 4 * x * y, 4 * y * y - 2]
        total += (np.exp(-x * x - y * y) * columns).T
    return total / radius ** np.array([0, 1, 1, 2, 2, 2])

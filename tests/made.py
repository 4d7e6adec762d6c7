"""The tutorial's simulated cleanroom, and the true field of what it makes."""

import sys

import numpy as np
import tutorials
from collocation import Collocation
from scipy import ndimage

import graphene_pmf as pmf

TUTORIAL = tutorials.FOLDER / "mask.md"
sys.path.insert(0, str(tutorials.FOLDER))
import cleanroom  # noqa: E402

# A mask with no symmetry, what a cleanroom makes of it, and a small scan.
ROWS = [[1, 0, 0.5, 0.2], [0, 1, 0.4, -0.3], [2, 1, 0.3, 0.1], [1, -1, 0.2, 0.3]]
MASK_CASE = pmf.Case(
    domain={"shape": "rectangle", "size": ["500 nm", "400 nm"], "divisions": 12},
    substrate={},
    process={"levels": 2, "resolution": "120 nm", "depth": "10 nm", "level_set": ROWS},
)
MADE = {"depth_ratio": 0.9, "bias": -12.0, "resolution": 135.0}
SMALL = {"width": 1200, "pixels": 64, "noise": 0.05}


def seen_by(sample: tuple, radius: float) -> tuple:
    """The sample as a tip of this radius traces it. A paraboloid acts along each axis in turn."""
    size, waves = sample
    counts = np.ceil(size).astype(int)
    axes = (np.arange(count) * side / count for count, side in zip(counts, size, strict=True))
    heights = cleanroom.heights(sample, np.stack(np.meshgrid(*axes), axis=-1))
    for axis, pixel in enumerate((size / counts)[::-1]):
        tip = np.expand_dims(-((pixel * np.arange(-60, 61)) ** 2) / (2 * radius), 1 - axis)
        heights = ndimage.grey_dilation(heights, structure=tip, mode="wrap")
    orders = (np.arange(-count, count + 1) for count in waves.shape)
    return size, np.fft.fft2(heights, norm="forward")[np.ix_(*orders)]


def true_misfit(sample):
    """That of the tutorial's target on a sample, by the collocation solver."""
    size, waves = sample
    n, m = np.indices(waves.shape) - np.array(waves.shape)[:, None, None] // 2
    kept = abs(waves) > 1e-5
    rows = np.column_stack([m[kept], n[kept], waves.real[kept], -waves.imag[kept]])
    field = Collocation(rows, np.diag(size), pressure=0, n=32)
    x, y = (np.random.default_rng(0).random((2000, 2)) * size).T
    a, b = 2 * np.pi / 500 * (y / 3**0.5 + x), 2 * np.pi / 500 * (y / 3**0.5 - x)
    target = 0.1 * (np.cos(a) + np.cos(b) + np.cos(a + b))
    return np.linalg.norm(field(x, y) - target) / np.linalg.norm(target)

"""The tutorial's simulated cleanroom, and the true field of what it makes."""

import sys

import numpy as np
import tutorials
from collocation import Collocation

import graphene_pmf as pmf

TUTORIAL = tutorials.FOLDER / "mask.md"
sys.path.insert(0, str(tutorials.FOLDER))
import cleanroom  # noqa: E402, F401

# A mask with no symmetry, what a cleanroom makes of it, and a small scan.
ROWS = [[1, 0, 0.5, 0.2], [0, 1, 0.4, -0.3], [2, 1, 0.3, 0.1], [1, -1, 0.2, 0.3]]
MASK_CASE = pmf.Case(
    domain={"shape": "rectangle", "size": ["500 nm", "400 nm"], "divisions": 12},
    substrate={},
    process={"levels": 2, "resolution": "120 nm", "depth": "10 nm", "level_set": ROWS},
)
MADE = {"depth_ratio": 0.9, "bias": -12.0, "resolution": 135.0}
SMALL = {"width": 1200, "pixels": 64, "noise": 0.05}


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

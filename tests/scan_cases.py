"""Made-up scans, and the field of a sheet that follows one, for the tests and the benchmarks."""

import numpy as np

import graphene_pmf as pmf

NU, PREFACTOR = 0.169, 658.2119569 * 3.37 / 0.142  # ħc/(ae) in T nm


def scanned(folder, height, size, pixels, noise=0.0, domain=None, **keys):
    """The case for a square scan of height(x, y), with white noise. Lengths are in nm."""
    centres = (np.arange(pixels) + 0.5) * size / pixels
    heights = height(*np.meshgrid(centres, centres[::-1]))
    np.save(folder / "map.npy", heights + np.random.default_rng(0).normal(0, noise, heights.shape))
    substrate = {"file": folder / "map.npy", "size": f"{size} nm", "unit": "nm"}
    return pmf.Case(domain=domain or {}, substrate=substrate | keys)


def egg_crate(amplitude, period):
    """Two crossed cosines, and their B. The Gaussian curvature is two waves along the diagonals."""
    k = 2 * np.pi / period

    def height(x, y):
        return amplitude * (np.cos(k * x) + np.cos(k * y))

    def field(x, y):
        return PREFACTOR * (1 + NU) / 4 * amplitude**2 * k**3 * np.cos(k * x) * np.sin(k * y)

    return height, field


def inside(result):
    """x, y and B at the nodes outside the margin."""
    chosen = ~result.fields.get("margin", np.zeros(len(result.fields["B_T"]), dtype=bool))
    return *result.fields["xy_nm"][chosen].T, result.fields["B_T"][chosen]

"""The large scans of docs/accuracy.md. The exit status is 1 if a figure misses its limit."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from accuracy import MISSED, held, row  # which puts the tests on the path
from cases import error
from scan_cases import egg_crate, inside, scanned

import graphene_pmf as pmf

SECONDS = 120


def solved(case: pmf.Case) -> tuple[pmf.Result, str]:
    begun = time.process_time()
    result = pmf.solve(case)
    return result, held(time.process_time() - begun, SECONDS, ".0f") + " s"


def periods(folder: Path) -> None:
    """24 × 24 periods of 300 nm on a tilted stage, cut off within a period, with 1 nm of noise."""
    height, field = egg_crate(5, 300)
    case = scanned(folder, lambda x, y: height(x, y) + 0.01 * x, 7300, 512, 1.0)
    for average, limits in ((True, (0.03, 0.03)), (False, (0.1, 0.25))):
        result, seconds = solved(case.replace(substrate={"average": average}))
        x, y, found = inside(result)
        truth = field(x, y)
        off = abs(np.linalg.norm(found) / np.linalg.norm(truth) - 1), error(found, truth)
        errors = (held(value, most, ".1%") for value, most in zip(off, limits, strict=True))
        name = f"24 × 24 periods, {'averaged' if average else 'whole'}"
        row(name, "rms of B off by {}, B by {}".format(*errors), seconds)


def rough(folder: Path) -> None:
    """Self-affine roughness that is too steep to be lined, and too fine to lower a sheet on."""
    orders = np.fft.fftfreq(512, 1 / 512)
    white = np.fft.fft2(np.random.default_rng(1).standard_normal((512, 512)))
    heights = np.fft.ifft2(white / (4 + orders**2 + orders[:, None] ** 2)).real
    result, seconds = solved(scanned(folder, lambda x, y: 60 * heights / heights.std(), 5000, 512))
    for words in ("relief is lost", "taken to touch everywhere", "B depends on the smoothing"):
        if not any(words in warning for warning in result.warnings):
            MISSED.append(words)
    row("Rough and steep", f"{result.summary['scan']['slope_kept']:.0%} of the slope kept", seconds)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        periods(Path(name))
        rough(Path(name))
    sys.exit(f"missed: {', '.join(MISSED)}" if MISSED else 0)

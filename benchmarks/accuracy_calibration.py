"""Calibration, for docs/accuracy.md. The exit status is 1 if a figure misses its limit."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from accuracy import MISSED, held, row  # which puts the tests on the path
from made import MADE, MASK_CASE, SMALL, TUTORIAL, cleanroom, seen_by, true_misfit
from scipy import ndimage
from tutorials import save_files

import graphene_pmf as pmf

TRIALS = 50


def sample_of(result: pmf.Result, folder: Path, process: dict[str, float]) -> tuple:
    pmf.export(result, folder / "export", format="gds")
    return cleanroom.make(folder / "export", **process)


def fitted(summary: dict) -> str:
    text = "{depth_ratio:.3f} | {bias_nm:.1f} nm | {resolution_nm:.1f} nm, {rounding}"
    return text.format(**summary)


def loop(folder: Path) -> None:
    """The tutorial as it stands, and with blunt tips."""
    save_files(TUTORIAL, folder)
    first = pmf.design(pmf.load_case(folder / "mask.toml"), progress=False)
    sample = sample_of(first, folder, cleanroom.WRONG)
    row("as made", held(abs(true_misfit(sample) - 0.6), 0.15, ".3f") + " from 0.6")
    for radius in (0, 10, 30, 100):
        heights = cleanroom.scan(seen_by(sample, radius) if radius else sample)
        found = pmf.calibrate(first, cleanroom.save(folder / "scan.txt", heights))
        second = sample_of(pmf.design(found.case, progress=False), folder, cleanroom.WRONG)
        misfit = held(true_misfit(second), 0.06, ".3f")
        row(f"tip of {radius} nm", fitted(found.summary), misfit)


def steep(folder: Path) -> None:
    """Steps of 20 nm that are rounded over 30 nm."""
    # The fit needs no equilibrium, so a shallow etch stands in for the solve.
    result = pmf.solve(MASK_CASE.replace(process={"resolution": "30 nm", "depth": "2 nm"}))
    sample = sample_of(result, folder, {"depth_ratio": 10, "bias": 0, "resolution": 30})
    deep = pmf.Result(
        result.case.replace(process={"depth": "20 nm"}), result.summary, result.fields
    )
    for radius in (10, 30):
        heights = cleanroom.scan(seen_by(sample, radius), 1200)
        found = pmf.calibrate(deep, cleanroom.save(folder / "scan.txt", heights, 1200))
        row(f"steep, tip of {radius} nm", fitted(found.summary))


def coverage(folder: Path) -> None:
    """How often the truth is within one and two standard errors, in any place and direction."""
    result = pmf.solve(MASK_CASE)
    sample = sample_of(result, folder, MADE)
    for name, roughness in (("white noise", 0.0), ("and roughness", 0.15)):
        scores = []
        for seed in range(TRIALS):
            random = np.random.default_rng([seed, 1])
            scale = random.uniform(0.96, 1.04, 2) * [1, random.choice([-1, 1])]
            options = SMALL | {"degrees": random.uniform(0, 360), "scale": scale, "noise": 0.15}
            heights = cleanroom.scan(sample, **options, seed=seed)
            bumps = ndimage.gaussian_filter(random.normal(size=heights.shape), 2, mode="wrap")
            heights += roughness * bumps / bumps.std()
            found = pmf.calibrate(
                result, cleanroom.save(folder / "scan.txt", heights, 1200)
            ).summary
            errors = found["uncertainty"].items()
            scores += [abs(found[key] - MADE[key.removesuffix("_nm")]) / e for key, e in errors]
        beyond = (np.mean(np.array(scores) > limit) for limit in (1, 2))
        shares = (held(share, most, ".0%") for share, most in zip(beyond, (0.42, 0.1), strict=True))
        row(name, "beyond one error {}, beyond two {}".format(*shares), f"worst {max(scores):.1f}")


if __name__ == "__main__":
    for check in (loop, steep, coverage):
        if check.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                check(Path(scratch))
    sys.exit(f"missed: {', '.join(MISSED)}" if MISSED else 0)

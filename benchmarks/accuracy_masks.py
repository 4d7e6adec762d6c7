"""The masks of docs/accuracy.md. The exit status is 1 if a figure misses its limit.

Each exported file is etched and rounded here, and solved by the collocation solver.
Name some of the functions below as arguments to run only those.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import gdstk
import numpy as np
import shapely
from accuracy import MISSED, held, row  # which puts the tests on the path
from collocation import Collocation, rhombus
from masks import blurred, one_mask

import graphene_pmf as pmf

WRONG = {"bias": "10 nm", "depth_ratio": 1.12}


def designed(case: pmf.Case, **tables: dict) -> tuple[pmf.Result, float]:
    begun = time.process_time()
    return pmf.design(case.replace(**tables), progress=False), time.process_time() - begun


def made(result: pmf.Result, order: int) -> tuple[float, int]:
    """The misfit of the exported file under the case's process, and the shapes in one period."""
    process, nm = result.case.process, result.case.domain.size[0]
    with tempfile.TemporaryDirectory() as folder:
        pmf.export(result, folder, format="gds")
        step = json.loads(Path(folder, "export.json").read_text())["substrate.gds"]["step_nm"]
        cells = gdstk.read_gds(Path(folder, "substrate.gds"), 1e-9).cells
    polygons = next(cell for cell in cells if cell.name == "PERIOD").polygons
    period = np.array(next(p for p in polygons if p.layer == 0).bounding_box()[1])
    shifts = [period * (i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    copies = [shapely.Polygon(p.points + s) for p in polygons if p.layer == 1 for s in shifts]
    etched = shapely.union_all(copies, grid_size=1e-4).buffer(process.bias / 2) & shapely.box(
        0, 0, *period
    )
    stretch = np.array([nm, 3**0.5 * nm]) / period  # the file's period is rounded to its grid
    parts = shapely.get_parts(shapely.transform(etched, stretch.__mul__))
    rows = blurred([parts[shapely.area(parts) > 0]], nm, 0, order)
    q = np.linalg.norm(2 * np.pi * rows[:, :2] @ np.linalg.inv(rhombus(nm)).T, axis=1)
    q *= process.resolution
    left = np.exp(-((q / 3.85135) ** 4) if process.rounding == "reflow" else -(q**2) / 11.0904)
    rows[:, 2:] *= -process.depth_ratio * step * left[:, None]
    field = Collocation(rows, rhombus(nm), 0.0, n=max(45, 3 * order + 1)).B
    a, b = 2 * np.pi * np.indices(field.shape) / len(field)
    wanted = 400 / nm * (np.sin(a) + np.sin(b) - np.sin(a + b))
    return float(np.linalg.norm(field - wanted) / np.linalg.norm(wanted)), len(parts)


def roundings() -> None:
    for rounding, most in ("gaussian", 0.02), ("reflow", 0.02), ("coating", 0.04):
        result, seconds = designed(one_mask(), process=WRONG | {"rounding": rounding})
        true = "" if rounding == "coating" else held(made(result, 10)[0], most, ".3f")
        row(rounding, held(result.verified_misfit, most, ".3f"), true, f"{seconds:.0f} s")


def grey() -> None:
    for rounding in "reflow", "coating":
        process = WRONG | {"rounding": rounding, "resolution": "100 nm"}
        process |= {"levels": None, "min_line": None}
        result, seconds = designed(one_mask(), process=process, substrate={"order": 3})
        row(f"grey, {rounding}", held(result.verified_misfit, 0.02, ".3f"), f"{seconds:.0f} s")


def sensitivity() -> None:
    """Depth and resolution act on any mask alike. A prototype's had 0.106 and 0.163."""
    for seed in range(3):
        result, _ = designed(one_mask(500), design={"seed": seed})
        found, (misfit, shapes) = result.summary["sensitivity"], made(result, 8)
        row(
            f"seed {seed}",
            held(misfit, 0.025, ".3f"),
            held(shapes, 10, "d") + " shapes",
            "bias " + held(found["bias +5 nm"], 0.12, ".3f"),
            "resolution " + held(found["resolution -5 %"], 0.2, ".3f"),
            "depth " + held(found["etch depth +5 %"], 0.11, ".3f"),
        )


def halftone() -> None:
    """The lines of a halftone must leave no trace, so the solver here takes their waves too."""
    result, seconds = designed(one_mask(process={"resolution": "60 nm", "min_line": "10 nm"}))
    misfits = result.verified_misfit, made(result, 18)[0]
    row("7 resolutions across", *(held(m, 0.03, ".3f") for m in misfits), f"{seconds:.0f} s")


def fine() -> None:
    case = pmf.Case(
        domain={"shape": "rhombus", "size": "2 um"},
        substrate={},
        process={"levels": 2, "resolution": "100 nm", "min_line": "15 nm"},
        target={"pattern": "kagome", "amplitude": "0.1 T", "smoothing": "100 nm"},
    )
    runs = [designed(case, design={"seed": seed}) for seed in range(2)]
    misfits = [result.verified_misfit for result, _ in runs]
    row(
        "20 resolutions across",
        *(held(misfit, 0.06, ".3f") for misfit in misfits),
        "ratio " + held(max(misfits) / min(misfits), 1.5, ".2f"),
        held(max(seconds for _, seconds in runs), 180, ".0f") + " s",
    )


if __name__ == "__main__":
    for check in roundings, grey, sensitivity, halftone, fine:
        if check.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            check()
    sys.exit(f"missed: {', '.join(MISSED)}" if MISSED else 0)

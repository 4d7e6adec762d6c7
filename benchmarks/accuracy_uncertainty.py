"""Whether a result's `uncertainty` covers its error, for docs/accuracy.md.

Each entry is the error over the uncertainty, and must be below 2. The truth is the collocation
solver's, a closed form, or else the same case on a finer mesh, whose own uncertainty is added in
quadrature.
"""

import sys
from pathlib import Path

import graphene_pmf as pmf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from accuracy import MISSED, held, row
from cases import ROWS, cell, design, disc, scaled, to_design
from collocation import Collocation, rhombus
from scipy.special import jn_zeros

from graphene_pmf._runs.uncertainty import headline_figures

DEMOS = Path(__file__).parents[1] / "demos"
NAMES = ("max_strain", "B_T", "B_rms_T", "deflection_nm", "elastic_energy_J")
_UNSEEN = 1e-4  # of a figure: an error in a digit that is never printed


def ratio(value: object, truth: object, stated: float) -> str:
    wrong = np.abs(np.subtract(value, truth)).max()
    return held(wrong / (stated + _UNSEEN * np.abs(truth).max()), 2, ".1f")


def against_finer(name: str, case: pmf.Case, finest: int, *divisions: int | None) -> None:
    best = pmf.solve(case.replace(domain={"divisions": finest}))
    truth, own = headline_figures(best), best.summary["uncertainty"]
    for count in divisions:
        result = pmf.solve(case.replace(domain={"divisions": count}))
        found, stated = headline_figures(result), result.summary["uncertainty"]
        ratios = (ratio(found[k], truth[k], np.hypot(stated[k], own[k])) for k in NAMES)
        row(name, count or "default", *ratios)


def solves() -> None:
    row("Case", "Divisions", "Largest strain", "Range of B", "rms of B", "Deflection", "Energy")
    wavy, load = cell(substrate={"coefficients": ROWS}), {"pressure": "1 bar"}
    against_finer("Four modes", wavy, 160, None, 20, 50)
    sticky = {"coefficients": scaled(200), "shear_strength": "1.64 MPa"}
    rubbing = cell(domain={"size": "1 um"}, load=None, substrate=sticky)
    against_finer("The same at 1 µm, with friction", rubbing, 128, None)
    against_finer("A plate", disc(20, load={"pressure": "0.1 bar"}), 40, None)
    against_finer("A drum", disc(1000, load=load), 40, None)
    against_finer("A drum, with p1", disc(1000, load=load, domain={"element": "p1"}), 128, 48)
    square = disc(200, load=load, domain={"shape": "rectangle", "edge": "clamped"})
    against_finer("A square drum", square, 36, None)
    against_finer("Spheres", pmf.load_case(DEMOS / "spheres.toml"), 192, 96)
    against_finer("Tents", pmf.load_case(DEMOS / "tents.toml"), 320, None)


def designs() -> None:
    row("Design", "Verified misfit", "Range of B")
    for pattern, domain in (("kagome", {}), ("stripes", {}), ("triangles", {"divisions": 24})):
        result = design(to_design(pattern, domain=domain))
        finest = {"divisions": 192, "extrapolate": True}
        misfit = pmf.solve(result.case.replace(domain=finest)).misfit
        points = np.stack(np.meshgrid(*[np.arange(300) / 300] * 2), axis=-1).reshape(-1, 2)
        field = Collocation(result.case.substrate.coefficients, rhombus(10)).at(points)
        stated, ends = result.summary["uncertainty"], [field.min(), field.max()]
        row(
            pattern,
            ratio(result.verified_misfit, misfit, stated["verified_misfit"]),
            ratio(result.summary["ranges"]["B_T"], ends, stated["B_T"]),
        )


def frequencies() -> None:
    row("A taut drum", "Divisions", "Mode 1", "Mode 2", "Mode 4", "Mode 6")
    zeros = np.sort([zero for n in (0, 1, 1, 2, 2) for zero in jn_zeros(n, 2)])
    sheet = {"prestrain": "1 %", "bending_modulus": "0.001 eV"}
    for element, count in (("p1", 24), ("p1", 64), ("hhj", 8)):
        domain = {"element": element, "edge": "simply-supported"}
        found = pmf.modes(pmf.solve(disc(1000, count, sheet=sheet, domain=domain))).summary
        speed = np.sqrt(358.1 * 1.169 * 0.01 / found["mass_density_kg_per_m2"])
        truth, stated = zeros * speed / (np.pi * 1e-6), found["uncertainty"]["frequencies_Hz"]
        hertz = found["frequencies_Hz"]
        row(element, count, *(ratio(hertz[k], truth[k], stated[k]) for k in (0, 1, 3, 5)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("solves", "designs", "frequencies"):
        globals()[part]()
    sys.exit(bool(MISSED))

"""Bands and funnels, for docs/electrons.md. The exit status is 1 if a figure is missed.

`python benchmarks/accuracy_electrons.py lattice` runs only that part.
"""

import sys
from pathlib import Path

from accuracy import MISSED, held, row  # it puts the tests' helpers on the path

# isort: split
import numpy as np
from band_cases import HBAR_V, LATTICE_NM, TABLE, against_lattice, three_waves, wavenumber
from cases import design, error

import graphene_pmf as pmf

FLAT = pmf.load_case(Path(__file__).parents[1] / "demos/flat_band.toml")


def table() -> None:
    row("α", "Error of the width", "Error of the gap")
    for alpha, wanted in TABLE.items():
        summary = pmf.bands(three_waves(alpha)).summary
        found = np.array([summary["bandwidth_meV"], summary["band_gap_meV"]])
        errors = abs(found / (1e3 * HBAR_V * wavenumber(60)) / wanted - 1)
        row(alpha, *(held(value, 1e-3, ".3%") for value in errors))


def lattice() -> None:
    """A sheet on a substrate is stretched on average, which lowers every hopping."""
    row("Side", "Sheet", "Lattice less continuum, bands 1 and 2", "From the mean stretch", "Rest")
    for cells in (60, 120, 240):
        nm = cells * LATTICE_NM
        differences = against_lattice(three_waves(0.2, nm))
        rest = held(abs(differences).max(), 0.002 * (60 / cells) ** 1.5, ".2%")
        row(f"{nm:.0f} nm", "flat", ", ".join(f"{d:.2%}" for d in differences), 0, rest)
    for cells, model in (120, "paper"), (240, "paper"), (240, "refined"):
        nm = cells * LATTICE_NM
        rows = [[m, n, 0.013 * nm, 0] for m, n in ((1, 0), (0, 1), (1, 1))]
        domain = {"shape": "rhombus", "size": f"{nm!r} nm", "divisions": 96}
        case = pmf.Case(sheet={"model": model}, domain=domain, substrate={"coefficients": rows})
        result = pmf.solve(case)
        differences = against_lattice(result)
        mean = -3.37 / 2 * result.fields["strain"][:, :2].sum(axis=1).mean()
        rest = held(abs(differences - mean).max(), 0.003, ".2%")
        sheet = f"{model}, on three waves, strain {result.summary['max_strain']:.1%}"
        row(f"{nm:.0f} nm", sheet, ", ".join(f"{d:.2%}" for d in differences), f"{mean:.2%}", rest)


def designs() -> None:
    row("Goal", "Width (meV)", "Gap (meV)", "Limited by", "Seconds")
    goals = {
        "narrowest band": ({}, lambda width, gap: held(width, 15.2, ".2f")),
        "widest gap": (
            {"observable": "band_gap", "goal": "maximize"},
            # Three plain waves reach 0.167 ħ v G, with no limit on the strain.
            lambda width, gap: held(11.6 / gap, 1, ".2f"),
        ),
        "width of 20 meV": (
            {"goal": None, "value": "20 meV"},
            lambda width, gap: held(abs(width / 20 - 1), 0.01, ".1%"),
        ),
    }
    for name, (target, hold) in goals.items():
        result = design(FLAT.replace(target=target))
        bands, summary = pmf.bands(result).summary, result.summary
        hold(width := bands["bandwidth_meV"], gap := bands["band_gap_meV"])
        held(summary["max_strain"], 0.0101, ".2%")
        seconds = f"{summary['timings_s']['total']:.0f}"
        row(name, f"{width:.2f}", f"{gap:.2f}", ", ".join(summary["limited_by"]), seconds)


def funnels() -> None:
    row("Crystal", "Verified misfit", "Difference from the hidden shift")
    for seed, material in enumerate(("MoS2", "WSe2")):
        random = np.random.default_rng(seed)
        modes = [(m, n) for m in range(3) for n in range(-2, 3) if m > 0 or n > 0]
        rows = [[m, n, *random.normal(0, 8 / (m * m + n * n), 2).tolist()] for m, n in modes]
        case = pmf.Case(
            sheet={"material": material},
            domain={"shape": "rectangle", "size": ["1 um", "800 nm"]},
            substrate={"order": 2},
        )
        hidden = pmf.solve(case.replace(substrate={"coefficients": rows}))

        def wanted(x: np.ndarray, y: np.ndarray, hidden: pmf.Result = hidden) -> np.ndarray:
            return hidden.at(np.stack([x, y], axis=-1))["band_gap_shift_eV"]

        result = design(case.replace(target={"observable": "band_gap_shift", "function": wanted}))
        off = error(result.fields["band_gap_shift_eV"], wanted(*result.fields["xy_nm"].T))
        row(material, held(result.verified_misfit, 0.05, ".1%"), held(off, 0.05, ".1%"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, lattice, designs, funnels)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)

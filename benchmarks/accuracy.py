"""The figures of docs/accuracy.md, from the tests' independent solvers: `make accuracy`.

The truth for friction is a collocation solver in which the relief grows from flat, and the friction
opposes the slip of each step. That for a blister is an axisymmetric membrane without adhesion. The
default adhesion would draw the sheet round the hole's edge, and lower the blister by 3 to 6 %.

Every figure is held to the documented one, and the exit status is 1 if any is missed.
`python benchmarks/accuracy.py forward flakes` runs only those parts.
"""

import sys
from functools import partial
from pathlib import Path

import graphene_pmf as pmf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import device_cases
import numpy as np
import real_cases
from axisymmetric import drum
from cases import ROWS, cell, design, disc, error, scaled, to_design
from collocation import REFINED, Collocation, rhombus

PATTERNS = ("triangles", "kagome", "stripes", "rhombus")
# The best known misfits, by order and amplitude. A design must come within 1 % of them.
BEST = {
    (2, 10): (0.401, 0.399, 0.327, 0.489),
    (2, 100): (0.411, 0.394, 0.392, 0.500),
    (4, 10): (0.306, 0.308, 0.258, 0.431),
}
MISSED: list[str] = []


def row(*entries: object) -> None:
    print("|", " | ".join(map(str, entries)), "|", flush=True)


def held(value: float, most: float, form: str) -> str:
    """The value as text, marked if it is above its limit."""
    text = format(value, form)
    if not value <= most:
        MISSED.append(text := f"{text} (MISSED {format(most, form)})")
    return text


def estimate(result: pmf.Result) -> float:
    checks = {check["name"]: check["value"] for check in result.summary["validity"]}
    return checks["estimated mesh error of B"]


def forward() -> None:
    row("Divisions", "Nodal error of B", "Factor between it and its estimate")
    truth = Collocation(ROWS, rhombus(10))
    for divisions, most in ((20, 0.0525), (40, 0.0145), (80, 0.00355), (160, 0.00095)):
        result = pmf.solve(cell(divisions, substrate={"coefficients": ROWS}))
        actual = error(result.fields["B_T"], truth(*result.fields["xy_nm"].T))
        factor = np.exp(abs(np.log(estimate(result) / actual)))
        row(divisions, held(actual, most, ".2%"), held(factor, 2, ".2f"))


def default() -> None:
    row("Default solve", "Error of B", "Factor between it and its estimate")
    for name, nm, rows in (
        ("10 nm", 10, ROWS),
        ("10 nm, steep", 10, scaled(3.5)),
        ("1 µm", 1000, scaled(200)),
        ("10 nm, K = 4", 10, design(to_design("triangles", 10, 4)).case.substrate.coefficients),
        ("10 nm, 100 T", 10, design(to_design("triangles", 100)).case.substrate.coefficients),
    ):
        result = pmf.solve(cell(domain={"size": f"{nm} nm"}, substrate={"coefficients": rows}))
        truth = Collocation(rows, rhombus(nm), n=63)(*result.fields["xy_nm"].T)
        actual = error(result.fields["B_T"], truth)
        factor = np.exp(abs(np.log(estimate(result) / actual)))
        row(name, held(actual, 0.003, ".3%"), held(factor, 2, ".2f"))


def designed(pattern: str, tesla: float, order: int, best: float, **tables: object) -> str:
    result = design(to_design(pattern, tesla, order, **tables))
    case, seconds = result.case, result.summary["timings_s"]["total"]
    cell_vectors, angle = rhombus(case.domain.size[0]), case.sheet.zigzag_angle
    rows, points = case.substrate.coefficients, max(45, 10 * order + 1)
    true = Collocation(rows, cell_vectors, case.load.pressure, angle, points).misfit(pattern, tesla)
    held(abs(result.verified_misfit - true), 0.004, ".4f")
    return f"{held(true, 1.01 * best, '.3f')} ({result.verified_misfit:.3f}, {seconds:.0f} s)"


def designs() -> None:
    row("True misfit (verified, time)", *PATTERNS)
    for (order, tesla), misfits in BEST.items():
        pairs = zip(PATTERNS, misfits, strict=True)
        row(f"K = {order}, {tesla} T", *(designed(name, tesla, order, b) for name, b in pairs))


def others() -> None:
    row("triangles, K = 8", designed("triangles", 10, 8, 0.233))
    row("kagome, 1 µm, 0.5 T", designed("kagome", 0.5, 2, 0.399, domain={"size": "1 um"}))
    free = {"controls": ["substrate", "zigzag_angle"]}
    row("rhombus, angle free", designed("rhombus", 10, 2, 0.423, design=free))


def flakes() -> None:
    row("Error of B (divisions)", "default", "hhj (32)", "p1 (96)")
    meshes = {}, {"divisions": 32}, {"divisions": 96, "element": "p1"}
    for nm, bar, *percents in (
        (20, 0.1, 0.9, 0.5, 0.3),
        (20, 30, 2.5, 4.5, 3.4),
        (100, 100, 1.6, 0.8, 4.7),
        (1000, 1, 1.8, 0.9, 0.8),
    ):
        entries, truth = [], drum(nm / 2 * 1e-9, 1e5 * bar)[1]
        for domain, percent in zip(meshes, percents, strict=True):
            fields = pmf.solve(disc(nm, domain=domain, load={"pressure": f"{bar} bar"})).fields
            inside = np.hypot(*fields["xy_nm"].T) < 0.4 * nm
            found = error(fields["B_T"][inside], truth(*fields["xy_nm"][inside].T))
            entries.append(held(found, (percent + 0.05) / 100, ".1%"))
        row(f"{nm} nm, {bar} bar", *entries)


def refined() -> None:
    row("Refined crystal", "Error")
    rows, sheet = scaled(3), {"model": "refined", "zigzag_angle": "17 deg"}
    truth = Collocation(rows, rhombus(10), angle=17, **REFINED)
    for domain, most in ({}, 3e-4), ({"element": "hhj", "divisions": 24}, 0.02):
        fields = pmf.solve(
            cell(domain=domain, sheet=sheet, substrate={"coefficients": rows})
        ).fields
        off = error(fields["B_T"], truth(*fields["xy_nm"].T))
        row(f"B, {domain.get('element', 'p1')}", held(off, most, ".3%"))
    found, wanted = real_cases.wrinkled_sheet()["energy"]
    row("Energy of a wrinkled sheet", held(abs(found / wanted - 1), 0.002, ".2%"))


def friction() -> None:
    row("Friction", "Found (wanted, error)")
    jobs = {f"{tau} MPa": partial(real_cases.friction, tau, 48) for tau in real_cases.FRICTION}
    jobs |= {f"blister {k}": partial(real_cases.blister, k, 96) for k in real_cases.BLISTERS}
    for name, job in jobs.items():
        entries = []
        for key, (found, wanted) in job().items():
            most = 0.02 if name == "1000 MPa" else 0.03 if key == "height" else 0.05
            off = held(abs(found / wanted - 1), most, ".1%")
            entries.append(f"{key} {found:.4g} ({wanted:.4g}, {off})")
        row(name, "; ".join(entries))


def devices() -> None:
    row("Gated drum", "Deflection / gap", "Frequency")
    for load, *wanted in (0.3, 0.08566, 2.2460), (0.785, 0.4071, 0.876):
        pairs = zip(device_cases.drum_figures(load), wanted, strict=True)
        row(f"λ = {load}", *(held(abs(a / b - 1), 0.01, ".2%") for a, b in pairs))
    hidden = device_cases.hidden_electrodes(None, 32)
    row("Hidden electrodes", held(hidden.verified_misfit, 0.05, ".3f"))
    row(
        "Shaped ribbon",
        held(design(device_cases.uniform_ribbon(None)).verified_misfit, 0.05, ".3f"),
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (forward, default, designs, others, flakes, refined, friction, devices)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)

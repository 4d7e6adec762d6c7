"""The table of partial contact in docs/accuracy.md, at default settings: part of `make accuracy`.

`python benchmarks/accuracy_contact.py exact drum` runs only those parts.
"""

import sys
from functools import partial

from accuracy import MISSED, held, row  # first, since it finds the tests' cases

import graphene_pmf as pmf

# isort: split
import contact_cases as known
import numpy as np
from cases import disc

PILLARS = pmf.Case(
    domain={"shape": "rectangle", "size": "1.5 um"},
    substrate={"adhesion_energy": "0.1 J/m^2"},
    features=known.feature("pillar", diameter=200, height=100, edge_radius=20),
)


def compared(name: str, pairs: dict[str, tuple[float, float]]) -> None:
    entries = (
        f"{key} {found:.4g} ({wanted:.4g}, {held(abs(found / wanted - 1), 0.05, '.1%')})"
        for key, (found, wanted) in pairs.items()
    )
    row(name, "; ".join(entries))


def cosines() -> None:
    for nm in (200, 2000):
        for slope in known.COSINES:
            compared(f"cosine, slope {slope}, {nm} nm", known.cosine(slope, nm))
    error_of_field, shares = known.small_cell(40, 125)
    found = f"B {held(error_of_field, 0.05, '.1%')}; contact {shares[0]:.3f} ({shares[1]:.3f})"
    row("40 nm cell", found)


def exact() -> None:
    jobs = {f"hole, rounded by {nm} nm": partial(known.hole, nm) for nm in (80, 40)}
    for name, job in (jobs | {"tent": known.tent, "bubble": known.bubble}).items():
        compared(name, job())
    for nm in (80, 40):
        compared(f"hole in graphene, rounded by {nm} nm", known.hole(nm, None))
    # A tent's tension is that of a contact line, and so goes as the root of the stiffness.
    (found, linear), softer = known.tent(None)["tension"], 0.82  # the stress at 5 %, by our DFT
    compared(
        f"tent in graphene, {found / linear - 1:.1%}", {"tension": (found, linear * softer**0.5)}
    )


def small_pillar() -> None:
    """Its largest strain with twice the divisions, and its cost in a cell a quarter as wide."""
    case = PILLARS.replace(
        sheet={"material": "WSe2"},
        domain={"size": "4 um"},
        substrate={"transfer_pressure": "5 bar"},
        features=known.feature("pillar", diameter=150, height=100, edge_radius=30),
    )
    first = pmf.solve(case).summary
    second = pmf.solve(case.replace(domain={"divisions": 2 * first["mesh"]["divisions"]})).summary
    strain, stated = first["max_strain"], first["uncertainty"]["max_strain"]
    change = abs(second["max_strain"] - strain)
    row(
        "small pillar",
        f"largest strain {strain:.4f} ± {stated:.4f}, then {second['max_strain']:.4f}",
        f"change {held(change / strain, 0.05, '.1%')}",
        f"over the uncertainty {held(change / stated, 2, '.2f')}",
    )
    narrow = case.replace(domain={"size": "1 um"}, substrate={"transfer_pressure": "40 bar"})
    unknowns = first["mesh"]["unknowns"] / pmf.solve(narrow).summary["mesh"]["unknowns"]
    row("its unknowns on 4 µm, over those on 1 µm", held(unknowns, 1.5, ".2f"))


def drum() -> None:
    """The lowest frequency over a hole, beside that of a clamped membrane with the exact tension.

    The contact line rolls on the rounded edge, which widens the drum by less than that radius.
    """
    hole = known.feature("hole", diameter=500, depth=200, edge_radius=40)
    result = pmf.solve(disc(1000, substrate={}, features=hole))
    summary = pmf.modes(result, count=3).summary
    found = np.array(summary["frequencies_Hz"])
    radius = 500e-9 * (1 - result.summary["contact_fraction"]) ** 0.5
    speed = (known.exact_hole(40)[0] / summary["mass_density_kg_per_m2"]) ** 0.5
    wider = 1e9 * (2.4048 * speed / (2 * np.pi * found[0]) - radius)
    stated = summary["uncertainty"]["frequencies_Hz"][0]
    row(
        "drum",
        f"{found[0] / 1e9:.3f} ± {stated / 1e9:.3f} GHz",
        f"wider by {held(wider, 40, '.0f')} nm",
    )
    assert wider > 0
    row("its second pair, apart by", held(found[2] / found[1] - 1, 0.01, ".2%"))


def mixed() -> None:
    """A shallow hole beside a tall pillar. The pressure takes the sheet only half way down."""
    (pillar,) = known.feature("pillar", diameter=100, height=100, edge_radius=20, x=0, y=0)
    case = pmf.Case(
        domain={"shape": "rectangle", "size": "1.2 um"},
        substrate={"transfer_pressure": "15 bar"},
        features=[pillar, *known.feature("hole", diameter=200, depth=15, edge_radius=10)],
    )
    sunk = -pmf.solve(case).at([600, 600])["displacement_nm"][2]
    row("a hole of 15 nm beside a pillar", f"the sheet sinks by {held(sunk, 5, '.1f')} nm")


def slack() -> None:
    """It rests on the tops in a stable state, and a coarse mesh says how far off its height is."""
    case = PILLARS.replace(sheet={"prestrain": -0.01})
    fine = pmf.solve(case).summary
    assert fine["stable"]
    lowest, stated = fine["deflection_nm"][0], fine["uncertainty"]["deflection_nm"]
    row("slack", f"sinks by {held(100 - lowest, 35, '.1f')} ± {stated:.1f} nm")
    for count in (24, 40, 56):
        coarse = pmf.solve(case.replace(domain={"divisions": count})).summary
        assert coarse["stable"]
        off = abs(coarse["deflection_nm"][0] - lowest) / coarse["uncertainty"]["deflection_nm"]
        row(f"on {count} divisions, its error over its uncertainty", held(off, 2, ".2f"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cosines, exact, small_pillar, drum, mixed, slack)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)

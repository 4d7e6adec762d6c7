"""The refined model beside published measurements, for docs/validation.md.

Where the two agree, the measurement is the limit. Where they do not, the figure is held to the
one in the manual, so that the page stays true. The exit status is 1 if any is missed.
`python benchmarks/accuracy_measured.py drum` runs only that part.
"""

import sys

from accuracy import MISSED, held, row  # it puts the tests' helpers on the path

# isort: split
import numpy as np
from band_cases import HBAR_OVER_E, three_waves, wavenumber
from cases import cell, disc

import graphene_pmf as pmf
from graphene_pmf._outputs.nodes import node_areas

REFINED = {"model": "refined"}
NU = pmf.Case().sheet.poisson_ratio


def near(value: float, wanted: float, margin: float, form: str) -> str:
    """The value as text, marked if it is further than the margin from what is wanted."""
    text = format(value, form)
    if not abs(value - wanted) <= margin:
        MISSED.append(text := f"{text} (MISSED {wanted} ± {margin})")
    return text


def centre(result: pmf.Result, name: str) -> np.ndarray:
    return result.at([0, 0])[name]


def tip() -> None:
    """Schwerin's law F = E δ³/(k³ a²) is for a point, and δ falls as a tip's radius to the ⅔."""
    radii, depths = np.array([60, 30]), []
    for radius in radii:
        load = {"x": "0 nm", "y": "0 nm", "force": "100 nN", "radius": f"{radius} nm"}
        result = pmf.solve(disc(1000, sheet=REFINED, tip=load))
        depths.append(-result.summary["deflection_nm"][0])
    depth = np.polyfit(radii ** (2 / 3), depths, 1)[1]
    stiffness = 100 * (1.05 - 0.15 * NU - 0.16 * NU**2) ** 3 * 500**2 / depth**3
    row("E under a tip (N/m)", "340 ± 50", near(stiffness, 340, 50, ".0f"))


def softening() -> None:
    """In uniaxial tension the stress is E ε + D ε², and the energy E ε²/2 + D ε³/3.

    Our D is the curvature at small strain. The measured one is of a single parabola up to the
    breaking strength, which is then E²/4|D|.
    """
    strains = np.array([0.002, 0.004])
    for name, angle, quoted in ("zigzag", 0, -1336), ("armchair", 30, -1237):
        energies = []
        for strain in strains:
            stretches = np.sqrt(1 + 2 * strain * np.array([1, -NU]))
            sheet = {"prestrain": [*(stretches - 1), 0], "zigzag_angle": f"{angle} deg"}
            result = pmf.solve(cell(4, sheet=REFINED | sheet, substrate={}))
            area = 1e-16 * 3**0.5 / 2 / stretches.prod()
            energies.append(result.summary["energies_J"]["elastic"] / area)
        third, second = np.polyfit(strains, energies / strains**2, 1) * [3, 2]
        found = f"{near(third, quoted, 30, '.0f')}, with E = {near(second, 340, 50, '.0f')}"
        row(f"Third-order modulus along {name} (N/m)", "−690 ± 120", found)


def drum() -> None:
    """The tension at the centre is half the pressure times the radius of curvature.

    The measurement is that of drums without crumples, which the model lacks.
    """
    result = pmf.solve(disc(5000, sheet=REFINED, load={"pressure": "0.5 bar"}))
    squares = np.sum((result.fields["xy_nm"] + result.fields["displacement_nm"][:, :2]) ** 2, 1)
    inner = squares < 1500**2
    curvature = 2 * np.polyfit(squares[inner], result.fields["displacement_nm"][inner, 2], 2)[1]
    strain = centre(result, "strain")[:2].mean()
    modulus = 0.5e5 * 1e-9 / (2 * curvature) / strain
    found = f"{near(modulus, 418, 4, '.0f')} at a strain of {strain:.2%}"
    row("Biaxial modulus of a drum (N/m)", "428 ± 10", found)


def blister(nm: float, aspect: float, **substrate: str) -> dict:
    """A blister with about this radius and aspect ratio, in a flake that is 2.5 times as wide."""
    bubble = {"volume": f"{np.pi / 2 * aspect * nm**3} nm^3"}
    case = disc(5 * nm, sheet=REFINED, substrate=substrate, bubble=bubble)
    return pmf.solve(case).summary["bubble"]


def bubbles() -> None:
    """The ratio goes as the fourth root of the adhesion energy, which was chosen to give 0.11."""
    found = [blister(nm, 0.11, adhesion_energy="0.055 J/m^2") for nm in (50, 400)]
    small, large = (bubble["height_nm"] / bubble["radius_nm"] for bubble in found)
    held(abs(small / large - 1), 0.05, ".1%")
    sizes = " and ".join(f"{bubble['radius_nm']:.0f}" for bubble in found)
    ratios = " and ".join(near(ratio, 0.11, 0.01, ".3f") for ratio in (small, large))
    row("Height over radius of a bubble", "About 0.11", f"{ratios}, at radii of {sizes} nm")


def adhesion() -> None:
    """A clamped membrane of height h holds 0.524 π a² h, and then lets go at Γ = 5 p V/(4π a²)."""
    found = blister(2500, 0.17, shear_strength="1.64 MPa")
    energy = 5 / 4 * 0.524 * found["pressure_Pa"] * found["height_nm"] * 1e-9
    row("Adhesion from a blister (J/m²)", "0.45 ± 0.02", near(energy, 0.475, 0.01, ".3f"))


def gap() -> None:
    sheet = REFINED | {"material": "MoS2", "prestrain": "1 %"}
    shift = 1e3 * pmf.solve(cell(4, sheet=sheet, substrate={})).fields["band_gap_shift_eV"].mean()
    row("Gap of MoS2 (meV per %)", "−99", near(shift, -99, 6, ".0f"))


def spheres() -> None:
    """A laser's spot covers many spheres, so Raman sees the mean over the area of half of tr ε.

    A membrane that adheres has no length of its own, so only the compressed part between the
    spheres depends on their size. Between small ones the bending stiffness bears that compression,
    which lowers the mean, and between large ones wrinkles shed it. Above about 50 nm the mesh
    relaxes the wrinkles without following them, so the true rise is probably more gradual.
    """
    slack, weak = {"prestrain": "-1 %"}, {"adhesion_energy": "0.05 J/m^2"}
    rubbing = {"shear_strength": "1.64 MPa"}
    for name, sheet, substrate, quoted in (
        ("as they are", {}, {}, {20: 0.36, 40: 0.41, 200: 0.48}),
        ("with friction", {}, rubbing, {20: 0.36, 200: 0.48}),
        ("with weak adhesion", {}, weak, {20: 0.05, 200: 0.09}),
        ("with 1 % of slack", slack, {}, {200: 0.36}),
    ):
        found = []
        for nm, percent in quoted.items():
            case = pmf.Case(
                sheet=REFINED | sheet,
                domain={"shape": "rhombus", "size": f"{nm} nm"},
                substrate=substrate,
                features=[{"shape": "sphere", "diameter": f"{nm} nm"}],
            )
            fields, areas = (result := pmf.solve(case)).fields, node_areas(result)
            strain = np.average(100 * fields["strain"][:, :2].mean(axis=1), weights=areas)
            wrinkled = np.average(fields.get("wrinkled", 0 * areas), weights=areas)
            text = f"{near(strain, percent, 0.02, '.2f')} % on {nm} nm"
            found.append(f"{text} ({wrinkled:.0%} wrinkled)")
        row(f"Mean strain on spheres, {name}", "Larger on smaller ones", ", ".join(found))


def buckled() -> None:
    """The period is 14 nm. The relief of three cosines is 4.5 times the height of each.

    An electron's orbit is then as wide as a peak of B, so a spectrum shows less than the peak. For
    peaks of 300 T the two principal strains must differ by 3.8 % rms. A relief that a half turn
    about a crest leaves unchanged has no field on that crest. On a flat substrate, smooth waves of
    this period would need an adhesion 2,000 times weaker.
    """

    def sheet(relief: float = 0, prestrain: float = 0, **substrate: str) -> pmf.Result:
        rows = [[m, n, relief / 4.5, 0] for m, n in ((1, 0), (0, 1), (1, 1))] if relief else None
        case = pmf.Case(domain={"shape": "rhombus", "size": "14 nm"}, substrate=substrate)
        crystal = REFINED | {"prestrain": prestrain}
        return pmf.solve(case.replace(sheet=crystal, substrate={"coefficients": rows}))

    def described(result: pmf.Result, tesla: float, meV: float) -> str:
        field = near(abs(result.fields["B_T"]).max(), tesla, 0.05 * tesla, ".1f")
        width = near(pmf.bands(result, count=1).summary["bandwidth_meV"], meV, 3, ".0f")
        return f"At most {field} T, and a first band {width} meV wide"

    for name, result, tesla, meV in (
        ("0.2 nm of relief", sheet(0.2), 1.9, 171),
        ("the same, pinned", sheet(0.2, shear_strength="1000 GPa"), 3.0, 171),
        ("the same, compressed by 1 %", sheet(0.2, -0.01), 1.9, 171),
        ("1.5 nm of relief", sheet(1.5, placement="pressed"), 106, 131),
    ):
        crest = near(abs(centre(result, "B_T")), 0, 1e-3 * tesla, ".2f")
        found = f"{described(result, tesla, meV)}; {crest} T on a crest"
        row(f"14 nm, {name}", "", f"{found}; strain {result.summary['max_strain']:.2%}")
    result = sheet(0, -0.018, adhesion_energy="0.1 J/m^2")
    height = near(np.ptp(result.summary["deflection_nm"]), 1.0, 0.1, ".2f")
    row("14 nm, buckled by 1.8 %", "", f"{described(result, 60, 168)}; ridges of {height} nm")

    for tesla, meV in (100, 124), (300, 51):
        result = three_waves(tesla / 6 / HBAR_OVER_E / wavenumber(14) ** 2, 14.0)
        row(f"14 nm, three cosines of B, {tesla} T", "", described(result, tesla, meV))
    spectrum = pmf.ldos(result, (0, 0), broadening="25 meV").summary
    seen = tesla * (spectrum["peaks_eV"][1] / spectrum["landau_levels_eV"][0]) ** 2
    row("The field that its first level suggests (T)", "About 100", near(seen, 110, 10, ".0f"))


if __name__ == "__main__":
    parts = (tip, softening, drum, bubbles, adhesion, gap, spheres, buckled)
    row("What", "Measured", "Computed")
    for name in sys.argv[1:] or (part.__name__ for part in parts):
        {part.__name__: part for part in parts}[name]()
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)

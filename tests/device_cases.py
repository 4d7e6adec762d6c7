"""Gated drums, resonators and actuated ribbons: for the tests and `make accuracy`."""

import numpy as np
from cases import design, disc

import graphene_pmf as pmf

TENSION, DENSITY = 358.1 * 1.169 * 0.005, 7.6e-7  # N/m at the prestrain below; kg/m²


def volts(load):
    """The voltage at which λ = ε0 V² R²/(2 T d³) has this value, for `gated_drum`."""
    return np.sqrt(2 * load * TENSION * 5e-9**3 / 8.8541878e-12) / 10e-6


def gated_drum(load, divisions=None):
    """The gap is small, because the reference has a constant tension and no bending stiffness."""
    gate = {"voltage": f"{volts(load)} V", "distance": "5 nm"}
    return disc(20_000, divisions, sheet={"prestrain": 0.005}, gate=gate)


def drum_figures(load, divisions=None):
    """The centre's deflection over the gap, and the frequency as x in x √(T/ρ)/(2πR)."""
    result = pmf.solve(gated_drum(load, divisions))
    hertz = pmf.modes(result, count=1).summary["frequencies_Hz"][0]
    return -result.summary["deflection_nm"][0] / 5, hertz * 2 * np.pi * 10e-6 / np.sqrt(
        TENSION / DENSITY
    )


def electrode(x, y, length, width, angle, voltage):
    lengths = {"x": x, "y": y, "length": length, "width": width}
    return {k: f"{v} nm" for k, v in lengths.items()} | {
        "angle": f"{angle} deg",
        "voltage": f"{voltage} V",
    }


def hidden_electrodes(divisions, hidden_divisions):
    drum = disc(
        1000, sheet={"prestrain": 0.001}, gate={"distance": "100 nm"}, domain={"refine": False}
    )
    hidden = [electrode(120, -60, 420, 250, 30, 30), electrode(-200, 150, 260, 240, 0, 22)]
    made = pmf.solve(drum.replace(domain={"divisions": hidden_divisions}, electrodes=hidden))

    def field(x, y):
        return np.nan_to_num(made.at(np.column_stack([x, y]))["B_T"])

    start = [electrode(60, 0, 330, 300, 10, 20), electrode(-150, 200, 300, 300, 0, 20)]
    case = drum.replace(
        domain={"divisions": divisions}, electrodes=start, design={"controls": ["electrodes"]}
    )
    return design(case.replace(target={"function": field, "weight": "r < 400"}))


def ribbon(divisions, **tables):
    edge = {"left": "clamped", "right": "clamped"}
    domain = {
        "shape": "rectangle",
        "size": ["400 nm", "100 nm"],
        "edge": edge,
        "divisions": divisions,
    }
    return pmf.Case(domain=domain | {"refine": False}).replace(**tables)


def uniform_ribbon(divisions):
    """Its armchair axis lies along the stretch, and its outline is designed."""
    target = {"pattern": "uniform", "amplitude": "0.5 T", "weight": "abs(x - 200) < 100"}
    case = ribbon(
        divisions, sheet={"zigzag_angle": "30 deg"}, load={"stretch": "2 %"}, target=target
    )
    return case.replace(design={"controls": ["outline"]})


def sheared_square(divisions):
    """Each side has a contact, which does not pull yet."""
    places = (0, 100), (200, 100), (100, 0), (100, 200)
    contacts = [
        {"x": f"{x} nm", "y": f"{y} nm", "width": "200 nm", "displacement": ["0 nm"] * 2}
        for x, y in places
    ]
    return pmf.Case(
        domain={
            "shape": "rectangle",
            "size": "200 nm",
            "edge": "clamped",
            "divisions": divisions,
            "refine": False,
        },
        load={"stretch": [0, 0, 0.002]},
        actuators=contacts,
        target={"observable": "rippling", "goal": "minimize"},
        design={"controls": ["actuators"], "max_strain": 0.02},
    )


def resonator(divisions, target, **shape):
    """A taut drum whose outline is designed."""
    return disc(2000, divisions, sheet={"prestrain": 0.005}, domain={"refine": False}).replace(
        cavity_shape={"order": 2} | shape,
        target={"observable": "frequency"} | target,
        design={"controls": ["cavity_shape"], "starts": 1},
    )


def faber_krahn(divisions):
    oblong = [[2, 0.13, 0.05]]
    return resonator(divisions, {"goal": "minimize"}, keep_area=True, coefficients=oblong)


def plate_numbers(divisions):
    """ω R² √(ρ/D) of a clamped plate without tension."""
    found = pmf.modes(pmf.solve(disc(100, divisions, sheet={"bending_modulus": "1.5 eV"})))
    hertz = np.array(found.summary["frequencies_Hz"])
    return 2 * np.pi * hertz * 50e-9**2 * np.sqrt(DENSITY / (1.5 * 1.602177e-19))

"""The estimates in `left_out`, and the designs for a real sheet, for docs/accuracy.md.

The exit status is 1 if a figure is missed. `python benchmarks/accuracy_real_sheet.py designs` runs
only that part.
"""

import sys
import tempfile
import time
from pathlib import Path

from accuracy import MISSED, held, row  # it puts the tests' helpers on the path

# isort: split
import numpy as np
from cases import design, to_design
from collocation import REFINED
from design_cases import independent_misfit, three_cosines
from left_out_cases import SWITCHES, every_case, true_share

import graphene_pmf as pmf
from graphene_pmf._runs.left_out import add_left_out
from graphene_pmf._surfaces.fourier import half_plane

START_UP = 1.0  # seconds: the least that a command takes to load its libraries


def left_out() -> None:
    row("Case", *(f"{effect}: estimate, second solve" for effect in SWITCHES), "Share of the time")
    with tempfile.TemporaryDirectory() as folder:
        for name, case in every_case(Path(folder)):
            begun = time.process_time()
            result, solved = pmf.solve(case), time.process_time()
            add_left_out(result)
            cost = (time.process_time() - solved) / (START_UP + solved - begun)
            entries = []
            for effect in SWITCHES:
                if estimate := result.summary["left_out"][effect]:
                    true = true_share(result, effect)
                    factor = held(max(estimate / true, true / estimate), 2, ".2f")
                entries.append(f"{estimate:.2g}, {true:.2g} (× {factor})" if estimate else "")
            row(name, *entries, held(cost, 0.1, ".0%"))


def series(result: pmf.Result, order: int) -> np.ndarray:
    """The Fourier rows of the surface that a result on a periodic cell was solved on."""
    xi = result.fields["xy_nm"] @ np.linalg.inv(result.summary["cell"]["vectors_nm"])
    once, modes = (xi < 1 - 1e-9).all(axis=1), half_plane(order)
    terms = np.exp(2j * np.pi * modes @ xi[once].T) @ result.fields["substrate_nm"][once]
    return np.column_stack([modes, 2 * terms.real / once.sum(), 2 * terms.imag / once.sum()])


def designs() -> None:
    row("Design", "Independent misfit", "Verified misfit", "CPU time")
    refined, rough = {"sheet": {"model": "refined"}}, SWITCHES["friction"]
    mask = {"process": {"levels": 2, "resolution": "400 nm", "min_line": "50 nm"}}
    gripped = {"shear_strength": 1.64e6}
    weak = {"domain": {"size": "5 um"}, "target": {"amplitude": "0.01 T"}}
    turned = {"sheet": {"model": "refined", "zigzag_angle": "10 deg"}}
    turned["target"] = {"amplitude": "0.35 T"}
    # The limits of 0.01 and 0.22 are goals. The others are a little above the best that is known.
    for name, case, model, most in (
        ("Refined", three_cosines(**refined), REFINED, 0.01),
        ("Refined, 0.35 T, turned by 10°", three_cosines(**turned), REFINED, 0.065),
        ("Refined, kagome at 10 T", to_design(**refined), REFINED, 0.404),
        ("Refined, one mask", three_cosines(**refined, **mask), REFINED, 0.02),
        ("Friction", three_cosines(**rough), gripped, 0.22),
        ("Friction, 0.01 T on 5 µm", three_cosines(**rough, **weak), gripped, 0.32),
        ("Friction and refined", three_cosines(**rough, **refined), gripped | REFINED, 0.22),
        ("Friction, one mask", three_cosines(**rough, **mask), gripped, 0.22),
    ):
        begun = time.process_time()
        result = design(case)
        seconds, rows = time.process_time() - begun, series(result, 7) if case.process else None
        true = independent_misfit(result, 45, rows, **model)
        held(abs(result.verified_misfit - true), 0.015, ".3f")
        row(name, held(true, most, ".4f"), f"{result.verified_misfit:.4f}", f"{seconds:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (left_out, designs)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)

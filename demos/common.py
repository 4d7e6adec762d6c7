"""What the demos share: where they write, and printing from one rank."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import graphene_pmf as pmf  # before MPI and NumPy, so that each rank gets one BLAS thread

# isort: split
from mpi4py import MPI

HERE = Path(__file__).parent
OUT = Path(os.environ.get("DEMO_OUT", "out"))
FIRST_RANK = MPI.COMM_WORLD.rank == 0


def say(text: str) -> None:
    if FIRST_RANK:
        print(text, flush=True)


def field_of(result: pmf.Result, name: str = "B_T") -> Callable[..., Any]:
    """One of a result's fields as a function of x and y in nm, to use as a target."""
    from scipy.interpolate import CloughTocher2DInterpolator

    points = result.fields["xy_nm"]
    grown = points + 1e-9 * (points - points.mean(axis=0))  # so that the outline is inside
    return CloughTocher2DInterpolator(grown, result.fields[name], fill_value=0.0)


def recover(control: str, case: pmf.Case, weight: str | None = None, **hidden: Any) -> pmf.Result:
    """Design `control` for the field that the hidden values make, and save the result."""
    target = {"function": field_of(pmf.solve(case.replace(**hidden))), "weight": weight}
    result = pmf.design(case.replace(target=target, design={"controls": [control]}))
    result.save(OUT / control)
    say(f"verified misfit {result.verified_misfit:.4f}; figures in {OUT / control}")
    assert result.verified_misfit < 0.05
    return result

"""B from two meshes, and the estimate of its error, against the collocation solver."""

import numpy as np
import pytest
from cases import ROWS, cell, design, error, scaled, to_design, warned
from collocation import Collocation, rhombus

import graphene_pmf as pmf


def rough(order, nm):
    """A seeded substrate with every mode up to this order. Its longest waves are `nm` high."""
    modes = [(m, n) for m in range(order + 1) for n in range(-order, order + 1) if (m, n) > (0, 0)]
    heights = nm * np.random.default_rng(1).standard_normal((len(modes), 2))
    return [
        [m, n, *z / (m * m + n * n - m * n) ** 0.9]
        for (m, n), z in zip(modes, heights, strict=True)
    ]


def estimate(result):
    return next(c["value"] for c in result.summary["validity"] if "error of B" in c["name"])


@pytest.mark.parametrize(
    ("rows", "nm", "divisions", "most"),
    [
        (ROWS, 10, None, 0.003),
        (scaled(200), 1000, None, 0.003),
        (rough(2, 0.15), 10, None, 0.003),  # steep, so its harmonics matter
        (ROWS, 10, 25, 0.003),  # the two meshes share no nodes
        (rough(3, 0.06), 10, 24, 0.03),  # half of this mesh would not carry the strain's waves
    ],
)
def test_two_meshes_give_the_field_and_its_error(rows, nm, divisions, most):
    domain = {"size": f"{nm} nm", "extrapolate": True}
    substrate = {"coefficients": rows, "placement": "pressed"}
    result = pmf.solve(cell(divisions, substrate=substrate).replace(domain=domain))
    truth = Collocation(rows, rhombus(nm))(*result.fields["xy_nm"].T)
    actual = error(result.fields["B_T"], truth)
    assert result.summary["mesh"]["extrapolated"] and actual < most
    assert 0.5 < estimate(result) / actual < 2


def test_the_error_falls_at_fourth_order():
    truth, errors = Collocation(ROWS, rhombus(10)), []
    for divisions in (32, 64):
        case = cell(divisions, substrate={"coefficients": ROWS})
        fields = pmf.solve(case.replace(domain={"extrapolate": True})).fields
        errors.append(error(fields["B_T"], truth(*fields["xy_nm"].T)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.2)


def test_a_design_on_a_coarse_mesh_is_extrapolated_as_its_case_is():
    coarse = {"divisions": 10, "refine": False, "extrapolate": True}
    result = design(to_design(domain=coarse, design={"max_iterations": 1}))
    again = pmf.solve(result.case.replace(target=None))
    assert result.summary["mesh"]["extrapolated"]
    assert error(again.fields["B_T"], result.fields["B_T"]) < 1e-9


def test_meshes_that_are_too_coarse_are_not_extrapolated():
    case = cell(12, substrate={"coefficients": rough(4, 0.05)})
    result = pmf.solve(case.replace(domain={"extrapolate": True}))
    assert not result.summary["mesh"].get("extrapolated") and warned(result, "too coarse")

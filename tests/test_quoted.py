"""What a result quotes: ranges, uncertainties, digits, and words for how the sheet lies."""

import numpy as np
import pytest
from cases import cell, design, disc, to_design, warned
from scipy.special import jn_zeros
from synthetic import corrugated, grid_mesh, result_on
from test_figures import panels, shown

import graphene_pmf as pmf
from graphene_pmf._geometry.frame import Frame
from graphene_pmf._outputs.console import report_lines, result_lines
from graphene_pmf._outputs.figure_sheet import sheet_figure
from graphene_pmf._outputs.headline import prefixed, quoted
from graphene_pmf._runs.averaging import add_ranges

HBAR_OVER_E = 658.212  # T nm²
CELL = Frame.box((0, 0), (4000, 4000), True)


def graded():
    """A mesh of CELL whose cells are fifty times smaller in the middle than at the seam."""
    xy, triangles = grid_mesh(CELL, 120, 120)
    return xy + 0.96 * 4000 / (2 * np.pi) * np.sin(2 * np.pi * xy / 4000), triangles


def printed(result):
    return "\n".join(result_lines(result))


@pytest.mark.parametrize(
    ("values", "error", "text"),
    [
        ([4.8312], 0.04, "4.83 ± 0.04 T"),
        ([4.8312], 0.13, "4.83 ± 0.13 T"),
        ([-594.2, -2.9], 63.0, "-590 to 0 T (± 60)"),
        ([4.83126], 1e-6, "4.831 ± 0.001 T"),
        ([4.83126], None, "4.831 T"),
        ([-1e-14, 1e-13], 1e-13, "0 to 0 T"),
    ],
)
def test_only_the_supported_digits_are_printed(values, error, text):
    assert quoted(values, error, "T") == text


def test_a_report_is_printed_as_an_outline():
    report = {"mesh": {"size_nm": [1 / 3, 2], "none": None}, "goals": [{"goal": "minimize"}]}
    lines = [" ".join(line.split()) for line in report_lines(report)]
    assert lines == ["mesh", "size nm 0.333333, 2", "goals 1", "goal minimize"]


def test_a_frequency_and_its_error_share_a_prefix():
    assert prefixed(2.2271e9, 3e7, "Hz") == "2.23 ± 0.03 GHz"


@pytest.mark.parametrize("width", [1.5, 4.0])
def test_a_line_of_field_is_averaged_over_the_magnetic_length_of_its_mean(width):
    """A Gaussian of this width, under one of width l, has the peak flux / √(2π (width² + l²))."""
    xy, _ = mesh = graded()
    flux, across = 60.0, xy[:, 0] - 2000
    field = flux / np.sqrt(2 * np.pi) / width * np.exp(-((across / width) ** 2) / 2)
    case = cell(domain={"shape": "rectangle", "size": "4 um"}, substrate={})
    result = result_on(case, CELL, mesh, np.zeros((len(xy), 3)), field, contact=across > 0)
    add_ranges(result, averaged=True)
    length, peak = result.summary["averaged_over_nm"], result.summary["ranges"]["B_T"][1]
    assert length**2 * peak == pytest.approx(HBAR_OVER_E, rel=0.03)
    assert peak == pytest.approx(flux / np.sqrt(2 * np.pi * (width**2 + length**2)), rel=0.02)
    # The rms is over the area, although most of the nodes are near the line.
    square = peak**2 * np.sqrt(np.pi) * np.hypot(width, length) / 4000
    assert result.summary["B_rms_T"] == pytest.approx(np.sqrt(square), rel=0.03)


def test_a_tent_is_quoted_at_its_apex_and_drawn_large_although_its_b_is_not_resolved():
    xy, _ = mesh = graded()
    r = np.hypot(*(xy - 2000).T)
    w, stretch = 100 * np.clip((350 - r) / 275, 0, 1), 0.05 / (1 + (r / 100) ** 4)
    case = cell(domain={"shape": "rectangle", "size": "4 um"}, sheet={"material": "WSe2"})
    fields = {"substrate_nm": 100.0 * (r < 75), "contact": (r < 75) | (r > 350)}
    fields |= {"gap_nm": w - fields["substrate_nm"], "unresolved": r < 400}
    fields |= {"strain": np.outer(stretch, [1, 1, 0]), "band_gap_shift_eV": -11.88 * stretch}
    summary = {"uncertainty": {"band_gap_shift_eV": 0.03}}
    result = result_on(case, CELL, mesh, np.outer(w, [0, 0, 1]), 0 * r, summary, **fields)
    assert "-590 to 0 meV (± 30)" in printed(result) and "as a tent does" in printed(result)
    drawn = panels(result.plot())
    gap = drawn["Shift of the gap"]
    assert gap.images[0].get_clim()[0] == pytest.approx(-594)
    assert not any(any(getattr(part, "hatches", [])) for part in gap.collections)
    assert 700 < 1e3 * np.ptp(gap.get_xlim()) < 1300
    assert shown(drawn["Largest principal strain"], 2.1, 2) == pytest.approx(2.5, rel=0.05)
    assert 0.7 < np.ptp(sheet_figure(result).axes[0].get_xlim()) < 1.3


def test_the_overview_of_a_mask_shows_what_is_etched():
    result = corrugated((400, 400), targets=1)
    stripe = {"levels": 2, "resolution": "100 nm", "depth": "5 nm", "level_set": [[1, 0, 1, 0]]}
    case = result.case.replace(process=stripe, substrate={"coefficients": None})
    mask = panels(pmf.Result(case, result.summary, result.fields).plot())["Mask (dark: etched)"]
    assert [shown(mask, x, 130) for x in (-90, 90, 110, 290, 310)] == [1, 1, 0, 0, 1]


def test_a_sheet_over_a_trench_says_what_pressure_brings_it_to_the_floor():
    """A parabola of depth d over a width a has the tension 8 C d² / (3 a L), and p = 8 N d / a²."""
    trench = {"shape": "trench", "width": "600 nm", "depth": "60 nm", "edge_radius": "20 nm"}
    domain = {"shape": "rectangle", "size": "1 um", "divisions": 48, "refine": False}
    result = pmf.solve(pmf.Case(domain=domain, substrate={}, features=[trench]))
    pascals = 64 / 3 * 358.1 * 60e-9**3 / (600e-9**3 * 1e-6)
    assert result.summary["floor_pressure_Pa"] == pytest.approx(pascals, rel=0.25)
    assert "rests on the tops; a substrate.transfer_pressure of about" in printed(result)


def test_a_blister_over_a_cavity_is_as_high_as_it_stands_above_the_surface():
    hole = {"shape": "hole", "diameter": "80 nm", "depth": "12 nm", "edge_radius": "8 nm"}
    domain = {"shape": "rectangle", "size": "240 nm", "divisions": 32, "refine": False}
    case = pmf.Case(domain=domain, substrate={}, features=[hole], bubble={"volume": "7e4 nm^3"})
    summary = pmf.solve(case).summary
    assert 1 < summary["bubble"]["height_nm"] < 10
    assert summary["bubble"]["height_nm"] == pytest.approx(summary["deflection_nm"][1], abs=0.3)


def test_the_uncertainty_of_a_drums_frequencies_covers_their_error():
    domain = {"element": "p1", "edge": "simply-supported"}
    result = pmf.solve(disc(1000, 24, sheet={"prestrain": "1 %"}, domain=domain))
    found = pmf.modes(result, count=3).summary
    speed = np.sqrt(358.1 * 1.169 * 0.01 / found["mass_density_kg_per_m2"])
    truth = np.array([jn_zeros(n, 1)[0] for n in (0, 1, 1)]) * speed / (np.pi * 1e-6)
    ratios = found["uncertainty"]["frequencies_Hz"] / abs(truth - found["frequencies_Hz"])
    assert 1 < ratios.min() < ratios.max() < 3 and found["warnings"] == []


def test_a_good_design_with_friction_is_not_said_to_be_far_above_its_floor():
    case = to_design(tesla=0.4, domain={"size": "400 nm", "divisions": 12, "refine": False})
    case = case.replace(substrate={"shear_strength": "1.64 MPa"}, design={"starts": 1})
    result = design(case)
    assert result.verified_misfit > pmf.check(case)["target"]["misfit_floor"] + 0.15
    assert result.verified_misfit < 0.45 and not warned(result, "misfit floor")


def test_a_design_far_above_its_floor_is_warned_of():
    case = to_design(domain={"divisions": 12, "refine": False}, design={"starts": 1})
    result = design(case.replace(design={"regularization": 0.3}))
    assert 0.55 < result.verified_misfit < 0.8
    assert warned(result, "far above the misfit floor of 0.3") and warned(result, "regularization")

"""The sheet as it really lies: lowered, in partial contact, pre-strained and buckled."""

import contact_cases as known
import numpy as np
import pyadjoint
import pytest
from cases import KAGOME, ROWS, cell, design, disc, error, scaled, to_design, warned
from contact_cases import cosine_case, feature
from PIL import Image

import graphene_pmf as pmf
from graphene_pmf._controls.registry import ControlSet
from graphene_pmf._electrons.displacement import smooth_displacement
from graphene_pmf._setup.prepared import prepare

P1 = {"element": "p1", "divisions": 56}
EGG_BOX = cell(24, domain={"size": "500 nm", "refine": False}, load=None).replace(
    substrate={"coefficients": [[1, 0, 22, 0], [0, 1, 20, 3], [1, 1, 18, -2]]}
)


def agree(pairs, **tolerances):
    assert {name: found for name, (found, _) in pairs.items()} == {
        name: pytest.approx(wanted, rel=tolerances[name]) for name, (_, wanted) in pairs.items()
    }


@pytest.mark.parametrize(("slope", "nm"), [(0.34, 2000), (0.4, 200), (0.5, 2000)])
def test_a_sheet_lowered_on_a_cosine(slope, nm):
    agree(known.cosine(slope, nm, 64), contact=0.05, strain=0.05)


def test_the_exact_membrane_gives_the_tabulated_holes():
    assert known.exact_hole(80) == pytest.approx((2.62, 13.65), rel=2e-3)
    assert known.exact_hole(40) == pytest.approx((2.04, 8.79), rel=2e-3)


def test_a_spanned_hole():
    agree(known.hole(80, divisions=26), tension=0.05, depth=0.05)


def test_a_tent_with_the_cubic_law_is_not_torn_by_a_step_of_its_contact_line():
    found, linear = known.tent(None)["tension"]
    assert 0.85 < found / linear < 0.95


def test_a_tent():
    agree(known.tent(divisions=20), tension=0.05, radius=0.05)


@pytest.mark.parametrize("gas", [False, True])
def test_a_bubble(gas):
    agree(known.bubble(gas, **P1), height_nm=0.05, radius_nm=0.05, pressure_Pa=0.12)


def test_a_gentle_substrate_gives_the_pressed_state_at_its_cost():
    lowered = pmf.solve(cell(16, substrate={"coefficients": ROWS}))
    pressed = pmf.solve(lowered.case.replace(substrate={"placement": "pressed"}))
    assert np.array_equal(lowered.fields["B_T"], pressed.fields["B_T"])
    assert lowered.summary["counts"] == pressed.summary["counts"]
    assert lowered.summary["placement"] == "lowered" and lowered.summary["contact_fraction"] == 1


def test_format_1_is_pressed_and_is_warned_of_as_metastable():
    tables = cosine_case(0.5, 1000, 32)._tables()
    result = pmf.solve(pmf.Case(format_version=1, **tables))
    assert result.case.substrate.placement == "pressed" and result.case.format_version == 3
    assert result.summary["max_strain"] == pytest.approx(0.064, rel=0.02)
    assert warned(result, "metastable") and result.fields["contact"].all()
    energies, area = result.summary["energies_J"], 1e-12
    assert energies["adhesion"] == pytest.approx(-0.45 * area, rel=1e-3)
    assert energies["elastic"] == pytest.approx(358.1 / 2 * 0.064**2 * area, rel=0.03)


def test_a_scan_is_lowered_on_too(tmp_path):
    x = (np.arange(64) + 0.5) / 64
    np.save(tmp_path / "map.npy", np.tile(0.5 * 400 / (2 * np.pi) * np.cos(2 * np.pi * x), (64, 1)))
    scan = {"file": tmp_path / "map.npy", "size": "400 nm", "unit": "nm", "periodic": True}
    result = pmf.solve(pmf.Case(domain={"divisions": 48}, substrate=scan))
    assert result.summary["contact_fraction"] == pytest.approx(0.366, rel=0.08)


def test_a_tent_on_a_cell_is_marked_where_it_wrinkles_and_is_drawn(tmp_path):
    pillar = feature("pillar", diameter=200, height=70, edge_radius=40)
    case = cell(40, domain={"size": "1 um"}, load=None, substrate={}, features=pillar)
    resting, tent = (
        pmf.solve(case),
        pmf.solve(case.replace(substrate={"transfer_pressure": "40 bar"})),
    )
    assert resting.summary["contact_fraction"] < 0.1 and resting.summary["deflection_nm"][0] > 50
    assert 0.7 < tent.summary["contact_fraction"] < 0.85 and tent.summary["max_strain"] < 0.05
    assert tent.fields["wrinkled"].any() and not warned(tent, "B is not resolved")
    assert tent.fields["unresolved"][tent.fields["wrinkled"]].all()
    tent.save(tmp_path)
    assert Image.open(tmp_path / "overview.png").height > 800  # the cut is there
    again = pmf.solve(pmf.load_case(tmp_path / "case.toml"))
    assert error(again.fields["B_T"], tent.fields["B_T"]) < 1e-7


def test_a_graded_cell_gives_later_commands_what_a_uniform_one_does():
    spheres = feature("sphere", diameter=60)
    case = cell(40, domain={"size": "60 nm"}, load=None, substrate={}, features=spheres)
    graded, uniform = pmf.solve(case), pmf.solve(case.replace(domain={"refine": False}))
    assert graded.summary["mesh"]["graded"] and "graded" not in uniform.summary["mesh"]
    assert graded.summary["max_strain"] == pytest.approx(uniform.summary["max_strain"], rel=0.03)
    widths = [pmf.bands(r, count=1).summary["bands"][-1]["width_meV"] for r in (graded, uniform)]
    assert widths[0] == pytest.approx(widths[1], rel=0.03)
    seam = np.outer(np.linspace(0, 1, 50), [30, 30 * 3**0.5])
    sides = [smooth_displacement(graded)(seam + np.array([nm, 0])) for nm in (-1e-6, 1e-6)]
    assert abs(sides[0] - sides[1]).max() < 1e-5


def test_check_knows_that_a_small_pillar_in_a_large_cell_gets_small_cells():
    pillar = feature("pillar", diameter=150, height=60, edge_radius=20)
    case = cell(domain={"size": "10 um"}, load=None, substrate={}, features=pillar)
    report = pmf.check(case)
    assert report["mesh"]["graded"] and not any("too coarse" in w for w in report["warnings"])
    uniform = pmf.check(case.replace(domain={"refine": False}))
    assert any("too coarse" in warning for warning in uniform["warnings"])


def test_check_gives_a_bubble_its_graded_mesh_however_the_sheet_is_placed():
    case = disc(400, substrate={}, bubble={"volume": "2e5 nm^3"})
    mesh = pmf.check(case.replace(substrate={"placement": "pressed"}))["mesh"]
    assert mesh["graded"] and mesh == pmf.check(case)["mesh"]


@pytest.mark.parametrize(
    ("features", "points", "heights"),
    [
        (feature("pillar", diameter=200, height=70, edge_radius=20), [0, 80, 140], [70, 70, 0]),
        (feature("hole", diameter=200, depth=50, edge_radius=10), [0, 70, 110], [-50, -50, 0]),
        (feature("trench", width=200, depth=2, edge_radius=50), [-120, -80, 120], [0, -2, 0]),
        (feature("step", height=5, edge_radius=10), [-20, 20], [5, 0]),
        (feature("sphere", diameter=100), [0, 30, 80], [100, 90, 0]),
    ],
)
def test_features_have_their_sizes_and_their_derivatives(features, points, heights):
    setup = prepare(disc(1000, substrate={}, features=features))
    surface = ControlSet(setup, setup.scales()).loads([]).surface
    assert surface(np.outer(points, [1, 0]))[:, 0] == pytest.approx(heights, abs=1e-9)
    at, step = np.random.default_rng(0).uniform(-150, 150, (2000, 2)), 1e-6 * np.eye(2)
    for axis, columns in enumerate(([1, 3, 4], [2, 4, 5])):
        change = (surface(at + step[axis]) - surface(at - step[axis]))[:, :3] / 2e-6
        assert change == pytest.approx(surface(at)[:, columns], abs=1e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"features": feature("step", height=5, edge_radius=1)}, "cannot repeat"),
        ({"features": feature("sphere", diameter=11)}, "wider than its pitch"),
        ({"features": feature("hole", diameter=5, depth=1)}, "takes exactly"),
        (
            {
                "features": [
                    feature("trench", width=2, depth=1, edge_radius=1)[0] | {"angle": "7 deg"}
                ]
            },
            "60",
        ),
        ({"bubble": {"volume": "1 um^3"}}, "enlarge the domain"),
        ({"sheet": {"prestrain": 2}}, "at most 0.25"),
        ({"load": {"stretch": "2 %"}}, "needs a flake"),
    ],
)
def test_what_cannot_be_made_is_refused(tables, words):
    with pytest.raises(pmf.InputError, match=words):
        pmf.solve(cell(substrate={}).replace(**tables))


@pytest.mark.parametrize(("factor", "buckles"), [(0.98, False), (1.02, True)])
def test_a_compressed_disc_buckles_at_the_closed_form(factor, buckles):
    critical = 14.682 * 0.234 / 10**2 / (358.1 * 1.169)
    summary = pmf.solve(disc(20, 6, sheet={"prestrain": -factor * critical})).summary
    assert summary["stable"] and (summary["deflection_nm"][1] > 0.005) is buckles


def test_an_adhered_sheet_wrinkles_at_the_closed_form():
    critical = 2 * np.sqrt(0.234 * 16 * 0.45 / 0.2243**2) / 358.1
    wavelength = 2 * np.pi * (0.234 / (16 * 0.45 / 0.2243**2)) ** 0.25
    flat = cell(
        20, domain={"shape": "rectangle", "size": f"{wavelength} nm"}, load=None, substrate={}
    )
    below, above = (flat.replace(sheet={"prestrain": [-f * critical, 0, 0]}) for f in (0.97, 1.03))
    assert np.ptp(pmf.solve(below).summary["deflection_nm"]) < 1e-9
    buckled = pmf.solve(above).summary
    assert buckled["stable"] and np.ptp(buckled["deflection_nm"]) > 0.02


def ribbon(**tables):
    edge = {"left": "clamped", "right": "clamped"}
    domain = {"shape": "rectangle", "size": ["400 nm", "100 nm"], "edge": edge, "divisions": 12}
    return pmf.solve(pmf.Case(domain=domain).replace(**tables))


def test_a_ribbon_is_stretched_in_one_line_and_leaves_its_plane_if_pushed_or_bent():
    taut = ribbon(load={"stretch": "2 %"}).fields
    middle = abs(taut["xy_nm"][:, 0] - 200) < 20
    assert taut["strain"][middle, :2].mean(axis=0) == pytest.approx([0.02, -0.02 * 0.169], rel=0.03)
    pushed = ribbon(load={"stretch": "-1 %"}).summary
    assert pushed["deflection_nm"][1] == pytest.approx(2 * 400 / np.pi * 0.01**0.5, rel=0.01)
    bent = ribbon(edge_displacement={"coefficients": [[2, 0, 2, -2, 0]]}).summary
    assert bent["stable"] and np.ptp(bent["deflection_nm"]) > 5


def test_prestrain_is_in_the_strain_and_stiffens_a_drum():
    result = pmf.solve(disc(1000, 8, sheet={"prestrain": "1 %"}, load={"pressure": "1 kPa"}))
    assert result.fields["strain"].mean(axis=0) == pytest.approx([0.01, 0.01, 0], abs=1e-6)
    expected = 1e-6 * 500**2 / (4 * 358.1 * 1.169 * 0.01)
    assert -result.summary["deflection_nm"][0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("control", ["substrate", "pillars"])
def test_taylor_rate_in_partial_contact(control):
    case = EGG_BOX.replace(target=KAGOME | {"amplitude": "1 T"}, design={"controls": [control]})
    if control == "pillars":
        pillar = {"x": "10 nm", "y": "420 nm", "height": "60 nm", "radius": "90 nm"}
        case = case.replace(substrate={"coefficients": None}, pillars=[pillar])
    assert pmf.solve(case.replace(target=None)).summary["contact_fraction"] < 0.9
    functional = pmf.reduced_functional(case)
    at = functional.controls[0].control
    step = at.like(0.01 * np.random.default_rng(0).standard_normal(len(at.values)))
    assert functional.tlm(step) == pytest.approx(functional.derivative()._ad_dot(step), rel=1e-6)
    assert pyadjoint.taylor_test(functional, at, step) >= 1.9


def test_a_design_is_made_gentle_enough_to_be_lined():
    case = to_design(tesla=3, order=1, domain={"size": "1 um"}, design={"starts": 2})
    result = design(case)
    assert result.summary["limited_by"] == ["peeling"] and warned(result, "a lowered sheet lines")
    assert pmf.solve(result.case).summary["contact_fraction"] == 1


def test_a_pillar_under_a_tent_is_recovered():
    def pillar(x, height):
        return [{"x": f"{x} nm", "y": "430 nm", "height": f"{height} nm", "radius": "75 nm"}]

    case = EGG_BOX.replace(
        substrate={
            "coefficients": None,
            "transfer_pressure": "100 bar",
            "adhesion_energy": "0.1 J/m^2",
        }
    )
    hidden = pmf.solve(case.replace(pillars=pillar(15, 45)))
    assert hidden.summary["contact_fraction"] < 0.99
    target = {"function": lambda x, y: hidden.at(np.column_stack([x, y]))["B_T"]}
    wanted = {"controls": ["pillars"], "partial_contact": True, "starts": 1, "max_iterations": 8}
    found = design(case.replace(pillars=pillar(0, 38), target=target, design=wanted)).case.pillars[
        0
    ]
    assert (found.x, found.height) == pytest.approx((15, 45), abs=3)


def test_the_error_advises_what_the_case_has():
    case = cell(8, load=None, substrate={"coefficients": scaled(9)})
    with pytest.raises(pmf.SolveError, match="round the substrate's edges") as caught:
        pmf.solve(case.replace(solver={"petsc_options": {"snes_max_it": 1}}))
    assert "load" not in str(caught.value)

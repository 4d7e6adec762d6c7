"""Designs on the periodic cell, judged by the independent solver."""

import numpy as np
import pyadjoint
import pytest
from cases import ROWS, cell, design, error, scaled, to_design, warned
from collocation import REFINED, Collocation, rhombus
from design_cases import designed_controls, independent_misfit, three_cosines

import graphene_pmf as pmf
from graphene_pmf._inverse.gauss_newton import Quadratic, gauss_newton
from graphene_pmf._inverse.iterate import Iterate
from graphene_pmf._inverse.surrogate import Surrogate
from graphene_pmf._surfaces.following import FollowingSheet

# The best known continuum misfits, by order and amplitude.
BEST = {
    (2, 10): {"triangles": 0.401, "kagome": 0.399, "stripes": 0.327, "rhombus": 0.489},
    (2, 100): {"kagome": 0.394},
    (4, 10): {"triangles": 0.306, "kagome": 0.308},
}


def truth(result):
    case = result.case
    vectors, angle = rhombus(case.domain.size[0]), case.sheet.zigzag_angle
    return Collocation(case.substrate.coefficients, vectors, case.load.pressure, angle)


def true_misfit(result):
    target = result.case.target[0]
    return truth(result).misfit(target.pattern, target.factor)


def surface(result):
    """The designed heights and slopes on a fine grid."""
    rows = np.array(result.case.substrate.coefficients)
    xi = np.stack(np.meshgrid(*[np.arange(200) / 200] * 2), -1).reshape(-1, 2)
    terms = np.exp(2j * np.pi * xi @ rows[:, :2].T) * (rows[:, 2] - 1j * rows[:, 3])
    waves = 2j * np.pi * rows[:, :2] @ np.linalg.inv(rhombus(10)).T
    return terms.real.sum(axis=1), np.linalg.norm((terms @ waves).real, axis=1)


@pytest.mark.parametrize(
    ("order", "tesla", "pattern"), [(*key, name) for key, row in BEST.items() for name in row]
)
def test_default_design_reaches_the_best_known_misfit(order, tesla, pattern):
    result = design(to_design(pattern, tesla, order))
    misfit = true_misfit(result)
    assert misfit < 1.01 * BEST[order, tesla][pattern]
    assert result.verified_misfit == pytest.approx(misfit, abs=0.02)
    assert result.summary["converged"] and result.summary["stable"]


def test_the_best_start_is_not_lost_to_the_error_of_a_coarse_mesh():
    """On 16 divisions a start that ends at 0.373 looks the best."""
    assert true_misfit(design(to_design("stripes", 45))) < 1.01 * 0.357


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [0, 1])
def test_a_target_that_only_lifting_and_sliding_can_make_gets_many_starts(seed):
    """A sheet that follows its substrate has no field that varies only along zigzag.

    The best known design has a misfit of 0.518, and most random starts end at 0.8 or above.
    """
    square = {"shape": "rectangle", "size": "50 nm"}
    case = to_design("stripes", 2.4, domain=square, substrate={"placement": "pressed"})
    case = case.replace(load={"pressure": "0 bar"}, design={"seed": seed})
    assert design(case).verified_misfit < 1.01 * 0.518


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("nm", "angle", "order", "bar", "tesla", "best"),
    [
        pytest.param(50, 10, 3, 30, 2.8, 0.3054, id="the surrogate's minima are too steep"),
        pytest.param(8, 30, 2, 100, 65, 0.9538, id="only long waves slide far enough"),
    ],
)
def test_stripes_that_the_surrogate_misjudges(nm, angle, order, bar, tesla, best):
    """The `best` is that of the earlier releases, by the collocation solver."""
    case = to_design("stripes", tesla, order, domain={"size": f"{nm} nm"}).replace(
        sheet={"zigzag_angle": f"{angle} deg"},
        substrate={"placement": "pressed"},
        load={"pressure": f"{bar} bar"},
    )
    assert true_misfit(design(case)) < 1.01 * best


@pytest.mark.thorough
def test_a_runner_up_wins_if_the_coarse_mesh_flattered_the_winner():
    """A steep start has 0.39 on the coarsest mesh, and 0.45 in truth."""
    case = to_design("rhombus", design={"controls": ["substrate", "zigzag_angle"]})
    assert design(case).verified_misfit < 1.01 * 0.423


@pytest.mark.thorough
def test_a_start_that_gains_far_more_than_the_surrogate_foresaw_is_not_left_alone():
    """The surrogate's best is 0.92, which ends at 0.79. The earlier releases reach 0.763."""
    case = to_design("rhombus", 14, domain={"size": "12 nm"}, sheet={"zigzag_angle": "30 deg"})
    case = case.replace(substrate={"placement": "pressed"}, load={"pressure": "30 bar"})
    assert true_misfit(design(case)) < 1.01 * 0.763


def test_micrometre_cell_does_as_well_as_the_papers():
    case = to_design(tesla=0.5, domain={"size": "1 um"}, load={"pressure": "0 Pa"})
    assert true_misfit(design(case)) < 1.03 * 0.400


def test_free_angle_lowers_the_rhombus_misfit():
    bounds = {"zigzag_angle": ["0 deg", "20 deg"]}
    case = to_design(
        "rhombus", design={"controls": ["substrate", "zigzag_angle"], "bounds": bounds}
    )
    result = design(case)
    assert true_misfit(result) < 0.45
    assert 0 < result.summary["controls"]["zigzag_angle_deg"] <= 20


def test_field_of_a_hidden_substrate_is_recovered_from_a_table(tmp_path):
    rows = [
        [m, n, *0.02 * np.random.default_rng([m, n + 2]).standard_normal(2)]
        for m in (1, 2)
        for n in (-1, 0, 1, 2)
    ]
    hidden = Collocation(rows, rhombus(10))
    xy = np.stack(np.meshgrid(*[np.arange(45) / 45] * 2, indexing="ij"), -1).reshape(
        -1, 2
    ) @ rhombus(10)
    table = np.column_stack([xy, hidden.B.ravel()])
    np.savetxt(tmp_path / "field.csv", table, delimiter=",", header="x_nm,y_nm,B_T", comments="")
    result = design(cell(substrate={"order": 2}, target={"file": tmp_path / "field.csv"}))
    assert result.verified_misfit < 0.05
    assert np.linalg.norm(truth(result).B - hidden.B) < 0.05 * np.linalg.norm(hidden.B)


def test_a_seed_fixes_the_design_and_both_minimisers_agree():
    case = to_design(domain={"divisions": 20}, design={"seed": 7})
    first, second = design(case), design(case)
    assert first.case.substrate.coefficients == second.case.substrate.coefficients
    other = design(case.replace(design={"method": "l-bfgs-b"}))
    assert other.verified_misfit == pytest.approx(first.verified_misfit, abs=0.003)

    tables, xi = first.paper_coefficients(), np.array([0.3, 0.45])
    (cos1, cos2), (sin1, sin2) = (f(2 * np.pi * np.outer(xi, range(3))) for f in (np.cos, np.sin))
    height = cos1 @ (tables["alpha"] @ cos2 + tables["beta"] @ sin2)
    height += sin1 @ (tables["gamma"] @ cos2 + tables["delta"] @ sin2)
    assert height == pytest.approx(surface(first)[0][90 * 200 + 60])


def test_a_design_that_exploits_its_mesh_is_refined_or_reported():
    case = to_design("triangles", domain={"divisions": 8})
    refined = design(case)
    assert refined.summary["mesh"]["divisions"] > 8
    assert refined.verified_misfit == pytest.approx(true_misfit(refined), abs=0.02)
    assert warned(design(case.replace(domain={"refine": False})), "too coarse")


def test_limits_on_the_substrate_are_met_and_named():
    limits = {"max_slope": 0.07, "max_height": "0.2 nm", "min_feature": "2 nm"}
    result = design(to_design("triangles", design=limits))
    heights, slopes = surface(result)
    assert 0.9 * 0.07 < slopes.max() < 1.02 * 0.07
    assert 0.9 * 0.2 < np.ptp(heights) < 1.02 * 0.2
    modes = np.array(result.case.substrate.coefficients)[:, :2]
    assert np.linalg.norm(modes @ np.linalg.inv(rhombus(10)).T, axis=1).max() <= 1 / (2 * 2)
    assert set(result.summary["limited_by"]) == {"max_slope", "max_height", "min_feature"}


def test_a_request_past_the_physics_gets_a_design_that_holds_and_the_reason():
    case = to_design(tesla=30, order=1, domain={"size": "1 um"}, design={"starts": 2})
    result = design(case.replace(substrate={"placement": "pressed"}))
    assert 0.09 < result.summary["max_strain"] < 0.102
    assert result.summary["stable"] and result.verified_misfit < 0.95
    assert warned(result, "limited by design.max_strain")


def test_operating_points_get_a_compromise():
    points = [
        {"pressure": "0 bar", "amplitude": "8 T"},
        {"pressure": "200 bar", "amplitude": "12 T"},
    ]
    result = design(to_design(design={"operating_points": points}))
    # Pressure hardly matters here, so the best field is the mean weighted by 1/amplitude².
    best = (1 / 8 + 1 / 12) / (1 / 8**2 + 1 / 12**2)
    expected = [np.sqrt(0.4**2 + (1 - 0.4**2) * (best / tesla - 1) ** 2) for tesla in (8, 12)]
    found = [point["verified_misfit"] for point in result.summary["operating_points"]]
    assert found == pytest.approx(expected, abs=0.01)
    assert pmf.solve(result.case).misfit == pytest.approx(result.misfit, rel=1e-9)


def test_sensitivities_are_those_of_the_altered_design():
    result = design(to_design())
    rows, changes = np.array(result.case.substrate.coefficients), result.summary["sensitivity"]
    deeper = Collocation(rows * [1, 1, 1.05, 1.05], rhombus(10)).misfit("kagome", 10)
    turned = Collocation(rows, rhombus(10), angle=-2).misfit("kagome", 10)
    assert changes["etch depth +5 %"] == pytest.approx(deeper, abs=0.002)
    assert changes["alignment -2 deg"] == pytest.approx(turned, abs=0.002)


def test_a_mean_is_said_to_be_impossible_and_the_rest_is_matched(tmp_path):
    made = Collocation(ROWS, rhombus(10))
    case = cell(
        substrate={"coefficients": scaled(0.8)}, target={"function": lambda x, y: made(x, y) + 2}
    )
    result = design(case)
    assert result.verified_misfit == pytest.approx(2 / np.hypot(2, 4.7775), abs=0.003)
    assert warned(result, "nonzero mean")
    result.save(tmp_path, plots=False)  # the function becomes a table
    assert pmf.solve(pmf.load_case(tmp_path / "case.toml")).misfit == pytest.approx(
        result.misfit, abs=1e-4
    )
    with pytest.raises(pmf.InputError, match="impossible"):
        design(to_design(target={"pattern": None, "expression": "1"}))


def test_an_unreachable_target_is_explained():
    case = to_design(
        "stripes", order=1, domain={"shape": "rectangle", "divisions": 12, "refine": False}
    )
    assert warned(design(case.replace(design={"starts": 2})), 'zigzag_angle = "30 deg"')


def test_operating_points_with_a_target_in_tesla_reproduce():
    points = [{"pressure": "5 bar", "amplitude": "2 T"}, {"pressure": "50 bar", "amplitude": "3 T"}]
    case = cell(12, substrate={"order": 1}, target={"function": Collocation(ROWS, rhombus(10))})
    result = design(case.replace(domain={"refine": False}, design={"operating_points": points}))
    assert pmf.solve(result.case).verified_misfit == pytest.approx(result.verified_misfit, rel=1e-9)


class Valley:
    """Rosenbrock's function with a bound, and a region in which nothing can be solved."""

    lower, upper, norm, misfit, failures = np.array([-2, -2]), np.array([0.8, 2]), 1e3, 0.0, 0

    def value(self, x):
        if x[1] < -0.1:
            self.failures += 1
            raise pmf.SolveError
        self.residual = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
        return self.residual @ self.residual

    def quadratic(self, x):
        jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        return Quadratic(2 * self.residual @ jacobian, 2 * jacobian.T @ jacobian)


def test_gauss_newton_rejects_failed_solves_and_keeps_to_bounds():
    valley = Valley()
    steps = list(gauss_newton(valley, Iterate(np.array([-1.2, 1.0]), damping=1e-8), 1e-10))
    assert valley.failures > 0
    assert np.all(np.diff([step.value for step in steps]) <= 0)
    assert steps[-1].x == pytest.approx([0.8, 0.64], abs=1e-6)


def test_arrays_bound_each_value_or_are_told_how_to():
    functional = pmf.reduced_functional(to_design(order=1, domain={"divisions": 6}))
    upper = np.linspace(0.01, 0.08, 8)
    with pytest.raises(pmf.InputError, match=r"write bounds=\[\[lower\], \[upper\]\]"):
        pyadjoint.minimize(functional, bounds=[-upper, upper])
    best = pyadjoint.minimize(functional, bounds=[[-upper], [upper]], options={"ftol": 1e-6})
    assert max(abs(best.values) / upper) == pytest.approx(1)
    assert np.count_nonzero(abs(best.values) == upper) > 4


def test_a_refined_design_makes_three_cosines():
    case = three_cosines(sheet={"model": "refined"}, substrate={"order": 2})
    result = design(case)
    assert independent_misfit(result, 25, **REFINED) < 0.01 and result.summary["converged"]


@pytest.mark.parametrize("megapascals", [1.64, 1000])
def test_the_screen_has_friction_and_its_derivatives(megapascals):
    substrate = {"coefficients": scaled(120), "shear_strength": f"{megapascals} MPa"}
    controls = designed_controls(three_cosines(substrate=substrate))
    x = controls.pack(lambda control: control.values)
    aims, step = {"max_strain": 0.001, "peeling": 0.001}, 1e-7 * np.cos(np.arange(len(x)) ** 2)
    screen = Surrogate(controls, controls.setup.scales(), aims)
    change = screen.value(x + step) - screen.value(x - step)
    screen.value(x)
    assert 2 * screen.gradient(x) @ step == pytest.approx(change, rel=1e-5)

    screen = Surrogate(controls, controls.setup.scales())
    screen.value(x)
    assert error(screen.curvature(x)(step), screen.quadratic(x).hessian @ step) < 1e-3

    frame, strength = controls.setup.frame, 1e6 * megapascals
    true = Collocation(scaled(120), rhombus(1000), 0, n=25, shear_strength=strength).B
    model = FollowingSheet(controls.setup.sheet, frame.reciprocal, (25, 25))
    heights = controls.loads(x).surface(frame.grid(25, 25, (0, 0))).T.reshape(6, 25, 25)
    sliding, gripped = (model.values(model.field(heights, 0, each)) for each in (0, strength))
    assert error(gripped, true) < 0.05 and error(sliding, true) > 0.2


def test_a_pinned_sheet_beats_the_floor_of_a_sliding_one_and_check_says_so():
    """These waves run along zigzag, where a sliding sheet has no field."""
    wave = {"expression": "sin(2*pi*xi1)", "amplitude": "0.02 T"}
    square = {"shape": "rectangle", "divisions": 16, "refine": False}
    case = three_cosines(domain=square, substrate={"order": 1}, target=wave)

    def checked(**tables):
        report = pmf.check(case.replace(**tables))
        return report["target"]["misfit_floor"], any("zigzag" in w for w in report["warnings"])

    assert checked() == (pytest.approx(1), True)
    assert checked(substrate={"shear_strength": "10 kPa"}) == (pytest.approx(0.963, abs=1e-3), True)
    assert 0.99 < checked(sheet={"model": "refined"})[0] < 1
    assert checked(substrate={"shear_strength": "1 GPa"}) == (pytest.approx(0, abs=1e-9), False)
    result = design(case.replace(substrate={"shear_strength": "1 GPa"}, design={"starts": 2}))
    true = independent_misfit(result, 15, shear_strength=np.inf)
    assert true < 0.75 and result.verified_misfit == pytest.approx(true, abs=0.01)

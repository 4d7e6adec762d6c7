"""What a process makes of a drawing, against closed forms and finite differences."""

import numpy as np
import pyadjoint
import pytest
from cases import error
from masks import one_mask
from scipy import ndimage, stats

import graphene_pmf as pmf
from graphene_pmf._runs.resolved import resolve

FWHM = 2.35482
STRIPE = {"levels": 2, "depth": "10 nm", "level_set": [[1, 0, -0.5, 0]]}  # etched from 100 to 300
X = np.arange(800) / 2
SHARP = -10 * np.clip(200.5 - 2 * abs(X - 200), 0, 1)


def cell(nm=400, **tables):
    return pmf.Case(domain={"shape": "rectangle", "size": f"{nm} nm"}, substrate={}).replace(
        **tables
    )


def surface(case):
    return resolve(case).controls.loads(np.empty(0)).surface


def cut(case):
    return surface(case)(np.column_stack([X, 0 * X + 77]))


def test_a_coating_grows_along_its_normal():
    thickness, sigma = 40**2 / (2 * 10), 40 / FWHM
    grown = SHARP.copy()
    for _ in range(2500):  # explicit steps of the growth, with a little diffusion
        ahead, behind = np.roll(grown, -1), np.roll(grown, 1)
        curvature = (ahead - 2 * grown + behind) / 0.25
        grown += (thickness * (ahead - behind) ** 2 + sigma**2 * curvature) / 2 / 2500
    found = cut(cell(process=STRIPE | {"resolution": "40 nm", "rounding": "Coating"}))[:, 0]
    assert abs(found - found.max() - grown).max() < 0.1
    assert np.mean(found < found.max() - 5) * 400 < 175  # so the trench narrows


def test_reflow_is_surface_diffusion_and_has_the_stated_width():
    found = cut(cell(process=STRIPE | {"resolution": "40 nm", "rounding": "reflow"}))
    assert np.sum(found[:, 1] > found[:, 1].max() / 2) / 2 == pytest.approx(40, abs=0.6)
    fourth = np.fft.rfft(np.roll(np.pad([1, -4, 6, -4, 1], (0, 795)), -2)) / 0.5**4
    flowed = np.fft.irfft(np.fft.rfft(SHARP) * np.exp(-((40 / 3.85135) ** 4) * fourth))
    assert abs(found[:, 0] - flowed + flowed.mean()).max() < 0.01


@pytest.mark.parametrize("edge", ["periodic", "clamped"])
@pytest.mark.parametrize("bias", [-8, 10])
def test_masks_and_features_come_out_wider_and_deeper(bias, edge):
    process = {"resolution": "40 nm", "bias": f"{bias} nm", "depth_ratio": 1.12}
    trench = {"shape": "trench", "width": "200 nm", "depth": "10 nm", "edge_radius": "1 nm"}
    case = cell(process=process, features=[trench], domain={"edge": edge})
    sharp = surface(case.replace(process=None))(np.column_stack([np.arange(8000) / 20] * 2))[:, 0]
    morph = ndimage.minimum_filter1d if bias > 0 else ndimage.maximum_filter1d
    wanted = 1.12 * ndimage.gaussian_filter1d(morph(sharp, 20 * abs(bias) + 1), 800 / FWHM)[::10]
    assert abs(cut(case)[:, 0] - wanted).max() < 0.02
    slope = 11.2 * np.diff(
        [stats.norm.pdf(X, 200 + s * (100 + bias / 2), 40 / FWHM) for s in (-1, 1)], axis=0
    )
    assert error(cut(cell(process=STRIPE | process))[:, 1], slope[0]) < 2e-3


@pytest.mark.parametrize("bias", [-12, 12])
def test_a_bias_erodes_a_smooth_surface(bias):
    process = {"resolution": "40 nm", "bias": f"{bias} nm"}
    case = cell(process=process, substrate={"coefficients": [[2, 0, 5, 0]]})
    morph = ndimage.minimum_filter1d if bias > 0 else ndimage.maximum_filter1d
    eroded = morph(5 * np.cos(np.pi * X / 100), 25, mode="wrap")
    wanted = ndimage.gaussian_filter1d(eroded, 80 / FWHM, mode="wrap")
    assert abs(cut(case)[:, 0] - wanted).max() < 0.01


def test_a_small_pillar_in_a_large_cell_has_smooth_derivatives():
    """A blurred disc is the distribution of a noncentral χ²."""
    at = {"x": "1003.3 nm", "y": "2111.7 nm"}
    pillar = at | {"shape": "pillar", "diameter": "60 nm", "height": "2 nm", "edge_radius": "1 nm"}
    made = surface(cell(3000, features=[pillar], process={"resolution": "50 nm"}))
    r, sigma = np.linspace(0.5, 120, 1000), 50 / FWHM
    z, zx, zy, xx, xy, yy = made(np.add([1003.3, 2111.7], np.outer(r, [0.6, 0.8]))).T
    wanted = [2 * stats.ncx2.cdf((30.4 / sigma) ** 2, 2, (r / sigma) ** 2)]
    wanted += [np.gradient(wanted[0], r, edge_order=2)]
    wanted += [np.gradient(wanted[1], r, edge_order=2)]
    found = z, 0.6 * zx + 0.8 * zy, 0.36 * xx + 0.96 * xy + 0.64 * yy
    assert max(map(error, found, wanted)) < 0.02


def test_a_height_map_is_rounded_too(tmp_path):
    x, y = np.meshgrid(*[(np.arange(64) + 0.5) / 64 * 2 * np.pi] * 2)
    np.save(tmp_path / "map.npy", np.cos(2 * x) + np.sin(y))
    scan = {"file": str(tmp_path / "map.npy"), "size": "400 nm", "unit": "nm", "periodic": True}
    case = pmf.Case(substrate=scan | {"smoothing": "0 nm"}, process={"resolution": "80 nm"})
    left = np.exp(-((80 / FWHM * np.pi / 100) ** 2) / 2)
    assert np.ptp(cut(case)[:, 0]) == pytest.approx(2 * left, rel=0.005)


def step_file(path, header="x_nm,z_nm", unit=1.0, noise=0.0, step=None):
    x = np.linspace(-230, 310, 300)
    two = 0.7 * stats.norm.cdf(x / 12) + 0.3 * stats.norm.cdf(x / 40)
    z = 5 - 20 * (two if step is None else step(x)) + 0.002 * x
    z += noise * np.random.default_rng(1).standard_normal(len(x))
    np.savetxt(
        path, np.column_stack([(x + 900) / unit, z]), delimiter=",", header=header, comments=""
    )
    return str(path)


@pytest.mark.parametrize(
    ("written", "tolerance"),
    [({}, 0.002), ({"header": "Distance [µm],Height [nm]", "unit": 1e3, "noise": 0.1}, 0.03)],
)
def test_a_measured_step_is_used_as_measured(written, tolerance, tmp_path):
    case = cell(process=STRIPE | {"rounding": step_file(tmp_path / "step.csv", **written)})
    parts = ((0.7, 12), (0.3, 40))
    edges = ((-1, 100), (1, 300), (1, -100), (-1, 500))
    slope = sum(10 * a * sign * stats.norm.pdf(X, at, s) for a, s in parts for sign, at in edges)
    assert error(cut(case)[:, 1], slope) < tolerance
    (tmp_path / "step.csv").unlink()
    again = case.replace(load={"pressure": "1 Pa"})
    assert np.array_equal(cut(again), cut(case)) and not warnings(again, "profile")


def warnings(case, words):
    return [text for text in pmf.check(case)["warnings"] if words in text]


def test_a_profile_that_is_stretched_or_lopsided_is_warned_of(tmp_path):
    named = step_file(tmp_path / "named.csv")
    assert warnings(cell(process=STRIPE | {"rounding": named, "resolution": "60 nm"}), "stretched")
    bare = step_file(tmp_path / "bare.csv", header="", unit=1e9)
    case = cell(process=STRIPE | {"rounding": bare, "resolution": "60 nm"})
    assert not warnings(case, "stretched")
    assert np.sum((slope := cut(case)[:, 1]) > slope.max() / 2) / 2 == pytest.approx(60, abs=2)
    arc = step_file(tmp_path / "arc.csv", step=lambda x: np.clip(x / 120, 0, 1) ** 3)
    assert warnings(cell(process=STRIPE | {"rounding": arc}), "coating")


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ({"header": "x,z"}, "its unit"),
        ({"header": "x_nm,z_nm\n#DIV/0!,5"}, "line 2: '#DIV/0!' is not a finite number"),
        ({"step": lambda x: abs(x) < 80}, "not one step"),
        ({"step": lambda x: 0 * x, "noise": 1}, "not one step|fewer than three"),
        ({"step": lambda x: x > 0}, "fewer than three"),
        ({"step": lambda x: stats.norm.cdf(x / 200)}, "not one step"),
    ],
)
def test_a_file_that_is_no_step_is_refused(written, words, tmp_path):
    with pytest.raises(pmf.InputError, match=words):
        cell(process={"rounding": step_file(tmp_path / "step.csv", **written)})


@pytest.mark.parametrize("rounding", ["reflow", "coating"])
@pytest.mark.parametrize("levels", [2, 5])
def test_a_mask_has_the_right_derivative_through_the_process(rounding, levels):
    start = {"level_set": [[1, 0, 0.2, 0.1], [0, 1, 0.2, 0], [1, 1, 0.1, -0.2]], "depth": "30 nm"}
    process = start | {"levels": levels, "rounding": rounding, "bias": "6 nm", "depth_ratio": 1.2}
    controls = resolve(one_mask(process=process | {"min_line": None}), designing=True).controls
    mask, random = controls.spectral, np.random.default_rng(0)
    spread = mask.spectrum(mask.values)[0]
    controls.anchor(controls.start)
    exact, derivative = mask.spectrum(mask.values)
    assert 0 < error(spread, exact) < 0.02
    step, weights = random.normal(size=len(mask.values)), random.normal(size=len(exact))
    above, below = (mask.spectrum(mask.values + h * step)[0] for h in (1e-8, -1e-8))
    change = derivative.forward(step[:, None])[:, 0]
    assert error(change, (above - below) / 2e-8) < 1e-4
    assert derivative.backward(weights) @ step == pytest.approx(weights @ change)


@pytest.mark.parametrize("more", [{"rounding": "reflow"}, {"rounding": "coating", "bias": "8 nm"}])
def test_taylor_rate_of_a_smooth_design_through_the_process(more):
    process = {"levels": None, "min_line": None, "depth_ratio": 0.9} | more
    case = one_mask(domain={"divisions": 10}, substrate={"order": 1}, process=process)
    functional = pmf.reduced_functional(case.replace(design={"errors": {"resolution": "8 nm"}}))
    at = functional.controls[0].control
    step = at.like(0.1 * np.random.default_rng(0).standard_normal(len(at.values)))
    assert pyadjoint.taylor_test(functional, at, step) >= 1.9


def test_check_says_when_the_process_is_too_sharp():
    def said(**process):
        return warnings(cell(process=STRIPE | {"depth": "30 nm"} | process), "too sharp")

    (advice,) = said(resolution="8 nm")
    assert not said(resolution=advice.split("over ")[1].split(" or so")[0])
    assert not warnings(one_mask(), "too sharp")
    assert warnings(one_mask(process={"resolution": "12 nm"}), "too sharp")

"""From a design to a simulated cleanroom and back. That shares no code with the package."""

import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import tutorials
from made import MADE, MASK_CASE, ROWS, SMALL, TUTORIAL, cleanroom, seen_by, true_misfit

import graphene_pmf as pmf
from graphene_pmf._cli import main


def test_the_tutorial_corrects_its_mask(tmp_path, monkeypatch):
    """To be quick, the first design is given a start, and both end early."""
    monkeypatch.chdir(tmp_path)
    tutorials.save_files(TUTORIAL, tmp_path)
    start = Path(__file__).with_name("rough_mask.toml").read_text()
    case = Path("mask.toml").read_text().replace("[process]", f"[process]\n{start}")
    Path("mask.toml").write_text(case + "[design]\nmax_iterations = 3\n")
    commands = re.findall(r"^(graphene-pmf|python) (.*)$", TUTORIAL.read_text(), re.M)
    for program, arguments in commands:
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments.split())
            runpy.run_path(sys.argv[0], run_name="__main__")
        else:
            assert main(arguments.split() + ["--no-plots"] * arguments.startswith("design")) == 0
    misfits = []
    for name in ("first", "second"):  # the second design was calibrated before
        found = json.loads(Path(name, "calibrate/calibrate.json").read_text())
        assert_recovered(found, cleanroom.WRONG)
        misfits.append(true_misfit(cleanroom.make(f"{name}/export", **cleanroom.WRONG)))
        assert found["misfit_as_made"] == pytest.approx(misfits[-1], abs=0.015)
        assert found["warnings"] == []
    assert misfits[0] > 0.5 and misfits[1] < 0.06


def assert_recovered(summary, truth):
    for name, error in summary["uncertainty"].items():
        wanted = truth[name.removesuffix("_nm")]
        assert abs(summary[name] - wanted) < 4 * error < 0.15 * abs(wanted), name


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """A result whose mask has no symmetry, and the folder that it was exported to."""
    folder = tmp_path_factory.mktemp("export")
    result = pmf.solve(MASK_CASE)
    pmf.export(result, folder, format="gds")
    return result, folder


def calibrated(result, folder, heights, **options):
    return pmf.calibrate(result, cleanroom.save(folder / "scan.txt", heights, 1200), **options)


def test_a_mirrored_scan_with_dust_and_holes_is_placed_unaided(drawn, tmp_path):
    sample = cleanroom.make(drawn[1], **MADE)
    heights = cleanroom.scan(sample, **SMALL, degrees=-131, scale=(1.04, -0.97))
    heights[30:33, 28:31] += 60
    heights[10] = heights[40:44, 5:9] = np.nan
    found = calibrated(drawn[0], tmp_path, heights)
    assert_recovered(found.summary, MADE)
    scan = found.summary["scan"]
    assert scan["mirrored"] and scan["rotation_deg"] == pytest.approx(131, abs=0.1)
    assert scan["scale"] == pytest.approx([1.04, 0.97], abs=0.002)
    assert scan["tilt"] == pytest.approx([0.004, -0.002], abs=2e-4)
    moved = complex(*np.subtract(scan["shift_nm"], [130, 70]) / [1.04, -0.97]) * np.exp(2.2864j)
    assert abs((np.array([moved.real / 500, moved.imag / 400]) + 0.5) % 1 - 0.5).max() < 0.005
    assert found.summary["warnings"] == []
    assert found.case.process.level_set == drawn[0].case.process.level_set
    assert found.case.process.bias == found.summary["bias_nm"]


def test_another_rounding_and_the_other_tone_are_recognised(drawn, tmp_path):
    heights = -cleanroom.scan(cleanroom.make(drawn[1], **MADE, reflow=True), **SMALL)
    found = calibrated(drawn[0], tmp_path, heights)
    assert_recovered(found.summary, MADE)
    assert found.case.process.rounding == "reflow"
    rounding, tone = found.summary["warnings"]
    assert 'look like "reflow"' in rounding and "upside down" in tone


@pytest.mark.parametrize("radius", [30, 100])
def test_a_blunt_tip_is_told_from_the_process(drawn, tmp_path, radius):
    sample = seen_by(cleanroom.make(drawn[1], **MADE), radius)
    found = calibrated(drawn[0], tmp_path, cleanroom.scan(sample, **SMALL)).summary
    assert_recovered(found, MADE)
    assert found["scan"]["tip_radius_nm"] == pytest.approx(radius, abs=0.15 * radius + 10)
    assert found["warnings"] == []


def test_a_tip_that_could_be_a_coating_is_warned_of(drawn, tmp_path):
    sample = seen_by(cleanroom.make(drawn[1], **MADE), 400)
    (warning,) = calibrated(drawn[0], tmp_path, cleanroom.scan(sample, **SMALL)).summary["warnings"]
    assert "down to a tip" in warning


def test_a_poor_fit_and_a_scan_of_something_else_are_said_to_be_so(drawn, tmp_path):
    heights, (y, x) = (
        cleanroom.scan(cleanroom.make(drawn[1], **MADE), **SMALL),
        np.indices((64, 64)),
    )
    other = np.cos(x / 3) * np.cos(y / 4)
    assert "fit is poor" in calibrated(drawn[0], tmp_path, heights + other).summary["warnings"][0]
    for foreign in (4 * other, 8 * np.exp(-((x - 20) ** 2 + (y - 40) ** 2) / 50) + 0.1 * other):
        with pytest.raises(pmf.InputError, match="not a scan of this design"):
            calibrated(drawn[0], tmp_path, foreign, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_layout_that_states_no_process_gets_one(drawn, tmp_path):
    layout = {"file": drawn[1] / "substrate.gds", "layer": 1, "depth": "10 nm"}
    case = MASK_CASE.replace(substrate=layout, process=None)
    result = pmf.Result(case, drawn[0].summary, drawn[0].fields)  # the fit needs no solve
    heights = cleanroom.scan(cleanroom.make(drawn[1], **MADE), **SMALL)
    assert_recovered(calibrated(result, tmp_path, heights, out=tmp_path / "out").summary, MADE)
    assert pmf.load_case(tmp_path / "out/case.toml").substrate.file.parent.name == "out"


def test_a_grey_design_gets_a_depth_and_a_rounding_from_a_scan_that_a_case_describes(tmp_path):
    result = pmf.solve(MASK_CASE.replace(process=None, substrate={"coefficients": ROWS}))
    waves = np.zeros((7, 7), dtype=complex)
    for m, n, cosine, sine in ROWS:
        kept = np.exp(-((np.pi * 80) ** 2) * ((m / 500) ** 2 + (n / 400) ** 2) / (4 * np.log(2)))
        waves[3 + n, 3 + m] = 1.2 * kept * (cosine - 1j * sine)
    np.save(
        tmp_path / "scan.npy", cleanroom.scan((np.array([500, 400]), waves), 1200, 64, noise=0.01)
    )
    with pytest.raises(pmf.InputError, match="give that case as the scan"):
        pmf.calibrate(result, tmp_path / "scan.npy")
    keys = '[substrate]\nfile = "scan.npy"\nsize = "1.2 um"\nunit = "nm"\n'
    (tmp_path / "scan.toml").write_text(keys)
    (out := tmp_path / "out").mkdir()
    (out / "case.toml").write_text("mine")
    with pytest.raises(pmf.InputError, match="did not write"):
        pmf.calibrate(result, tmp_path / "scan.toml", out=out)
    summary = pmf.calibrate(result, tmp_path / "scan.toml", out=tmp_path / "new").summary
    assert summary["uncertainty"].pop("bias_nm") is None and summary["bias_nm"] == 0
    assert_recovered(summary, {"depth_ratio": 1.2, "resolution": 80})
    saved = pmf.load_case(tmp_path / "new/case.toml")
    assert saved.process.depth_ratio == summary["depth_ratio"] and not saved.process.levels

"""Features in pairs, as a lab would use them, and what later commands make of the result."""

import itertools
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from cases import cell, design, disc, error, run, scaled, warned, write
from device_cases import electrode, ribbon
from PIL import Image
from pytest import approx
from scipy.integrate import quad

import graphene_pmf as pmf
from graphene_pmf._runs.resolved import resolve

SQUARE = {"shape": "rectangle", "size": "200 nm", "divisions": 24}
PROCESS = {"levels": 2, "resolution": "80 nm"}
MASK = PROCESS | {"depth": "2 nm", "level_set": [[1, 0, 0.5, 0], [0, 1, 0.4, 0.1]]}
PILLAR = {"x": "90 nm", "y": "110 nm", "height": "5 nm", "radius": "50 nm"}
WAVES = {"expression": "sin(2*pi*xi1) * sin(2*pi*xi2)", "amplitude": "0.1 T"}
NO_X = np.empty(0)


class Adds(pmf.Control):
    def __init__(self, **loads):
        super().__init__("own", [1.0])
        self.loads = loads

    def apply(self, values, loads):
        return loads.add(**self.loads)


def ridge(points):
    x, zero = 2 * np.pi / 200 * points[:, 0], 0 * points[:, 0]
    q = 2 * np.pi / 200
    return 2 * np.column_stack([np.cos(x), -q * np.sin(x), zero, -q * q * np.cos(x), zero, zero])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"domain": SQUARE | {"edge": "clamped"}, "process": PROCESS}, "periodic cell"),
        ({"process": PROCESS | {"resolution": "2 nm"}}, "process.resolution"),
        (
            {"substrate": {"order": 1}, "target": {"observable": "rippling", "goal": "minimize"}},
            "suspended",
        ),
    ],
)
def test_check_refuses_what_design_refuses(tables, words):
    case = pmf.Case(**{"domain": SQUARE, "substrate": {}, "target": WAVES} | tables)
    for command in (pmf.check, design):
        with pytest.raises(pmf.InputError, match=words):
            command(case)


def test_a_design_of_masks_from_a_scan_is_pointed_to_calibrate(tmp_path):
    np.save(tmp_path / "map.npy", np.outer(np.hanning(32), np.hanning(32)))
    scan = {"file": tmp_path / "map.npy", "size": "200 nm", "unit": "nm"}
    case = pmf.Case(domain=SQUARE, substrate=scan, target=WAVES, process=PROCESS)
    assert "calibrate" in pmf.check(case)["commands"]["design"]
    with pytest.raises(pmf.InputError, match="calibrate"):
        design(case)


def test_check_names_features_and_folds_the_sides_of_a_traced_outline(tmp_path):
    turns = np.linspace(0, 2 * np.pi, 2000)
    pixels = np.round(20 * np.column_stack([np.cos(turns), np.sin(turns)]))
    corners = pixels[np.any(pixels != np.roll(pixels, 1, axis=0), axis=1)]
    hole = {"shape": "hole", "diameter": "300 nm", "depth": "20 nm", "edge_radius": "60 nm"}
    domain = {"shape": "polygon", "unit": "40 nm", "vertices": corners}
    case = pmf.Case(domain=domain, substrate={}, features=[hole])
    assert pmf.check(case)["substrate"]["kind"] == "features"
    done = run("-m", "graphene_pmf", "check", write(case, tmp_path / "case.toml"))
    assert f"1 to {len(corners)}" in done.stdout and len(done.stdout.splitlines()) < 50
    assert "pixel" in done.stderr


def test_a_limit_on_the_strain_may_be_a_percentage():
    assert cell(design={"max_strain": "2 %"}).design.max_strain == 0.02


def test_export_says_what_masks_lack_and_quotes_their_own_misfit(tmp_path):
    alone = pmf.Case(domain=SQUARE, substrate={}, process=MASK, target=WAVES)
    both = pmf.solve(alone.replace(pillars=[PILLAR]))
    done = pmf.export(both, tmp_path, format=["gds", "png"], pixel="2 nm")
    assert any("lacks [[pillars]]" in text for text in done["warnings"])
    misfit = pmf.solve(alone).verified_misfit
    assert done["files"]["substrate.gds"]["misfit"] == approx(misfit, rel=0.03)
    assert abs(both.verified_misfit - misfit) > 0.3 * misfit
    assert done["files"]["substrate.png"]["depth_nm"] > 5  # the bitmap has the pillar


def test_export_has_the_surface_of_a_python_control(tmp_path):
    case = pmf.Case(domain=SQUARE, substrate={}, pillars=[PILLAR])
    result = pickle.loads(pickle.dumps(pmf.solve(case, controls=[Adds(surface=ridge)])))
    result.save(tmp_path, plots=False)
    pmf.export(pmf.load_result(tmp_path), tmp_path / "export", format="gsf", pixel="2 nm")
    heights = np.frombuffer((tmp_path / "export/substrate.gsf").read_bytes()[-40_000:], "<f4")
    x, y = np.meshgrid(np.arange(1, 200, 2), np.arange(199, 0, -2))
    wanted = 2 * np.cos(2 * np.pi * x / 200)
    for i, j in np.ndindex(3, 3):
        wanted += 5 * np.exp(-((x - 200 * i + 110) ** 2 + (y - 200 * j + 90) ** 2) / 50**2)
    assert 1e9 * heights == approx(wanted.ravel(), abs=1e-4)
    older = pmf.Result(result.case, result.summary, result.fields)
    with pytest.raises(pmf.InputError, match="your own control"):
        pmf.export(older, tmp_path / "older", format="gsf")


def test_modes_are_of_the_sheet_that_a_python_control_stretched_and_reshaped(tmp_path):
    """It is a membrane of radius 1.2 R under the tension C (1 + ν) ε."""
    own = Adds(edge_displacement=lambda points: 0.01 * points, shape=lambda points: 0.2 * points)
    result = pmf.solve(disc(2000, 6, sheet={"prestrain": 1e-4}), controls=[own])
    result.save(tmp_path, plots=False)
    speed = np.sqrt(358.1 * 1.169 * 0.0101 / 7.6e-7)
    found = pmf.modes(pmf.load_result(tmp_path), count=1).summary["frequencies_Hz"]
    assert found == approx([2.40483 * speed / (2 * np.pi * 1.2e-6)], rel=0.003)
    with pytest.raises(pmf.InputError, match="solve the case again"):
        pmf.modes(pmf.Result(result.case, result.summary, result.fields))


def test_a_python_control_may_set_the_pressure_to_one_of_its_values():
    class Pump(pmf.Control):
        def apply(self, values, loads):
            return loads.replace(pressure=values[0])

    controls = resolve(pmf.Case(domain=SQUARE, substrate={}), [Pump("pump", [2e5])]).controls
    assert controls.loads(NO_X).pressure == 2e5 and controls.warnings(NO_X) == []


def test_a_python_load_that_cannot_act_is_warned_of():
    case = pmf.Case(domain=SQUARE | {"edge": "free"}, substrate={})
    controls = resolve(case, [Adds(edge_displacement=lambda points: 0.01 * points)]).controls
    assert "Loads.edge_displacement: no effect" in controls.warnings(NO_X)[0]
    with pytest.raises(pmf.InputError, match="needs a flake"):
        pmf.solve(case.replace(domain={"edge": None}), controls=[Adds(shape=lambda p: 0 * p)])


def volts(points, *electrodes, **gate):
    case = disc(700, gate={"distance": "90 nm"} | gate, electrodes=list(electrodes))
    return resolve(case).controls.loads(NO_X)._further["electrodes"](points)


def test_an_electrode_covers_those_before_it():
    points = np.random.default_rng(0).uniform(-350, 350, (200, 2))
    one = electrode(10, 20, 400, 300, 25, 4)
    assert volts(points, one, one) == approx(volts(points, one), abs=1e-9)
    overlapping = electrode(0, 0, 400, 100, 0, 4), electrode(150, 0, 300, 100, 0, 7)
    apart = electrode(-100, 0, 200, 100, 0, 4), overlapping[1]
    assert volts(points, *overlapping) == approx(volts(points, *apart), abs=1e-9)


def test_a_design_objects_to_the_area_in_which_electrodes_overlap():
    pads = [electrode(0, 0, 400, 100, 0, 4), electrode(150, 0, 300, 60, 0, 7)]
    (control,) = resolve(disc(1000, gate={"distance": "90 nm"}, electrodes=pads)).controls.all
    ((cost, slope),) = control._violations(control.values)
    assert slope.forward(np.eye(12)[6]) == approx(-cost / 200)  # they share 200 nm along x
    assert control._violations(control.values + 250 * np.eye(12)[6]) == []


def test_an_oxide_spreads_an_electrodes_field_as_laplaces_equation_does():
    g, t, points = 60, 120, np.column_stack([np.linspace(0, 350, 8), np.zeros(8)])

    def exact(x):  # of a strip 400 nm wide, relative to an endless one
        def wave(q):
            passed = np.sinh(q * g) * np.cosh(q * t) + np.cosh(q * g) * np.sinh(q * t) / 3.9
            return 2 / np.pi * np.sin(200 * q) * np.cos(q * x) * (g + t / 3.9) / passed

        return quad(wave, 1e-9, 0.2, limit=200)[0]

    oxide = {"distance": f"{g} nm", "oxide_thickness": f"{t} nm", "oxide_permittivity": 3.9}
    found = volts(points, electrode(0, 0, 400, 9000, 0, 1), **oxide)
    assert found == approx([exact(x) for x in points[:, 0]], abs=0.04)


def test_an_oxide_pulls_as_its_equivalent_gap_and_stops_the_sheet():
    drum = disc(2000, 6, sheet={"prestrain": 1e-3}, gate={"distance": "100 nm", "voltage": "12 V"})
    oxide = {"distance": "20 nm", "oxide_thickness": "312 nm", "oxide_permittivity": 3.9}
    bare, covered = pmf.solve(drum), pmf.solve(drum.replace(gate=oxide))
    assert covered.summary["deflection_nm"] == approx(bare.summary["deflection_nm"])
    assert covered.summary["deflection_nm"][0] < -20 and warned(covered, "sinks into the oxide")


def test_check_says_which_command_would_refuse():
    rows = {"coefficients": scaled(1)}
    both = pmf.Case(domain=SQUARE, substrate=rows, process=MASK, target=WAVES)
    assert "process.level_set" in pmf.check(both)["commands"]["solve"]
    flat = both.replace(process=None, substrate={"coefficients": None})
    assert "substrate.order" in pmf.check(flat)["commands"]["design"]


def pull(x, y, force):
    return {"x": f"{x} nm", "y": f"{y} nm", "width": "90 nm", "force": ["0 nN", f"{force} nN"]}


@pytest.mark.parametrize("widened", [0, 10])
def test_the_force_of_two_actuators_crosses_a_narrow_ribbon(widened):
    domain = {"shape": "rectangle", "size": ["400 nm", "30 nm"], "edge": "free", "divisions": 40}
    contacts = [pull(200, 30 + widened, 80), pull(200, -widened, -80)]
    case = pmf.Case(domain=domain | {"element": "p1"}, substrate={}, actuators=contacts)
    if widened:
        case = case.replace(outline={"coefficients": [[1, 0, 0, 0, widened]]})
    cut = pmf.solve(case).line_cut((0, 15), (400, 15))
    stress = 358.1 * (cut["strain"][:, 1] + 0.169 * cut["strain"][:, 0])
    assert np.trapezoid(stress, cut["distance_nm"]) == approx(80, rel=0.02)


def test_an_actuator_pulls_with_all_its_force_on_a_coarse_mesh_of_a_curved_outline():
    waisted = ribbon(8, outline={"coefficients": [[3, 0, 0, 0, 20]]}, sheet={"prestrain": 0.002})
    loads = resolve(waisted.replace(actuators=[pull(200, 85, 80)])).controls.loads(NO_X)
    corners = np.column_stack([np.arange(0, 401, 50), np.full(9, 100.0)])
    corners += loads.shape(corners)
    edge = np.concatenate([np.linspace(a, b, 50) for a, b in itertools.pairwise(corners)])
    along = np.append(0, np.cumsum(np.hypot(*np.diff(edge, axis=0).T)))
    assert np.trapezoid(loads._further["actuators"](edge)[:, 1], along) == approx(80, rel=0.01)


def test_a_designed_actuator_stays_on_its_free_edge_and_on_the_moved_outline():
    domain = SQUARE | {"edge": {"left": "clamped", "bottom": "clamped"}, "divisions": 4}
    case = pmf.Case(domain=domain, actuators=[pull(100, 200, 5)], target=WAVES)
    case = case.replace(design={"controls": ["actuators", "outline"]})
    controls = resolve(case, designing=True).controls
    edge = np.column_stack([np.linspace(-30, 230, 27), np.full(27, 200.0)])
    for ends in (controls.lower, controls.upper):
        x = np.where(np.isfinite(ends), ends, controls.start)
        x[4:] *= 0.2
        designed, again = controls.loads(x), resolve(controls.to_case(x)).controls.loads(NO_X)
        points = np.clip(np.vstack([edge, edge[:, ::-1]]), 0, 200)
        points += designed.shape(points)
        pulls = [loads._further["actuators"](points) for loads in (designed, again)]
        assert error(*pulls) < 1e-6


def test_layers_make_a_drum_as_stiff_as_henckys_solution_says():
    drum = disc(5000, 8, load={"pressure": "1 kPa"})
    assert warned(pmf.solve(drum.replace(sheet={"thickness": "5 nm"})), "sheet.thickness")
    thick = pmf.solve(drum.replace(sheet={"layers": 15}))
    stiffness = 15 * 358.1 * (1 - 0.169**2)
    sinks = 0.6843 * 2500 * (1e3 * 2.5e-6 / stiffness) ** (1 / 3)
    assert -thick.summary["deflection_nm"][0] == approx(sinks, rel=0.01)
    taut = [disc(2000, 6, sheet={"prestrain": 0.005, "layers": n}) for n in (1, 4)]
    one, four = (pmf.modes(pmf.solve(c), count=1).summary["frequencies_Hz"] for c in taut)
    assert four == approx(one, rel=1e-6)  # tension and mass both grow fourfold


def test_layers_that_bend_are_warned_of():
    plate = disc(100, 6, sheet={"layers": 5}, load={"pressure": "10 Pa"})
    assert warned(pmf.solve(plate), "layers that are bonded")
    assert not warned(pmf.solve(plate.replace(sheet={"bending_modulus": "36.5 eV"})), "bonded")


def test_a_measured_sheet_asks_for_no_bending_modulus_or_adhesion(tmp_path):
    np.save(tmp_path / "bubble.npy", 4 * np.outer(np.hanning(40), np.hanning(40)) ** 2)
    height = {"file": tmp_path / "bubble.npy", "size": "200 nm", "unit": "nm"}
    case = pmf.Case(sheet={"material": "WSe2"}, substrate=height | {"placement": "measured"})
    result = pmf.solve(case.replace(domain=SQUARE, gate={"distance": "1 nm", "voltage": "90 V"}))
    assert not (warned(result, "bending") or warned(result, "adhesion"))
    assert warned(result, "gate: no effect")


@pytest.fixture(scope="module")
def small():
    return pmf.solve(cell(12, substrate={"coefficients": scaled(1)}))


@pytest.mark.parametrize(
    "name", ["export.json", "dos.csv", "bands.csv", "bands.json", "fields.vtu", "overview.png"]
)
def test_no_command_replaces_a_users_file(small, name, tmp_path):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(pmf.InputError, match=f"would replace .*{name}"):
        pmf.export(small, tmp_path, format="stl", pixel="1 nm")
        pmf.bands(small, count=2, out=tmp_path)
        small.save(tmp_path, plots=name == "overview.png")
    assert (tmp_path / name).read_text() == '{"mine": 1}'


@pytest.mark.parametrize("listed", [True, False])
def test_a_result_removes_only_its_own_files(small, listed, tmp_path):
    small.save(tmp_path, plots=False)
    if not listed:  # as format 2 was first written
        summary = {key: value for key, value in small.summary.items() if key != "files"}
        (tmp_path / "summary.json").write_text(json.dumps(summary))
    mine = ["input-mesh-backup.h5", "input-scan.txt", *["sheet.png"] * listed]
    for name in mine:
        (tmp_path / name).write_text("mine")
    pmf.solve(cell(12, substrate={})).save(tmp_path, plots=False)
    assert not (tmp_path / "substrate.csv").exists()
    assert {(tmp_path / name).read_text() for name in mine} == {"mine"}


@pytest.mark.parametrize("kind", ["bmp", "png"])
def test_a_bitmap_has_its_true_scale_or_none(small, kind, tmp_path):
    for pixel, has_scale in ((0.1, False), (0.5, True)):
        done = pmf.export(small, tmp_path, format=kind, pixel=f"{pixel} nm")
        assert any("no scale" in text for text in done["warnings"]) != has_scale
        dpi = Image.open(tmp_path / f"substrate.{kind}").info.get("dpi", (0, 0))[0]
        assert dpi == approx(has_scale * 0.0254e9 / pixel, rel=1e-4)


def test_few_files_ask_whether_the_sheet_is_periodic():
    asks = re.compile(
        r"(?<!spec)(?<!substrate)\.periodic\b|(?<!_geometry)\.flake\b|region\.conditions"
    )
    sources = Path(pmf.__file__).parent.rglob("*.py")
    assert sum(bool(asks.search(path.read_text("utf-8"))) for path in sources) <= 20

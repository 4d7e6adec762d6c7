"""The command line: its files, its messages and its exit status."""

import json
import sys

import meshio
import numpy as np
import pytest
from cases import ROWS, cell, error, run, to_design, write
from collocation import Collocation

import graphene_pmf as pmf
from graphene_pmf._cli import main

MAIN = "from graphene_pmf._cli import main"
GOOD = """[domain]
shape = "rhombus"
size = "10 nm"
[substrate]
order = 2
[target]
pattern = "kagome"
amplitude = "10 T"
"""


def command(*arguments):
    return main(list(map(str, arguments)))


def contents(directory):
    return {file.name: file.read_bytes() for file in directory.iterdir()}


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("designed")
    case = write(to_design(), directory / "kagome.toml")
    assert command("design", case, "--out", directory / "out") == 0
    return directory / "out"


def test_design_writes_a_directory_that_reproduces_itself(designed, tmp_path, capsys):
    names = "case.toml fields.npz fields.vtu overview.png sheet.png substrate.csv summary.json"
    assert sorted(contents(designed)) == names.split()
    assert (designed / "substrate.csv").read_text().startswith("m,n,cos_nm,sin_nm\n")
    assert command("solve", designed / "case.toml", "--out", tmp_path, "--no-plots") == 0
    assert capsys.readouterr().out.startswith("verified misfit")
    first, again = pmf.load_result(designed), pmf.load_result(tmp_path)
    assert error(again.fields["B_T"], first.fields["B_T"]) < 1e-9
    # A design is saved on the mesh that verified it, so `solve` verifies on a finer one still.
    assert again.misfit == pytest.approx(first.verified_misfit, rel=1e-9)
    assert again.verified_misfit == pytest.approx(first.verified_misfit, abs=1e-5)
    assert first.summary["controls"]["pressure_Pa"] == 1e7
    grid = meshio.read(designed / "fields.vtu")
    assert np.array_equal(grid.point_data["B_T"], first.fields["B_T"])
    assert {"strain", "moments_N", "gap_nm"} < set(grid.point_data)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("order", "ordre", "did you mean 'order'"),
        ('"10 nm"', '"10"', "domain.size"),
        ('"10 nm"', '"10 T"', "domain.size"),
        ('"10 nm"', '"nan nm"', "domain.size"),
        ('"10 nm"', '"3 km"', "domain.size"),
        ('"10 T"', "10", "amplitude"),
        ("order = 2", "", "substrate.order"),
        ("order = 2", "order = 4000", "substrate.order"),
        ("order = 2", 'file = "absent.csv"', "absent.csv"),
        ("order = 2", "coefficients = [[1, 0, 1e9, 0]]", "slope"),
        ("[substrate]", "divisions = 2\n[substrate]", "domain.divisions"),
        ("[substrate]", "divisions = 1000\n[substrate]", "domain.divisions"),
        ("[substrate]", "[sheet]\npoisson_ratio = 1.2\n[substrate]", "sheet.poisson_ratio"),
        ("[substrate]", '[design]\ncontrols = ["presure"]\n[substrate]', "'pressure'"),
        ("[substrate]", '[design]\nmin_feature = "1 um"\n[substrate]', "design.min_feature"),
        ("[substrate]\norder = 2", "", "nothing holds"),
        ("kagome", "uniform", "periodic"),
    ],
)
def test_bad_input_exits_2_and_names_the_key(tmp_path, capsys, old, new, named):
    (tmp_path / "bad.toml").write_text(GOOD.replace(old, new))
    assert command("design", tmp_path / "bad.toml", "--out", tmp_path / "out") == 2
    message = capsys.readouterr().err
    assert named in message and "bad.toml" in message
    assert not (tmp_path / "out").exists()


def test_earlier_results_survive_a_failed_run(designed, tmp_path, monkeypatch):
    before = contents(designed)
    hopeless = cell(
        8, substrate={"coefficients": ROWS}, solver={"petsc_options": {"snes_max_it": 1}}
    )
    assert command("solve", write(hopeless, tmp_path / "case.toml"), "--out", designed) == 3

    def disk_full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(meshio.Mesh, "write", disk_full)
    write(hopeless.replace(solver=None), tmp_path / "case.toml")
    assert command("solve", tmp_path / "case.toml", "--out", designed) == 2
    assert contents(designed) == before


def test_output_that_cannot_be_written_or_would_replace_the_case(tmp_path, capsys):
    case = write(to_design(), tmp_path / "case.toml")
    assert command("design", case, "--out", case / "out") == 2
    assert "cannot write" in capsys.readouterr().err
    assert command("design", case, "--out", tmp_path) == 2
    assert "would replace" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pattern", "floors"),
    [
        ("triangles", [0.367, 0.267, 0.192]),
        ("kagome", [0.367, 0.267, 0.192]),
        ("stripes", [0.315, 0.224, 0.159]),
        ("rhombus", [0.490, 0.421, 0.380]),
    ],
)
def test_check_gives_the_tabulated_floors(pattern, floors):
    found = [pmf.check(to_design(pattern, order=k))["target"]["misfit_floor"] for k in (2, 4, 8)]
    assert found == pytest.approx(floors, abs=1e-3)


def test_check_names_the_causes_and_loads_no_solver(tmp_path):
    script = f"import sys; {MAIN}; main(); assert 'dolfinx' not in sys.modules"
    done = run("-c", script, "check", write(to_design("rhombus"), tmp_path / "c.toml"), "--json")
    assert done.returncode == 0
    report = json.loads(done.stdout)
    assert report["target"]["floor_causes"]["zigzag"] == pytest.approx(0.333, abs=1e-3)
    assert report["target"]["misfit_floor_at_best_angle"] < 0.4
    assert report["mesh"]["unknowns"] == 6 * report["mesh"]["divisions"] ** 2


def test_help_loads_nothing_heavy():
    script = (
        "import sys, graphene_pmf._cli; print({'numpy', 'pydantic', 'mpi4py'} & set(sys.modules))"
    )
    assert run("-c", script).stdout == "set()\n"


def test_missing_dolfinx_is_explained(tmp_path):
    script = f"import sys; sys.modules['dolfinx'] = None; {MAIN}; sys.exit(main())"
    done = run(
        "-c", script, "design", write(to_design(), tmp_path / "c.toml"), "--out", tmp_path / "o"
    )
    assert done.returncode == 2
    assert "[fenics]" in done.stderr and "conda" in done.stderr


def test_a_terminal_gets_a_live_bar(monkeypatch, capsys):
    from graphene_pmf._progress import Progress

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with Progress(True) as progress:
        progress.stage("verifying")
    assert "verifying" in (shown := capsys.readouterr().err) and "\x1b[" in shown


def test_a_gwyddion_export_gives_the_field_of_its_coefficients(tmp_path, capsys):
    rows, size = np.array(ROWS) * [1, 1, 3, 3], np.array([30.0, 20.0])
    x, y = np.meshgrid((np.arange(96) + 0.5) / 96, (np.arange(64)[::-1] + 0.5) / 64)
    phases = 2 * np.pi * (x[..., None] * rows[:, 0] + y[..., None] * rows[:, 1])
    heights = np.cos(phases) @ rows[:, 2] + np.sin(phases) @ rows[:, 3]
    header = "Channel: Height\nWidth: 30.00 nm\nHeight: 20.00 nm\nValue units: m"
    np.savetxt(tmp_path / "scan.txt", 1e-9 * heights, "%.4e", "\t", header=header)
    (tmp_path / "scan.toml").write_text('[substrate]\nfile = "scan.txt"\nperiodic = true\n')
    assert command("solve", tmp_path / "scan.toml", "--out", tmp_path / "out", "--no-plots") == 0
    assert "30 × 20 nm" in capsys.readouterr().out
    (tmp_path / "scan.txt").unlink()
    result = pmf.load_result(tmp_path / "out")
    truth = Collocation(rows, np.diag(size), pressure=0)
    assert error(result.fields["B_T"], truth(*result.fields["xy_nm"].T)) < 0.05
    assert error(pmf.solve(result.case).fields["B_T"], result.fields["B_T"]) < 1e-9
    assert result.warnings == []


def test_saving_again_keeps_the_substrate_and_a_users_own_file(designed, tmp_path):
    result = pmf.load_result(designed)
    result.save(tmp_path, plots=False)
    assert (tmp_path / "substrate.csv").read_text() == (designed / "substrate.csv").read_text()
    flat = pmf.solve(cell(4, substrate={}, target={"pattern": "kagome", "amplitude": "1 T"}))
    flat.save(tmp_path, plots=False)
    assert not (tmp_path / "substrate.csv").exists()
    (tmp_path / "substrate.csv").write_text("mine")
    flat.save(tmp_path, plots=False)
    assert (tmp_path / "substrate.csv").read_text() == "mine"
    assert command("check", tmp_path / "case.toml") == 0

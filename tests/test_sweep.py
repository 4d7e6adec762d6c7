"""Sweeps: their values, their table, what is done again, and how the points are shared out."""

import csv
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from cases import KAGOME, ROWS, cell, design, run, to_design, write

import graphene_pmf as pmf
from graphene_pmf import _atomic
from graphene_pmf._cli import main
from graphene_pmf._inverse.iterate import Journal
from graphene_pmf._sweeps import run as running
from graphene_pmf._sweeps import table
from graphene_pmf._sweeps.figure import sweep_figure
from graphene_pmf._sweeps.points import MAX_POINTS, points_of

CASE = cell(8, substrate={"coefficients": ROWS})
VARY = "load.pressure=100 bar,20 MPa,-1000 kbar,0 bar"  # the suction pulls the sheet off
PILLAR = {"x": "5 nm", "y": "4 nm", "height": "0.1 nm", "radius": "2 nm"}


def command(case, out, *vary):
    flags = [word for text in vary or [VARY] for word in ("--vary", text)]
    return ["sweep", str(case), *flags, "--out", str(out), "--no-plots"]


def sweep(case, vary, out, **options):
    return pmf.sweep(case, vary, out, **{"plots": False, "progress": False} | options)


def rows(out):
    with open(out / "sweep.csv", newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def statuses(out):
    return [point["status"] for point in json.loads((out / "sweep.json").read_text())["points"]]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    directory = tmp_path_factory.mktemp("swept")
    assert main(command(write(CASE, directory / "case.toml"), directory / "out")) == 0
    return directory / "case.toml", directory / "out"


@pytest.fixture
def solves(monkeypatch, swept):
    """The cases that are solved, each of which is quickly given the same result."""
    seen, folder = [], next(swept[1].glob("point_100bar_*"))
    monkeypatch.setattr(running, "solve", lambda case: seen.append(case) or pmf.load_result(folder))
    return seen


def test_each_point_is_its_own_solve_and_a_failure_has_its_cause(swept):
    record, listed = json.loads((swept[1] / "sweep.json").read_text()), rows(swept[1])
    _, second, failed, _ = record["points"]
    alone = pmf.solve(CASE.replace(load={"pressure": "200 bar"})).summary
    assert record["command"] == "solve" and second["values"] == {"load.pressure": "20 MPa"}
    assert second["summary"]["ranges"] == alone["ranges"]
    assert pmf.load_result(swept[1] / second["folder"]).summary == second["summary"]
    assert failed["summary"] is None and "pulls the sheet off" in listed[2]["error"]
    assert [float(row["load.pressure (bar)"]) for row in listed] == [100, 200, -1e6, 0]
    assert float(listed[1]["highest B (T)"]) == pytest.approx(alone["ranges"]["B_T"][1], rel=1e-4)
    error = float(listed[1]["uncertainty of largest strain (%)"])
    assert error == pytest.approx(100 * alone["uncertainty"]["max_strain"], rel=0.05)


@pytest.mark.parametrize(
    ("key", "text", "read", "expected"),
    [
        ("design.seed", "1, 9007199254740993", lambda c: c.design.seed, [1, 2**53 + 1]),
        ("Domain.Refine", "True,false", lambda c: c.domain.refine, [True, False]),
        ("domain.divisions", "null,9", lambda c: c.domain.divisions, [None, 9]),
        ("pillars.height", "1 nm", lambda c: [p.height for p in c.pillars], [[1, 1]]),
        ("pillars[1].height", "1 nm", lambda c: [p.height for p in c.pillars], [[0.1, 1]]),
        ("target.0.amplitude", "2 T,-.5 T", lambda c: c.target[0].factor, [2, -0.5]),
        ("target.weight", 'max(x,y),"1"', lambda c: c.target[0].weight, ["max(x,y)", "1"]),
        ("design.bounds.pressure", "[1 Pa,2 Pa]", lambda c: c.design.bounds.pressure, [(1, 2)]),
        ("substrate.coefficients.0.2", ".5", lambda c: c.substrate.coefficients[0][2], [0.5]),
        ("gate", 'null,{distance="9 nm"}', lambda c: c.gate and c.gate.distance, [None, 9]),
        ("sheet.layers", np.arange(1, 3), lambda c: c.sheet.layers, [1, 2]),
    ],
)
def test_any_key_can_be_varied(key, text, read, expected):
    case = CASE.replace(pillars=[PILLAR, PILLAR], target=KAGOME)
    assert [read(point.case()) for point in points_of(case, {key: text})] == expected


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["load.pressure=1 bar,2"], "load.pressure = 2: load.pressure: 2 has no unit"),
        (["load.presure=1 bar"], "did you mean 'pressure'"),
        (["load.pressure"], "a value is missing"),
        (["load.pressure=1 bar,nan"], "not a finite number"),
        (["load.pressure=1 bar", "Load.pressure=2 bar"], "varied twice"),
        (["substrate.coefficients.4.2=1"], "count from 0 to 3"),
        (["substrate.coefficients.0.2=0.1,1e9"], "slope"),
        (["domain.size.x=1"], "not a table"),
        (["domain.size=" + "[" * 3000], "domain.size"),
        ([f"{key}={','.join('1' * 1000)}" for key in "abcd"], f"at most {MAX_POINTS} points"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(swept, tmp_path, capsys, vary, words):
    assert main(command(swept[0], tmp_path / "out", *vary)) == 2
    assert words in capsys.readouterr().err and not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("case", "key", "meant"),
    [
        (CASE, "load.pressure", "solve"),
        (to_design(), "load.pressure", "design"),
        (to_design(substrate={"coefficients": ROWS}), "load.pressure", "solve"),
        (to_design(substrate={"coefficients": ROWS}), "design.seed", "design"),
        (CASE.replace(target=KAGOME, design={"controls": ["pressure"]}), "sheet.layers", "design"),
        (cell(substrate={}, pillars=[PILLAR], target=KAGOME), "sheet.layers", "solve"),
    ],
)
def test_the_case_says_which_command_is_meant(case, key, meant):
    (point,) = points_of(case, {key: ["1 bar" if "pressure" in key else 1]})
    assert running._meant(point, case) == meant


def test_only_what_is_new_changed_or_damaged_is_done_again(tmp_path, solves):
    (data := tmp_path / "=rows.csv").write_text("m,n,cos_nm,sin_nm\n1,0,0.05,0\n")
    case, out = write(cell(8), tmp_path / "case.toml"), tmp_path / "out"

    def again(pressures):
        solves.clear()
        record = sweep(case, {"substrate.file": data.name, "load.pressure": pressures}, out)
        return [each.load.pressure / 1e5 for each in solves], record["points"]

    assert again("1 bar,2 bar,100 kPa")[0] == [1, 2]
    solved, points = again("3 bar,200 kPa,1 bar")
    assert solved == [3] and rows(out)[0]["substrate.file"] == "'=rows.csv"
    (out / points[1]["folder"] / "fields.npz").unlink()
    assert again("1 bar,2 bar")[0] == [2]
    data.write_text("m,n,cos_nm,sin_nm\n1,0,0.06,0\n")
    assert again("1 bar")[0] == [1]
    write(cell(9), case)
    assert again("1 bar")[0] == [1]


def test_a_fault_is_tried_again_and_a_missing_equilibrium_is_not(swept, tmp_path, monkeypatch):
    seen = []

    def fail(case):
        seen.append(case.load.pressure)
        raise pmf.SolveError("it tears") if case.load.pressure else KeyError("oops")

    monkeypatch.setattr(running, "solve", fail)
    for _ in range(2):
        assert main(command(swept[0], tmp_path, "load.pressure=0 Pa,1 Pa")) == 3
    assert seen == [0, 1, 0]
    assert [row["error"] for row in rows(tmp_path)] == ["KeyError: 'oops'", "it tears"]


@pytest.mark.parametrize("name", ["sweep.json", "sweep.csv", "sweep.png"])
def test_a_users_file_is_spared(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(pmf.InputError, match="would replace"):
        sweep(CASE, {"sheet.layers": [1]}, tmp_path, plots=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "{}")]


def test_a_kill_between_two_renames_does_not_block_the_next_run(tmp_path, monkeypatch, solves):
    replace = Path.replace

    def killed_at_the_summary(path, target):
        if path.name == "summary.json":
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as kill, pytest.raises(KeyboardInterrupt):
        kill.setattr(Path, "replace", killed_at_the_summary)
        kill.setattr(_atomic.shutil, "rmtree", lambda *path, **options: None)
        sweep(CASE, {"sheet.layers": [1]}, tmp_path)
    assert list(tmp_path.glob("point_*/fields.npz")) and statuses(tmp_path) == ["unfinished"]
    assert sweep(CASE, {"sheet.layers": [1]}, tmp_path)["points"][0]["status"] == "done"


def in_array(monkeypatch, **numbers):
    for name, number in numbers.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(number))


def test_the_tasks_of_an_array_give_the_same_table(swept, tmp_path, monkeypatch):
    for task, unfinished in ((15, 3), (5, 2), (10, 0)):
        in_array(monkeypatch, ID=task, MIN=5, MAX=15, STEP=5, COUNT=3)
        assert main(command(swept[0], tmp_path)) == 0
        assert statuses(tmp_path).count("unfinished") == unfinished
    assert (tmp_path / "sweep.csv").read_bytes() == (swept[1] / "sweep.csv").read_bytes()
    in_array(monkeypatch, STEP=1)  # as for --array=5,10,15
    assert main(command(swept[0], tmp_path)) == 2


def test_a_task_that_is_overtaken_while_it_writes_writes_again(swept, tmp_path, monkeypatch):
    folder, write_table = next(swept[1].glob("point_0bar_*")), table._write_table

    def overtaken(path, record):
        shutil.copytree(folder, tmp_path / folder.name, dirs_exist_ok=True)
        write_table(path, record)

    monkeypatch.setattr(table, "_write_table", overtaken)
    table.publish(tmp_path, "solve", [({"a": 1}, tmp_path / folder.name)], False, final=True)
    assert statuses(tmp_path) == ["done"] == [row["status"] for row in rows(tmp_path)]


def test_ranks_give_the_same_table_alone_and_in_groups(swept, tmp_path):
    """Three ranks share two points: the pair meets a fault, on both its ranks, and carries on."""
    script = f"""
from graphene_pmf._cli import main
from graphene_pmf._sweeps import run
solve, run.solve = run.solve, lambda case: 1 / 0
assert main({command(swept[0], tmp_path, "load.pressure=100 bar,20 MPa")}) == 3
run.solve = solve
assert main({command(swept[0], tmp_path, "load.pressure=100 bar")}) == 0
assert main({command(swept[0], tmp_path)}) == 0
"""
    done = run("-c", script, ranks=3)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "sweep.csv").read_bytes() == (swept[1] / "sweep.csv").read_bytes()
    points = json.loads((tmp_path / "sweep.json").read_text())["points"]
    assert [points[i]["summary"]["counts"]["ranks"] for i in (0, 1, 3)] == [3, 1, 1]


def test_a_stopped_design_is_not_done_and_resumes(tmp_path, monkeypatch, capsys):
    case = to_design(order=1, domain={"divisions": 8, "refine": False})
    line = command(write(case, tmp_path / "case.toml"), tmp_path / "out", "design.seed=1,2")
    note = Journal.note
    with monkeypatch.context() as stop:
        stop.setattr(Journal, "note", lambda *a: (note(*a), signal.raise_signal(signal.SIGUSR1)))
        assert main(line) == 0
    assert "stopped by        SIGUSR1" in capsys.readouterr().out
    assert statuses(tmp_path / "out") == ["unfinished"] * 2
    assert list(tmp_path.glob("out/point_1_*/checkpoint.json"))
    assert main(line) == 0 and "resuming" in capsys.readouterr().err
    for seed, point in enumerate(sweep(case, {"design.seed": [1, 2]}, tmp_path / "out")["points"]):
        alone = design(case.replace(design={"seed": seed + 1}))
        assert point["summary"]["verified_misfit"] == pytest.approx(alone.verified_misfit, rel=1e-9)
    assert not list(tmp_path.glob("out/*/checkpoint*"))


def test_the_figure_marks_trouble_and_keeps_text_as_text(swept):
    record = json.loads((swept[1] / "sweep.json").read_text())
    for i, point in enumerate(record["points"]):
        point["values"] = {"a": f"$\\frac{i % 2}$", "b": f"_${i // 2}^$"}
        if point["summary"]:
            point["summary"] |= {"warnings": ["look"] * (i == 1), "averaged_over_nm": 3}
    figure = sweep_figure(record)
    assert figure.png(30).startswith(b"\x89PNG") and len(figure.legends[0].texts) == 2
    drawn = [line for line in figure.axes[0].lines if np.isfinite(line.get_ydata()).any()]
    assert sum(line.get_marker() == "x" for line in drawn) == 1
    faces = np.vstack([dots.get_facecolor() for dots in figure.axes[0].collections])
    assert (faces == 1).all(axis=1).sum() == 2  # both ends of B
    assert "At squares" in figure.get_supxlabel()

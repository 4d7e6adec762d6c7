"""Checkpoints, signals and the time limit."""

import json
import signal
import subprocess
import time

import meshio
import numpy as np
import pytest
from cases import KAGOME, design, error, python, run, to_design, write
from design_cases import designed_controls

import graphene_pmf as pmf
from graphene_pmf._atomic import read_record
from graphene_pmf._cli import main
from graphene_pmf._inverse import screen, verification
from graphene_pmf._inverse.checkpoint import open_journal
from graphene_pmf._inverse.iterate import Journal

CASE = to_design("stripes", 25, domain={"divisions": 20, "refine": False}, design={"starts": 4})


def under_way(tmp_path):
    """A design that has taken a step on the plate."""
    case, out = write(CASE, tmp_path / "case.toml"), tmp_path / "out"
    command = python("-m", "graphene_pmf", "design", case, "--out", out, "--no-plots")
    job = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    checkpoint = out / "checkpoint.json"
    while not (checkpoint.exists() and '"iteration": 1' in checkpoint.read_text()):
        assert job.poll() is None
        time.sleep(0.01)
    return job, ["design", str(case), "--out", str(out), "--no-plots", "--resume"]


@pytest.fixture(scope="module")
def unbroken():
    return design(CASE)


def test_killed_run_resumes_on_other_ranks_to_the_same_design(tmp_path, unbroken, capsys):
    job, resume = under_way(tmp_path)
    job.kill()
    job.wait()
    write(CASE.replace(load={"pressure": "1 bar"}), tmp_path / "case.toml")
    assert main(resume) == 2
    assert "another case: load differs" in capsys.readouterr().err

    write(CASE, tmp_path / "case.toml")
    done = run("-m", "graphene_pmf", *resume, ranks=2)
    assert done.returncode == 0 and "resuming" in done.stderr and "screening" not in done.stderr
    assert error(pmf.load_result(tmp_path / "out").fields["B_T"], unbroken.fields["B_T"]) < 1e-7
    assert not list((tmp_path / "out").glob("checkpoint*"))


def test_sigterm_stops_the_command_cleanly_with_the_best_design(tmp_path):
    job, _ = under_way(tmp_path)
    job.terminate()
    assert job.wait() == 0
    assert_stopped_by(signal.SIGTERM, tmp_path)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGINT])
def test_the_other_signals_do_the_same(tmp_path, monkeypatch, number):
    note, unsent = Journal.note, [number]

    def note_and_signal(journal, key, step):
        note(journal, key, step)
        if step.iteration == 1 and unsent:
            signal.raise_signal(unsent.pop())

    monkeypatch.setattr(Journal, "note", note_and_signal)
    case = write(CASE, tmp_path / "case.toml")
    assert main(["design", str(case), "--out", str(tmp_path / "out"), "--no-plots"]) == 0
    assert_stopped_by(number, tmp_path)


def assert_stopped_by(number, tmp_path):
    result = pmf.load_result(tmp_path / "out")
    assert not result.summary["converged"] and result.summary["stopped_by"] == number.name
    assert result.verified_misfit < 0.6
    assert (tmp_path / "out/checkpoint.json").exists()


def test_time_limit_then_resume(tmp_path, unbroken):
    early = design(CASE, checkpoint=tmp_path, max_time=1e-3)
    assert early.summary["stopped_by"] == "the time limit" and early.verified_misfit < 1
    resumed = design(CASE, checkpoint=tmp_path, resume=True)
    assert resumed.case == unbroken.case
    # With no time at all, what the checkpoint holds is still the answer.
    assert design(CASE, checkpoint=tmp_path, resume=True, max_time=1e-3).misfit == unbroken.misfit


@pytest.mark.parametrize(
    ("text", "words"),
    [("{", "damaged"), (json.dumps({"format_version": 99, "case": {}, "entries": {}}), "newer")],
)
def test_an_unusable_checkpoint_is_refused_and_kept(tmp_path, text, words):
    (tmp_path / "checkpoint.json").write_text(text)
    with pytest.raises(pmf.InputError, match=words):
        design(CASE, checkpoint=tmp_path, resume=True)
    design(CASE, checkpoint=tmp_path, max_time=1e-3)
    assert (tmp_path / "previous-checkpoint.json").read_text() == text


@pytest.mark.parametrize("name", ["checkpoint.json", "checkpoint-2.json"])
@pytest.mark.parametrize("resume", [False, True])
def test_a_users_file_with_a_checkpoints_name_is_spared(tmp_path, name, resume):
    (tmp_path / name).write_text(mine := '{"epoch": 3}')
    with pytest.raises(pmf.InputError, match="would replace"):
        design(CASE, checkpoint=tmp_path, resume=resume)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, mine)]


@pytest.mark.parametrize("kind", ["xdmf", "inp"])
def test_a_checkpoint_notices_a_change_in_a_file_that_the_mesh_includes(tmp_path, kind):
    path = tmp_path / f"flake.{kind}"

    def controls(width):
        corners = np.array([[0, 0], [width, 0], [width, 30], [0, 30]], dtype=float)
        if kind == "xdmf":
            meshio.write_points_cells(path, corners, [("triangle", [[0, 1, 2], [0, 2, 3]])])
        else:
            rows = "".join(f"{i + 1}, {x}, {y}\n" for i, (x, y) in enumerate(corners))
            (tmp_path / "nodes.txt").write_text(f"*NODE\n{rows}")
            cells = "*ELEMENT, TYPE=S3\n1, 1, 2, 3\n2, 1, 3, 4\n"
            path.write_text(f"*INCLUDE, INPUT=nodes.txt\n{cells}")
        tables = {"domain": {"file": path, "unit": "nm"}, "design": {"controls": ["pressure"]}}
        return designed_controls(pmf.Case(target=KAGOME, **tables))

    first, text = controls(40), path.read_text()
    open_journal(tmp_path, first, False).flush()
    open_journal(tmp_path, first, True)
    wider = controls(50)
    assert path.read_text() == text
    with pytest.raises(pmf.InputError, match="domain differs"):
        open_journal(tmp_path, wider, True)


@pytest.mark.parametrize(
    ("tables", "digests"),
    [
        ({"sheet": {"material": "MoS2"}}, {"sheet": "61fc0be243a9d220"}),
        (
            {
                "sheet": {"field_factor": 0.8, "prestrain": 0.001},
                "substrate": {"placement": "pressed"},
            },
            {"sheet": "280ac34cd48b8a95", "substrate": "814bbdc38b2badf7"},
        ),
        (
            {"process": {"levels": 2, "resolution": "4 nm"}, "design": {"errors": {"depth": 0.05}}},
            {"process": "00d23e02141aa229", "design": "1a8495b97d2af057"},
        ),
        (
            {
                "gate": {"voltage": "1 V", "distance": "90 nm"},
                "pillars": [{"x": "1 nm", "y": "6 nm", "height": "0.2 nm", "radius": "2 nm"}],
            },
            {"gate": "cca27f2bf10d94e3", "pillars": "cc9344b285e6bd5b"},
        ),
    ],
)
def test_new_keys_leave_the_fingerprints_of_old_checkpoints_alone(tmp_path, tables, digests):
    """These are the digests that the release with format 2 wrote, for the tables that differ."""
    open_journal(tmp_path, designed_controls(to_design(**tables)), False).flush()
    written = json.loads((tmp_path / "checkpoint.json").read_text())["case"]
    assert {name: written[name] for name in digests} == digests


def test_jobs_with_no_time_each_get_further_until_the_design_is_the_unbroken_one(
    tmp_path, monkeypatch
):
    """This passes through the screen, the rounds, and a verification that mends the design."""
    monkeypatch.setitem(screen._FRESH, 2, 3)
    tables = {"domain": {"divisions": 8, "refine": False}, "design": {"max_strain": 0.001}}
    case, records, result = to_design(order=1, **tables), [], None
    while result is None or result.summary["stopped_by"]:
        result = design(case, checkpoint=tmp_path, resume=True, max_time=1e-6)
        record = read_record(tmp_path / "checkpoint.json")["entries"]
        assert record not in records
        records.append(record)
    whole = design(case)
    assert result.case == whole.case and result.summary["converged"]
    assert result.summary["sensitivity"] == pytest.approx(whole.summary["sensitivity"])
    assert sum(key.startswith("screen") for key in records[1]) == 2


def test_a_signal_during_the_verification_leaves_no_work(tmp_path, monkeypatch):
    solved, calls = verification._solved, []

    def signal_and_solve(*arguments):
        signal.raise_signal(signal.SIGUSR1)
        calls.append(arguments[-1])
        return solved(*arguments)

    monkeypatch.setattr(verification, "_solved", signal_and_solve)
    points = [{"pressure": f"{bar} bar", "amplitude": "10 T"} for bar in (0, 50, 100)]
    tables = {"domain": {"divisions": 12, "refine": False}, "design": {"operating_points": points}}
    case = to_design(order=1, **tables)
    first = design(case, checkpoint=tmp_path)
    assert first.summary["converged"] and not first.summary["stopped_by"] and calls == [2, 1, 0]
    again = design(case, checkpoint=tmp_path, resume=True)
    assert calls[3:] == [0]  # only the state that the result shows is solved again
    assert again.summary["operating_points"] == first.summary["operating_points"]

"""The job scripts of demos/ against a real Slurm: `make slurm`, or `make slurm PARTS=array`.

The jobs' logs stay in out/slurm, which on a cluster must be visible from the nodes. sbatch takes
a partition and an account from SBATCH_PARTITION and SBATCH_ACCOUNT.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import tutorials
from cases import ROWS, cell, error, to_design, write

import graphene_pmf as pmf

DEMOS = Path(__file__).parents[1] / "demos"
PATIENCE = 3600  # seconds, which must allow for a cluster's queue
SMALL = to_design("stripes", 25, domain={"divisions": 12, "refine": False}, design={"starts": 4})
VARY = "--vary", "load.pressure=0 bar,50 bar,100 bar,-1000 kbar", "--vary", "sheet.layers=1,2"
SWEEP = DEMOS / "sweep.sbatch", "case.toml", *VARY, "--out", "out", "--no-plots"
DESIGN = DEMOS / "design.sbatch", "case.toml", "out"


def slurm(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def until(condition, pause=0.2):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause)
    return found


def environment(**settings):
    """That of a user who has activated this interpreter's environment, and has a warm cache."""
    cache = os.environ.get("GRAPHENE_PMF_CACHE", Path.home() / ".cache/fenics/graphene-pmf")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = {"PATH": path, "GRAPHENE_PMF_CACHE": cache} | settings
    return os.environ | {name: str(value) for name, value in settings.items()}


class Job:
    def __init__(self, folder, case, *arguments, ranks=1, **settings):
        self.folder, self.out = folder, folder / "out"
        write(case, folder / "case.toml")
        command = "sbatch", "--parsable", f"--ntasks={ranks}", *arguments
        self.id = slurm(*command, cwd=folder, env=environment(**settings)).partition(";")[0]

    def field(self, name):
        """Its value for each task of the job."""
        return re.findall(rf"\b{name}=(\S+)", slurm("scontrol", "show", "job", self.id))

    def over(self):
        return not slurm("squeue", "--noheader", "--jobs", self.id)

    def computing(self):
        """Whether srun has started its tasks."""
        return bool(re.search(r"\.\d+$", slurm("squeue", "-hs", "-j", self.id, "-o", "%i"), re.M))

    def signal(self, name):
        subprocess.run(["scancel", f"--signal={name}", self.id], capture_output=True)

    def soon(self, condition):
        until(lambda: condition() or self.over(), 0.05)
        assert not self.over(), self.log()

    def log(self):
        return "".join(file.read_text() for file in sorted(self.folder.glob("slurm-*.out")))

    def ends(self, state="COMPLETED"):
        until(self.over)
        assert set(self.field("JobState")) == {state}, self.log()
        return self

    def points(self):
        return json.loads((self.out / "sweep.json").read_text())["points"]

    def table(self):
        return (self.out / "sweep.csv").read_text()


def swept(folder, *flags, **options):
    return Job(folder, cell(40, substrate={"coefficients": ROWS}), *flags, *SWEEP, **options)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    job = swept(tmp_path_factory.mktemp("one_rank")).ends()
    assert [point["status"] for point in job.points()] == ["done"] * 6 + ["failed"] * 2
    return job.table()


def test_srun_connects_two_ranks(tmp_path):
    summary = pmf.load_result(Job(tmp_path, SMALL, *DESIGN, ranks=2).ends().out).summary
    assert summary["counts"]["ranks"] == 2 and summary["converged"]


def test_table_on_two_ranks(table, tmp_path):
    assert swept(tmp_path, ranks=2).ends().table() == table


@pytest.mark.parametrize(("indices", "ranks"), [("0-2", 1), ("3-12:5", 2)])
def test_table_of_an_array(table, tmp_path, indices, ranks):
    job = swept(tmp_path, f"--array={indices}", ranks=ranks).ends()
    assert job.table() == table
    assert len(re.findall(r"^load.pressure = .*: (?:done|failed)$", job.log(), re.M)) == 8


def test_table_after_a_kill(table, tmp_path):
    job = swept(tmp_path)
    job.soon(lambda: list(job.out.glob("point_*/summary.json")))
    job.signal("KILL")
    until(job.over)
    kept = {file: file.stat().st_mtime_ns for file in job.out.glob("point_*/summary.json")}
    assert len(kept) < 6
    assert swept(tmp_path).ends().table() == table
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())


def test_table_after_tasks_have_requeued_themselves(table, tmp_path):
    job = swept(tmp_path, "--array=0-1")
    job.soon(lambda: list(job.out.glob("point_*")))
    job.signal("USR1")
    assert job.ends().table() == table and "1" in job.field("Restarts")


def test_signal_during_a_cold_compilation_into_the_users_cache(tmp_path):
    cache, scratch = tmp_path / "cache", tmp_path / "scratch"
    job = Job(tmp_path, SMALL, *DESIGN, GRAPHENE_PMF_CACHE=cache, SCRATCH=scratch)
    job.soon(lambda: list(cache.glob("unfinished/*/entry")))
    job.signal("USR1")
    assert pmf.load_result(job.ends().out).summary["converged"] and job.field("Restarts") == ["1"]
    assert list(cache.glob("*/form.so")) and not scratch.exists()


def test_signals_from_the_start_and_the_limit_on_restarts(tmp_path):
    job = Job(tmp_path, SMALL, *DESIGN, ranks=2, MAX_RESTARTS=1)
    until(lambda: job.over() or (job.computing() and job.signal("USR1")))
    assert job.ends("FAILED").field("Restarts") == ["1"]
    assert "unfinished after 1 restarts" in job.log()


def test_signals_while_the_libraries_and_mpi_start(tmp_path):
    job = Job(tmp_path, SMALL, *DESIGN, ranks=2, MAX_RESTARTS=0, PYTHONPROFILEIMPORTTIME=1)
    job.soon(lambda: job.log().count("graphene_pmf._analyses") == 2)  # both ranks have begun
    until(lambda: job.over() or job.signal("USR1"))
    assert "srun: error" not in job.ends("FAILED").log()
    assert pmf.load_result(job.out).summary["stopped_by"] == "SIGUSR1"


def test_an_old_summary_does_not_requeue_a_job_that_fails(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text('{"stopped_by": "SIGUSR1"}')
    job = Job(tmp_path, SMALL, *DESIGN).ends("FAILED")
    assert job.field("Restarts") == ["0"] and job.field("ExitCode") == ["2:0"]


def test_tutorial(tmp_path):
    page = tutorials.FOLDER / "sweep.md"
    tutorials.save_files(page, tmp_path)
    shutil.copy(DEMOS / "sweep.sbatch", tmp_path)
    (block,) = (step.text for step in tutorials.steps(page) if step.kind == "sh slurm")
    (line,) = tutorials.commands(block)
    slurm("sh", "-c", line, cwd=tmp_path, env=environment(SBATCH_WAIT=1))
    (record,) = tmp_path.glob("*/sweep.json")
    assert {point["status"] for point in json.loads(record.read_text())["points"]} == {"done"}
    assert record.with_suffix(".png").exists()


def test_quarters_of_a_design_at_order_16_add_up_to_it(tmp_path_factory):
    case = to_design("triangles", 0.1, 16, domain={"size": "1 um"}, load=None)
    # The forms are compiled first, so that they do not count towards the design's time.
    Job(tmp_path_factory.mktemp("warm"), case.replace(substrate={"order": 4}), *DESIGN).ends()
    whole = Job(tmp_path_factory.mktemp("whole"), case, *DESIGN)
    whole.soon(whole.computing)
    begun = time.monotonic()
    whole.ends()
    quarter, spans = (time.monotonic() - begun) / 4, []

    job = Job(tmp_path_factory.mktemp("quarters"), case, *DESIGN)
    while until(lambda: job.computing() or job.over()) and not job.over():
        begun = time.monotonic()
        time.sleep(quarter)
        job.signal("USR1")
        until(lambda: not job.computing())
        spans.append(round(time.monotonic() - begun, 1))
    print(f"Unbroken: {4 * quarter:.1f} s. With SIGUSR1 after {quarter:.1f} s: {spans} s.")
    unbroken, resumed = pmf.load_result(whole.out), pmf.load_result(job.ends().out)
    assert resumed.summary["converged"] and len(spans) > 2
    assert error(resumed.fields["B_T"], unbroken.fields["B_T"]) < 1e-7

"""What a release promises: its names keep working, and what it stored keeps opening."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import design, error

import graphene_pmf as pmf
from graphene_pmf._atomic import read_record

STORED = sorted((Path(__file__).parent / "stored").iterdir())
PARAMETERS = {
    "load_case": "path",
    "load_result": "directory",
    "check": "case",
    "solve": "case controls progress",
    "design": "case controls checkpoint resume max_time progress",
    "reduced_functional": "case controls",
    "Control": "name values scale lower upper starts",
    "Loads": "pressure zigzag_angle surface local_pressure adhesion edge_displacement shape",
    "Result": "case summary fields",
    "export": "result out format tiles pixel levels resolution",
    "ldos": "result at broadening out",
    "bands": "result count screening electric_field mass out",
    "modes": "result count out",
    "optics": "result spot out",
    "calibrate": "result scan out",
    "sweep": "case vary out command plots max_time progress",
}


def test_public_names_and_their_parameters():
    assert set(pmf.__all__) == {*PARAMETERS, "Case", "InputError", "SolveError", "__version__"}
    for name, promised in PARAMETERS.items():
        parameters = list(inspect.signature(getattr(pmf, name)).parameters)
        assert parameters[: len(promised.split())] == promised.split()


def test_the_methods_of_a_result_and_their_parameters():
    for name, promised in {"plot": "", "at": "points", "line_cut": "start end samples"}.items():
        parameters = list(inspect.signature(getattr(pmf.Result, name)).parameters)[1:]
        assert parameters[: len(promised.split())] == promised.split()


@pytest.mark.parametrize("directory", STORED, ids=lambda path: path.name)
def test_a_stored_result_opens_whole_and_solves_to_the_same_field(directory, tmp_path):
    result = pmf.load_result(directory)
    assert result.summary == json.loads((directory / "summary.json").read_text(encoding="utf-8"))
    with np.load(directory / "fields.npz") as arrays:
        assert set(result.fields) == set(arrays)
    assert error(pmf.solve(result.case).fields["B_T"], result.fields["B_T"]) < 1e-7
    result.save(tmp_path, plots=False)
    assert pmf.load_result(tmp_path).summary == result.summary


@pytest.mark.parametrize("directory", STORED, ids=lambda path: path.name)
def test_a_stored_checkpoint_resumes(directory, tmp_path):
    shutil.copy(directory / "checkpoint.json", tmp_path)
    case = pmf.load_case(directory / "asked.toml")
    resumed = design(case, checkpoint=tmp_path, resume=True, max_time=1e-6)
    stored, record = pmf.load_result(directory), read_record(tmp_path / "checkpoint.json")
    if "margin" in stored.fields:  # which the misfit counted in that release
        assert error(resumed.fields["B_T"], stored.fields["B_T"]) < 1e-7
    else:
        assert resumed.misfit == pytest.approx(stored.misfit, rel=1e-7)
    assert record.get("case_format", 2) == max(stored.summary["format_version"], 2)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("summary.json", '{"format_version": 99}', "newer"),
        ("summary.json", "[]", "cannot be read"),
        ("fields.npz", "not an archive", "cannot be read"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, name, text, words):
    shutil.copytree(STORED[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(pmf.InputError, match=words):
        pmf.load_result(tmp_path)


def test_later_commands_give_of_stored_results_what_their_releases_gave():
    cell, drum = map(pmf.load_result, STORED[:2])
    assert pmf.bands(cell, count=2).summary["bands"][0]["width_meV"] == pytest.approx(200.077517)
    for result, hertz in ((cell, 2.10778133e12), (drum, 6.15398706e8)):
        assert pmf.modes(result, count=1).summary["frequencies_Hz"] == pytest.approx([hertz])

"""`export` and `ldos` as a user runs them, on a real solve."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from synthetic import MODES, PREFACTOR

import graphene_pmf
from graphene_pmf._cli import main

TARGET = {"expression": "sin(2*pi*xi1)", "amplitude": "5 T"}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    case = graphene_pmf.Case(
        domain={"shape": "rhombus", "size": "10 nm", "divisions": 40},
        substrate={"coefficients": MODES},
        load={"pressure": "100 bar"},
        target=TARGET,
    )
    directory = tmp_path_factory.mktemp("solved")
    graphene_pmf.solve(case).save(directory, plots=False)
    return directory


def run(*words):
    return main([str(word) for word in words])


def test_the_default_export_writes_all_that_applies(solved, capsys):
    assert run("export", solved) == 0
    facts = json.loads((solved / "export" / "export.json").read_text())
    assert {file.name for file in (solved / "export").iterdir()} == {*facts, "export.json"}
    assert len(facts) == 6
    assert facts["lattice.xyz"]["field_error"] < 0.05
    assert "Skipped gds" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["gsf", "tiff"])
def test_an_exported_image_gives_the_same_field(kind, solved, tmp_path):
    assert run("export", solved, "--format", kind, "--pixel", "0.1 nm", "--out", tmp_path) == 0
    result = graphene_pmf.load_result(solved)
    image = {"file": tmp_path / f"substrate.{kind}", "periodic": True}
    again = graphene_pmf.solve(
        result.case.replace(substrate=None, target=None).replace(substrate=image)
    )
    field = result.fields["B_T"]
    assert np.linalg.norm(again.fields["B_T"] - field) < 0.02 * np.linalg.norm(field)


@pytest.mark.parametrize("kind", ["gsf", "tiff", "png"])
def test_an_exported_period_that_is_read_as_a_scan_is_warned_of(kind, solved, tmp_path):
    assert run("export", solved, "--format", kind, "--pixel", "0.1 nm", "--out", tmp_path) == 0
    case = graphene_pmf.load_result(solved).case.replace(substrate=None)
    for periodic in False, True:
        image = {"file": tmp_path / f"substrate.{kind}", "periodic": periodic}
        warnings = graphene_pmf.check(case.replace(substrate=image))["warnings"]
        assert any("holds whole periods" in text for text in warnings) != periodic


def test_many_levels_leave_only_the_blur_and_few_leave_more(solved, tmp_path):
    facts = {}
    for levels in (2, 200):
        options = ["--levels", levels, "--resolution", "2.5 nm", "--out", tmp_path]
        assert run("export", solved, "--format", "gds", *options) == 0
        facts[levels] = json.loads((tmp_path / "export.json").read_text())["substrate.gds"]
    smooth = graphene_pmf.load_result(solved)
    blurred = []
    for m, n, *amplitudes in MODES:
        q_squared = (4 * np.pi / 10) ** 2 / 3 * (m * m - m * n + n * n)
        blurred.append(
            [m, n, *np.exp(-q_squared * 2.5**2 / (16 * np.log(2))) * np.array(amplitudes)]
        )
    expected = graphene_pmf.solve(
        smooth.case.replace(substrate=None).replace(substrate={"coefficients": blurred})
    )
    change = np.linalg.norm(expected.fields["B_T"] - smooth.fields["B_T"])
    change /= np.linalg.norm(smooth.fields["B_T"])
    assert facts[200]["field_change"] == pytest.approx(change, abs=0.02)
    assert facts[200]["misfit"] == pytest.approx(expected.verified_misfit, abs=0.01)
    assert facts[200]["smooth_misfit"] == smooth.verified_misfit
    assert facts[2]["field_change"] > facts[200]["field_change"] + 0.1


def test_two_ranks_write_the_same_files(solved, tmp_path):
    words = ["export", solved, "--format", "gds,tiff", "--levels", "4", "--resolution", "6nm"]
    assert run(*words, "--out", tmp_path / "one") == 0
    tools = Path(sys.executable).parent
    command = [
        tools / "mpiexec",
        "-n",
        "2",
        tools / "graphene-pmf",
        *words,
        "--out",
        tmp_path / "two",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert done.stdout.count("substrate.gds") == 1
    one, two = (
        {file.name: file.read_bytes() for file in (tmp_path / n).iterdir()} for n in ("one", "two")
    )
    first, second = (json.loads(files.pop("export.json"))["substrate.gds"] for files in (one, two))
    assert one == two
    assert first["misfit"] == pytest.approx(second["misfit"], rel=1e-6)


def test_a_solved_triaxial_flake_has_landau_levels(tmp_path):
    edge = 50 / (4 * PREFACTOR) * 22**2  # k R² for 50 T
    case = graphene_pmf.Case(
        domain={"shape": "disc", "size": "44 nm", "edge": "clamped", "divisions": 8},
        substrate={},
        edge_displacement={"coefficients": [[2, 0, edge, edge, 0]]},
    )
    graphene_pmf.solve(case).save(tmp_path, plots=False)
    assert run("ldos", tmp_path, "--at", "0,0") == 0
    summary = json.loads((tmp_path / "ldos" / "ldos.json").read_text())
    assert summary["B_T"] == pytest.approx(50, rel=0.01)
    assert summary["peaks_eV"][:3] == pytest.approx(summary["landau_levels_eV"][:3], rel=0.01)
    assert summary["zero_energy_share"]["B"] > 0.99


@pytest.mark.parametrize("at", ["-2.5,4", "-25angstrom,0.004um"])
def test_ldos_takes_negative_positions_with_or_without_units(at, solved, tmp_path, capsys):
    assert run("ldos", solved, "--at", at, "--broadening", "50 meV", "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "ldos.json").read_text())
    assert summary["at_nm"] == pytest.approx([-2.5, 4])
    table = np.genfromtxt(tmp_path / "ldos.csv", delimiter=",", names=True)
    assert table["ldos_A_per_eV"] == pytest.approx(table["ldos_A_per_eV"][::-1], rel=1e-5)
    assert (tmp_path / "ldos.png").exists()
    assert "magnetic length" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words",
    [
        ("export", "--format", "gsf,dxf"),
        ("export", "--tiles", "0x2"),
        ("export", "--tiles", "three"),
        ("export", "--levels", "1"),
        ("export", "--levels", "4", "--format", "stl"),
        ("export", "--resolution", "20"),
        ("export", "--pixel", "2 T"),
        ("ldos", "--at", "1"),
        ("ldos", "--at", "nan,1"),
        ("ldos", "--at", "1,2 um"),
        ("ldos", "--broadening", "0 eV", "--at", "1,2"),
    ],
    ids=" ".join,
)
def test_a_bad_option_is_named(words, solved, tmp_path, capsys):
    assert run(words[0], solved, *words[1:], "--out", tmp_path / "out") == 2
    assert words[1] in capsys.readouterr().err
    assert not list(tmp_path.iterdir())

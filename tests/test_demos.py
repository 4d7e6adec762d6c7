"""The shorter demos run, and their own checks pass. `make gallery` runs them all."""

import os
from pathlib import Path

import pytest
from cases import run

import graphene_pmf as pmf

DEMOS = Path(__file__).parents[1] / "demos"


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "ranks"), [("forward", 1), ("taylor_test", 2), ("scan_to_field", 2)]
)
def test_demo(name, ranks, tmp_path):
    done = run(DEMOS / f"{name}.py", ranks=ranks, env=os.environ | {"DEMO_OUT": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert len(set(done.stdout.splitlines())) == len(done.stdout.splitlines()) > 0


@pytest.mark.parametrize("path", sorted(DEMOS.glob("*.toml")), ids=lambda path: path.name)
def test_case_files_are_sound(path):
    assert pmf.check(pmf.load_case(path))["warnings"] == []

"""What differs between versions of DOLFINx is in one file."""

import re
import runpy
from pathlib import Path

import pytest

from graphene_pmf import InputError
from graphene_pmf._mechanics import versions

ROOT = Path(__file__).parents[1]

# C++ objects, the version, and the names that one of the supported versions lacks.
UNSTABLE = r"\bcpp\b|_cpp_|dolfinx\.__version__|ufl_cargo|IndexMap|geometry\.(dofmap|cmap)"
UNSTABLE += r"|\.dofmaps|ffcx\.compiler"


def test_no_other_file_depends_on_the_version():
    folders = "graphene_pmf", "forms", "demos", "benchmarks", "scripts", "tests"
    files = (file for folder in folders for file in (ROOT / folder).rglob("*.py"))
    found = {file.name for file in files if re.search(UNSTABLE, file.read_text())}
    assert found == {"versions.py", "test_versions.py"}


def imported_with(monkeypatch, version):
    monkeypatch.setattr("dolfinx.__version__", version)
    return runpy.run_path(versions.__file__, run_name="graphene_pmf._mechanics.again")


@pytest.mark.parametrize("version", ["0.10.0.post5", "0.11.0", "0.12.0.dev0"])
def test_a_supported_version_is_accepted(monkeypatch, version):
    assert imported_with(monkeypatch, version)["DOLFINX"] == version


@pytest.mark.parametrize("version", ["0.9.0", "0.1.0", "0.13.0.dev0", "1.10"])
def test_another_version_is_refused(monkeypatch, version):
    with pytest.raises(InputError, match=f"DOLFINx is {version}, but 0.10, 0.11 or 0.12"):
        imported_with(monkeypatch, version)

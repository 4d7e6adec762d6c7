"""What a wheel holds, and that the lists of dependencies agree."""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from graphene_pmf._geometry.meshing import SYSTEM_PACKAGES

ROOT = Path(__file__).parents[1]


def test_a_wheel_built_without_links_holds_the_package_and_nothing_else(tmp_path):
    source = tmp_path / "source"
    caches = shutil.ignore_patterns("__pycache__", "forms")
    for name in ("graphene_pmf", "forms", "meshes"):
        shutil.copytree(ROOT / name, source / name, ignore=caches)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {
        "graphene_pmf/" + file.relative_to(source).as_posix().removeprefix("graphene_pmf/")
        for folder in ("graphene_pmf", "forms")
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
    # A zip file, or a clone without links, has the link's target as a line of text.
    (source / "graphene_pmf/forms").write_text("../forms")

    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    built = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert built.returncode == 0, built.stdout[-1000:] + built.stderr[-1000:]
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert names == expected
    assert any(name.startswith("graphene_pmf/forms/") for name in names)


def test_the_conda_environment_has_every_dependency_and_no_dolfinx_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    text = (ROOT / "environment.yml").read_text().replace("matplotlib-base", "matplotlib")
    assert set(project["dependencies"]) <= set(re.findall(r"- (\S+)", text))
    assert "dolfinx" not in " ".join(project["dependencies"])
    assert "[fenics" not in text


def test_the_gmsh_error_names_the_packages_that_the_setup_installs():
    script = (ROOT / "scripts" / "system-packages.sh").read_text()
    assert re.findall(r"\.so\.\d+:([\w-]+)", script) == SYSTEM_PACKAGES.split()

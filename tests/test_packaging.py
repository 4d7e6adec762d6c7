"""What a wheel holds, and that the lists of dependencies agree."""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import yaml

from graphene_pmf import __version__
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


def read(name):
    return (tomllib.loads if name.endswith(".toml") else yaml.safe_load)((ROOT / name).read_text())


def conda_dependencies():
    """Those of pyproject.toml under conda-forge's names, and what replaces the `fenics` extra."""
    listed = " ".join(read("pyproject.toml")["project"]["dependencies"])
    assert "dolfinx" not in listed  # or pip would overwrite conda's
    listed = listed.replace("matplotlib", "matplotlib-base")
    return {*listed.split(), "fenics-dolfinx>=0.10,<0.13", "python-gmsh>=4.13", "h5py"}


def test_the_conda_environment_has_every_dependency_and_no_dolfinx_wheel():
    *packages, pip = read("environment.yml")["dependencies"]
    others = {"python>=3.12", "petsc=*=real*", "mpich", "pip", "--editable ."}
    assert {*packages, *pip["pip"]} == conda_dependencies() | others


def test_the_conda_recipe_agrees_with_the_project():
    recipe, project = read("recipe/recipe.yaml"), read("pyproject.toml")["project"]
    oldest = project["requires-python"].removeprefix(">=")
    assert recipe["context"] == {"version": __version__, "python_min": oldest}
    assert recipe["about"]["summary"] == project["description"]
    commands = [f"{name} = {function}" for name, function in project["scripts"].items()]
    assert recipe["build"]["python"]["entry_points"] == commands
    needed = {line.replace(" ", "") for line in recipe["requirements"]["run"]}
    listed = {name.replace("pyadjoint-ad", "pyadjoint") for name in conda_dependencies()}
    assert needed == listed | {"__unix", "python>=${{python_min}}", "petsc*real_*"}


def test_the_gmsh_error_names_the_packages_that_the_setup_installs():
    script = (ROOT / "scripts" / "system-packages.sh").read_text()
    assert re.findall(r"\.so\.\d+:([\w-]+)", script) == SYSTEM_PACKAGES.split()

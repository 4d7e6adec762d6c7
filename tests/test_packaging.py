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


def test_a_wheel_built_from_the_sdist_holds_the_package_and_nothing_else(tmp_path):
    source = tmp_path / "source"
    caches = shutil.ignore_patterns("__pycache__")
    for name in ("graphene_pmf", "forms", "meshes"):
        if (ROOT / name).exists():  # an unpacked sdist has graphene_pmf/forms only
            shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=caches)
    for name in ("pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {
        (folder / name).relative_to(source).as_posix()
        for folder, _, names in (source / "graphene_pmf").walk(follow_symlinks=True)
        for name in names
    }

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

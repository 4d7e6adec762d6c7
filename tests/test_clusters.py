"""What goes wrong on clusters: launchers and the site's DOLFINx."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import run

from graphene_pmf import InputError
from graphene_pmf._parallel import _refuse_unconnected, on_root

ROOT = Path(__file__).parents[1]


def test_srun_without_pmi_stops_before_anything_is_written(tmp_path):
    environ = os.environ | {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}
    command = "-m", "graphene_pmf", "design", ROOT / "demos/kagome.toml", "--out", tmp_path / "out"
    done = run(*command, env=environ)
    assert done.returncode == 2 and not any(tmp_path.iterdir())
    assert done.stderr.startswith("error: 8 processes") and "srun --mpi=pmi2" in done.stderr


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ("OMPI_COMM_WORLD_SIZE=2", True),
        ("SLURM_NTASKS=8 SLURM_PROCID=3", True),
        ("SLURM_NTASKS=8 SLURM_PROCID=0", False),  # the batch script itself
        ("SLURM_STEP_NUM_TASKS=2 PMI_SIZE=1", False),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_PTY_PORT=1", False),
        ("SLURM_STEP_NUM_TASKS=8 GRAPHENE_PMF_INDEPENDENT=1", False),
    ],
)
def test_only_unconnected_copies_are_refused(monkeypatch, variables, refused):
    on_root(int)  # MPI itself must start without these variables
    for setting in variables.split():
        monkeypatch.setenv(*setting.split("="))
    _refuse_unconnected.cache_clear()
    if refused:
        with pytest.raises(InputError, match="MPI has not connected them"):
            on_root(int)
    else:
        assert on_root(lambda: 5) == 5


def test_the_setup_does_not_pass_over_a_sites_dolfinx(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (site := tmp_path / "site").mkdir()
    (site / "dolfinx_solver.py").touch()
    (site / "dolfinx.py").write_text("raise ImportError('libpetsc.so is not found')")
    environ = os.environ | {"PYTHONPATH": str(site), "PYTHON": sys.executable, "DOLFINX": ""}
    command = ["bash", tmp_path / "scripts/setup.sh"]
    done = subprocess.run(command, env=environ, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and not (tmp_path / ".venv").exists()
    assert "libpetsc.so is not found" in done.stderr and "DOLFINX=wheel" in done.stderr

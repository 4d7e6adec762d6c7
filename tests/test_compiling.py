"""Binding kernels to a form's functions, and the cache that jobs share."""

import gc
import os
import signal
import subprocess
import sysconfig
import time
import weakref
from contextlib import suppress

import numpy as np
import pytest
from cases import python

from graphene_pmf import InputError
from graphene_pmf._mechanics import compiling
from graphene_pmf._mechanics.arrays import assemble_vector
from graphene_pmf._mechanics.compiling import compiled

# isort: split
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI


@pytest.mark.parametrize("length", [1.0, 3.0])
def test_each_mesh_gets_its_own_values_and_derivatives(length):
    line = mesh.create_interval(MPI.COMM_SELF, 4, [0, length])
    space = fem.functionspace(line, ("Lagrange", 1))
    f, g, c = fem.Function(space), fem.Function(space), fem.Constant(line, 7 * length)
    f.x.array[:], g.x.array[:] = 2, 5
    for _ in range(2):
        for square, plain in (f, g), (g, f):
            a, b = square.x.array[0], plain.x.array[0]
            form, factor = (c * square**2 + plain) * ufl.dx, 7 * length
            assert fem.assemble_scalar(compiled(form)) == pytest.approx(
                (factor * a**2 + b) * length
            )
            sums = [np.sum(assemble_vector(compiled(form, by))) for by in (square, plain)]
            assert sums == pytest.approx([2 * factor * a * length, length])


def similar_forms():
    """Forms that all differ, each from some other in one detail."""
    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    P1, P2, vectors = (fem.functionspace(square, ("P", *e)) for e in ([1], [2], [1, (2,)]))
    f, g, h, u = map(fem.Function, (P1, P1, P2, vectors))
    a, b, pair = (fem.Constant(square, value) for value in (1.0, 1.0, [1.0, 1.0]))
    test, trial, x = ufl.TestFunction(P1), ufl.TrialFunction(P1), ufl.SpatialCoordinate(square)
    i, j, D, s, t = *ufl.indices(2), ufl.grad(u), ufl.variable(f), ufl.variable(f)
    integrands = [f, h, 2 * f, 2.0000001 * f, f / g, g / f, f / f, ufl.sin(f), ufl.cos(f), a / b]
    integrands += [b / a, a / a, u[0], u[1], x[0], pair[0], ufl.CellVolume(square), a]
    integrands += [ufl.Circumradius(square), D[i, j] * D[i, j], D[i, j] * D[j, i], test]
    integrands += [test.dx(0) * trial, trial.dx(0) * test, ufl.diff(s / t, s), ufl.diff(s / t, t)]
    measures = ufl.ds, ufl.ds(1), ufl.ds(2), ufl.dx(degree=1), ufl.dx(degree=2)
    forms = [each * ufl.dx(square) for each in integrands] + [f * each for each in measures]
    return [*forms, *(ufl.derivative(f / g * ufl.dx, by) for by in (f, g))]


def test_forms_share_a_kernel_only_if_they_are_alike():
    first, second = ([compiling._outline(form)[0] for form in similar_forms()] for _ in range(2))
    assert first == second and len(set(first)) == len(first)
    for form in similar_forms():
        assert compiling._outline(form)[1:] == ([*form.arguments()], [*form.coefficients()])


def test_a_compiled_form_lets_go_of_its_mesh():
    line = mesh.create_interval(MPI.COMM_SELF, 4, [0, 1])
    f, alive = fem.Function(fem.functionspace(line, ("Lagrange", 1))), weakref.ref(line)
    compiled(f * ufl.dx)
    gc.collect()
    gc.disable()
    try:
        compiled(f * ufl.dx)
        del f, line
        assert alive() is None
    finally:
        gc.enable()


# Prints 3, 9/2 and 9, which are integrals of three forms, and why it was asked to stop.
JOB = """
from graphene_pmf._mechanics.arrays import assemble_scalar
from graphene_pmf._mechanics.compiling import compiled
from graphene_pmf._stop import Stop
import dolfinx, mpi4py, ufl
line = dolfinx.mesh.create_interval(mpi4py.MPI.COMM_WORLD, 4, [0, 3])
x, dx = ufl.SpatialCoordinate(line)[0], ufl.dx(line)
with Stop() as stop:
    values = [round(assemble_scalar(compiled(x**n * dx)), 9) for n in range(3)]
    print(*values, stop.due(), flush=True)
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHENE_PMF_CACHE", str(tmp_path / "a $cache"))
    monkeypatch.setattr(compiling, "_LOADED", {})
    return tmp_path / "a $cache"


def length():
    """A form's value, which is 3, as a new process would get it."""
    compiling._LOADED.clear()
    line = mesh.create_interval(MPI.COMM_SELF, 2, [0, 3])
    return round(fem.assemble_scalar(compiled(1 * ufl.dx(line))), 9)


def start():
    command = python("-c", JOB)
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


def wait_for(cache, pattern, job):
    while True:
        with suppress(FileNotFoundError):
            if any(cache.glob(pattern)):
                return
        assert job.poll() is None
        time.sleep(0.002)


def test_jobs_share_a_cache_in_which_one_was_killed(cache):
    with start() as killed:
        wait_for(cache, "unfinished/*/entry", killed)
        os.killpg(killed.pid, signal.SIGKILL)
    for job in [start(), start()]:
        assert job.communicate(timeout=300)[0] == "3.0 4.5 9.0 None\n"
    assert len(list(cache.glob("*/form.so"))) == 3


@pytest.mark.parametrize("wrapped", [True, pytest.param(False, marks=pytest.mark.thorough)])
def test_a_signal_to_every_process_spares_the_compiler(cache, tmp_path, monkeypatch, wrapped):
    if wrapped:  # as the compilers of Cray and Spack are
        compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
        (tmp_path / "cc").write_text(f'sleep 0.1 && {compiler} "$@"')
        monkeypatch.setenv("CC", f"sh {tmp_path / 'cc'}")
    job = start()
    wait_for(cache, "unfinished/*/entry", job)
    os.killpg(job.pid, signal.SIGINT)  # once, since a second one interrupts
    while len(list(cache.glob("*/form.so"))) < 2 and job.poll() is None:
        for number in signal.SIGUSR1, signal.SIGTERM:
            os.killpg(job.pid, number)
        time.sleep(0.005)
    assert job.communicate(timeout=300)[0].startswith("3.0 4.5 9.0 SIG")


def test_the_slower_of_two_jobs_leaves_the_others_library_in_place(cache, monkeypatch):
    build, first = compiling._build, {}

    def overtaken(*arguments):
        monkeypatch.setattr(compiling, "_build", build)
        length()
        first.update({file: file.stat().st_ino for file in cache.glob("*/form.so")})
        return build(*arguments)

    monkeypatch.setattr(compiling, "_build", overtaken)
    assert length() == 3 and len(first) == 1
    assert {file: file.stat().st_ino for file in cache.rglob("*.*")} == first


def test_a_purged_or_damaged_form_is_compiled_again(cache, tmp_path, monkeypatch):
    length()
    (library,) = (path for path in cache.rglob("*") if path.is_file())
    library.unlink()
    assert length() == 3 and library.exists()

    (damaged := tmp_path / library.relative_to(cache)).parent.mkdir()
    damaged.touch()
    monkeypatch.setenv("GRAPHENE_PMF_CACHE", str(tmp_path))
    assert length() == 3 and damaged.stat().st_size


def test_other_flags_and_versions_have_entries_of_their_own(cache, monkeypatch):
    length()
    monkeypatch.setenv("CFLAGS", "-O0")
    length()
    monkeypatch.setattr("ffcx.__version__", "0.1")
    assert length() == 3 and len(list(cache.glob("*/form.so"))) == 3


def test_only_what_a_killed_job_left_long_ago_is_removed(cache):
    days = {"unfinished/killed": 2, "unfinished/running": 0, "0123456789abcdef": 2}
    for name, age in days.items():  # the last is as an earlier release leaves it
        (cache / name).mkdir(parents=True)
        (cache / name / "form.c").touch()
        os.utime(cache / name, (time.time() - age * 86400,) * 2)
    assert length() == 3
    assert [(cache / name).exists() for name in days] == [False, True, True]


def test_only_a_new_form_needs_a_compiler_and_a_writable_cache(cache, monkeypatch):
    length()
    monkeypatch.setenv("CC", "no-such-compiler")
    (cache / "unfinished").rmdir()
    assert length() == 3 and not (cache / "unfinished").exists()
    monkeypatch.setenv("GRAPHENE_PMF_CACHE", str(cache / "new"))
    with pytest.raises(InputError, match=r"no-such-compiler could not .* name one in CC"):
        length()
    assert not list((cache / "new").glob("*/*"))
    monkeypatch.setenv("GRAPHENE_PMF_CACHE", os.devnull)
    with pytest.raises(InputError, match="set GRAPHENE_PMF_CACHE"):
        length()

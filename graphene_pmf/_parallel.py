"""Working on several ranks so that an error on one of them ends all."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ._errors import InputError, SolveError

type Comm = Any

# How many processes a launcher says that it started: Open MPI, MPICH, and Slurm's srun. An mpiexec
# may itself run under srun, so the first that is set counts.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


_PARTS: dict[tuple[int, int], Comm] = {}  # kept, since meshes outlive the call that made them
_NARROWED: list[Comm] = []
_PATIENCE = 10.0  # seconds for which a rank that has failed waits for the others to fail too


def world() -> Comm:
    """The ranks that work on the present case: all of them, unless they are `narrowed`."""
    return _NARROWED[-1] if _NARROWED else _all_ranks()


@contextmanager
def narrowed(group: Comm) -> Iterator[None]:
    """Make `group` the `world`. PETSc starts on all ranks at once, so load it before this."""
    _NARROWED.append(group)
    try:
        yield
    finally:
        _NARROWED.pop()


@cache
def _all_ranks() -> Comm:
    """MPI.COMM_WORLD. From here on, an uncaught exception on one of several ranks aborts all."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return _Alone()  # reading, checking and exporting need no MPI
    comm = MPI.COMM_WORLD
    if comm.size > 1:
        report = sys.excepthook

        def abort(*failure: Any) -> None:
            report(*failure)
            sys.stderr.flush()
            time.sleep(0.5)  # or the launcher may be killed before it has passed the message on
            comm.Abort(1)

        sys.excepthook = abort
    return comm


@contextmanager
def together(comm: Comm, group: Comm = None) -> Iterator[None]:
    """Raise on every rank if the block raised on any.

    The block must not communicate, except within `group` if one is given.
    """
    if _all_ranks().size == 1:
        _refuse_unconnected()
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        if group is not None and not shared(error, group):
            raise  # the rest of the group is waiting elsewhere, so only an abort ends them
        failure = error
    reports = comm.allgather(None if failure is None else _portable(failure))
    if first := failure or next(filter(None, reports), None):
        first.on_all_ranks = True  # type: ignore[union-attr]
        raise first


def shared(error: Exception, comm: Comm) -> bool:
    """Whether every rank of `comm` is known to be raising this error too."""
    agreed = isinstance(error, InputError | SolveError) or hasattr(error, "on_all_ranks")
    return agreed or comm.size == 1


def all_arrive(comm: Comm) -> bool:
    """Whether every rank calls this soon. Nothing else may use `comm`."""
    request, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not (arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return arrived


def on_root[T](job: Callable[[], T]) -> T:
    """Run `job` on rank 0 alone; every rank gets its value or its error."""
    with together(comm := world()):
        value = job() if comm.rank == 0 else None
    return comm.bcast(value)


def split(comm: Comm, jobs: int) -> tuple[Comm, int, int]:
    """Divide the ranks among `jobs` jobs: this rank's communicator, its group, and how many."""
    groups = max(1, min(comm.size, jobs))
    group = comm.rank * groups // comm.size
    if groups > 1 and (comm.py2f(), groups) not in _PARTS:
        _PARTS[comm.py2f(), groups] = comm.Split(group, comm.rank)
    return _PARTS[comm.py2f(), groups] if groups > 1 else comm, group, groups


@cache
def _refuse_unconnected() -> None:
    """Stop a process that is alone in MPI, but one of several that a launcher started.

    Each of them would take itself for rank 0, do the whole job, and write the same files.
    """
    environ = os.environ
    # `srun --pty` opens one shell, whatever number of tasks it was given.
    if environ.get("GRAPHENE_PMF_INDEPENDENT") == "1" or "SLURM_PTY_PORT" in environ:
        return
    # A batch script has SLURM_NTASKS too, but it is always task 0.
    names = _LAUNCHED if environ.get("SLURM_PROCID", "0") == "0" else (*_LAUNCHED, "SLURM_NTASKS")
    name = next((name for name in names if environ.get(name, "").isdigit()), None)
    if name and int(environ[name]) > 1:
        raise InputError(
            f"{environ[name]} processes were started ({name}), but MPI has not connected them, so "
            "each would do the whole job. Use srun --mpi=pmi2 or --mpi=pmix (srun --mpi=list shows "
            "which PMI there is), or the mpiexec of this environment. If they are separate jobs, "
            "each with its own output, set GRAPHENE_PMF_INDEPENDENT=1"
        )


def _portable(error: Exception) -> Exception:
    for kind in (InputError, SolveError):
        if isinstance(error, kind):
            return kind(str(error))
    return RuntimeError(f"another rank failed with {type(error).__name__}: {error}")


class _Alone:
    """The communicator of a process that has no MPI."""

    rank, size = 0, 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def bcast(self, value: Any) -> Any:
        return value

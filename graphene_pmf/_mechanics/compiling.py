"""Compiling forms into a cache that several jobs can share."""

import fcntl
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem, jit

from .._errors import InputError
from .._parallel import Comm, together
from .._types import Array

_LOOKED: dict[Path, float] = {}  # when each cache had last changed, as it was last looked through
_SETTLED = 5.0  # seconds after which a further change is sure to get another time stamp


def compiled(form: ufl.Form) -> fem.Form:
    """The form, ready to assemble. Collective."""
    with _cache(form.ufl_domains()[0].ufl_cargo().comm) as options:
        return fem.form(form, jit_options=options)


def compiled_expression(expression: Any, points: Array, comm: Comm) -> fem.Expression:
    """The expression, ready to evaluate at these points of the reference cell. Collective."""
    with _cache(comm) as options:
        return fem.Expression(expression, points, comm=comm, jit_options=options)


@contextmanager
def _cache(comm: Comm) -> Iterator[dict[str, Any]]:
    """Hold the cache's lock, so that one job compiles a form and the others find it done."""
    default = jit.get_options()["cache_dir"] / "graphene-pmf"
    directory = Path(os.environ.get("GRAPHENE_PMF_CACHE") or default)
    with ExitStack() as held:
        with together(comm):
            if comm.rank == 0:
                try:
                    directory.mkdir(parents=True, exist_ok=True)
                    lock = held.enter_context(open(directory / "lock", "a"))
                except OSError as error:
                    raise InputError(
                        f"cannot write the form cache {directory}: {error.strerror}; "
                        "set GRAPHENE_PMF_CACHE to a writable directory"
                    ) from None
                locked = False
                with suppress(OSError):  # a file system without locks relies on FFCx's waiting
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    locked = True
                changed = directory.stat().st_mtime
                if _LOOKED.get(directory) != changed or time.time() - changed < _SETTLED:
                    _clear_incomplete(directory, locked)
                    _LOOKED[directory] = changed
        yield {"cache_dir": directory, "timeout": 600}


def _clear_incomplete(directory: Path, locked: bool) -> None:
    """Remove each form that lacks its source, its library or the mark that it is done.

    A killed job leaves a source with no mark, for which FFCx would wait in vain. A purge of scratch
    space may take any of the three, and FFCx then fails. Without the lock, a form that has no mark
    may be another job's work in progress, and is left.
    """
    endings = defaultdict(set)
    for name in os.listdir(directory):
        module, _, ending = name.partition(".")
        if module.startswith("libffcx_"):
            endings[module].add(ending)
    for module, present in endings.items():
        complete = {"c", "c.cached"} <= present and any(e.endswith("so") for e in present)
        if not complete and (locked or "c.cached" in present):
            for ending in present - {"c.failed"}:  # which shows why a compilation failed
                with suppress(OSError):
                    (directory / f"{module}.{ending}").unlink()

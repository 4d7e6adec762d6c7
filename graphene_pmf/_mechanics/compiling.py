"""Compiling forms into a cache that several jobs can share.

Each form has a folder of its own there. FFCx lists the folder whenever it loads a form, which is
slow if that holds thousands of files, and jobs that compile different forms need not take turns.
"""

import fcntl
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, jit

from .._errors import InputError
from .._parallel import Comm, together

# The kernels that this process has loaded, by their form's signature and the places of the
# functions by which it is differentiated. They hold no mesh.
_LOADED: dict[tuple[Any, ...], tuple[Any, Any]] = {}


def compiled(form: ufl.Form, *functions: fem.Function) -> fem.Form:
    """The form, or its derivative by each of its `functions` in turn, to assemble. Collective."""
    mesh, coefficients = form.ufl_domains()[0].ufl_cargo(), form.coefficients()
    key = form.signature(), *map(coefficients.index, functions)
    on_all_cells = all(
        (integral.integral_type(), integral.subdomain_id()) == ("cell", "everywhere")
        for integral in form.integrals()
    )
    if not all(mesh.comm.allgather(on_all_cells and key in _LOADED)):
        derivative = reduce(ufl.derivative, functions, form)
        with _cache(derivative.signature()[:16], mesh.comm) as options:
            ready = fem.form(derivative, jit_options=options)
        _LOADED[key] = ready.ufcx_form, ready.module
        return ready

    kernel, module = _LOADED[key]
    used = kernel.original_coefficient_positions
    bound = fem.form_cpp_class(np.float64)(
        [module.ffi.cast("uintptr_t", module.ffi.addressof(kernel))],
        [each.ufl_function_space()._cpp_object for each in (*form.arguments(), *functions)],
        [coefficients[used[i]]._cpp_object for i in range(kernel.num_coefficients)],
        [constant._cpp_object for constant in form.constants()],
        {},
        [],
        mesh,
    )
    return fem.Form(bound, kernel, module=module)


@contextmanager
def _cache(folder: str, comm: Comm) -> Iterator[dict[str, Any]]:
    """Hold the folder's lock, so that one job compiles a form and the others find it done."""
    cache = Path(
        os.environ.get("GRAPHENE_PMF_CACHE") or jit.get_options()["cache_dir"] / "graphene-pmf"
    )
    directory = cache / folder
    with ExitStack() as held:
        with together(comm):
            if comm.rank == 0:
                try:
                    directory.mkdir(parents=True, exist_ok=True)
                    lock = held.enter_context(open(directory / "lock", "ab", buffering=0))
                except OSError as error:
                    raise InputError(
                        f"cannot write the form cache {cache}: {error.strerror}; "
                        "set GRAPHENE_PMF_CACHE to a writable directory"
                    ) from None
                locked = False
                with suppress(OSError):  # a file system without locks relies on FFCx's waiting
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    locked = True
                _clear_incomplete(directory, locked)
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

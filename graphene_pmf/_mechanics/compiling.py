"""Compiling forms into a cache that any number of jobs can share, without locks.

FFCx writes a form's C code, and the C compiler makes a plain library of it. `fem.form` is
slower, since it builds a Python extension, and in its cache a killed job blocks all the others.
"""

import os
import platform
import shutil
import signal
import subprocess
import sysconfig
import time
from contextlib import suppress
from functools import cache, reduce
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import basix
import cffi
import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx.codegeneration import get_include_path, get_signature
from ufl.utils.sorting import sorted_by_count

from .._errors import InputError
from .._parallel import together
from . import versions

# With gcc these compile no slower than -O2, and give kernels that are a fifth quicker.
_FLAGS = "-std=c17 -fPIC -shared -O1 -ftree-vectorize -funroll-loops -fno-math-errno"
_NAMED = ufl.Argument, ufl.Coefficient, ufl.Constant, ufl.classes.Label
_ABANDONED = 24 * 3600  # seconds after which an unfinished entry must be a killed job's

_LOADED: dict[tuple[Any, ...], Any] = {}  # the libraries, by their form's outline


def compiled(form: ufl.Form, *functions: fem.Function) -> fem.Form:
    """The form, or its derivative by each of its `functions` in turn, to assemble. Collective."""
    outline, arguments, coefficients = _outline(form)
    key = outline, *map(coefficients.index, functions)
    mesh = versions.mesh_of(form.integrals()[0].ufl_domain())
    if not all(mesh.comm.allgather(key in _LOADED)):
        for turn in (mesh.comm.rank == 0, True):  # one rank compiles, and the others find it done
            with together(mesh.comm):
                if turn and key not in _LOADED:
                    _LOADED[key] = _library(reduce(ufl.derivative, functions, form))

    # DOLFINx searches the form for its coefficients and constants. A list of them is quicker.
    data, kernel = [*coefficients, *form.constants()], _LOADED[key].form_pmf_0[0]
    module = SimpleNamespace(ffi=_ffi())
    ready = fem.forms.CompiledForm(ufl.classes.ExprList(*data), kernel, module, "", np.float64)
    spaces = [each.ufl_function_space() for each in (*arguments, *functions)]
    parts = (part for part in form.integrals() if part.subdomain_data())
    domains = {fem.IntegralType[part.integral_type()]: part.subdomain_data() for part in parts}
    themselves = {each: each for each in data}
    return fem.create_form(ready, spaces, mesh, domains, themselves, themselves)


def _outline(form: ufl.Form) -> tuple[Any, list[Any], list[Any]]:
    """All that the kernels depend on; and the form's arguments and coefficients, in UFL's order.

    UFL's signature says the same, but would take a tenth of the time of a small solve.
    """
    nodes: dict[Any, int] = {}  # each distinct expression, which names its operands by number
    seen: dict[int, int] = {}
    named: dict[Any, int] = {}  # functions, indices and so on, numbered as they first appear

    def number(e: Any) -> int:
        if id(e) not in seen:
            parts: list[Any] = [*map(number, e.ufl_operands)]
            if isinstance(e, ufl.classes.MultiIndex):
                parts = [~place(i) if isinstance(i, ufl.Index) else int(i) for i in e]
            elif isinstance(e, _NAMED):
                parts = [place(e)]
            elif isinstance(e, ufl.classes.ConstantValue):
                parts = [repr(e)]
            seen[id(e)] = nodes.setdefault((type(e), *parts), len(nodes))
        return seen[id(e)]

    def place(e: Any) -> int:
        return named.setdefault(e, len(named))

    integrals = [
        (number(i.integrand()), i.integral_type(), i.subdomain_id(), repr(i.metadata()))
        for i in form.integrals()
    ]
    arguments = sorted((e for e in named if isinstance(e, ufl.Argument)), key=ufl.Argument.number)
    coefficients = sorted_by_count(e for e in named if isinstance(e, ufl.Coefficient))
    functions = [(named[e], e.ufl_element()) for e in (*arguments, *coefficients)]
    shapes = [(named[e], e.ufl_shape) for e in form.constants()]
    cell = form.integrals()[0].ufl_domain().ufl_coordinate_element()
    named.clear()  # `number` refers to itself, so it would keep the mesh alive
    return (cell, *nodes, *integrals, *functions, *shapes), arguments, coefficients


def _library(form: ufl.Form) -> Any:
    """The form's kernels, which are compiled first if the cache lacks them or they will not load.

    An entry is a folder with one file, made in private and then renamed, so it is whole or absent.
    A rename never replaces a folder that has a file, which a job on another node may be using.
    """
    options = ffcx.get_options({"scalar_type": "float64"})
    flags = f"{_FLAGS} {os.environ.get('CFLAGS', '')}".strip()
    makers = ffcx.__version__, get_signature(), ufl.__version__, basix.__version__
    identity = form.signature(), makers, options, flags, platform.system(), platform.machine()
    home = os.environ.get("GRAPHENE_PMF_CACHE") or jit.get_options()["cache_dir"] / "graphene-pmf"
    library = Path(home, sha256(repr(identity).encode()).hexdigest()[:32], "form.so").absolute()
    try:
        if library.exists():
            with suppress(OSError):
                return _ffi().dlopen(str(library))
            library.unlink(missing_ok=True)
        (unfinished := Path(home, "unfinished").absolute()).mkdir(parents=True, exist_ok=True)
        for folder in unfinished.iterdir():
            with suppress(OSError):  # another job may have just removed it
                if time.time() - folder.stat().st_mtime > _ABANDONED:
                    shutil.rmtree(folder)
        with TemporaryDirectory(dir=unfinished, ignore_cleanup_errors=True) as private:
            made = _build(versions.c_code(form, options), flags, Path(private))
            with suppress(OSError):  # another job was quicker
                made.parent.rename(library.parent)
            return _ffi().dlopen(str(library if library.exists() else made))
    except OSError as error:
        raise InputError(
            f"cannot use the form cache {home}: {error.strerror or error}; set GRAPHENE_PMF_CACHE "
            "to a writable directory from which programs may run"
        ) from None


def _build(code: str, flags: str, folder: Path) -> Path:
    """Make a library of the code, alone in a new folder within this one.

    Slurm and Ctrl-C signal the compiler too, and a design must go on to its next checkpoint. The
    signals are both ignored and blocked, since a shell script unblocks them and clang heeds them.
    """
    source, library = folder / "form.c", folder / "entry" / "form.so"
    source.write_text(code)
    library.parent.mkdir()
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    script = f'trap "" INT TERM USR1; exec {compiler} {flags} -I"$1" "$2" -o "$3" -lm'
    command = ["sh", "-c", script, "sh", get_include_path(), source, library]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1})
    try:
        job = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace")
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    complaint = job.communicate()[1]
    if job.returncode:
        raise InputError(
            f"{compiler} could not compile a form; install a C compiler, or name one in CC. "
            f"It ended with status {job.returncode}: {complaint[-500:].strip()}"
        )
    with open(library, "ab") as file:
        os.fsync(file.fileno())  # or a node that crashes could publish half a file
    return library


@cache
def _ffi() -> Any:
    """What opens a library, and reads the description of its form."""
    ffi, header = cffi.FFI(), Path(get_include_path(), "ufcx.h").read_text()
    struct = header[header.index("typedef struct ufcx_form") : header.index("} ufcx_form;")]
    ffi.cdef(f"typedef ... ufcx_integral; {struct}}} ufcx_form; extern ufcx_form *form_pmf_0;")
    return ffi

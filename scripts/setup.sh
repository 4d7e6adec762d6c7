#!/usr/bin/env bash
# Make .venv, with the package (editable) and all its extras. `make install` runs this.
#
# DOLFINx comes from the active environment if that has it, and otherwise from a wheel. One that is
# there but will not do is an error, unless DOLFINX=wheel asks for the wheel. Nothing is installed
# into the active environment. PYTHON=/path/to/python names the interpreter of a new .venv.
set -euo pipefail
cd -P "$(dirname "$0")/.."

VENV=$PWD/.venv
STAMP=$VENV/.installed # written last, so an interrupted run is taken up again
BORROWED=$VENV/.borrowed # present if DOLFINx is another environment's

say() { printf '%s\n' "$@" >&2; }
fail() { say "$@" && exit 1; }
pip() { "$VENV/bin/python" -m pip --disable-pip-version-check "$@"; }

# A pyenv shim is on the PATH even when it cannot run, so each candidate is tried.
usable() {
    "$1" - <<'END' &>/dev/null
import ensurepip, sys, sysconfig, venv
assert sys.version_info >= (3, 12) and not sysconfig.get_config_var("Py_GIL_DISABLED")
END
}

# This needs nothing but DOLFINx, and refuses one that will not do.
IMPORT_DOLFINX='import graphene_pmf._mechanics'

# The active Python that has a DOLFINx, whether or not that works.
active_with_dolfinx() {
    local python
    [[ ${DOLFINX:-} != wheel ]] || return 1
    for python in ${PYTHON:+"$PYTHON"} python3 python; do
        python=$(command -v "$python") || continue
        if [[ $python != "$VENV"/* ]] &&
            "$python" -c 'import importlib.util as u; assert u.find_spec("dolfinx")' &>/dev/null; then
            echo "$python" && return
        fi
        [[ -z ${PYTHON:-} ]] || break
    done
    return 1
}

require_borrowable() {
    local reason="it needs Python 3.12 or newer, with venv"
    usable "$1" && reason=$("$1" -c "$IMPORT_DOLFINX" 2>&1) && return
    fail "$1 has DOLFINx, but that cannot be used:" "$(tail -n 3 <<<"$reason")" \
        "Load a DOLFINx that will do. Or, to use the wheel, which has an MPI of its own and" \
        "is for one machine only: make install DOLFINX=wheel"
}

find_python() {
    local python pyenv
    pyenv=$(pyenv root 2>/dev/null) || pyenv=${PYENV_ROOT:-${HOME:-}/.pyenv}
    for python in ${PYTHON:+"$PYTHON"} python3.12 python3 python3.1{3,4} python \
        "$pyenv"/versions/3.1[2-9]*/bin/python /usr/{local/,}bin/python3.1[2-9] \
        "$(uv python find --system '>=3.12' 2>/dev/null)"; do
        usable "$python" && echo "$python" && return
        [[ -z ${PYTHON:-} ]] || break
    done
    fail "${PYTHON:+PYTHON=$PYTHON will not do. }Python 3.12 or newer is needed, with venv." \
        "Get it with 'apt-get install python3.12-venv' or 'pyenv install 3.12'," \
        "or use conda: see docs/install.md. To name one: make install PYTHON=/path/to/python"
}

# A .venv that was moved or copied still runs the scripts of its old place.
venv_works() {
    usable "$VENV/bin/python" && grep -qsF "$VENV" "$VENV/bin/activate" &&
        { pip --version || { "$VENV/bin/python" -m ensurepip && pip --version; }; } &>/dev/null
}

new_venv() {
    say "Making .venv with $1"
    rm -rf "$VENV"
    "$1" -m venv "$VENV"
}

# --system-site-packages would miss an active environment that is itself a venv.
borrow_from() {
    local site mpiexec
    site=$("$VENV/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$1" -P - >"$site/borrowed.pth" <<'END'
import glob, os, sys, sysconfig
for path in sys.path:
    if os.path.isdir(path) and path not in (sysconfig.get_path("stdlib"), os.getcwd()):
        print(f"import site; site.addsitedir({path!r})")
# The mpi4py wheel would look for MPI in .venv/lib.
for path in sorted(glob.glob(os.path.join(glob.escape(sys.prefix), "lib", "libmpi.so.*")))[:1]:
    print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {path!r})")
END
    if mpiexec=$(PATH=$(dirname "$1"):$PATH command -v mpiexec); then
        printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$mpiexec" >"$VENV/bin/mpiexec"
        chmod +x "$VENV/bin/mpiexec"
    fi
    touch "$BORROWED"
}

# The wheel has an MPI of its own, which knows nothing of a cluster's network.
if [[ -x $VENV/bin/graphene-pmf && ! -e $BORROWED ]] && python=$(active_with_dolfinx); then
    say "Note: .venv uses the DOLFINx wheel, not the DOLFINx of $python. To change that, remove .venv."
fi

wanted="$PWD $(cat pyproject.toml scripts/setup.sh | cksum)"
if [[ $(cat "$STAMP" 2>/dev/null) == "$wanted" && -x $VENV/bin/graphene-pmf ]] &&
    "$VENV/bin/python" -c '' 2>/dev/null; then
    exit 0
fi

if venv_works && { [[ -e $BORROWED ]] || pip show -q dolfinx-solver-real &>/dev/null; }; then
    rm -f "$STAMP"
elif python=$(active_with_dolfinx); then
    require_borrowable "$python"
    new_venv "$python"
    say "Using the DOLFINx of that environment"
    borrow_from "$python"
elif [[ $(uname -sm) != "Linux x86_64" ]]; then
    fail "The DOLFINx wheel is for Linux x86-64 only. Activate an environment with DOLFINx:" \
        "    conda env create -f environment.yml && conda activate graphene-pmf"
elif ! venv_works; then
    python=$(find_python)
    new_venv "$python"
fi

say "Installing graphene-pmf and its dependencies into .venv (a few minutes the first time)"
if [[ -e $BORROWED ]]; then
    pip install -q -e '.[scans,dev]'
    if ! "$VENV/bin/python" -c 'import gmsh' &>/dev/null; then
        pip install -q gmsh && bash scripts/system-packages.sh || say "Going on without gmsh."
    fi
    "$VENV/bin/python" -c "$IMPORT_DOLFINX" ||
        fail "Activate the environment that .venv was made from, or remove .venv and start again."
else
    bash scripts/system-packages.sh || say "Going on without them."
    pip install -q -e '.[fenics,scans,dev]' ||
        fail "pip failed. The DOLFINx wheel needs glibc 2.34 or newer; see docs/install.md."
    if ! { [[ -x $VENV/bin/mpiexec ]] && "$VENV/bin/python" -c "$IMPORT_DOLFINX" &>/dev/null; }; then
        say "An earlier installation is incomplete; installing again"
        pip install -q --force-reinstall -e '.[fenics,scans,dev]'
        "$VENV/bin/python" -c "$IMPORT_DOLFINX" ||
            fail "DOLFINx is installed but does not start; see Troubleshooting in docs/install.md."
    fi
fi
echo "$wanted" >"$STAMP"
say "Ready: .venv/bin/graphene-pmf"

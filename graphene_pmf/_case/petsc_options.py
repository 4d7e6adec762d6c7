"""The PETSc options that a case may set. A case is passed around, so none may name a file."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, StrictInt, ValidationInfo

from .values import Flag, Number

_SOLVER_KEY = re.compile(r"(snes|ksp|pc|mat|sub|mg|fieldsplit)_\w{1,100}", re.ASCII)
# PETSc takes any value of these for a destination, even a number or "False".
_PRINTS = re.compile(r"view|monitor|converged_r|final_residual|plot|draw|compare_|_log")
_TO_TERMINAL = re.compile(r"(ascii)?(:(stdout|stderr)?(:ascii_\w+)?)?")
_USES_FILES = re.compile(
    r"file|_dir(ectory)?$|tmpdir|path|save|dump|load|ooc|icntl_22|hypre_.*print"
)
_WORD_OR_NUMBER = re.compile(r"[\w,-]*|[-+.,\deE]+", re.ASCII)


def _safe(options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """The options under their plain names, or ValueError. A stored case loses unsafe ones."""
    kept = {}
    for written, value in options.items():
        key = written.strip().lstrip("-").lower()
        value = {"true": True, "false": False}.get(str(value).lower(), value)
        if not _SOLVER_KEY.fullmatch(key):
            raise ValueError(f"{key[:60]!r} is not a solver option, such as snes_monitor")
        if "python" in f"{key}{value}".lower():
            raise ValueError(f"{key!r} would make PETSc load Python code, which a case may not")
        allowed = _TO_TERMINAL if _PRINTS.search(key) else _WORD_OR_NUMBER
        if _USES_FILES.search(key) or not (
            isinstance(value, bool) or allowed.fullmatch(str(value))
        ):
            if (info.context or {}).get("stored"):
                continue
            raise ValueError(
                f"{key} = {str(value)[:60]!r} could name a file, which a case may not; write "
                "true to print to the terminal, or use PETSC_OPTIONS in the environment"
            )
        if value is not False or allowed is _WORD_OR_NUMBER:
            kept[key] = value
    if kept.get("snes_type", "newtonls") != "newtonls":
        raise ValueError('snes_type must stay "newtonls", whose steps keep the gap open')
    return kept


PetscOptions = Annotated[dict[str, Flag | StrictInt | Number | str], AfterValidator(_safe)]

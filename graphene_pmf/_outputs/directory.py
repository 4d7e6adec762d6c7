"""The output directory: writing it whole or not at all, and reading it back."""

import json
import re
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import require_writable, staged
from .._case.loading import read_case
from .._case.schema import FORMAT_VERSION
from .._errors import InputError
from .._parallel import on_root
from .._readers.coefficients import read_coefficients
from .._surfaces.fourier import as_rows
from .case_file import SUBSTRATE_FILE, write_case
from .main_field import MAIN_FIELDS
from .result import Result

_ALWAYS = ("summary.json", "case.toml", "fields.npz", "fields.vtu")
_FIGURES = ("overview.png", "sheet.png")
_OUR_NAMES = re.compile(r"(?!input-).*|input-(mesh|scan|(target|weight)-\d+)(\..*)?")
MAX_FIELD_BYTES = 8 << 30  # unpacked; the largest mesh writes under 2 GB


def require_output(directory: Path) -> None:
    """Refuse a directory that cannot be written, or where a result would replace a user's file."""
    require_writable(directory)
    ours = _holds_result(directory)
    for name in (*_ALWAYS, *_FIGURES, SUBSTRATE_FILE, *(f.name for f in directory.glob("input-*"))):
        if (directory / name).is_dir() and not name.startswith("input-"):
            raise InputError(f"cannot write {directory / name}: it is a directory")
        if (directory / name).exists() and not ours and _OUR_NAMES.fullmatch(name):
            raise InputError(f"the result would replace {directory / name}; choose another --out")


def _holds_result(directory: Path) -> bool:
    try:
        summary = json.loads((directory / "summary.json").read_text(encoding="utf-8-sig"))
        return {"format_version", "verified_misfit", "warnings"} <= summary.keys()
    except (OSError, ValueError, AttributeError, RecursionError):
        return False


def save_result(result: Result, directory: str | PathLike[str], plots: bool = True) -> None:
    """Collective; rank 0 writes."""
    on_root(lambda: _write(result, Path(directory), plots))


def load_result(directory: str | PathLike[str]) -> Result:
    """Read back what `Result.save`, `solve` or `design` wrote. It needs neither DOLFINx nor MPI."""
    directory = Path(directory)
    file = directory / "summary.json"
    if not file.is_file():
        raise InputError(f"{directory} holds no result: there is no summary.json in it")
    try:
        summary = json.loads(file.read_text(encoding="utf-8-sig"))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{file} was written by a newer graphene-pmf; upgrade to read it")
        if missing := {"misfit", "verified_misfit", "warnings"} - set(summary):
            raise KeyError(min(missing))
        file = directory / "fields.npz"
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FIELD_BYTES:
                raise InputError(f"{file} unpacks to more than {MAX_FIELD_BYTES >> 30} GB")
        with np.load(file, allow_pickle=False) as arrays:
            fields = dict(arrays)
        if missing := {"xy_nm", "triangles", "displacement_nm"} - set(fields):
            raise KeyError(min(missing))
        if not fields.keys() & {field.name for field in MAIN_FIELDS}:
            raise KeyError("B_T")
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{file} is damaged: it lacks {error}") from None
    except (OSError, ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} cannot be read: {error}") from None
    case = read_case(directory / "case.toml", stored=True)
    if case.substrate and case.substrate.file and case.substrate.file.name == SUBSTRATE_FILE:
        rows = as_rows(*read_coefficients(case.substrate.file))
        case = case.replace(substrate={"file": None, "coefficients": rows})
    return Result(case, summary, fields)


def _write(result: Result, directory: Path, plots: bool) -> None:
    require_output(directory)
    earlier = _parts(directory)
    with staged(directory) as scratch:
        write_case(result.case, scratch)
        arrays: dict[str, Any] = result.fields
        np.savez(scratch / "fields.npz", **arrays)
        _write_vtu(result, scratch / "fields.vtu")
        if plots:
            from .figures import write_figures

            write_figures(result, scratch)
        text = json.dumps(result.summary, indent=2, ensure_ascii=False, default=lambda v: v.item())
        (scratch / "summary.json").write_text(text + "\n", encoding="utf-8")
        written = {file.name for file in scratch.iterdir()}
    # What an earlier result had and this one lacks would be taken for a part of this one.
    for name in earlier - written:
        (directory / name).unlink(missing_ok=True)


def _parts(directory: Path) -> set[str]:
    """The files of the result in this directory, other than those that every result has."""
    if not ((directory / "summary.json").is_file() and (directory / "case.toml").is_file()):
        return set()
    case = (directory / "case.toml").read_text(encoding="utf-8", errors="replace")
    copies = [SUBSTRATE_FILE, *(file.name for file in directory.glob("input-*"))]
    heavy = (file.name for file in directory.glob("input-mesh*.h5"))
    return {*_FIGURES, *heavy, *(name for name in copies if f'file = "{name}"' in case)}


def _write_vtu(result: Result, path: Path) -> None:
    import meshio

    fields = dict(result.fields)
    xy, triangles = fields.pop("xy_nm"), fields.pop("triangles")
    data: dict[str, Any] = {name: values.astype(float) for name, values in fields.items()}
    points = np.column_stack([xy, np.zeros(len(xy))])
    meshio.Mesh(points, [("triangle", triangles)], point_data=data).write(path, compression=None)

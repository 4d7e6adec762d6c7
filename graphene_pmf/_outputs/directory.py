"""The output directory: writing it whole or not at all, and reading it back."""

import json
import re
import zipfile
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import read_record, require_free, staged
from .._case.loading import read_case
from .._case.schema import FORMAT_VERSION
from .._errors import InputError
from .._parallel import on_root, together, world
from .._readers.coefficients import read_coefficients
from .._readers.meshes import included_files
from .._surfaces.fourier import as_rows
from .case_file import SUBSTRATE_FILE, write_case
from .main_field import MAIN_FIELDS
from .result import Result

_ALWAYS = ("summary.json", "case.toml", "fields.npz", "fields.vtu")
_FIGURES = ("overview.png", "sheet.png")
_OWN_LOADS = "own-loads.npz"
_COPIES = re.compile(r"substrate\.csv|input-(mesh|scan|(target|weight)-\d+)(\..*)?")
MAX_FIELD_BYTES = 8 << 30  # unpacked; the largest mesh writes under 2 GB


def require_output(directory: Path, plots: bool) -> None:
    """Refuse a directory that cannot be written, or where a result would replace a user's file."""
    copies = filter(_COPIES.fullmatch, (file.name for file in directory.glob("*")))
    ours = _files_of_result(directory)
    # Which copies a result makes is known only when it is written, and checked again then.
    require_free(directory, (*_ALWAYS, *_FIGURES * plots, *(() if ours else copies)), ours)


def _files_of_result(directory: Path) -> set[str]:
    """The files that the result in this directory was written with."""
    summary = read_record(directory / "summary.json")
    if not {"format_version", "verified_misfit", "warnings"} <= summary.keys():
        return set()
    if isinstance(listed := summary.get("files"), list):
        return {file.name for file in directory.iterdir() if file.name in listed}
    copies = []
    with suppress(OSError, InputError):  # an older summary has no list, but its case names them
        case = (directory / "case.toml").read_text(encoding="utf-8", errors="replace")
        named = (file for file in directory.iterdir() if f'file = "{file.name}"' in case)
        copies = [file for file in named if _COPIES.fullmatch(file.name)]
        copies += [part for file in copies for part in included_files(file)]
    return {*_ALWAYS, *_FIGURES, *(file.name for file in copies)}


def save_result(result: Result, directory: str | PathLike[str], plots: bool = True) -> None:
    """Collective. Drawing takes the longest, so two ranks share the figures; rank 0 writes."""
    on_root(lambda: require_output(Path(directory), plots))
    with together(comm := world()):
        drawn = {name: _png(result, name) for name in (_FIGURES * plots)[comm.rank :: comm.size]}
    figures = {name: png for part in comm.allgather(drawn) for name, png in part.items()}
    result.summary["files"] = on_root(lambda: _write(result, Path(directory), figures))


def _png(result: Result, name: str) -> bytes:
    from .figure_overview import overview_figure
    from .figure_sheet import sheet_figure

    return (sheet_figure if name == "sheet.png" else overview_figure)(result).png()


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
        file, own = directory / _OWN_LOADS, {}
        if _OWN_LOADS in summary.get("files", ()) and "waves" not in (own := _read_arrays(file)):
            raise KeyError("waves")
        fields = _read_arrays(file := directory / "fields.npz")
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
    return Result(case, summary, fields, own)


def _read_arrays(file: Path) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FIELD_BYTES:
            raise InputError(f"{file} unpacks to more than {MAX_FIELD_BYTES >> 30} GB")
    with np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def _write(result: Result, directory: Path, figures: dict[str, bytes]) -> list[str]:
    earlier = _files_of_result(directory)
    with staged(directory, "summary.json", earlier) as scratch:
        write_case(result.case, scratch)
        np.savez(scratch / "fields.npz", **result.fields)  # type: ignore[arg-type]
        if result._own_loads:
            np.savez(scratch / _OWN_LOADS, **result._own_loads)  # type: ignore[arg-type]
        _write_vtu(result, scratch / "fields.vtu")
        for name, png in figures.items():
            (scratch / name).write_bytes(png)
        written = sorted(["summary.json", *(file.name for file in scratch.iterdir())])
        summary = result.summary | {"files": written}
        text = json.dumps(summary, indent=2, ensure_ascii=False, default=lambda v: v.item())
        (scratch / "summary.json").write_text(text + "\n", encoding="utf-8")
    # What an earlier result had and this one lacks would be taken for a part of this one.
    for name in earlier.difference(written):
        (directory / name).unlink(missing_ok=True)
    return written


def _write_vtu(result: Result, path: Path) -> None:
    import meshio

    fields = dict(result.fields)
    xy, triangles = fields.pop("xy_nm"), fields.pop("triangles")
    data: dict[str, Any] = {name: values.astype(float) for name, values in fields.items()}
    points = np.column_stack([xy, np.zeros(len(xy))])
    meshio.Mesh(points, [("triangle", triangles)], point_data=data).write(path, compression=None)

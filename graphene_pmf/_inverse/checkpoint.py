"""A design's journal on disk: one JSON file for each group of ranks, replaced atomically."""

import hashlib
import json
import os
import re
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import read_record, require_writable
from .._case import schema
from .._case.needs import MASKS
from .._controls.registry import ControlSet
from .._errors import InputError
from .._parallel import on_root, world
from .._quantities.further import signature
from .._readers.meshes import included_files
from .iterate import CARRIED, Entries, Iterate, Journal, merged
from .plan import is_screened

FORMAT_VERSION = 3
# How a checkpoint begins, even a damaged one. Any other file of that name is the user's.
_OPENING = re.compile(rb'\{\s*("format_version": \d+,\s*"case": \{|$)')


def open_journal(directory: Path | None, controls: ControlSet, resume: bool) -> Journal:
    """The journal to carry on, or a new one. Collective."""
    if directory is None:
        return Journal({}, lambda entries: None)
    rank = world().rank
    path = directory / (f"checkpoint-{rank}.json" if rank else "checkpoint.json")
    identity = on_root(
        lambda: {"case": _identity(controls, FORMAT_VERSION), "included": _included(controls)}
    )
    begun = on_root(lambda: case_format(directory)) if resume else schema.FORMAT_VERSION

    def write(entries: Entries) -> None:
        record = {"format_version": FORMAT_VERSION} | identity
        record |= {"case_format": begun, "entries": entries}
        scratch = path.with_name(f".{path.name}.new")
        try:
            directory.mkdir(parents=True, exist_ok=True)
            with open(scratch, "w") as stream:
                stream.write(json.dumps(record))
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    return Journal(on_root(lambda: _earlier(directory, controls, resume)), write)


def case_format(directory: Path) -> int:
    """The format of cases when the search here began. It carries on with that one's meaning."""
    files = _files(directory)
    return read_record(files[0]).get("case_format", 2) if files else schema.FORMAT_VERSION


def remove_checkpoints(directory: Path) -> None:
    for file in _files(directory, r"\.?", r"(\.new)?"):
        file.unlink()


def _files(directory: Path, prefix: str = "", suffix: str = "") -> list[Path]:
    pattern = rf"{prefix}checkpoint(-\d+)?\.json{suffix}"
    return sorted(
        file for file in directory.glob("*checkpoint*") if re.fullmatch(pattern, file.name)
    )


def _earlier(directory: Path, controls: ControlSet, resume: bool) -> Entries:
    require_writable(directory)
    files, previous = _files(directory), _files(directory, "previous-")
    for file in files + previous * bool(files and not resume):
        with suppress(OSError), open(file, "rb") as stream:
            if _OPENING.match(stream.read(64)):
                continue
        raise InputError(f"a checkpoint would replace {file}; choose another --out")
    if resume:
        parts = [_read(file, controls) for file in files]
        return _migrated(parts, is_screened(controls) and not MASKS.holds(controls.setup))
    if files:  # forgetting --resume should not cost the hours that are in them
        for stale in previous:
            stale.unlink()
        for file in files:
            file.replace(file.with_name(f"previous-{file.name}"))
    return {}


def _migrated(parts: list[tuple[int, Entries]], screened: bool) -> Entries:
    """The entries of these files, each with its format, as today's search can use them.

    Format 1 had other rounds, and so had format 2 after a screen. The search then goes on from the
    best design of the latest round, or from format 2's starts if none reached the full amplitude.
    """
    version = max((version for version, _ in parts), default=FORMAT_VERSION)
    latest = [entries for own, entries in parts if own == version]
    if version > 1 + screened:
        return merged(latest)
    items = [item for entries in latest for item in entries.items()]
    steps = [
        (-int(found[1]), entry["step"]["value"], entry["step"]["x"])
        for key, entry in items
        if (found := re.match(r"round (\d+),", key)) and (version == 1 or "%" not in key)
    ]
    kept = {key: entry for key, entry in items if version > 1 and not key.startswith("round")}
    if steps:
        step = {"x": min(steps)[2], "value": 0.0, "iteration": 0, "ended_by": ""}
        kept[CARRIED] = {"step": step, "misfits": []}
    return kept


def _read(file: Path, controls: ControlSet) -> tuple[int, Entries]:
    remedy = "run without --resume to start again"
    try:
        record = json.loads(file.read_text())
        version, case, entries = record["format_version"], dict(record["case"]), record["entries"]
        for key, entry in entries.items() if version <= FORMAT_VERSION else ():
            if "rows" in entry:
                np.array([number for row in entry["rows"] for number in row], dtype=float)
                continue
            step = entry["step"]
            if version > 1:
                Iterate(**step)
            if not np.isfinite([*step["x"], step["value"], *entry["misfits"]]).all():
                raise ValueError(key)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"the checkpoint {file} is damaged; {remedy}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"the checkpoint {file} is from a newer graphene-pmf; upgrade, or {remedy}"
        )
    identity = _identity(controls, version)
    if "included" in record and record["included"] != _included(controls):  # older ones lack it
        identity["domain"] = ""
    if changed := sorted(
        k for k in identity.keys() | case.keys() if identity.get(k) != case.get(k)
    ):
        raise InputError(
            f"the checkpoint {file} is from another case: {', '.join(changed)} differs; "
            f"choose another --out, or {remedy}"
        )
    return version, entries


def _identity(controls: ControlSet, version: int) -> dict[str, str]:
    """A digest of each table. Defaults are left out, so that a later version's new keys are too."""

    def plain(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: plain(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if key.endswith("file"):
            return _digest(value)
        return getattr(value, "__qualname__", "function") if callable(value) else value

    setup = controls.setup
    tables = setup.case.model_dump(exclude_defaults=True, exclude={"solver"})
    tables.get("design", {}).pop("max_iterations", None)  # raising it is a reason to resume
    tables.get("substrate", {}).pop("average", None)  # the domain tells whether it was done
    if tables.get("process", {}).get("rounding") == "masks-only":  # as format 2 is read
        del tables["process"]["rounding"]
    if version == 1:
        tables.get("substrate", {}).pop("placement", None)
        tables.get("domain", {}).pop("extrapolate", None)
    points = setup.samples(8)
    for table, target in zip(tables["target"], setup.targets, strict=False):
        if "function" in table or callable(table.get("weight")):
            own = target.weight if target.spec.weight or target.spec.weight_file else None
            fields = (target.values, own or target.values)
            table["samples"] = [f"{v:.6g}" for field in fields for v in field(points)]
        if version > 1 and callable(target.spec.observable):
            table["observable"] = signature(target.spec.observable, of_strain=True)
    tables["controls"] = [[c.name, c.values.tolist()] for c in setup.own_controls]
    if version > 1 and setup.own_controls:
        tables["controls"] += _behaviour(controls)
    tables["terms"] = [signature(term, of_strain=False) for term in setup.own_terms]
    return {
        name: hashlib.sha256(json.dumps(plain(table), sort_keys=True).encode()).hexdigest()[:16]
        for name, table in tables.items()
        if table or name == "substrate"
    }


def _included(controls: ControlSet) -> list[str]:
    """A digest of each further file that the mesh is read from. No other input has any."""
    mesh = controls.setup.case.domain.file
    return [_digest(file) for file in included_files(mesh)] if mesh else []


def _digest(file: Path) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _behaviour(controls: ControlSet) -> list[Any]:
    """What x means for a user's controls: their scales and bounds, and the loads at one x."""
    own, points = controls.setup.own_controls, controls.setup.samples(24)
    x = controls.pack(lambda c: c.values + 0.3 * c.scale * np.cos(np.arange(len(c.values))))
    loads = [load(points) if callable(load) else load for load in vars(controls.loads(x)).values()]
    numbers = [a for c in own for a in (c.scale, c.lower, c.upper, c.starts)]
    numbers += [controls.roughness(x), *(a for a in loads if isinstance(a, Real | np.ndarray))]
    return [f"{value:.6g}" for part in numbers for value in np.ravel(part)]

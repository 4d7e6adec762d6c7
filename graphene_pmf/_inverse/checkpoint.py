"""A design's journal on disk: one JSON file for each group of ranks, replaced atomically."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import require_writable
from .._controls.base import Control
from .._errors import InputError
from .._parallel import on_root, world
from .._setup.prepared import PreparedCase
from .journal import Entries, Journal, merged

FORMAT_VERSION = 1
_PATTERN = "checkpoint*.json"


def open_journal(
    directory: Path | None, setup: PreparedCase, extra: Sequence[Control], resume: bool
) -> Journal:
    """The journal to carry on, or a new one. Collective."""
    if directory is None:
        return Journal({}, lambda entries: None)
    rank = world().rank
    path = directory / (f"checkpoint-{rank}.json" if rank else "checkpoint.json")
    identity = on_root(lambda: _identity(setup, extra))

    def write(entries: Entries) -> None:
        record = {"format_version": FORMAT_VERSION, "case": identity, "entries": entries}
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

    return Journal(on_root(lambda: _earlier(directory, identity, resume)), write)


def remove_checkpoints(directory: Path) -> None:
    for file in [*directory.glob(_PATTERN), *directory.glob(f".{_PATTERN}.new")]:
        file.unlink()


def _earlier(directory: Path, identity: dict[str, str], resume: bool) -> Entries:
    require_writable(directory)
    files = sorted(directory.glob(_PATTERN))
    if resume:
        return merged([_read(file, identity) for file in files])
    if files:  # forgetting --resume should not cost the hours that are in them
        for stale in directory.glob(f"previous-{_PATTERN}"):
            stale.unlink()
        for file in files:
            file.replace(file.with_name(f"previous-{file.name}"))
    return {}


def _read(file: Path, identity: dict[str, str]) -> Entries:
    remedy = "run without --resume to start again"
    try:
        record = json.loads(file.read_text())
        version, case, entries = record["format_version"], dict(record["case"]), record["entries"]
        if version <= FORMAT_VERSION:
            journal = Journal(merged([entries]), lambda entries: None)
            for key, entry in entries.items():
                step = journal.last(key)
                if step is None or not np.isfinite([*step.x, step.value, *entry["misfits"]]).all():
                    raise ValueError(key)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"the checkpoint {file} is damaged; {remedy}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"the checkpoint {file} is from a newer graphene-pmf; upgrade, or {remedy}"
        )
    if changed := sorted(
        k for k in identity.keys() | case.keys() if identity.get(k) != case.get(k)
    ):
        raise InputError(
            f"the checkpoint {file} is from another case: {', '.join(changed)} differs; "
            f"choose another --out, or {remedy}"
        )
    return entries


def _identity(setup: PreparedCase, extra: Sequence[Control]) -> dict[str, str]:
    """A digest of each table. Defaults are left out, so that a later version's new keys are too."""

    def plain(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: plain(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if key.endswith("file"):
            with open(value, "rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
        return getattr(value, "__qualname__", "function") if callable(value) else value

    tables = setup.case.model_dump(exclude_defaults=True, exclude={"solver"})
    tables.get("design", {}).pop("max_iterations", None)  # raising it is a reason to resume
    points = setup.samples(8)
    for table, target in zip(tables["target"], setup.targets, strict=True):
        if "function" in table or callable(table.get("weight")):
            fields = (target.values, target.weight or target.values)
            table["samples"] = [f"{v:.6g}" for field in fields for v in field(points)]
    tables["controls"] = [[control.name, control.values.tolist()] for control in extra]
    return {
        name: hashlib.sha256(json.dumps(plain(table), sort_keys=True).encode()).hexdigest()[:16]
        for name, table in tables.items()
        if table or name == "substrate"
    }

"""Writing files so that a failure leaves what was there before, and a user's files are safe.

One rule holds for every command: it replaces or removes only the files that its own record in
that directory accounts for. A record is `summary.json`, `export.json`, `bands.json` and so on.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ._errors import InputError

# While files are moved in, this note in the scratch directory has the time at which each was
# written. If the command is killed before it has moved its record, the next one still knows them.
_MOVING = ".moving"


def require_writable(directory: Path) -> None:
    """Refuse a directory that cannot be made or written to, and leave no trace of trying."""
    try:
        nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
        with tempfile.TemporaryDirectory(prefix=".probe-", dir=nearest):
            pass
    except OSError as error:
        raise _unwritable(directory, error) from None


def read_record(path: Path) -> dict[str, Any]:
    """The JSON object in this file; empty if there is none."""
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def require_free(directory: Path, names: Iterable[str], ours: Collection[str]) -> None:
    """Refuse a directory that cannot be written, or where one of these names is a user's."""
    require_writable(directory)
    for path in (directory / name for name in names):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a directory")
        if os.path.lexists(path) and path.name not in ours and not _half_moved(path):
            raise InputError(
                f"this would replace {path}, which graphene-pmf did not write; move it, or "
                "choose another --out"
            )


@contextmanager
def staged(directory: Path, record: str, ours: Collection[str]) -> Iterator[Path]:
    """A scratch directory whose files move into `directory` if the block succeeds.

    `ours` are the files there that may be replaced.
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".staged-", dir=directory))
        try:
            yield scratch
            # The record goes last: a new one means that the rest is new too.
            files = sorted(scratch.iterdir(), key=lambda file: file.name == record)
            require_free(directory, (file.name for file in files), ours)
            times = {file.name: file.stat().st_mtime_ns for file in files}
            (scratch / _MOVING).write_text(json.dumps(times))
            for file in files:
                file.replace(directory / file.name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise _unwritable(directory, error) from None


def _half_moved(path: Path) -> bool:
    notes = map(read_record, path.parent.glob(f".staged-*/{_MOVING}"))
    return any(note.get(path.name) == path.lstat().st_mtime_ns for note in notes)


def _unwritable(directory: Path, error: OSError) -> InputError:
    reason = error.strerror or error
    return InputError(f"cannot write to {directory}: {reason}; choose another directory (--out)")

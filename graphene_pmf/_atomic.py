"""Writing files so that a failure leaves what was there before."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import InputError


def require_writable(directory: Path) -> None:
    """Refuse a directory that cannot be made or written to, and leave no trace of trying."""
    try:
        nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
        with tempfile.TemporaryDirectory(prefix=".probe-", dir=nearest):
            pass
    except OSError as error:
        raise _unwritable(directory, error) from None


@contextmanager
def staged(directory: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch directory whose files move into `directory` if the block succeeds."""
    directory = Path(directory)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".staged-", dir=directory))
        try:
            yield scratch
            # The summary goes last: a new one means that the rest is new too.
            files = sorted(scratch.iterdir(), key=lambda file: file.name == "summary.json")
            for file in files:
                if (directory / file.name).is_dir():
                    raise InputError(f"cannot write {directory / file.name}: it is a directory")
            for file in files:
                file.replace(directory / file.name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise _unwritable(directory, error) from None


def _unwritable(directory: Path, error: OSError) -> InputError:
    reason = error.strerror or error
    return InputError(f"cannot write to {directory}: {reason}; choose another directory (--out)")

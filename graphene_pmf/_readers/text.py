"""The one place where a user's file is opened and its bytes become text."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .._errors import InputError, naming, refusing
from .limits import MAX_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = frozenset(map(chr, range(32))) - frozenset("\t\n\v\f\r\x1a")
_HEAD = 4096  # bytes that decide the encoding
_STRAY = 8  # control characters among those that are a slip in a text, and not binary data


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("graphene_pmf.cp1252", _as_windows_1252)


def read_start(path: Path, count: int = _HEAD, limit_bytes: int = MAX_BYTES) -> bytes:
    """The first `count` bytes of a file that is readable, not empty and within the limit."""
    try:
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "there is no such file"
            raise InputError(f"{cause}; check the path")
        size = path.stat().st_size
        if size > limit_bytes:
            raise InputError(
                f"the file has {size / 2**20:.1f} MiB, over the limit of "
                f"{limit_bytes / 2**20:g} MiB for its kind; check that it is the right one"
            )
        if size == 0:
            raise InputError("the file is empty; save it again")
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


@contextmanager
def open_text(path: Path, limit_bytes: int = MAX_BYTES) -> Iterator[TextIO]:
    """The file as a stream of text, with no byte-order mark and every line ending in LF."""
    head = read_start(path, _HEAD, limit_bytes)
    if (encoding := text_encoding(head)) is None:
        kind = "a workbook or an archive" if head.startswith(b"PK") else "not a text file"
        raise InputError(f"this is {kind}; save it as plain text (for a table, CSV)")
    errors = "graphene_pmf.cp1252" if encoding == "utf-8-sig" else "replace"
    with refusing("cannot be read: {}", OSError), open(path, encoding=encoding, errors=errors) as f:
        yield f


def read_text(path: Path, limit_bytes: int) -> str:
    """The whole of a text file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    with naming(path), open_text(Path(path), limit_bytes) as stream:
        return stream.read().lstrip("\ufeff").rstrip("\x1a\0")


def decode(data: bytes) -> str:
    """Text from inside a binary file: UTF-8, or Windows-1252 where it is not."""
    return data.decode("utf-8", "graphene_pmf.cp1252")


def turns_binary(path: Path, encoding: str) -> bool:
    """Whether a file that starts as text does not end so, as with a long header before raw data."""
    with path.open("rb") as stream:
        mark = stream.read(4)
        stream.seek(max(path.stat().st_size - _HEAD, 4) // 4 * 4)
        text = (mark + stream.read()).decode(encoding, "replace").rstrip("\0")
    return sum(map(_CONTROL.__contains__, text)) > _STRAY


def text_encoding(head: bytes) -> str | None:
    """The encoding of a file that starts with these bytes; None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if _CONTROL.isdisjoint(head.rstrip(b"\0").decode("latin-1") or "\0"):
        return "utf-8-sig"
    # With no mark, a wide encoding shows in that it alone gives mostly ASCII.
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = head.decode(encoding, "replace")
        if _CONTROL.isdisjoint(text) and 2 * sum(map(str.isascii, text)) > len(text):
            return encoding
    return None

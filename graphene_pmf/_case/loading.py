"""Reading a case from its TOML file."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._readers.text import read_text
from .schema import FORMAT_VERSION, Case

MAX_BYTES = 4 * 2**20  # room for the largest list of coefficients

_QUOTES = "“”„‟«»‘’‚"
_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u3000": " ", "\u200b": "", "\ufeff": ""})
# Strings and comments, which are kept as they are, and the text between them.
_PIECES = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|#.*)|[^"'#]+""")
# What the value on a line that does not parse may look like, and the remedy for it.
_MISTAKES = (
    (rf".*[{_QUOTES}].*", 'replace the typographic quotes with straight ones (")'),
    (r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?", "write the number with a decimal point, not a comma"),
    (r"[-+]?(?:\.\d+|\d+\.)(?:[eE][-+]?\d+)?", "a number needs a digit on each side of its point"),
    (r"(?i:true|false|yes|no|on|off)", "write true or false, in lower case"),
    (r"[−–].*", "write the minus sign as a plain hyphen (-)"),
    (r'".*\\.*', "write a path with forward slashes, or between single quotes"),
    (r"\[[^\"']*\d\s*[^\W\deE][^\"']*", 'put each value and its unit in quotes, as in "10 nm"'),
    (r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*[^\d\s.,\"'][^\"']*", 'put it in quotes: "{value}"'),
    (r"[^\W\d][^\"']*", 'put it in quotes: "{value}"'),
    (r"", "the value is missing; give one or remove the line"),
)


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file. Paths in it are relative to it. Bad input raises `InputError`."""
    return read_case(Path(path), stored=False)


def read_case(path: Path, stored: bool) -> Case:
    """A case that is `stored` with a result opens even with solver options that are now refused."""
    tables = read_tables(path)
    with _about(path):
        return case_from(tables, path.parent, stored)


def read_tables(path: Path) -> dict[str, Any]:
    """The tables of a case file, as they are written."""
    text = read_text(path, MAX_BYTES)
    with _about(path):
        _check_version(tables := _parse(text))
    return tables


def case_from(tables: dict[str, Any], directory: Path, stored: bool = False) -> Case:
    """The case of these tables, whose paths are relative to `directory`."""
    case = Case.__new__(Case)
    case._read(tables, {"directory": directory, "stored": stored})
    return case


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise InputError(f"{path}: brackets or keys are nested too deeply for a case") from None
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def _parse(text: str) -> dict[str, Any]:
    if re.search(r"^[ \t\[]*(?:[\w\"' -]++\.){32}", text, re.MULTILINE):
        raise RecursionError  # tomllib's cost grows with the square of a dotted key's depth
    try:
        return tomllib.loads(text)
    except ValueError:
        # Pasted text brings spaces that look like any other.
        text = "\n".join(_without_odd_spaces(line) for line in text.split("\n"))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text.split("\n"))) from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def _without_odd_spaces(line: str) -> str:
    if line.isascii() or len(line) > 10_000:
        return line
    return _PIECES.sub(lambda piece: piece[1] or piece[0].translate(_INVISIBLE), line)


def _explain(message: str, lines: list[str]) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()[:200]
    cause = message.partition(" (at ")[0][:100]
    remedy = f'{cause[0].lower()}{cause[1:]}; a case is TOML, with lines such as size = "10 nm"'
    if "twice" in cause or "overwrite" in cause:
        remedy = "this is given twice; keep one (several targets are each written [[target]])"
    elif "=" in line:
        value = line.partition("=")[2].partition(" #")[0].strip()
        for pattern, advice in _MISTAKES:
            if re.fullmatch(pattern, value):
                remedy = advice.replace("{value}", value)
                break
    if not place and not line:
        return "the file ends inside a value; close its bracket or quote"
    return f"line {number}: {line[:80]!r}: {remedy}"


def _check_version(tables: dict[str, Any]) -> None:
    version = tables.get("format_version")
    if isinstance(version, int) and FORMAT_VERSION < version < 10**9:
        raise InputError(
            f"format_version {version} is newer than this graphene-pmf reads ({FORMAT_VERSION}); "
            "upgrade graphene-pmf"
        )

"""The points of a sweep: the values that were asked for, and the case that each gives."""

import hashlib
import json
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice, product
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from .._case.loading import case_from, read_tables
from .._case.schema import Case
from .._errors import InputError, naming, refusing
from .._readers.meshes import included_files

MAX_POINTS = 2000  # sweep.json holds every summary, and each task of an array checks every point

type Vary = Mapping[str, Any] | Iterable[tuple[str, Any]]


class Point(NamedTuple):
    values: dict[str, Any]
    tables: dict[str, Any]  # with those values in place
    directory: Path  # to which their paths are relative

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {as_text(value)}" for key, value in self.values.items())

    def case(self) -> Case:
        return case_from(self.tables, self.directory)

    def name(self, command: str) -> str:
        """For its folder: the values, and a digest of the command, the case and the input files."""

        def plain(value: Any, key: str = "") -> Any:
            if callable(value):
                raise InputError(f"{key}: a sweep cannot store a function; use an expression")
            if isinstance(value, dict):
                return {name: plain(item, name) for name, item in value.items()}
            if key in ("file", "weight_file"):
                with refusing(f"cannot read {value}: {{}}", OSError, SyntaxError, ValueError):
                    return [*map(_digest, [Path(value), *included_files(Path(value))])]
            return [plain(item) for item in value] if isinstance(value, list) else value

        text = json.dumps([command, plain(self.case()._tables(defaults=True))], sort_keys=True)
        words = re.sub(r"[^A-Za-z0-9._-]", "", "_".join(map(as_text, self.values.values())))[:60]
        return f"point_{words}_{hashlib.sha256(text.encode()).hexdigest()[:12]}"


def identity_of(folder: Path) -> str:
    return folder.name.rpartition("_")[2]


def points_of(source: Case | str | PathLike[str], vary: Vary) -> list[Point]:
    """Every combination, with the last key changing fastest."""
    if isinstance(source, Case):
        tables, directory = source._tables(), Path()
    else:
        tables, directory = read_tables(Path(source)), Path(source).parent
    with refusing("vary must give a list of values for each key: {}", TypeError, ValueError):
        pairs = vary.items() if isinstance(vary, Mapping) else vary
        axes = [(str(key).strip(), _values(str(key), given)) for key, given in pairs]
    if not 1 <= (math.prod(len(values) for _, values in axes) if axes else 0) <= MAX_POINTS:
        raise InputError(f"a sweep needs a key with values, and takes at most {MAX_POINTS} points")
    points = []
    for combination in product(*(values for _, values in axes)):
        changed, places = tables, list[str]()
        for (key, _), value in zip(axes, combination, strict=True):
            with naming(key):
                changed = _with(changed, re.split(r"\]?\.|\[", key.rstrip("]")), value, "", places)
        points.append(Point(dict(zip(dict(axes), combination, strict=True)), changed, directory))
    return points


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _values(key: str, given: Any) -> list[Any]:
    """As JSON holds them. Text is split at its commas, as on the command line."""
    with naming(key), refusing("the values are nested too deeply", RecursionError):
        values = map(_value, _items(given)) if isinstance(given, str) else given
        listed = list(islice(values, MAX_POINTS + 1))
        text = json.dumps(listed, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    return json.loads(text)


def _items(text: str) -> Iterator[str]:
    """The text between the commas that are outside all brackets and quotes."""
    depth = start = 0
    for mark in re.finditer(r""""[^"]*"|'[^']*'|[][(){},]""", text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if mark[0] == "," and not depth:
            yield text[start : mark.start()]
            start = mark.end()
    yield text[start:]


def _value(text: str) -> Any:
    """A value as in TOML, but that text needs no quotes. `null` leaves the key out."""
    if not (text := text.strip()):
        raise InputError('a value is missing; write, for example, "load.pressure=1 bar,2 bar"')
    with suppress(ValueError):
        if "#" not in text or text[0] in "\"'":  # or the rest would be taken for a comment
            return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    if text[0] + text[-1] == "[]":
        return [*map(_value, _items(text[1:-1]))]
    return {"true": True, "false": False, "null": None}.get(text.lower(), text)


def _with(node: Any, path: list[str], value: Any, place: str, places: list[str]) -> Any:
    """A copy of `node`, which is at `place`, with the value at `path`. `places` are those set."""
    if not path:
        if any(place.startswith(other) or other.startswith(place) for other in places):
            raise InputError(f"{place[:-1]} is varied twice")
        places.append(place)
        return value
    name, rest = path[0].strip(), path[1:]
    if place == "target." and isinstance(node, dict):
        node = [node]
    if isinstance(node, list | tuple) and node:
        copy = list(node)
        chosen, rest = ([int(name)], rest) if name.isdecimal() else ([*range(len(node))], path)
        if chosen[-1] >= len(node):
            raise InputError(f"the entries of {place[:-1]} count from 0 to {len(node) - 1}")
        for i in chosen:
            copy[i] = _with(node[i], rest, value, f"{place}{i}.", places)
        return copy
    if not isinstance(table := {} if node is None else node, dict):
        raise InputError(f"{place[:-1]} is not a table, so it has no {name!r}")
    if name not in table:
        name = next((key for key in table if key.strip().lower() == name.lower()), name)
    item = _with(table.get(name), rest, value, f"{place}{name.lower()}.", places)
    return {key: each for key, each in (table | {name: item}).items() if each is not None}


def _digest(file: Path) -> str:
    with open(file, "rb") as stream:
        return file.suffix + hashlib.file_digest(stream, "sha256").hexdigest()

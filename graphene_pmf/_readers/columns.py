"""Tables whose header names each column and its unit, as in `x_nm` or `x (nm)`."""

import re
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._types import Array
from .._units import unit_factor, working_unit
from .rows import SEPARATORS, Rows, is_content, is_number, split

type Names = dict[str, tuple[str, ...]]
"""Each wanted column, and the names in lower case that it may have."""


@dataclass(frozen=True)
class Header:
    """Where the wanted columns of a table are, and the units written for them."""

    path: Path
    line: str
    start: int  # the first line after the header, from 0
    separator: str  # of the rows
    width: int
    columns: dict[str, int]
    units: dict[str, str]  # "" where none is written

    def read(self, most: int) -> Array:
        """The wanted columns as written, in the order in which they were asked for."""
        columns = list(self.columns.values())
        rows = Rows(self.path, self.separator, self.width, columns, header=self.line)
        return rows.read(self.start, None, most)

    def factor(self, name: str, kind: str) -> float:
        """What converts a column to the working unit of `kind`."""
        if not self.units[name] and kind != "ratio":
            raise InputError(
                f"{self.path}: the column {name} has no unit; "
                f"name it as in {name}_{working_unit(kind)}"
            )
        # Headers get capitalised, and nothing here is measured in megametres or megatesla.
        unit = re.sub(r"^M(?=(?i:m|t|ev)$)", "m", self.units[name]).replace("\u039c", "u")
        try:
            return unit_factor(unit, kind)
        except InputError as error:
            raise InputError(f"{self.path}: column {name}: {error}") from None


def find_header(path: Path, head: list[str], names: Names) -> Header | None:
    """The last line above the data that names every wanted column, if there is one."""
    found = None
    for index, line in enumerate(head):
        if found and is_content(line) and re.match(r"[\s\"',;|]*[-+−.]?\d", line):
            break
        if len(line) > 10_000 or not re.search(r"[a-df-z]", line, re.I):
            continue
        for separator in SEPARATORS:
            cells = _header_cells(line, separator)
            matches = {name: _matching(cells, aliases) for name, aliases in names.items()}
            if all(matches.values()):
                found = index, separator, len(cells), matches
                break
    if found is None:
        return None
    index, separator, width, matches = found
    for name, candidates in matches.items():
        if len(candidates) > 1:
            raise InputError(f"{path}, line {index + 1}: several columns may be {name}; keep one")
    columns = {name: candidates[0][0] for name, candidates in matches.items()}
    units = {name: candidates[0][1] for name, candidates in matches.items()}
    start = index + 1
    below = [i for i in range(start, len(head)) if is_content(head[i])]
    if below and not re.search(r"\d", head[below[0]]):  # a row of units, or a rule
        cells = split(head[below[0]], separator) + [""] * width
        units = {name: units[name] or cells[i].strip("()[]-=: ") for name, i in columns.items()}
        start = below.pop(0) + 1
    if below:
        separator = _row_separator(head[below[0]], separator, list(columns.values()))
    return Header(path, head[index].strip(), start, separator, width, columns, units)


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^[\s\ufeff]*(?:#+|%|//) *", "", line)
    return split(re.sub(r"(?<! ) +(?=[(\[])", "", line), separator)


def _matching(cells: list[str], aliases: tuple[str, ...]) -> list[tuple[int, str]]:
    """The position and unit of each cell that has the first of the names that any cell has."""
    for alias in aliases:
        pattern = re.compile(
            rf"{alias}(?:(?:\s+in\s|[\s_/(\[-])[\s(\[]*([^\s_,;)\]]*)[)\]]?)?", re.I
        )
        found = [(i, m[1] or "") for i, cell in enumerate(cells) if (m := pattern.fullmatch(cell))]
        if found:
            return found
    return []


def _row_separator(line: str, of_header: str, columns: list[int]) -> str:
    """Scripts often write the header with one separator and the rows with another."""
    for separator in (of_header, *SEPARATORS):
        cells = split(line, separator)
        if len(cells) > max(columns) and all(is_number(cells[i]) for i in columns):
            return separator
    return of_header

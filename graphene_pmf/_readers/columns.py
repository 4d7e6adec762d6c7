"""Tables whose header names each column and its unit, as in `x_nm` or `x (nm)`."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import chain, dropwhile, takewhile
from operator import not_
from pathlib import Path

from .._errors import InputError, naming
from .._units import is_unit, unit_factor, unit_in_name, working_unit
from .rows import SEPARATORS, Rows, is_content, is_number, is_padded, numeric_separator, split

type Names = dict[str, tuple[str, ...]]
"""Each wanted column, and the names in lower case that it may have."""

# COMSOL names the unit of the coordinates above the table, and that of a value in its column.
_COMSOL_UNIT = re.compile(r'"?%\s*Length unit[":,;|\s]+([^\s",;|]+)', re.I)
_POSITION = "[ _-]?(?:pos(?:ition)?|coord(?:inate)?)"
COORDINATES: Names = {axis: (axis + _POSITION, axis) for axis in "xyz"}
PLANE: Names = {axis: COORDINATES[axis] for axis in "xy"}
_SHORT = 5  # characters; in a row under the names, a longer word is a comment and no unit


@dataclass(frozen=True)
class Header:
    """Where the wanted columns of a table are, and the units written for them."""

    rows: Rows  # reads the wanted columns as written, in the order in which they were asked for
    above: list[str]  # every line before those rows
    cells: list[str]  # the names of all the columns
    columns: dict[str, int]
    units: dict[str, str]  # "" where none is written

    def factor(self, name: str, kind: str) -> float:
        """What converts a column to the working unit of `kind`."""
        if not self.units[name] and kind != "ratio":
            raise InputError(
                f"the column {name} has no unit; name it as in {name}_{working_unit(kind)}"
            )
        # Headers get capitalised, and nothing here is measured in megametres or megatesla.
        unit = re.sub(r"^M(?=(?i:m|t|e ?v)$)", "m", self.units[name]).replace("\u039c", "u")
        if unit == "A" == self.units.get("x"):  # a position is in ångström, never in ampere
            unit = "Å"
        with naming(f"column {self.cells[self.columns[name]][:40]}"):
            return unit_factor(unit, kind)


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
                found = index, separator, cells, matches
                break
    if found is None:
        return None
    index, separator, cells, matches = found
    for name, candidates in matches.items():
        if len(candidates) > 1:
            raise InputError(f"line {index + 1}: several columns may be {name}; keep one")
    columns = {name: candidates[0][0] for name, candidates in matches.items()}
    units = {name: candidates[0][1] for name, candidates in matches.items()}
    # Origin and others put rows of units, comments and parameters between the names and the data.
    below = [i for i in range(index + 1, len(head)) if is_content(head[i])]
    extra = list(takewhile(lambda i: not _is_data(head[i], separator, columns), below))
    rows = [split(head[i], separator) for i in extra]
    padded = False
    if data := below[len(extra) :]:
        separator, padded = _row_layout(head[data[0]], separator, cells, list(columns.values()))
    if padded:
        columns = {name: sum(map(bool, cells[:i])) for name, i in columns.items()}
        rows = [row if len(row) < len(cells) else _under(cells, row) for row in rows]
        cells = list(filter(None, cells))
    for name, unit in _units_below(rows, columns).items():
        if units[name] and is_unit(unit, "length") and _differ(unit, units[name]):
            raise InputError(f"{name} is in both {units[name]} and {unit}; keep one unit")
        units[name] = units[name] or unit
    if lateral := comsol_unit(head[:index]):
        bare = [name for name, i in columns.items() if cells[i].lower() in COORDINATES]
        units |= {name: units[name] or lateral for name in bare}
    start = extra[-1] + 1 if extra and (data or len(extra) == 1) else index + 1
    wanted, line = [*columns.values()], head[index].strip()
    reader = Rows(path, start, None, separator, padded, len(cells), wanted, line)
    return Header(reader, head[:start], cells, columns, units)


def find_values(
    path: Path, head: list[str], name: str, aliases: tuple[str, ...], kind: str
) -> Header | None:
    """The header of a table of values over x and y, whatever the column of values is called.

    It is the one with a name among `aliases`, or else the only one besides x and y, or else the
    only one in a unit of `kind`.
    """
    if header := find_header(path, head, PLANE | {name: aliases}):
        return header
    if (header := find_header(path, head, PLANE)) is None:
        return None
    others = [c for i, c in enumerate(header.cells) if c and i not in header.columns.values()]
    units = {cell: unit_in_name(cell) for cell in others}
    fitting = [cell for cell in others if units[cell] and is_unit(units[cell], kind)]
    if len(chosen := fitting or others) != 1:
        return None
    if header := find_header(path, head, PLANE | {name: (re.escape(chosen[0]) + "$",)}):
        header.units[name] = units[chosen[0]] or header.units[name]
    return header


def comsol_unit(lines: list[str]) -> str:
    """The unit of length in a COMSOL export's header, or "" if these lines are not one."""
    return next((match[1] for line in lines if (match := _COMSOL_UNIT.match(line.strip()))), "")


def _is_data(line: str, separator: str, columns: dict[str, int]) -> bool:
    """Whether a line is a row of numbers, even a spoilt one, and not more of the header."""
    cells = split(line, separator)
    wanted = [cells[i] for i in sorted(columns.values()) if i < len(cells)]
    if wanted and is_number(wanted[0]):
        return True
    if len(wanted) == 2 and wanted[0] and is_number(wanted[1]):
        return True
    numeric = [cell for cell in wanted if is_number(cell) or re.match(r"[-+.,]*\d", cell)]
    return 2 * len(numeric) > len(columns) or numeric_separator(line) is not None


def _under(names: list[str], row: list[str]) -> list[str]:
    return [cell for name, cell in zip(names, row, strict=False) if name]


def _units_below(rows: list[list[str]], columns: dict[str, int]) -> dict[str, str]:
    """The units in the first of these rows that has a length, or else only short words."""
    found = [
        {name: row[i].strip("()[]-=: ") for name, i in columns.items() if i < len(row)}
        for row in rows
    ]
    lengths = (row for row in found if any(is_unit(unit, "length") for unit in row.values()))
    words = (row for row in found if all(len(unit) <= _SHORT for unit in row.values()))
    return next(chain(lengths, words), {})


def _differ(one: str, other: str) -> bool:
    return is_unit(other, "length") and unit_factor(one, "length") != unit_factor(other, "length")


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^[\s\ufeff]*(?:#+|%|//) *", "", line)
    cells = split(re.sub(r"(?<! ) +(?=[(\[])", "", line), separator)
    return [unicodedata.normalize("NFKC", cell) for cell in cells]  # such as full-width brackets


def _matching(cells: list[str], aliases: tuple[str, ...]) -> list[tuple[int, str]]:
    """The position and unit of each cell that has the first of the names that any cell has."""
    for alias in aliases:
        pattern = re.compile(
            rf"{alias}(?:(?:\s+in\s|[\s_/(\[-])[\s(\[]*([^\s_,;()\]]*)[)\]]?)?", re.I
        )
        found = [(i, m[1] or "") for i, cell in enumerate(cells) if (m := pattern.fullmatch(cell))]
        if found:
            return found
    return []


def _row_layout(
    line: str, of_header: str, names: list[str], columns: list[int]
) -> tuple[str, bool]:
    """The separator of the rows, and whether they or the header repeat it to align the columns.

    Scripts often write the header with one separator and the rows with another.
    """
    for separator in (of_header, *SEPARATORS):
        cells = split(line, separator)
        filled, named = [bool(cell) for cell in cells], [bool(name) for name in names]
        # A row may lack a value, and an index column its name; neither is padding.
        gaps = is_padded(cells) or not all(dropwhile(not_, names))
        if gaps and filled != named and sum(filled) == sum(named):
            return separator, True
        if len(cells) > max(columns) and all(is_number(cells[i]) for i in columns):
            return separator, False
    return of_header, False

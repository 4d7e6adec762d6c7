"""Rows of numbers in a text file, however they are separated and their decimals marked."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from .._errors import InputError, naming
from .._types import Array
from .limits import MAX_PIXELS
from .text import open_text

SEPARATORS = (";", "\t", "|", ",", " ")

# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad cell and no comment.
_COMMENT = re.compile(r'"?#(?![A-Z/0]+[!?]|N/A|NV\b|##+[,;\t])|%|//|```')
_BLANK = " \t\n\v\f\xa0\u200b\ufeff\x1a\0"
_BLOCK = 2**22  # characters parsed at a time, and the longest line
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)", re.I | re.A)
# How C, R, Origin and spreadsheets write a value that is not there.
_MISSING = re.compile(r"|--|#?n/?a|#nv|null|none|[-+]?(?:nan\(\w*\)|1\.#(?:qnan|ind)0*)", re.I)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[.,' \xa0\u202f’]\d{3})+(?:[.,]\d*)?")
# A comma that cannot be one between thousands.
_DECIMAL_COMMA = re.compile(r",(?!\d{3}(?![\deE]))|(?<!\d)0?,|\d{4},")


def read_head(path: Path) -> list[str]:
    """The first lines of a file: enough to hold its titles, its header and some data."""
    with open_text(path) as stream:
        return stream.read(2**19).split("\n", 1000)[:1000]


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, unquoted and trimmed, without the empty ones at its end."""
    line = line.replace("−", "-")
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(_BLANK + "'\"") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_content(line: str) -> bool:
    """False for a comment, and for a row with nothing in its cells."""
    return bool(line.strip(_BLANK + ',;|"')) and not _COMMENT.match(line.lstrip(_BLANK))


def is_padded(cells: list[str]) -> bool:
    """Whether the separator is repeated between all the values of a row, to align them."""
    return not any(left and right for left, right in pairwise(cells))


def numeric_separator(line: str) -> str | None:
    """The separator that makes this line a row of numbers, of which a few may be spoilt."""
    for share in (1, 0.75) if is_content(line) else ():
        for separator in SEPARATORS:
            cells = [cell for cell in split(line.partition(" #")[0], separator) if cell]
            if len(cells) > 1 and sum(map(is_number, cells)) >= share * len(cells):
                return separator
    return None


def read_matrix(path: Path, start: int, line: str, stop: int | None = None) -> Array:
    """The rows from line `start`, which is `line`, up to line `stop`. An empty cell is NaN."""
    separator = numeric_separator(line)
    assert separator is not None
    cells = split(line.partition(" #")[0], separator)
    padded = is_padded(cells)
    count = sum(map(bool, cells))
    width = count if padded else len(cells)
    most = MAX_PIXELS if count == 3 else MAX_PIXELS // width  # three may be XYZ
    values = Rows(path, start, stop, separator, padded, width, range(width)).read(most, holes=True)
    # A sheet's table may start in its second column, or further right.
    return values if cells[0] else values[:, (~np.isnan(values)).any(axis=0).argmax() :]


@dataclass
class Rows:
    """A reader of some `columns` from rows that have `width` cells."""

    path: Path
    start: int  # the lines are numbered from 0, as in a slice
    stop: int | None
    separator: str
    padded: bool  # whether separators are repeated, so that an empty cell means nothing
    width: int
    columns: Sequence[int]
    header: str = ""  # a line to skip wherever it is repeated

    def read(self, most: int, holes: bool = False) -> Array:
        """At most `most` rows. With `holes`, NaN and empty cells are passed on."""
        self.holes, self._comma, self._point, self._surely_decimal = holes, False, False, False
        parts, count = [np.empty((0, len(self.columns)))], 0
        for first, lines in self._blocks():
            part = self._quickly(lines)
            parts.append(self._carefully(first, lines) if part is None else part)
            count += len(parts[-1])
            if count > most:
                raise InputError(
                    f"more than the limit of {most} rows of this width; crop or resample the data"
                )
        if self._comma and self._point:
            raise InputError(
                "some numbers have a comma and others a point, so one of the two "
                "may mark thousands; use one decimal mark and no thousands separator"
            )
        if self._comma and not self._surely_decimal and self.separator != ";":
            raise InputError(
                "a comma as in 1,250 may mark decimals or thousands; "
                "use a decimal point and no thousands separator"
            )
        return np.concatenate(parts)

    def _blocks(self) -> Iterator[tuple[int, list[str]]]:
        with open_text(self.path) as stream:
            lines: list[str] = []
            start, size = self.start, 0
            for line in islice(iter(lambda: stream.readline(_BLOCK), ""), start, self.stop):
                lines.append(line)
                size += len(line)
                if size >= _BLOCK:
                    if len(line) == _BLOCK:
                        raise InputError(f"line {start + len(lines)} is over 4 MiB long")
                    yield start, lines
                    start, lines, size = start + len(lines), [], 0
            yield start, lines

    def _quickly(self, lines: list[str]) -> Array | None:
        """NumPy's parser, for a block that holds nothing but complete rows of numbers."""
        ending = _BLANK + self.separator
        lines = [row for line in lines if (row := line.rstrip(ending))]
        if self.padded:
            lines = [self.separator.join(filter(None, row.split(self.separator))) for row in lines]
        text = "\n".join(lines)
        if not text:
            return None
        if self.separator != "," and "," in text:
            lines = text.replace(",", ".").split("\n")
        try:
            delimiter = None if self.separator == " " else self.separator
            rows = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        if rows.shape[1] != self.width or not (self.holes or np.isfinite(rows).all()):
            return None
        self._note_marks(text, self.separator != ",")
        return rows[:, self.columns]

    def _carefully(self, first: int, lines: list[str]) -> Array:
        rows = []
        for number, line in enumerate(lines, first + 1):
            if is_content(line) and line.strip(_BLANK) != self.header:
                with naming(f"line {number}"):
                    rows.append(self._row(line))
        return np.array(rows, dtype=float).reshape(-1, len(self.columns))

    def _row(self, line: str) -> list[float]:
        cells = split(line if '"' in line else line.partition(" #")[0], self.separator)
        cells = list(filter(None, cells)) if self.padded else cells
        # Under a header, empty cells at the end of a row are known by their position.
        whole = self.padded or not self.header
        if len(cells) > self.width or (whole and len(cells) < self.width):
            remedy = "give every row the same number"
            if self.separator == "," and len(cells) > self.width:
                remedy = "with decimal commas, separate the columns by semicolons"
            if len(cells) == self.width + 1 and not self.header:
                remedy += "; if the first row and column are labels, remove them"
            raise InputError(f"{len(cells)} values where {self.width} are expected; {remedy}")
        cells += [""] * (self.width - len(cells))
        self._note_marks(" ".join(cells[i] for i in self.columns if "#" not in cells[i]), True)
        return [self._number(cells[column]) for column in self.columns]

    def _number(self, cell: str) -> float:
        if is_number(cell):
            value = float(cell.lower().replace(",", ".").replace("d", "e"))
            if self.holes or abs(value) < np.inf:
                return value
        if self.holes and _MISSING.fullmatch(cell):
            return np.nan
        if not cell:
            raise InputError("a value is missing; fill it in or remove the row")
        if _GROUPED.fullmatch(cell):
            raise InputError(f"write {cell[:40]!r} without a thousands separator")
        raise InputError(f"{cell[:40]!r} is not a finite number; correct or remove it")

    def _note_marks(self, numbers: str, commas: bool) -> None:
        self._point |= "." in numbers
        if commas and "," in numbers:
            self._comma = True
            self._surely_decimal = self._surely_decimal or bool(_DECIMAL_COMMA.search(numbers))

"""Height maps as a matrix of text: under Gwyddion's header, under WSxM's, or bare."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import Array
from .height_map import HeightMap, MapFile, stated_length
from .limits import check_shape
from .rows import is_content, is_number, numeric_separator, read_matrix, split
from .text import open_text

# The header's keys are translated. In a language that is not here, their order tells them apart.
_LATERAL = ".*lat[eé]ra[li].*|.*rozměrů|.*горизонтальн.*|水平単位"
_KEYS = {
    "channel": "channel|kanal|kanál|canal|canale|канал|チャネル|채널|.*xyz.*",
    "width": "width|breite|largeur|larghezza|anchura|ancho|largura|šířka|ширина",
    "height": "height|höhe|hauteur|altezza|altura|alto|výška|высота",
    "lateral": _LATERAL,
    "unit": f"(?!{_LATERAL})(?:value units?|z units?|.*einheit.*|unit[éà].*|unidad.*|jednotk.*"
    "|единиц.*|値の単位|값 단위)",
}
_LENGTH = re.compile(r"(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*([^\W\d]*)")
_STARTS_AS_DATA = re.compile(r"\s*[-+]?\d*[.,]\d")
_MAX_SECTIONS = 1000
_NARROW = 8  # fewer columns than this are more likely channels than pixels
_OBLONG_IF_DOUBTFUL = 2  # how much longer than wide a pixel of such a narrow or named table may be
_OBLONG = 64  # and of any other: a square scan of 1024 points by 16 lines
_FEWEST_LABELS = 4  # three numbers are often evenly spaced by chance
_ROUNDING = 0.06  # of a step: labels are often printed with few digits
_FOLLOWED = 6  # rows; with fewer, a wave's point of inflection would pass for a straight run
_JUMP = 4  # labels break from the next lines this many times more than those do from each other


@dataclass
class Section:
    """One block of numbers in a text file, and what the lines above it say."""

    keys: dict[str, str]
    start: int
    line: str
    stop: int | None = None
    named: bool = False  # whether the line above names the columns


def find_sections(path: Path) -> list[Section]:
    """The blocks of a file. Gwyddion can write several channels, each under its own header."""
    sections: list[Section] = []
    above: list[str] = []
    with open_text(path) as stream:
        for index, line in enumerate(iter(lambda: stream.readline(2**22), "")):
            if sections and not above and "#" not in line[:3]:
                continue
            if sections and is_content(line):
                keys = header_keys(above)
                if "width" in keys and numeric_separator(line):
                    sections[-1].stop = index - len(above)
                    sections.append(Section(keys, index, line))
                above = []
            elif not sections and numeric_separator(line):
                if above and is_content(above[-1]) and _STARTS_AS_DATA.match(above[-1]):
                    raise InputError(
                        f"line {index}: this may be a spoilt row or a title; "
                        "correct its numbers, or start it with #"
                    )
                named = any(has_column_names(title, line) for title in above[-3:])
                sections.append(Section(header_keys(above), index, line, named=named))
                above = []
                if "width" not in sections[0].keys:
                    break
            else:
                above.append(line[:1000])
            if max(len(above), len(sections)) > _MAX_SECTIONS:
                break
    return sections


def _header_pairs(lines: list[str]) -> list[tuple[str, str]]:
    """The key and value of each line such as `# Width: 1 µm`."""
    pairs = []
    for line in lines:
        if match := re.match(r"([^:=：]+)[:=：](.*)", line[:1000]):
            pairs.append((match[1].strip("#\"' \t\xa0"), match[2].strip("\"',;| \t\xa0")))
    return pairs


def header_keys(lines: list[str]) -> dict[str, str]:
    """Those of channel, width, height, lateral and unit that the lines give."""
    pairs = _header_pairs(lines)
    keys = {
        name: value
        for key, value in pairs
        for name, pattern in _KEYS.items()
        if re.fullmatch(pattern, key, re.IGNORECASE)
    }
    lengths = [i for i, (_, value) in enumerate(pairs) if _LENGTH.fullmatch(value)]
    if len(pairs) == 4 and lengths[-2:] == [1, 2]:
        ordered = zip(("channel", "width", "height", "unit"), pairs, strict=True)
        keys = {name: value for name, (_, value) in ordered} | keys
    return keys


def read_text_matrix(file: MapFile, sections: list[Section]) -> HeightMap:
    """The chosen height channel of a text export, or a bare matrix. The first row is the top."""
    channels = [(s.keys.get("channel", ""), s.keys.get("unit", "")) for s in sections]
    section = sections[file.choose(channels)]
    values = read_matrix(file.path, section.start, section.line, section.stop)
    check_shape(values.shape)
    size = _stated_size(section.keys.get("width", ""), section.keys.get("height", ""))
    if size is None:
        _refuse_table(values, file.spec.size or (1, 1), section.named)
    name = "Gwyddion text" if "width" in section.keys else "text matrix"
    return file.height_map(name, values, size)


def read_wsxm_matrix(file: MapFile, head: list[str], block: Section) -> HeightMap:
    """The values run from the lower right corner, as in WSxM's binary files."""
    keys = {key.casefold(): value for key, value in _header_pairs(head[: block.start])}
    x, y, z = (keys.get(f"{axis} amplitude", "") for axis in "xyz")
    if not (x and y and z):
        raise InputError("the X, Y or Z Amplitude is missing; export it from WSxM again")
    file.choose([("", z.lstrip("0123456789+-.,eE \xa0"))])
    file.notes.append(
        f"{file.path} does not say which way up it is, and its first value was put at the lower "
        "right, as in WSxM's binary files; compare the overview with WSxM, since half a turn "
        "reverses B"
    )
    values = read_matrix(file.path, block.start, block.line)
    return file.height_map("WSxM text", values[::-1, ::-1], _stated_size(x, y))


def _stated_size(width: str, height: str) -> list[float] | None:
    """The size in nm from two texts such as `1,5 µm`; None unless both have a unit."""
    sides = []
    for name, text in (("width", width), ("height", height)):
        match = _LENGTH.fullmatch(text)
        if match is None or not match[2]:
            return None
        # Gwyddion never groups thousands, so a comma marks decimals.
        sides.append(float(match[1].replace(",", ".")) * stated_length(match[2], name))
    return sides


def has_column_names(above: str, row: str) -> bool:
    """Whether the line `above` names each column of `row`, other than as V1, V2, V3 would."""
    separator = numeric_separator(row) or " "
    names = [cell for cell in split(above.lstrip("#% "), separator) if cell]
    return (
        len(names) == sum(map(bool, split(row, separator)))
        and not any(map(is_number, names))
        and len({re.sub(r"\d+", "", name) for name in names}) > 1
    )


def _refuse_table(values: Array, size: tuple[float, float], named: bool) -> None:
    """InputError if the values are a profile or columns of channels, or include axis labels."""
    ny, nx = values.shape
    oblong = (size[0] / nx) / (size[1] / ny)
    doubtful = named or min(nx, ny) < _NARROW
    if max(oblong, 1 / oblong) > (_OBLONG_IF_DOUBTFUL if doubtful else _OBLONG):
        raise InputError(
            f"{ny} rows of {nx} columns look like a line profile or columns of "
            "channels, not a map; export one channel as a matrix, or name the columns "
            "x_nm,y_nm,z_nm. If it is a narrow map, give a size of about its proportions"
        )
    lines = {
        "first row holds x labels": values,
        "last row holds x labels": values[::-1],
        "first column holds y labels": values.T,
        "last column holds y labels": values.T[::-1],
    }
    if found := [name for name, matrix in lines.items() if _starts_with_labels(matrix)]:
        raise InputError(
            f"its {' and its '.join(found)}, not heights; save the matrix without "
            "labels and with the top row first (in pandas, header=False and index=False). "
            "If they are heights after all, save it as .npy"
        )


def _starts_with_labels(matrix: Array) -> bool:
    """Whether the first row counts evenly up or down, in a way that the next rows do not continue.

    A tilted plane has an even first row too. The first column is left out: it may be labels itself.
    """
    if len(matrix) < 4 or matrix.shape[1] <= _FEWEST_LABELS:
        return False
    first, steps = matrix[0, 1:], np.diff(matrix[0, 1:])
    if np.isnan(matrix[0, 0]) and ((steps > 0).all() or (steps < 0).all()) and _breaks(matrix):
        return True  # beside an empty corner, labels need not be even
    uneven = abs(first - np.linspace(first[0], first[-1], len(first))).max()
    if not uneven < _ROUNDING * abs(steps.mean()):
        return False
    # Labels may happen to continue noisy heights, but they lack the noise of the next row.
    return _breaks(matrix) or _noise(matrix[1, 1:]) > _JUMP * float(_mean_size(np.diff(steps)))


def _breaks(matrix: Array) -> bool:
    """Whether the first row lies far from where the next ones point."""
    bends = _mean_size(np.diff(matrix[:_FOLLOWED, 1:], 2, axis=0))
    step = abs(np.diff(matrix[0, 1:])).mean()
    return bool(bends[0] > _JUMP * bends[1:].mean() + _ROUNDING * step)


def _noise(row: Array) -> float:
    """How much a row zigzags from one value to the next; 0 if it is smooth but for round-off."""
    steps = np.diff(row)
    zigzag = float(_mean_size(np.diff(steps)))
    smooth = _mean_size(steps - steps.mean()) + _ROUNDING * abs(steps.mean())
    return zigzag if zigzag > smooth else 0.0


def _mean_size(rows: Array) -> Array:
    return np.nan_to_num(abs(rows)).mean(axis=-1)

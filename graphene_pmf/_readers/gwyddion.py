"""Gwyddion's Simple Field files, and text matrices with or without its header."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import InputError
from .bare_matrix import has_column_names, refuse_table
from .channels import choose_channel, in_length_units
from .height_map import HeightMap, map_size, stated_length, unit_length
from .limits import MAX_BYTES, check_shape
from .options import MapOptions
from .rows import is_content, numeric_separator, read_matrix
from .text import decode, open_bytes, open_text

GSF_MAGIC = b"Gwyddion Simple Field 1.0\n"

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


def read_gsf(spec: MapOptions, path: Path) -> HeightMap:
    """A text header, one to four NULs, then little-endian floats from the top row down."""
    with open_bytes(path, MAX_BYTES) as stream:
        text = stream.read(2**20).partition(b"\0")[0]
        pairs = (line.partition("=") for line in decode(text).split("\n"))
        keys = {key.strip(): value.strip() for key, _, value in pairs}
        try:
            shape = int(keys["YRes"]), int(keys["XRes"])
            sides = [float(keys[key]) for key in ("XReal", "YReal") if key in keys]
        except (KeyError, ValueError):
            raise InputError(
                f"{path}: XRes, YRes, XReal or YReal is missing or no number; export it again"
            ) from None
        check_shape(path, shape)
        start = stream.seek(len(text) // 4 * 4 + 4)
        found, wanted = path.stat().st_size - start, 4 * shape[0] * shape[1]
        if found != wanted:
            raise InputError(
                f"{path}: {shape[1]} × {shape[0]} pixels take {wanted} bytes, but there are "
                f"{max(found, 0)}; the file is cut short or damaged, so export it again"
            )
        values = np.frombuffer(stream.read(wanted), "<f4").reshape(shape).astype(float)
    size = None
    if len(sides) == 2 and keys.get("XYUnits"):
        lateral = stated_length(spec, keys["XYUnits"], "size")
        size = sides[0] * lateral, sides[1] * lateral
    _, channel, _ = choose_channel(spec, [keys.get("Title", "")])
    heights = values[::-1] * unit_length(spec, keys.get("ZUnits", ""))
    return HeightMap(heights, map_size(spec, size, shape), channel, "Gwyddion Simple Field")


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
    with open_text(path, MAX_BYTES) as stream:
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
                        f"{path}, line {index}: this may be a spoilt row or a title; "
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


def header_pairs(lines: list[str]) -> list[tuple[str, str]]:
    """The key and value of each line such as `# Width: 1 µm`."""
    pairs = []
    for line in lines:
        if match := re.match(r"([^:=：]+)[:=：](.*)", line[:1000]):
            pairs.append((match[1].strip("#\"' \t\xa0"), match[2].strip("\"',;| \t\xa0")))
    return pairs


def header_keys(lines: list[str]) -> dict[str, str]:
    """Those of channel, width, height, lateral and unit that the lines give."""
    pairs = header_pairs(lines)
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


def read_text_matrix(spec: MapOptions, path: Path, sections: list[Section]) -> HeightMap:
    """The chosen height channel of a text export, or a bare matrix. The first row is the top."""
    heights = [sections[i] for i in in_length_units([s.keys.get("unit", "") for s in sections])]
    index, channel, notes = choose_channel(spec, [s.keys.get("channel", "") for s in heights])
    section = heights[index]
    values = read_matrix(path, section.start, section.stop, section.line)
    check_shape(path, values.shape)
    stated = stated_size(spec, section.keys.get("width", ""), section.keys.get("height", ""))
    if stated is None:
        refuse_table(spec, values, section.named)
    size = map_size(spec, stated, values.shape)
    values *= unit_length(spec, section.keys.get("unit", ""))
    name = "Gwyddion text" if "width" in section.keys else "text matrix"
    return HeightMap(values[::-1], size, channel, name, notes=notes)


def stated_size(spec: MapOptions, width: str, height: str) -> tuple[float, float] | None:
    """The size in nm from two texts such as `1,5 µm`; None unless both have a unit."""
    sides = []
    for name, text in (("width", width), ("height", height)):
        match = _LENGTH.fullmatch(text)
        if match is None or not match[2]:
            return None
        # Gwyddion never groups thousands, so a comma marks decimals.
        sides.append(float(match[1].replace(",", ".")) * stated_length(spec, match[2], name))
    return sides[0], sides[1]

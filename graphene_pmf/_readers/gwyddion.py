"""Gwyddion's Simple Field files, and text matrices with or without its header."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._errors import InputError
from .height_map import HeightMap, choose_channel, map_size, stated_length, unit_length
from .limits import MAX_BYTES, check_shape
from .options import MapOptions
from .rows import is_content, numeric_separator, read_matrix
from .text import open_bytes, open_text

GSF_MAGIC = b"Gwyddion Simple Field 1.0\n"

# The header's keys are translated. In a language that is not here, their order tells them apart.
_KEYS = {
    "channel": "channel|kanal|kanál|canal|canale|канал",
    "width": "width|breite|largeur|larghezza|anchura|ancho|largura|šířka|ширина",
    "height": "height|höhe|hauteur|altezza|altura|alto|výška|высота",
    "lateral": "lateral units?",
    "unit": "value units?|z units?|.*einheit.*|unités?.*|unità.*|unidad.*|jednotk.*|единиц.*",
}
_LENGTH = re.compile(r"(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*([^\W\d]*)")
_STARTS_AS_DATA = re.compile(r"\s*[-+]?\d*[.,]\d")
_MAX_SECTIONS = 1000


def read_gsf(spec: MapOptions, path: Path) -> HeightMap:
    """A text header, one to four NULs, then little-endian floats from the top row down."""
    with open_bytes(path, MAX_BYTES) as stream:
        text = stream.read(2**20).partition(b"\0")[0]
        pairs = (line.partition("=") for line in text.decode("utf-8", "replace").split("\n"))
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
    return HeightMap(heights, map_size(spec, size), channel, "Gwyddion Simple Field")


@dataclass
class Section:
    """One block of numbers in a text file, and what the lines above it say."""

    keys: dict[str, str]
    start: int
    line: str
    stop: int | None = None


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
                sections.append(Section(header_keys(above), index, line))
                above = []
                if "width" not in sections[0].keys:
                    break
            else:
                above.append(line[:1000])
            if max(len(above), len(sections)) > _MAX_SECTIONS:
                break
    return sections


def header_keys(lines: list[str]) -> dict[str, str]:
    """Those of channel, width, height, lateral and unit that lines such as `# Width: 1 µm` give."""
    pairs = []
    for line in lines:
        if match := re.match(r"([^:=：]+)[:=：](.*)", line[:1000]):
            pairs.append((match[1].strip("#\"' \t\xa0"), match[2].strip("\"',;| \t\xa0")))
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
    heights = [s for s in sections if _is_length(spec, s.keys.get("unit", ""))] or sections[:1]
    index, channel, notes = choose_channel(spec, [s.keys.get("channel", "") for s in heights])
    section = heights[index]
    size = map_size(spec, _stated_size(spec, section.keys))
    unit = unit_length(spec, section.keys.get("unit", ""))
    values = read_matrix(path, section.start, section.stop, section.line)
    check_shape(path, values.shape)
    values *= unit
    name = "Gwyddion text" if "width" in section.keys else "text matrix"
    return HeightMap(values[::-1], size, channel, name, notes=notes)


def _is_length(spec: MapOptions, unit: str) -> bool:
    try:
        return bool(unit) and stated_length(spec, unit, "heights") > 0
    except InputError:
        return False


def _stated_size(spec: MapOptions, keys: dict[str, str]) -> tuple[float, float] | None:
    sides = []
    for name in ("width", "height"):
        match = _LENGTH.fullmatch(keys.get(name, ""))
        if match is None or not match[2]:
            return None
        # Gwyddion never groups thousands, so a comma marks decimals.
        sides.append(float(match[1].replace(",", ".")) * stated_length(spec, match[2], name))
    return sides[0], sides[1]

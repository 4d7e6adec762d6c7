"""Which of a file's channels holds the heights."""

import re

from .._errors import InputError
from .._units import is_unit
from .options import MapOptions

# Signals that instruments record in a unit of length, although they are no topography.
_OTHER_SIGNAL = re.compile(
    r"ampl|амплитуд|error|fehler|deflect|auslenkung|phase|deform|indent|friction|adhesion"
    r"|current|user ?in|(?<![a-z])(?:amp|err|defl|dfl|mag)(?![a-z])|^[xy](?:$| \(|[ _-]?sensor)",
    re.IGNORECASE,
)


def is_other_signal(name: str) -> bool:
    """Whether a channel's name says that it is not a height."""
    return _OTHER_SIGNAL.search(name.strip()) is not None


def in_length_units(units: list[str]) -> list[int]:
    """The indices of the channels in a unit of length, or else of those with no unit.

    If there are neither, it is the first channel, whose unit the caller will refuse by name.
    """
    lengths = [i for i, unit in enumerate(units) if is_unit(unit, "length")]
    return lengths or [i for i, unit in enumerate(units) if not unit] or [0]


def choose_channel(spec: MapOptions, names: list[str]) -> tuple[int, str, tuple[str, ...]]:
    """The index and name of the height channel to read, and a note if it was one of several."""
    folded = [name.strip().casefold() for name in names]
    labels = [
        name if folded.count(key) == 1 else f"{name} {folded[: i + 1].count(key)}".strip()
        for i, (name, key) in enumerate(zip(names, folded, strict=True))
    ]
    if spec.channel is not None:
        index = _named(spec, spec.channel, labels)
        return index, labels[index], ()
    heights = [label for label in labels if not is_other_signal(label)]
    if not heights:
        raise InputError(
            f"{spec.file}: by their names, its channels ({_listed(labels)}) are not heights; "
            f'export the height channel, or insist under [substrate] with channel = "{labels[0]}"'
        )
    note = (
        f"{spec.file} has several height channels ({_listed(heights)}) and the first was read; "
        f'choose one under [substrate], as in channel = "{heights[-1]}"'
    )
    return labels.index(heights[0]), heights[0], (note,) if len(heights) > 1 else ()


def _named(spec: MapOptions, channel: str, labels: list[str]) -> int:
    folded = [label.strip().casefold() for label in labels]
    for wanted in (channel.strip().casefold(), f"{channel.strip().casefold()} (forward)"):
        if wanted in folded:
            return folded.index(wanted)
    remedy = f"its channels are {_listed(labels)}"
    if not any(labels):
        remedy = "it names none: remove the key"
    raise InputError(f"{spec.file}: there is no substrate.channel {channel[:40]!r}; {remedy}")


def _listed(labels: list[str]) -> str:
    return ", ".join(repr(label[:40]) for label in labels[:20])

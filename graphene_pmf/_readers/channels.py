"""Which of a file's channels hold heights."""

import re
from collections.abc import Iterable

from .._errors import InputError
from .._units import is_unit

# Signals that instruments record in a unit of length, although they are no topography.
_OTHER_SIGNAL = re.compile(
    r"ampl|амплитуд|error|fehler|deflect|auslenkung|phase|deform|indent|friction|adhesion"
    r"|current|user ?in|(?<![a-z])(?:amp|err|defl|dfl|mag)(?![a-z])|^[xy](?:$| \(|[ _-]?sensor)",
    re.IGNORECASE,
)


def is_other_signal(name: str) -> bool:
    """Whether a channel's name says that it is not a height."""
    return _OTHER_SIGNAL.search(name.strip()) is not None


def height_channels(channels: list[tuple[str, str]], wanted: str | None) -> dict[str, int]:
    """Of channels with these names and units, the one that is `wanted`, or else all the heights.

    Each is its label and its position. Channels of one name have a number after it.
    """
    lengths = [i for i, (_, unit) in enumerate(channels) if is_unit(unit, "length")]
    # Where no channel can be a length, the first is taken, so that its unit is refused by name.
    indices = lengths or [i for i, (_, unit) in enumerate(channels) if not unit] or [0]
    folded = [channels[i][0].strip().casefold() for i in indices]
    labels: dict[str, int] = {}
    for k, (index, key) in enumerate(zip(indices, folded, strict=True)):
        name, number = channels[index][0], folded[: k + 1].count(key)
        labels.setdefault(name if folded.count(key) == 1 else f"{name} {number}".strip(), index)
    if wanted is None:
        if heights := {label: i for label, i in labels.items() if not is_other_signal(label)}:
            return heights
        raise InputError(
            f"by their names, its channels ({listed(labels)}) are not heights; export the height "
            f'channel, or insist under [substrate] with channel = "{next(iter(labels))}"'
        )
    for name in (wanted.strip(), f"{wanted.strip()} (forward)"):
        for label, index in labels.items():
            if label.strip().casefold() == name.casefold():
                return {label: index}
    remedy = f"its channels are {listed(labels)}" if any(labels) else "it has none: remove the key"
    raise InputError(f"there is no substrate.channel {wanted[:40]!r}; {remedy}")


def listed(labels: Iterable[str]) -> str:
    return ", ".join(repr(label[:40]) for label in [*labels][:20])

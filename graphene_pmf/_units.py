"""Quantities written as text, such as "10 nm", and the unit in which each kind is kept."""

import math
import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

from ._errors import InputError, naming

ELECTRON_VOLT = 1.602176634e-19  # J
PERMITTIVITY = 8.8541878e-12  # of the vacuum, in F/m
FLUX_SCALE = 658.2119569  # ħ/e in T nm²

# The first unit of a kind is the one that the package works in. The other everyday spellings
# are listed so that a run need not load pint, which converts everything else.
_UNITS: dict[str, dict[str, float]] = {
    "length": {"nm": 1, "pm": 1e-3, "angstrom": 0.1, "Å": 0.1, "um": 1e3, "mm": 1e6, "m": 1e9},
    "pressure": {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "bar": 1e5, "mbar": 1e2},
    "field": {"T": 1, "mT": 1e-3, "tesla": 1, "gauss": 1e-4, "G": 1e-4},
    "angle": {"deg": 1, "°": 1, "degree": 1, "degrees": 1, "rad": 180 / math.pi},
    "stiffness": {"N/m": 1},
    "energy": {"J": 1, "eV": ELECTRON_VOLT, "meV": 1e-3 * ELECTRON_VOLT},
    "level": {"eV": 1, "meV": 1e-3},
    "surface energy": {"J/m^2": 1, "J/m2": 1, "mJ/m^2": 1e-3},
    "force": {"nN": 1, "pN": 1e-3, "uN": 1e3, "N": 1e9},
    "ratio": {"": 1, "%": 0.01, "percent": 0.01, "ppm": 1e-6},
    "voltage": {"V": 1, "mV": 1e-3, "kV": 1e3},
    "frequency": {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    "areal density": {"kg/m^2": 1},
    "volume": {"nm^3": 1, "um^3": 1e9},
    "electric field": {"V/nm": 1, "V/um": 1e-3, "V/m": 1e-9},
    "temperature": {"K": 1, "mK": 1e-3},
    "line charge": {"C/m": 1, "pC/m": 1e-12},
    "surface charge": {"C/m^2": 1, "uC/m^2": 1e-6, "e/cm^2": 1e4 * ELECTRON_VOLT},
    "wavenumber": {"1/cm": 1, "cm^-1": 1},
}
# Names that pint lacks, or gives another meaning: its gauss does not convert to tesla.
_FOR_PINT = {
    r"Torr\b": "torr",
    r"\b(?:Å|(?i:[aå]ngstr(?:[oö]|oe)ms?))\b": "angstrom",
    r"(?:\b|(?<=\b[kmu]))G\b|[gG]auss\b": "si_gauss",
}
# The units that pint may convert, with any prefix. It knows hundreds more, which it finds in
# words that mean something else to us: px is a 96th of an inch, au the distance to the sun, and
# gr a grain.
_LABORATORY = """
    meter micron angstrom bohr fermi inch thou foot liter cubic_centimeter gram second hertz kelvin
    degree arcminute arcsecond radian turn grade pi pascal bar standard_atmosphere torr
    technical_atmosphere pound_force_per_square_inch kip_per_square_inch meter_Hg millimeter_Hg
    centimeter_Hg inch_Hg newton dyne force_gram force_kilogram force_pound joule erg calorie
    electron_volt hartree rydberg tesla si_gauss volt coulomb elementary_charge ampere farad
    unified_atomic_mass_unit dalton reciprocal_centimeter
"""
_POWER = re.compile(r"(?<=[^\W\d])(?=-?\d)")  # where the ^ is missing from m2 or m-2
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_FACTOR = r"[^\W\d]+(?:(?:\^|\*\*)-?[1-9])?"
_PLAIN_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:\s*[ */]\s*{_FACTOR}){{0,4}}")


def working_unit(kind: str) -> str:
    """The unit in which quantities of this kind are kept."""
    return next(iter(_UNITS[kind]))


def unit_factor(unit: str, kind: str) -> float:
    """How many working units one `unit` is; InputError if it is no unit of this kind."""
    name = unicodedata.normalize("NFKC", unit.strip()).translate(str.maketrans("μ−·⋅", "u-**"))
    name = _POWER.sub("^", name)
    known = _UNITS[kind]
    if name in known:
        return known[name]
    if name.startswith("P") and (pico := f"p{name[1:]}") in known:
        raise InputError(f"the P in {name!r} means peta; for pico, write {pico!r}")
    if kind == "angle" and re.fullmatch("grad[eo]?[rs]?", name, re.IGNORECASE):
        raise InputError(f"{name!r} is 1/360 of a turn to some, and 1/400 to others; write deg")
    # Letter case is otherwise free, except where it tells milli from mega.
    for spelling, factor in known.items():
        prefixed = spelling[:1] in "mM" and len(spelling) > 1
        if spelling.lower() == name.lower() and (not prefixed or spelling[0] == name[0]):
            return factor
    converted = _convert(name, kind)
    if converted is None:
        raise InputError(
            f"{unit[:40]!r} is not a unit of {kind}; use one such as {', '.join(list(known)[:3])}"
        )
    return converted


def is_unit(unit: str, kind: str) -> bool:
    """Whether `unit` is one of this kind."""
    try:
        return unit_factor(unit, kind) > 0
    except InputError:
        return False


def unit_in_name(name: str) -> str:
    """The unit in a name such as `Peak shift (meV)` or `charge_C_per_m2`; or ""."""
    if found := re.findall(r"(?<=[(\[])[^()\[\]]*(?=[)\]])|%", name):
        return found[-1].strip()
    name = name.replace("_per_", "/")
    endings = (name[mark.end() :] for mark in re.finditer(r"[\s_/-]+", name[:100]))
    return next((end for end in endings if any(is_unit(end, kind) for kind in _UNITS)), "")


def parse_quantity(text: object, kind: str) -> float:
    """The value of `text` in the working unit of `kind`."""
    unit = working_unit(kind)
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f'expected a number with its unit, such as "10 {unit}"')
    match = _QUANTITY.fullmatch(str(text).replace("−", "-").strip())
    if match is None:
        raise InputError(f'{str(text)[:40]!r} is not a finite number with a unit, like "10 {unit}"')
    number, name = match.groups()
    if not name and unit:
        raise InputError(f'{number} has no unit; write it as, for example, "{number} {unit}"')
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"the comma in {number!r} may mark decimals or thousands; use a point")
    value = float(number.replace(",", ".")) * unit_factor(name, kind)
    if not math.isfinite(value):
        raise InputError(f"{str(text)[:40]!r} is not finite")
    return value


def in_one_unit(texts: list[Any]) -> tuple[list[float], str] | None:
    """Quantities of one kind as numbers in the first of their units, and that unit; else None."""
    written = (found[2] for text in texts if (found := _QUANTITY.fullmatch(str(text))))
    unit = next(filter(None, written), "")
    for kind in sorted(_UNITS, key=lambda kind: unit not in _UNITS[kind]):  # so that pint is last
        with suppress(InputError):
            return [parse_quantity(text, kind) / unit_factor(unit, kind) for text in texts], unit
    return None


def named_quantity(name: str, text: object, kind: str) -> float:
    """`parse_quantity`, with the name of the key or flag in any error."""
    with naming(name):
        return parse_quantity(text, kind)


def length_unit(text: str) -> float:
    """The nm in a `unit` key, which is a unit ("um") or a length ("5 nm")."""
    if text.strip()[:1] not in "0123456789.+-":
        return unit_factor(text, "length")
    if (value := parse_quantity(text, "length")) <= 0:
        raise InputError(f"{text!r} must be positive")
    return value


def format_quantity(value: float, kind: str) -> str:
    """Text that `parse_quantity` reads back to the same float."""
    return f"{float(value)!r} {working_unit(kind)}".strip()


def _convert(name: str, kind: str) -> float | None:
    # pint evaluates arithmetic, so it sees nothing but names and one-digit powers.
    if len(name) > 40 or not _PLAIN_UNIT.fullmatch(name) or kind == "ratio":
        return None
    import pint

    for pattern, replacement in _FOR_PINT.items():
        name = re.sub(pattern, replacement, name)
    try:
        for word in re.findall(r"[^\W\d]+", name):
            readings = _registry().parse_unit_name(_registry().get_name(word))
            if not any(unit in _LABORATORY.split() for _, unit, _ in readings):
                return None
        one = _registry().Quantity(1.0, name)
        # To pint a radian is 1, so it would take any pure number for an angle, and rad/s for Hz.
        root = str(one.to_root_units().units)
        if (root != "radian") if kind == "angle" else ("radian" in root):
            return None
        return float(one.to(working_unit(kind)).magnitude)
    except (pint.PintError, ValueError, TypeError, AssertionError):
        return None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("si_gauss = 1e-4 * tesla")
    return registry

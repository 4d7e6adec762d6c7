"""What is computed from a result. Each is a function and a command, whose help is the docstring."""

from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ._errors import InputError
from ._outputs.analysis import COMMANDS as COMMANDS  # which each function below enters
from ._outputs.analysis import Analysis
from ._outputs.keywords import Position, position
from ._units import named_quantity, parse_quantity

if TYPE_CHECKING:
    from ._electrons.ldos import Spectrum
    from ._electrons.minibands import Bands
    from ._electrons.optical import OpticalMaps
    from ._outputs.calibration import Calibration
    from ._outputs.modes import Modes
    from ._outputs.result import Result

type Out = str | PathLike[str] | None

_MOST_BANDS, _MOST_MODES = 40, 48
_OF_B_ALONE = ("B ", "the sign of B", "a roughness")  # how those warnings begin


@Analysis(
    flags=["--count N", "--screening FACTOR", "--electric-field FIELD", "--mass ENERGY"],
    tables=["bands.csv", "dos.csv"],
)
def bands(
    result: "Result",
    *,
    count: int = 4,
    screening: float = 0.0,
    electric_field: str | None = None,
    mass: str | None = None,
    out: Out = None,
) -> "Bands":
    """Graphene's minibands in valley K, from the Dirac equation. Collective; every rank gets them.

    Args:
        count: How many bands on each side of neutrality.
        screening: The share of the deformation potential that acts, from 0 (the default) to 1.
        electric_field: A field along z, such as "0.01 V/nm", which acts on the sheet's height.
        mass: The energy of sublattice A, such as "5 meV". Sublattice B has minus that.
        out: A directory for the figure, the tables and bands.json. By default nothing is written.
    """
    from ._electrons.minibands import minibands

    return minibands(
        result,
        _count(count, _MOST_BANDS),
        _within("--screening", screening, "ratio", "0", "1"),
        _within("--electric-field", electric_field, "electric field", "-10 V/nm", "10 V/nm"),
        _within("--mass", mass, "level", "-1 eV", "1 eV"),
    )


@Analysis(flags=["--at X,Y", "--broadening ENERGY"], tables=["ldos.csv"])
def ldos(
    result: "Result", at: Position, *, broadening: str | None = None, out: Out = None
) -> "Spectrum":
    """The local density of states on both sublattices. Collective; every rank gets it.

    Args:
        at: The undeformed position: 2.5,4 in nm, or with units, as in "1.2um,-300nm".
        broadening: The width of a level, such as "5 meV". By default 1/12 of the first level.
        out: A directory for ldos.png, ldos.csv and ldos.json. By default nothing is written.
    """
    from ._electrons.ldos import local_spectrum

    width = _within("--broadening", broadening, "level", "0.001 meV", "200 meV")
    return local_spectrum(result, position("--at", at), width)


@Analysis(flags=["--count N"], tables=["modes.npz"], unrelated=_OF_B_ALONE, collective=True)
def modes(result: "Result", *, count: int = 6, out: Out = None) -> "Modes":
    """The lowest modes about a result's equilibrium, which is solved for again. Collective.

    Args:
        count: How many modes.
        out: A directory for modes.json, modes.npz and modes.png. By default nothing is written.
    """
    count = _count(count, _MOST_MODES)
    from ._runs.modes import modes_of  # only now is DOLFINx loaded

    return modes_of(result, count)


@Analysis(flags=["--spot WIDTH"], tables=["optics.csv"])
def optics(result: "Result", spot: str, *, out: Out = None) -> "OpticalMaps":
    """Maps of graphene's Raman shifts, or of a semiconductor's luminescence. Collective.

    Args:
        spot: The laser spot's full width at half its intensity, such as "400 nm".
        out: A directory for optics.png, optics.csv and optics.json. By default nothing is written.
    """
    from ._electrons.optical import optical_maps

    return optical_maps(result, _within("--spot", str(spot), "length", "0.1 nm", "1 mm"))


@Analysis(flags=["scan SCAN"], tables=["case.toml"], unrelated=("",), collective=True)
def calibrate(result: "Result", scan: str | PathLike[str], *, out: Out = None) -> "Calibration":
    """The depth ratio, bias and rounding that turned a result's drawing into a sample. Collective.

    Args:
        scan: A height map of the sample; or a case file whose [substrate] names one, with its
            size, unit, channel or crop.
        out: A directory for case.toml, the fit and its figure. By default nothing is written.
    """
    if not isinstance(scan, str | PathLike):
        raise InputError(f"scan: expected the path of a file, not {type(scan).__name__}")
    from ._runs.calibrate import calibration

    return calibration(result, Path(scan))


def _count(count: object, most: int) -> int:
    if not (isinstance(count, Integral) and 1 <= int(count) <= most):
        raise InputError(f"--count must be from 1 to {most}, as a whole number, not {count!r}")
    return int(count)


def _within(flag: str, text: object, kind: str, low: str, high: str) -> float:
    """The value of a flag in its working unit, or 0 if it is not given."""
    if text is None:
        return 0.0
    value = named_quantity(flag, text, kind)
    if not parse_quantity(low, kind) <= value <= parse_quantity(high, kind):
        raise InputError(f"{flag}: {text!r} must be from {low} to {high}")
    return value

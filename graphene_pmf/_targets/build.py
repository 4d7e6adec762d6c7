"""The wanted field and its weight, as functions of the undeformed position."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._case.target import Target
from .._errors import InputError
from .._geometry.blur import blurred_field
from .._geometry.frame import Frame
from .._types import Array, Field
from .._units import working_unit
from .expression import parse_expression
from .field_files import Source, read_field

_PROBES = 160  # per side of the grid on which a target is checked when it is built
_LARGEST = 1e12  # so that squares and their sums stay finite
# The named patterns in units of the amplitude, as functions of a = ξ1 and b = ξ2.
_PATTERNS: dict[str, Callable[[Array, Array], Array]] = {
    "triangles": lambda a, b: np.where(a + b < 1, 1.0, -1.0),
    "kagome": lambda a, b: (
        1.0 * ((a < 0.5) & (b < 0.5) & (a + b > 0.5)) - ((a > 0.5) & (b > 0.5) & (a + b < 1.5))
    ),
    "stripes": lambda a, b: np.where(a < 0.5, 1.0, -1.0),
    "rhombus": lambda a, b: np.where((abs(a - 0.5) < 0.25) & (abs(b - 0.5) < 0.25), -1.0, 1 / 3),
    "uniform": lambda a, b: np.ones(len(a)),
}


@dataclass(frozen=True, eq=False)
class TargetField:
    """A target, ready to be evaluated anywhere in the domain."""

    spec: Target
    values: Field  # in T, in eV or a pure number
    weight: Field | None  # never negative
    description: dict[str, Any]
    notes: list[str]
    amplitude: float | None  # what multiplies it; a table with a unit of its own has none


def build_target(spec: Target, frame: Frame, inside: Field | None = None) -> TargetField:
    """Read and check a target. For a flake, `inside` tells which points of the frame are on it."""
    domain = frame.probes(_PROBES)
    if inside is not None:
        domain = domain[inside(domain).astype(bool)]
    if not len(domain):
        raise InputError("domain: the flake fills almost none of the box around it")
    key, source = _source(spec, frame, domain)
    notes, amplitude = [*source.notes], None if source.has_unit else spec.factor
    if source.has_unit and spec.factor and spec.file:
        notes.append(f"target.amplitude is not applied: {spec.file.name} has a unit of its own")
    values = _checked(lambda points: (amplitude or 1.0) * source.field(points), frame, key)
    if not values(domain).any():
        raise InputError(
            f"{key}: the target is zero everywhere in the domain, so no misfit relative to it "
            "exists; give a field that is not"
        )
    if spec.smoothing > frame.length:
        raise InputError(
            f"target.smoothing: {spec.smoothing:g} nm is more than the domain's "
            f"{frame.length:g} nm; use a small part of that"
        )
    if spec.smoothing:
        values = blurred_field(values, frame, spec.smoothing, inside)
    weight = _weight(spec, frame, domain, notes)
    if weight is not None and not (weight(domain) * values(domain)).any():
        raise InputError("target.weight: it is zero wherever the target is not; widen it")
    description = source.description | {
        "observable": _name(spec.observable),
        "unit": working_unit(spec.kind),
        "amplitude": amplitude,
        "smoothing_nm": spec.smoothing,
        "weight": None if weight is None else _name(spec.weight or str(spec.weight_file)),
    }
    return TargetField(spec, values, weight, description, notes, amplitude)


def _source(spec: Target, frame: Frame, domain: Array) -> tuple[str, Source]:
    """The field as it is given, after its name in messages."""
    for source in ("pattern", "expression", "function"):
        if (given := getattr(spec, source)) is not None:
            key, make = f"target.{source}", _pattern if source == "pattern" else _formula
            return key, Source(make(given, frame, key), {"source": source, source: _name(given)})
    assert spec.file is not None
    read = read_field(spec.file, spec.kind, frame, domain, _name(spec.observable))
    table = read.description["source"] == "table"
    if not read.has_unit and spec.factor is None and not (table and spec.kind == "ratio"):
        unit = working_unit(spec.kind)
        example = f'"10 {unit}"' if unit else "0.01"
        other = f", or put _{unit} after the column's name" if table else ""
        raise InputError(
            f"{spec.file}: its values have no unit, and target.amplitude is missing; "
            f"say what a value of 1 stands for, as in amplitude = {example}{other}"
        )
    read.description["has_unit"] = read.has_unit
    return str(spec.file), read


def _weight(spec: Target, frame: Frame, domain: Array, notes: list[str]) -> Field | None:
    key = "target.weight"
    if spec.weight_file is not None:
        read = read_field(spec.weight_file, "weight", frame, domain)
        notes += read.notes
        if read.description["range"][0] < 0:
            raise InputError(f"{spec.weight_file}: a weight is negative; use 0 for no weight")
        return _checked(lambda p: np.maximum(read.field(p), 0), frame, str(spec.weight_file))
    if spec.weight is None:
        return None
    field = _checked(_formula(spec.weight, frame, key), frame, key)

    def weight(points: Array) -> Array:
        values = field(points)
        if (values < -1e-9).any():
            x, y = points[values.argmin()]
            raise InputError(f"{key}: it is negative at ({x:.4g}, {y:.4g}) nm; use 0 for no weight")
        return np.maximum(values, 0)

    return weight


def _pattern(name: str, frame: Frame, key: str) -> Field:
    """ξ is rounded, so that points on a pattern's edge all fall on the same side of it."""
    return lambda points: _PATTERNS[name](*np.round(frame.fractional(points), 12).T)


def _checked(field: Field, frame: Frame, key: str) -> Field:
    """The field repeated with the cell, if that is periodic, and refused where it is not finite."""

    def values(points: Array) -> Array:
        points = frame.wrap(np.asarray(points, dtype=float))
        with np.errstate(over="ignore"):
            result = field(points)
        wrong = ~(abs(result) < _LARGEST)
        if wrong.any():
            x, y = points[wrong][0]
            raise InputError(
                f"{key}: the value at ({x:.4g}, {y:.4g}) nm is {result[wrong][0]:g}; it must be "
                f"finite, and below {_LARGEST:g}, everywhere in the domain"
            )
        return result

    return values


def _formula(function: str | Callable[..., Any], frame: Frame, key: str) -> Field:
    """An expression; or f(x_nm, y_nm), whether it takes arrays or numbers, or is a constant."""
    if isinstance(function, str):
        return parse_expression(function, frame, key)

    def field(points: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(function(*points.T.copy()))
                # One number may be a constant, or a reduction such as a norm over all the points.
                vectorised = values.shape == (len(points),)
            except (TypeError, ValueError, IndexError):
                vectorised = False
            try:
                if not vectorised:
                    values = np.array([function(x, y) for x, y in points.tolist()])
            except (TypeError, ValueError, ArithmeticError) as error:
                raise InputError(f"{key}: f(x_nm, y_nm) failed with {error!r}") from error
        if values.shape != (len(points),) or values.dtype.kind not in "biuf":
            raise InputError(f"{key}: f(x_nm, y_nm) must return one real number for each point")
        return values.astype(float)

    return field


def _name(given: str | Callable[..., Any]) -> str:
    return given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)

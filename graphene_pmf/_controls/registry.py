"""The controls of one case, and the vector of those that a design varies."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._case import needs
from .._case.loads import Loads
from .._case.process import Process
from .._case.scales import Scales
from .._case.schema import Case
from .._errors import InputError, suggestion
from .._geometry.frame import PROBE
from .._setup.keys import Idle, require, unmet
from .._setup.operating_points import OperatingPoint
from .._setup.prepared import PreparedCase
from .._surfaces.fourier import FourierSurface, flat
from .._surfaces.relief import made
from .._surfaces.rounding import rounding
from .._types import Array, Field
from .actuators import Actuators
from .adhesion import AdhesionPattern
from .base import MAX_VALUES, Control, LinearMap, kept
from .builtin import BuiltIn, SpectralControl, Stage
from .edge import EdgeDisplacement
from .features import Features
from .fourier import FourierSubstrate
from .gate import Electrodes, GateVoltage
from .mask import MaskSubstrate
from .outline import CavityShape, Outline
from .pillars import Pillars
from .recorded import added_waves
from .settings import Pressure, ZigzagAngle
from .spline import SplineSubstrate
from .tip import Tip

BUILT_IN: tuple[type[BuiltIn], ...] = (
    FourierSubstrate,
    MaskSubstrate,
    SplineSubstrate,
    Pillars,
    Features,
    AdhesionPattern,
    Pressure,
    Tip,
    EdgeDisplacement,
    CavityShape,
    ZigzagAngle,
    GateVoltage,
    Electrodes,
    Actuators,
    Outline,
)
_STEP = 1e-5  # of a central difference in x; its error is near 1e-10


# What the loads of a user's control need: to be used at all, and to have an effect.
_LOAD_NEEDS = {
    "surface": ([needs.SUBSTRATE], []),
    "adhesion": ([needs.SUBSTRATE], [needs.FREE_HEIGHT]),
    "local_pressure": ([], [needs.FREE_HEIGHT]),
    "pressure": ([], [needs.FREE_HEIGHT]),
    "edge_displacement": ([needs.FLAKE], [needs.HELD_EDGE]),
    "shape": ([needs.FLAKE], []),
}


def _require_known(setup: PreparedCase) -> None:
    if not all(isinstance(control, Control) for control in setup.own_controls):
        raise InputError("controls: each must be an instance of graphene_pmf.Control")
    known = sorted({kind.key for kind in BUILT_IN})
    for name in setup.named_controls:
        if name not in known:
            remedy = suggestion(name, known, "controls")
            raise InputError(f"design.controls: unknown control {name[:60]!r}; {remedy}")
    if setup.designing and not (setup.named_controls or setup.own_controls):
        raise InputError('design.controls: name at least one, such as ["substrate"]')


class ControlSet:
    """Every control that acts. The designed ones are laid end to end in x = values / scale."""

    def __init__(
        self,
        setup: PreparedCase,
        scales: Scales,
        designing: bool = False,
        stage: Stage | None = None,
    ) -> None:
        _require_known(setup)
        self.setup, own = setup, list(setup.own_controls)
        names = setup.named_controls if designing else []
        # The surface that no control makes, and its shortest wavelength.
        self._ground = setup.stand_in or (None, np.inf)
        if setup.scan and "substrate" not in names:
            self._ground = setup.scan.surface, setup.scan.wavelength

        # What acts on the whole drawn surface. Masks go through the process by themselves.
        whole = needs.PROCESSED.holds(setup) and not (needs.MASKS.holds(setup) or setup.stand_in)
        self.process = setup.case.process if whole else None
        self._relief: dict[Any, Field] = {}  # the last that the process made
        self.layout = None if setup.stand_in else setup.layout  # which goes through it by itself
        self._depth_factor, self._turn = 1.0, 0.0  # errors of fabrication
        self._cache: dict[str, Any] = {}

        kinds = [kind for kind in BUILT_IN if kind.wanted(setup, kind.key in names)]
        kinds = [kind for kind in kinds if not (setup.stand_in and kind.load == "surface")]

        def built(kind: type[BuiltIn], earlier: Loads) -> Control:
            if designed := kind.key in names:
                require(setup, f'design.controls = "{kind.key}"', kind.needs())
            return kind(setup, scales, designed, stage or Stage(), earlier)

        self.slices: dict[Control, slice] = {}
        found = {kind: built(kind, Loads()) for kind in kinds if not kind.follows_outline}
        self.all = [*found.values(), *own]
        self._own = len(found), len(self.all)  # where a user's controls begin and end
        for kind in (kind for kind in kinds if kind.follows_outline):
            found[kind] = built(kind, self.drawn(np.empty(0)))
            self.all.append(found[kind])
        self.designed = [found[kind] for kind in kinds if kind.key in names] + own * designing
        ends = np.cumsum([0, *(len(control.values) for control in self.designed)])
        self.size = int(ends[-1])
        if self.size > MAX_VALUES:
            raise InputError(f"controls: {self.size} values are more than the {MAX_VALUES} allowed")
        self.slices = {c: slice(*ends[i : i + 2]) for i, c in enumerate(self.designed)}
        self.scale = self._joined(lambda control: control.scale)
        self.lower = self._joined(lambda control: control.lower) / self.scale
        self.upper = self._joined(lambda control: control.upper) / self.scale

    def _joined(self, part: Callable[[Control], Array]) -> Array:
        return np.concatenate([[], *map(part, self.designed)])

    @property
    def start(self) -> Array:
        """The x of the case's own values."""
        return self.pack(lambda control: control.values)

    def around_own(self, x: Array, point: OperatingPoint | None = None) -> list[Loads]:
        """The loads before a user's controls, and after them."""
        return [self.drawn(x, point, upto) for upto in self._own]

    def warnings(self, x: Array) -> list[str]:
        """Those of each control. A user's that gives a load that cannot be used is refused."""
        found = [text for c in self.all for text in c._warnings(self.values(c, x))]
        if self.setup.case.process and needs.PROCESSED.holds(self.setup):
            found += self.setup.case.process.doubts()
        if not self.setup.own_controls:
            return found
        (before, after), lacking = self.around_own(x), {}
        pressed = ["pressure"] if after.pressure != before.pressure else []
        for name in after._changed_from(before) + pressed:
            key, (needed, acts_with) = f"your control's Loads.{name}", _LOAD_NEEDS[name]
            moves = [needs.CUBIC] * (name == "shape" and self.setup.designing)
            require(self.setup, key, needed + moves)
            if condition := unmet(self.setup, acts_with):
                lacking[key] = condition
        return found + Idle(lacking, {}).warnings()

    @property
    def fourier(self) -> FourierSubstrate | None:
        """The Fourier substrate, if the design varies one."""
        return next((c for c in self.designed if isinstance(c, FourierSubstrate)), None)

    @property
    def spectral(self) -> SpectralControl | None:
        return next((c for c in self.designed if isinstance(c, SpectralControl)), None)

    @property
    def shape_surface(self) -> bool:
        """Whether the design can change the substrate. A user's control may."""
        return any(getattr(control, "shapes_surface", True) for control in self.designed)

    @cached_property
    def may_leave_contact(self) -> bool:
        """Whether the design takes the sheet as it lies, and does not make it line the surface."""
        case = self.setup.case
        lowered = case.substrate is not None and case.substrate.placement == "lowered"
        fixed = lowered and not self.shape_surface and self.loads(self.start).surface
        return case.design.partial_contact or bool(fixed)

    @cached_property
    def waves(self) -> float:
        """How many of the shortest waves in the loads fit across the domain, at the start."""
        return self.waves_at(self.start) or self.waves_at(self._nudged)

    @property
    def _nudged(self) -> Array:
        return np.clip(self.start + 0.3, self.lower, self.upper)

    def waves_at(self, x: Array) -> float:
        relief, others = self._drawn_waves(x)
        if self.process:
            harmonics = 1 if self.process.linear else 2
            left = self.setup.frame.length / rounding(self.process).wavelength
            relief = min(harmonics * relief, max(left, 1))
        return max(relief, others, self.layout.waves if self.layout else 0)

    def _drawn_waves(self, x: Array) -> tuple[float, float]:
        """Those of the surface before the process, and those of every other load."""
        relief, others = self.setup.frame.length / self._ground[1], 0.0
        for index, control in enumerate(self.all):
            shapes = getattr(control, "shapes_surface", False)
            if (waves := control._waves) is None:
                before, after = (self.drawn(x, upto=index + k) for k in (0, 1))
                waves = added_waves(before, after, self.setup) or 0.0
                shapes = after._changed_from(before) == ["surface"]
                relief = max(relief, waves * (after.surface is not before.surface))
            relief, others = max(relief, waves * shapes), max(others, waves * (not shapes))
        return relief, others

    @cached_property
    def _drawn_wavelength(self) -> float:
        waves = self._drawn_waves(self.start)[0] or self._drawn_waves(self._nudged)[0]
        return self.setup.frame.length / max(waves, 1)

    def with_error(self, error: tuple[str, float] | None) -> "ControlSet":
        """The same controls, as this error of fabrication leaves them."""
        if error is None:
            return self
        (name, size), process = error, self.setup.case.process
        acts = process and needs.PROCESSED.holds(self.setup)
        other = self.made_by(process.with_error(name, size)) if process and acts else copy(self)
        other._depth_factor, other._turn = 1 + size * (name == "depth"), size * (name == "angle")
        other._cache = {}
        return other

    def made_by(self, process: Process) -> "ControlSet":
        """The same drawing, as another process makes it."""
        other, changed = copy(self), {control: control._made_by(process) for control in self.all}
        other.all, other.designed = list(changed.values()), [changed[c] for c in self.designed]
        other.slices = {changed[control]: part for control, part in self.slices.items()}
        other.process = None if needs.MASKS.holds(self.setup) else process
        other._cache, other._relief = {}, {}
        other.layout = self.layout and replace(self.layout, process=process)
        return other

    def anchor(self, x: Array) -> None:
        """Make the optimiser's view of any masks exact at x."""
        if isinstance(mask := self.spectral, MaskSubstrate):
            mask.anchor[:] = [self.values(mask, x)]

    def pack(self, values: Callable[[Control], Array]) -> Array:
        """The x, within the bounds, that gives each designed control these values."""
        return np.clip(self._joined(values) / self.scale, self.lower, self.upper)

    def values(self, control: Control, x: Array) -> Array:
        part = self.slices.get(control)
        return control.values if part is None else x[part] * control.scale

    def loads(self, x: Array, point: OperatingPoint | None = None) -> Loads:
        """The loads at an operating point, with the substrate as it is made."""
        loads = self.drawn(x, point)
        if self.process and loads.surface:
            shaping = (c for c in self.all if getattr(c, "shapes_surface", True))
            key = point, *(self.values(control, x).tobytes() for control in shaping)
            if key not in self._relief:
                frame, wavelength = self.setup.frame, self._drawn_wavelength
                self._relief = {key: made(loads.surface, frame, self.process, wavelength)}
            loads = loads.replace(surface=self._relief[key])
        if self.layout:
            loads = loads.add(surface=self.layout.surface)
        if self._turn or self._depth_factor != 1:
            loads = loads._scaled(self._depth_factor, "surface")
            loads = loads.replace(zigzag_angle=loads.zigzag_angle + self._turn)
        return loads

    def drawn(
        self, x: Array, point: OperatingPoint | None = None, upto: int | None = None
    ) -> Loads:
        """The loads before `process` acts, after every control or after the first `upto`."""
        case, point, ground = self.setup.case, point or OperatingPoint(), self._ground[0]
        pressure = case.load.pressure if point.pressure is None else point.pressure
        loads = Loads(pressure=pressure, zigzag_angle=case.sheet.zigzag_angle, surface=ground)
        if case.gate and self.setup.uses("gate"):
            loads = loads._with(gate=case.gate.voltage if point.voltage is None else point.voltage)
        if case.load.stretch and "load.stretch" not in self.setup.idle.lacking:
            strain, centre = np.take(case.load.stretch, [[0, 2], [2, 1]]), self.setup.frame.centre
            loads = loads.replace(edge_displacement=lambda points: (points - centre) @ strain)
        for control in self.all[:upto]:
            loads = control.apply(self.values(control, x), loads)
            if not isinstance(loads, Loads):
                raise InputError(f"control {control.name!r}: apply must return the changed Loads")
        return loads

    @kept
    def surface_extremes(self, x: Array) -> dict[str, float]:
        """The substrate's greatest slope, and its height from peak to valley in nm."""
        count, surface = int(np.clip(32 * self.waves, 96, 512)), self.loads(x).surface or flat
        with np.errstate(all="ignore"):
            if isinstance(surface, FourierSurface) and self.setup.regular_mesh:
                z, zx, zy = surface.sums.on_grid(*(np.add.outer(PROBE, range(count)) / count))[:3]
            else:
                z, zx, zy = surface(self.setup.samples(count)).T[:3]
            slope = np.sqrt(np.max(zx**2 + zy**2))
            return {"max_slope": float(slope), "max_height": float(np.ptp(z))}

    def weakened(self, x: Array, factor: float) -> Array:
        return self.pack(lambda control: control._weakened(self.values(control, x), factor))

    def adopt(self, earlier: "ControlSet", x: Array) -> Array:
        """The x here of an earlier stage's x."""
        before = dict(zip(self.designed, earlier.designed, strict=True))
        return self.pack(lambda c: c._adopt(before[c], earlier.values(before[c], x)))

    def roughness(self, x: Array) -> Array:
        parts = self._joined(lambda control: control.roughness(self.values(control, x)))
        if not np.isfinite(parts).all():
            raise InputError("controls: roughness(values) must give finite numbers")
        return parts

    def derivative(
        self, x: Array, points: Array, factors: Array, sample: Callable[[Array], dict[str, Array]]
    ) -> "Derivative":
        """The derivative of `sample(x)`, whose "surface" is `factors` · (z, z_x, z_y) at `points`.

        A control may give its own part. The rest is differenced. Local.
        """
        parts: list[tuple[slice, str, LinearMap | int]] = []
        for control, part in self.slices.items():
            own = not self.process or (self.process.linear and control is self.fourier)
            if own and (surface := control._surface_derivative(self.values(control, x), points)):
                units = LinearMap.diagonal(np.tile(self._depth_factor * factors, len(points)))
                scaled = units.after(surface).after(LinearMap.diagonal(control.scale))
                parts.append((part, "surface", scaled))
                continue
            columns = [difference(sample, x, i) for i in range(part.start, part.stop)]
            for name in columns[0]:
                matrix = np.stack([column[name] for column in columns], axis=1)
                parts.append((part, name, LinearMap.of(matrix) if matrix.any() else len(matrix)))
        return Derivative(self.size, parts)

    def to_case(self, x: Array) -> Case:
        """The case with the designed values in place."""
        case, loads = self.setup.case, self.loads(x)
        for control in self.designed:
            tables = control._following(loads)._tables(self.values(control, x))
            case = case.replace(**(tables or {}))
        return case

    def summary(self, x: Array) -> dict[str, Any]:
        loads = self.loads(x)
        summary = {"pressure_Pa": loads.pressure, "zigzag_angle_deg": loads.zigzag_angle}
        for control in self.all:
            summary |= control._following(loads)._summary(self.values(control, x))
        return summary


class Derivative:
    """The linear map from a change in x to the changes in some named arrays.

    A part that is zero on this rank is given as its number of rows.
    """

    def __init__(self, size: int, parts: list[tuple[slice, str, LinearMap | int]]) -> None:
        self._size = size
        self._parts = [(part, name, m) for part, name, m in parts if isinstance(m, LinearMap)]
        self._rows = {name: rows for _, name, rows in parts if isinstance(rows, int)}
        self.names = {name for _, name, _ in self._parts}

    def moves(self, part: slice) -> bool:
        """Whether anything changes with this control's part of x."""
        return any(own == part for own, _, _ in self._parts)

    def forward(self, block: Array, wanted: Sequence[str] = ()) -> dict[str, Array]:
        """The changes for a block (n, k). Those `wanted` are there even if they are zero."""
        changes = {n: np.zeros((self._rows[n], block.shape[1])) for n in wanted if n in self._rows}
        for part, name, linear in self._parts:
            changes[name] = changes.get(name, 0) + linear.forward(block[part])
        return changes

    def backward(self, gradients: dict[str, Array]) -> Array:
        total = np.zeros(self._size)
        for part, name, linear in self._parts:
            if name in gradients:
                total[part] += linear.backward(gradients[name])
        return total


def difference(sample: Callable[[Array], dict[str, Array]], x: Array, i: int) -> dict[str, Array]:
    """The derivative of each named array with respect to x[i], flattened."""
    step = np.zeros_like(x)
    step[i] = _STEP
    above, below = sample(x + step), sample(x - step)
    return {name: np.ravel(above[name] - below[name]) / (2 * _STEP) for name in above}

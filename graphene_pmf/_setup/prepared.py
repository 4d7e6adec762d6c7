"""A case with its files read and its parts checked against each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._case.observables import OBSERVABLES
from .._case.scales import Scales
from .._case.schema import Case, Domain
from .._case.sheet import Sheet
from .._errors import InputError
from .._geometry.frame import Cell, Frame
from .._readers.heights import Coefficients, HeightMap, read_substrate
from .._readers.layouts import layout_format
from .._targets.build import TargetField, build_target
from .._types import Array, Field
from .keys import Idle, idle_keys

if TYPE_CHECKING:
    from .._geometry.flake import Flake
    from .._surfaces.lattice import Period
    from .._surfaces.layout import Layout
    from .._surfaces.scan import Scan

_USUAL_STRAIN = 0.01  # the scale of a case with no target; no result depends on it
# The most nodes across a scan that are chosen unasked, where the solver can iterate and where it
# must factorise. Either takes up to a minute. The shortest wave that is kept gets eight of them.
_SCAN_NODES, _NODES_PER_SCAN_WAVE = (512, 192), 8
CONTACT_WAVES = 24  # the most across a scan that the mesh of a design, or of partial contact, holds


@dataclass(frozen=True, eq=False)
class PreparedCase:
    """All that a run needs of its input. Making one uses neither DOLFINx nor MPI."""

    case: Case
    domain: "Cell | Flake"
    designing: bool = False
    targets: Sequence[TargetField] = ()  # those that are fields, which come first in the case
    coefficients: Coefficients | None = None
    height_map: HeightMap | None = None
    scan: "Scan | None" = None
    own_controls: Sequence[Any] = ()  # a user's, from Python
    own_terms: Sequence[Any] = ()
    # A surface that stands in for every one in the case, and its shortest wavelength.
    stand_in: tuple[Field, float] | None = None
    conforming: bool = False  # whether a sheet on too fine a map is put at the map's height
    period: "Period | None" = None  # the mean of the map's periods, if that takes its place
    layout: "Layout | None" = None

    @property
    def frame(self) -> Frame:
        return self.domain.frame

    @property
    def flake(self) -> "Flake | None":
        return None if isinstance(self.domain, Cell) else self.domain

    @property
    def kind(self) -> str | None:
        """The shape of a flake, which for a file is "mesh" or "outline"."""
        return self.domain.description.get("shape")

    @cached_property
    def sheet(self) -> Sheet:
        """The crystal, with the stiffness and mass of all its layers."""
        return self.case.sheet.stack

    @cached_property
    def idle(self) -> Idle:
        """The keys that have no effect here. One that cannot be used at all raises InputError."""
        return idle_keys(replace(self, conforming=False))

    def uses(self, table: str) -> bool:
        """Whether the case has this table, and it can act."""
        return bool(getattr(self.case, table)) and table not in self.idle.lacking

    @property
    def named_controls(self) -> list[str]:
        """The built-in controls for a design. Beside a user's own, only those that are listed."""
        design = self.case.design
        listed = "controls" in design.model_fields_set
        return design.controls if listed or not self.own_controls else []

    def varies(self, control: str) -> bool:
        return self.designing and control in self.named_controls

    def rim(self) -> tuple[Array, Array]:
        """Points close together round a flake's outer edge, and the condition between them."""
        assert self.flake is not None
        return self.flake.rim()

    @property
    def regular_mesh(self) -> bool:
        """Whether the nodes are a regular grid, on which the FFT inverts the flat sheet."""
        return self.flake is None and self.element == "p1"

    @property
    def element(self) -> str:
        return self.case.domain.element or ("p1" if self.flake is None else "hhj")

    @property
    def measured(self) -> bool:
        """Whether the height map is that of the sheet itself."""
        substrate = self.case.substrate
        return self.conforming or (substrate is not None and substrate.placement == "measured")

    @property
    def scan_divisions(self) -> int:
        """The finest mesh that a scan gets unasked."""
        if self.element == "hhj":
            return _SCAN_NODES[1] // 3
        return _SCAN_NODES[self.flake is not None or self.case.solver.linear == "direct"]

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the input was read."""
        notes = self.idle.warnings() + self.domain.notes
        notes += [note for target in self.targets for note in target.notes]
        return notes + [note for read in (self.scan, self.layout) if read for note in read.notes]

    def samples(self, count: int) -> Array:
        """The points of a count × count grid that lie on the sheet."""
        points = self.frame.probes(count)
        return points[self.domain.inside(points)]

    def in_margin(self, points: Array) -> Array:
        """Which points lie where a scan has been altered to make it periodic."""
        if self.scan is None or not self.scan.margin:
            return np.zeros(points.shape[:-1], dtype=bool)
        xi = self.frame.fractional(points)
        return np.any(np.minimum(xi, 1 - xi) * self.frame.sides < self.scan.margin, axis=-1)

    @cached_property
    def amplitudes(self) -> list[float]:
        """The size of each target: its amplitude, or else its largest value."""
        return [
            abs(t.spec.factor)
            if t.spec.factor and (t.spec.pattern or t.spec.expression)
            else float(abs(t.values(self.samples(64))).max())
            for t in self.targets
        ]

    def mean_share(self, index: int) -> float:
        """The least misfit that a target for B has on a periodic cell because of its mean."""
        target = self.targets[index]
        if self.flake or target.spec.observable != "B":
            return 0.0
        points = self.frame.centroids(96)
        values = target.values(points)
        weight = target.weight(points) if target.weight else np.ones(len(points))
        if not (weight.all() and values.any()):
            return 0.0  # the return flux can go where nothing counts
        return float(
            abs(values.mean()) / np.sqrt(np.mean(1 / weight) * np.mean(weight * values**2))
        )

    def scales(self, gain: float = 1.0) -> Scales:
        """The scalings for targets that are multiplied by `gain`."""
        sheet, length = self.sheet, self.frame.length
        strains = []
        for target, amplitude in zip(self.targets, self.amplitudes, strict=True):
            name = target.spec.observable  # a user's function has a unit that tells nothing
            per_strain = OBSERVABLES[name].per_strain if isinstance(name, str) else None
            strain = amplitude / per_strain(sheet, length) if per_strain else _USUAL_STRAIN
            strains.append(abs(gain) * strain)
        for spec in self.case.target[len(self.targets) :]:
            if telling := OBSERVABLES[str(spec.observable)].strain:
                strains.append(min(telling(sheet, length), self.case.design.max_strain))
        return Scales(sheet, length, max(strains, default=_USUAL_STRAIN))

    def bubble_centre(self) -> Array:
        bubble = self.case.bubble
        assert bubble is not None
        given = np.array([bubble.x, bubble.y], dtype=float)
        return np.where(np.isnan(given), self.frame.centre, given)

    def bubble_size(self) -> tuple[float, float, float]:
        """About the bubble's radius and height in nm, and its pressure in Pa.

        Its shape is a parabola whose height over its radius is (Γ/C)^¼, and p V is 5/4 Γ π R².
        """
        bubble, substrate = self.case.bubble, self.case.substrate
        assert bubble is not None and substrate is not None
        adhesion = substrate.adhesion_energy
        aspect = (adhesion / self.sheet.stretching_modulus) ** 0.25
        radius = (2 * bubble.volume / (np.pi * aspect)) ** (1 / 3)
        if bubble.pressure:  # the gas also has to bear the pressure outside
            radii = np.geomspace(1e-2, 1e7, 2000)
            pressures = 2.5e9 * adhesion / (aspect * radii) + max(self.case.load.pressure, 0)
            held = pressures * np.pi / 2 * aspect * radii**3
            radius = float(np.interp(bubble.pressure * bubble.volume, held, radii))
        return radius, aspect * radius, 2.5e9 * adhesion / (aspect * radius)

    def with_smoothing(self, factor: float) -> "PreparedCase":
        """The same, with the height map smoothed over `factor` times the length."""
        from .._surfaces.scan import Scan

        assert self.height_map is not None and self.case.substrate is not None
        divisions = max(self.scan_divisions, self.case.domain.divisions or 0)
        waves = divisions * (3 if self.element == "hhj" else 1) / _NODES_PER_SCAN_WAVE
        if not self.case.domain.divisions and (
            self.case.bubble or self.case.design.controls != ["substrate"]
        ):
            waves = min(waves, CONTACT_WAVES)
        scan = Scan(self.height_map, self.case.substrate, self.frame, factor, waves, self.period)
        return replace(self, scan=scan)


def prepare(
    case: Case, controls: Sequence[Any] = (), terms: Sequence[Any] = (), designing: bool = False
) -> PreparedCase:
    """Read what the case names, or raise InputError."""
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, not {type(case).__name__}; load_case reads a file")
    substrate, coefficients, height_map, drawn = case.substrate, None, None, None
    if substrate and substrate.file and layout_format(substrate.file):
        from .._surfaces.layout import build_layout, layout_size

        if not (case.domain.shape or case.domain.file):
            case = case.model_copy(update={"domain": _rectangle(case, layout_size(substrate))})
        drawn = partial(build_layout, substrate, process=case.process)
    elif substrate and substrate.file:
        found = read_substrate(substrate)
        if isinstance(found, HeightMap):
            height_map = found
        else:
            coefficients = found
            for key in ("size", "unit", "channel", "smoothing", "shortest_wave", "crop", "margin"):
                if getattr(substrate, key) is not None:
                    raise InputError(
                        f"substrate.{key} is for a height map, but {substrate.file.name} holds "
                        "Fourier coefficients, whose header gives their unit"
                    )
    elif substrate and substrate.coefficients is not None:
        rows = np.array(substrate.coefficients, dtype=float).reshape(-1, 4)
        coefficients = Coefficients(rows[:, :2].astype(int), rows[:, 2:])

    domain = _built(_domain(case, height_map))
    own = tuple(controls), tuple(terms)
    setup = PreparedCase(case, domain, designing, (), coefficients, height_map, None, *own)
    setup = replace(setup, layout=drawn(domain.frame) if drawn else None)
    _ = setup.idle
    _require_support(case, setup.flake)
    fields = (spec for spec in case.target if not spec.single)
    targets = [build_target(spec, domain.frame, domain.inside) for spec in fields]
    setup = replace(setup, targets=targets)
    return setup if height_map is None else _on_scan(setup)


def _on_scan(setup: PreparedCase) -> PreparedCase:
    """The case on its map, or on the map's mean period. Targets keep the map's coordinates."""
    from .averaging import chosen_period, in_the_middle

    period, notes = chosen_period(setup)
    case = setup.case.replace(substrate={"average": period is not None})
    if period and not setup.flake:
        targets = [in_the_middle(t, period.tile.frame, setup.frame) for t in setup.targets]
        setup = replace(setup, domain=Cell(period.tile.frame), targets=targets)
    else:
        case = case.model_copy(update={"domain": _domain(case, setup.height_map)})
    setup = replace(setup, case=case, period=period).with_smoothing(1.0)
    assert setup.scan is not None
    setup.scan.notes.extend(notes)
    return replace(setup, targets=[_without_margin(target, setup) for target in setup.targets])


def _built(domain: Domain) -> "Cell | Flake":
    if not domain.periodic:
        from .._geometry.flake import build_flake

        return build_flake(domain)
    assert domain.size is not None
    rhombus = domain.shape == "rhombus"
    return Cell(Frame.rhombus(domain.size[0]) if rhombus else Frame.box((0, 0), domain.size, True))


def _without_margin(target: TargetField, setup: PreparedCase) -> TargetField:
    """The target with no weight in a scan's margin, where the fields mean nothing."""
    if not (setup.scan and setup.scan.margin):
        return target

    def weight(points: Array) -> Array:
        return (target.weight(points) if target.weight else 1.0) * ~setup.in_margin(points)

    if not (weight(points := setup.samples(96)) * target.values(points)).any():
        raise InputError(
            "target: it is zero everywhere but in the scan's margin, which does not count; "
            "use a larger map, or a smaller substrate.margin"
        )
    return replace(target, weight=weight)


def _domain(case: Case, height_map: HeightMap | None) -> Domain:
    domain = case.domain
    if domain.shape or domain.file:
        return domain
    if height_map is None or case.substrate is None:
        raise InputError('domain: give shape and size, such as shape = "rhombus", size = "10 nm"')
    from .._surfaces.scan import cropped

    return _rectangle(case, cropped(height_map, case.substrate).size)


def _rectangle(case: Case, sides: Iterable[float]) -> Domain:
    size = [f"{side!r} nm" for side in map(float, sides)]
    return case.replace(domain={"shape": "rectangle", "size": size}).domain


def _require_support(case: Case, flake: "Flake | None") -> None:
    if case.substrate is not None:
        return
    if flake is None:
        raise InputError(
            "substrate: nothing holds a periodic sheet that has none; add a [substrate] table, "
            'or set domain.edge = "clamped"'
        )
    if flake.conditions == {"free"}:
        raise InputError(
            "domain.edge: nothing holds a suspended sheet whose edges are all free; "
            "clamp one, or add a [substrate] table"
        )
    if "clamped" not in flake.conditions and "free" in flake.conditions:
        mesh = flake.mesh(8)
        hinge = mesh.points[mesh.boundary[mesh.conditions != "free"].ravel()]
        spread = np.linalg.svd(hinge - hinge.mean(axis=0), compute_uv=False)
        if spread[1] < 1e-6 * spread[0]:
            raise InputError(
                "domain.edge: nothing stops the sheet from turning about its one straight, "
                "simply supported edge; clamp it, or support another"
            )

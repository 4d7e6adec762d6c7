"""Turning a solved simulation into a result: its fields, its summary and its warnings."""

import json
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from .._case.needs import HELD_EDGE, REFINABLE
from .._case.schema import FORMAT_VERSION, Case
from .._controls.recorded import record
from .._mechanics.arrays import assemble_scalar, largest, owned
from .._mechanics.compiling import compiled
from .._mechanics.diagnostics import Diagnosis
from .._mechanics.discretisations.gathering import at_owned_nodes, gather
from .._mechanics.terms.base import Check
from .._outputs.main_field import main_fields
from .._outputs.result import LACKS_CODE, Result
from .._quantities.extrapolation import GridFields
from .._quantities.simulation import Simulation, finite
from .._surfaces.fourier import as_rows
from .._types import Array
from .._units import working_unit
from .._version import __version__
from .averaging import add_ranges
from .crystal import add_crystal_fields, bending_warnings, material_report
from .floor import floor_pressure
from .left_out import add_left_out
from .resolved import case_warnings

_NO_ENERGY = 1e-30  # J: round-off in a sheet that is flat


def measure(simulation: Simulation, better: GridFields | None = None) -> tuple[Result, Diagnosis]:
    """The fields and figures that depend on the mesh, the `better` ones if any. Collective."""
    model, setup = simulation.model, simulation.model.setup
    diagnosis = Diagnosis(model, better.error if better else None)
    fields = _fields(simulation, diagnosis)
    if better:
        count = len(better.nodal)
        i, j = np.rint(setup.frame.fractional(fields["xy_nm"]) * count).astype(int).T % count
        fields |= {name: values[i, j] for name, values in better.arrays.items()}
    add_crystal_fields(setup.case.sheet, fields)
    found = better.findings if better else simulation.findings()
    summary: dict[str, Any] = {
        "misfit": found.misfit,
        "verified_misfit": None,
        "max_strain": diagnosis.max_strain,
        "max_slope": None if setup.case.substrate else diagnosis.greatest("slope"),
        "deflection_nm": [float(f(fields["displacement_nm"][:, 2])) for f in (np.min, np.max)],
        "energies_J": _energies(simulation),
        "targets": [_target(*pair) for pair in zip(simulation.targets, found.misfits, strict=True)],
        "cell": setup.frame.description,
        "placement": None,
        "contact_fraction": None,
    }
    for entry, number in zip(summary["targets"][len(setup.targets) :], found.numbers, strict=True):
        entry["value"] = number
    return Result(setup.case, summary | model.plate.summary(), fields), diagnosis


def assess(
    simulation: Simulation, better: GridFields | None, case: Case, command: str
) -> tuple[Result, float]:
    """The result of the last solve, not yet verified; and its error in B. Collective."""
    model, controls, x = simulation.model, simulation.controls, simulation.x
    setup, newton, loads = model.setup, model.newton, model.plate.loads
    measured, diagnosis = measure(simulation, better)
    add_ranges(measured, diagnosis.singular)
    fields, checks = measured.fields, list(diagnosis.checks())
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "converged": True,
        "stable": newton.stable,
        "material": material_report(case.sheet),
        **measured.summary,
        "uncertainty": {},
        "warnings": _warnings(simulation, checks, measured.summary["targets"]),
        "controls": controls.summary(x) | {"pressure_Pa": loads.pressure},
        "validity": [
            {"name": c.name, "value": c.value, "limit": c.limit, "passed": c.passed} for c in checks
        ],
        "mesh": {
            "divisions": model.resolution.effective,
            "unknowns": model.spaces.unknowns,
            "element": model.resolution.element(setup),
        },
        "parameters": model.scales.parameters(loads.pressure, case.substrate),
        "newton_residuals": newton.residuals,
        "versions": dict(_versions()),
    }
    if case.substrate:
        summary["max_slope"] = controls.surface_extremes(x)["max_slope"]
    if better:
        summary["mesh"]["extrapolated"] = better.error is not None
    if model.resolution.graded:
        summary["mesh"]["graded"] = True
    if summary["contact_fraction"] not in (1, None) and not case.bubble:
        summary["floor_pressure_Pa"] = floor_pressure(model)
    summary["warnings"] += bending_warnings(case.sheet, lambda: _bending_share(simulation, summary))
    if kept := setup.idle.later:
        summary["kept_for"] = kept
    if setup.scan and setup.height_map:
        summary["scan"] = setup.height_map.describe() | setup.scan.description
    mesh = {"divisions": model.resolution.effective, "element": setup.element}
    if not REFINABLE.holds(setup):
        del mesh["divisions"]
    if model.resolution.graded:  # it is made anew from the divisions, whatever the element
        del mesh["element"]
    elif HELD_EDGE.holds(setup):
        mesh["edge_layers"] = model.resolution.edge_layers(setup)
    if model.resolution.regular(setup):
        mesh["extrapolate"] = better is not None
    tables: dict[str, Any] = {"domain": mesh | {"edge": case.domain.every_edge}}
    if case.substrate and case.substrate.file:
        if setup.scan:
            tables["substrate"] = {"smoothing": f"{float(setup.scan.smoothing)!r} nm"}
            if wave := setup.scan.shortest_wave:
                tables["substrate"]["shortest_wave"] = f"{float(wave)!r} nm"
        elif setup.coefficients:
            tables["substrate"] = {"file": None, "coefficients": as_rows(*setup.coefficients)}
    own = {}
    if setup.own_controls:
        at_rest = partial(model.resolution.triangulation, setup)
        changed = controls.around_own(x, simulation.point)
        own = record(changed, setup.frame, controls.waves_at(x), fields["xy_nm"], at_rest)
    return Result(case.replace(**tables), summary, fields, own), diagnosis.mesh_error


def _energies(simulation: Simulation) -> dict[str, float]:
    """Of one cell, or of the flake. That of the adhesion is zero for a sheet that is far away."""
    plate, energies = simulation.model.plate, simulation.model.plate.equations.energies
    found = {"elastic": _joules(simulation, energies["stretching"] + energies["bending"])}
    if plate.support.has_gap:
        found["adhesion"] = _joules(simulation, energies["adhesion"])
    return found


def _joules(simulation: Simulation, energy: Any) -> float:
    scales = simulation.model.scales
    return scales.energy * (1e-9 * scales.length) ** 2 * assemble_scalar(compiled(energy))


def _bending_share(simulation: Simulation, summary: dict[str, Any]) -> float:
    """The share of the elastic energy that is in bending, if the sheet is at all free to bend."""
    if summary["contact_fraction"] == 1 or simulation.model.setup.measured:
        return 0.0
    bending = _joules(simulation, simulation.model.plate.equations.energies["bending"])
    return bending / (summary["energies_J"]["elastic"] + _NO_ENERGY)


def _target(target: Any, misfit: float | None) -> dict[str, Any]:
    spec = target.spec
    entry = {
        "observable": spec.observable if isinstance(spec.observable, str) else "custom",
        "unit": working_unit(spec.kind),
        "misfit": misfit,
        "verified_misfit": None,
    }
    if spec.single:
        return entry | {"goal": spec.goal or spec.value, "verified_value": None}
    return entry | {"read": target.target.description}


def finished(result: Result) -> Result:
    """The result without a B whose size is not known, if every figure in it is finite."""
    if main_fields(result)[-1].name != "B_T":
        del result.fields["B_T"]
    add_left_out(result)
    try:
        json.dumps(result.summary, allow_nan=False, default=lambda value: value.item())
    except ValueError:
        finite(np.nan)
    for values in result.fields.values():
        finite(values)
    return result


def _fields(simulation: Simulation, diagnosis: Diagnosis) -> dict[str, Array]:
    model, plate = simulation.model, simulation.model.plate
    spaces, scales = model.spaces, model.scales
    height = scales.height * plate.displacement()[:, 2]
    fields = {
        "displacement_nm": np.column_stack([scales.slide * plate.slide(), height]),
        "B_T": diagnosis.field,
        "linear_B_T": diagnosis.linear_field,  # for `add_crystal_fields`, which takes it out
        "strain": scales.strain * at_owned_nodes(spaces, model.strain.field),
        "moments_N": scales.moment * diagnosis.moments,
    }
    fields |= plate.fields()
    if largest(model.comm, owned(diagnosis.unresolved)):
        fields["unresolved"] = owned(diagnosis.unresolved) > 0
    for i, mismatch in enumerate(simulation.mismatches):
        observed = at_owned_nodes(spaces, mismatch.observed.field)
        fields[f"achieved_{i}"] = mismatch.unit * observed[:, 0]
    points, triangles, fields = gather(spaces, fields)

    xy = points * scales.length
    if plate.support.has_gap:
        fields["substrate_nm"] = plate.loads._at("surface", xy, 6)[:, 0]
    for i, mismatch in enumerate(simulation.mismatches):
        fields[f"target_{i}"] = simulation.point.gain * mismatch.target.values(xy)
        if mismatch.target.weight:
            fields[f"weight_{i}"] = mismatch.target.weight(xy)
    if (margin := model.setup.in_margin(xy)).any():
        fields["margin"] = margin
    return {"xy_nm": xy, "triangles": triangles} | fields


def _warnings(simulation: Simulation, checks: list[Check], targets: list[dict]) -> list[str]:
    setup, newton = simulation.model.setup, simulation.model.newton
    warnings = case_warnings(simulation.controls, simulation.model.resolution, simulation.x)
    warnings += [text for number in simulation.numbers for text in number.warnings()]
    if simulation.numbers and setup.scan and setup.scan.margin:
        warnings.append(
            "a target that is one number depends on the whole sheet, and so also on the scan's "
            "margin, which is made up; use a scan of whole periods, with substrate.periodic"
        )
    if not newton.stable:
        warnings.append(
            "the equilibrium is unstable: a real sheet would buckle away from it; lower the "
            "compression, or try other domain.divisions"
        )
    warnings += [
        f"{check.warning} ({check.name}: {check.value:.3g}, limit {check.limit:.3g})"
        for check in checks
        if not check.passed
    ]
    for i, misfit in enumerate(entry["misfit"] for entry in targets[: len(setup.targets)]):
        if (share := setup.mean_share(i)) > 0.01 and misfit is not None:
            rest = np.sqrt(max(misfit**2 - share**2, 0) / max(1 - share**2, 1e-12))
            warnings.append(
                f"the target has a nonzero mean ({share:.0%} of its norm), which is impossible on "
                "a periodic cell. The target less its mean is matched instead; against that, "
                f"the misfit is {rest:.3f}"
            )
    substrate = setup.case.substrate
    if substrate and substrate.order and simulation.model.plate.loads.surface is None:
        warnings.append("the substrate is flat: substrate.order only tells `design` what to vary")
    warnings += [
        f"solver.petsc_options: nothing read {name!r}" for name in sorted(newton.options.unused)
    ]
    unstored = [c.name for c in simulation.controls.all if c._tables(c.values) is None]
    unstored += ["a target's observable" for t in setup.case.target if callable(t.observable)][:1]
    unstored += ["your terms"] * bool(setup.own_terms)
    if unstored:
        warnings.append(f"{LACKS_CODE}, so it lacks {', '.join(unstored)}")
    return warnings


@cache
def _versions() -> dict[str, str]:
    from petsc4py import PETSc

    from .._mechanics.versions import DOLFINX

    versions = {
        "graphene-pmf": __version__,
        "dolfinx": DOLFINX,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
    }
    with suppress(metadata.PackageNotFoundError):
        versions["pyadjoint"] = metadata.version("pyadjoint-ad")
    return versions

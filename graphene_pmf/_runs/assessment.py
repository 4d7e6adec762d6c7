"""Turning a solved experiment into a result: its fields, its summary and its warnings."""

from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from .._case.schema import FORMAT_VERSION, Case
from .._inverse.experiment import Experiment
from .._mechanics.diagnostics import Diagnosis, in_margin
from .._mechanics.gathering import at_owned_nodes, gather
from .._outputs.result import Result
from .._setup.resolution import AGREEMENT
from .._surfaces.fourier import as_rows
from .._types import Array
from .._units import working_unit
from .._version import __version__


def assess(experiment: Experiment, diagnosis: Diagnosis, case: Case, command: str) -> Result:
    """The result of the experiment's last solve, not yet verified. Collective."""
    model, controls, x = experiment.model, experiment.controls, experiment.x
    setup, equilibrium, loads = model.setup, model.equilibrium, model.plate.loads
    slope = controls.surface_extremes(x)["max_slope"] if case.substrate else diagnosis.sheet_slope
    misfits = experiment.misfits()
    summary = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "converged": True,
        "stable": equilibrium.stable,
        "misfit": experiment.misfit(),
        "verified_misfit": None,
        "max_strain": diagnosis.max_strain,
        "max_slope": slope,
        "warnings": _warnings(experiment, diagnosis, misfits),
        "controls": controls.summary(x) | {"pressure_Pa": loads.pressure},
        "targets": [
            {
                "observable": spec.observable if isinstance(spec.observable, str) else "custom",
                "unit": working_unit(spec.kind),
                "misfit": misfit,
                "verified_misfit": None,
                "read": target.description,
            }
            for spec, target, misfit in zip(setup.case.target, setup.targets, misfits, strict=True)
        ],
        "validity": [
            {"name": c.name, "value": c.value, "limit": c.limit, "passed": c.passed}
            for c in diagnosis.checks
        ],
        "cell": {
            "origin_nm": setup.frame.origin.tolist(),
            "vectors_nm": setup.frame.vectors.tolist(),
            "periodic": setup.frame.periodic,
        },
        "mesh": {
            "divisions": model.resolution.effective,
            "unknowns": model.spaces.unknowns,
            "element": setup.element,
        },
        "parameters": model.scales.parameters(loads.pressure, case.substrate),
        "newton_residuals": equilibrium.residuals,
        "versions": _versions(),
    }
    if setup.scan and setup.height_map:
        summary["scan"] = setup.height_map.describe() | setup.scan.description
    mesh = {"divisions": model.resolution.effective, "element": setup.element}
    if setup.flake:
        mesh["edge_layers"] = model.resolution.edge_layers(setup)
    edge = case.domain.edge or ("periodic" if setup.flake is None else "clamped")
    tables: dict[str, Any] = {"domain": mesh | {"edge": edge}}
    if case.substrate and case.substrate.file:
        if setup.scan:
            tables["substrate"] = {"smoothing": f"{float(setup.scan.smoothing)!r} nm"}
        elif setup.coefficients:
            tables["substrate"] = {"file": None, "coefficients": as_rows(*setup.coefficients)}
    return Result(case.replace(**tables), summary, _fields(experiment, diagnosis))


def record_verification(result: Result, misfit: float, misfits: list[float]) -> None:
    """Enter the finer mesh's misfit, over all targets and of each."""
    summary = result.summary
    summary["verified_misfit"] = misfit
    for entry, own in zip(summary["targets"], misfits, strict=True):
        entry["verified_misfit"] = own
    if abs(misfit - summary["misfit"]) > 4.5 * AGREEMENT:
        result.warnings.append(
            f"the mesh is too coarse: the misfit is {summary['misfit']:.3f} on it and "
            f"{misfit:.3f} on one twice as fine; raise domain.divisions"
        )


def _fields(experiment: Experiment, diagnosis: Diagnosis) -> dict[str, Array]:
    model, plate = experiment.model, experiment.model.plate
    spaces, scales = model.spaces, model.scales
    displacement = np.column_stack(
        [plate.slide() * scales.slide, plate.displacement()[:, 2] * scales.height]
    )
    fields = {
        "displacement_nm": displacement,
        "B_T": at_owned_nodes(spaces, diagnosis.field.field)[:, 0],
        "strain": scales.strain * at_owned_nodes(spaces, model.strain.field),
        "moments_N": scales.moment * at_owned_nodes(spaces, diagnosis.recovered)[:, :3],
    }
    if plate.substrate:
        fields["gap_nm"] = plate.gap() * scales.height
    for i, mismatch in enumerate(experiment.mismatches):
        fields[f"achieved_{i}"] = (
            mismatch.unit * at_owned_nodes(spaces, mismatch.observed.field)[:, 0]
        )
    points, triangles, fields = gather(spaces, fields)

    xy = points * scales.length
    if plate.substrate:
        fields["substrate_nm"] = (
            plate.loads.surface(xy)[:, 0] if plate.loads.surface else 0 * xy[:, 0]
        )
    for i, mismatch in enumerate(experiment.mismatches):
        fields[f"target_{i}"] = experiment.point.gain * mismatch.target.values(xy)
        if mismatch.target.weight:
            fields[f"weight_{i}"] = mismatch.target.weight(xy)
    if (margin := in_margin(model, points)).any():
        fields["margin"] = margin
    return {"xy_nm": xy, "triangles": triangles} | fields


def _warnings(experiment: Experiment, diagnosis: Diagnosis, misfits: list[float]) -> list[str]:
    setup, equilibrium = experiment.model.setup, experiment.model.equilibrium
    warnings = setup.notes + experiment.model.resolution.too_coarse(
        setup, experiment.controls.waves
    )
    if not equilibrium.stable:
        warnings.append("the equilibrium is unstable: a real sheet would buckle away from it")
    warnings += [
        f"{check.warning} ({check.name}: {check.value:.3g}, limit {check.limit:.3g})"
        for check in diagnosis.checks
        if not check.passed
    ]
    for i, misfit in enumerate(misfits):
        if (share := setup.mean_share(i)) > 0.01:
            rest = np.sqrt(max(misfit**2 - share**2, 0) / max(1 - share**2, 1e-12))
            warnings.append(
                f"the target has a nonzero mean ({share:.0%} of its norm), which is impossible on "
                "a periodic cell. The target less its mean is matched instead; against that, "
                f"the misfit is {rest:.3f}"
            )
    substrate = setup.case.substrate
    if substrate and substrate.order and experiment.model.plate.loads.surface is None:
        warnings.append("the substrate is flat: substrate.order only tells `design` what to vary")
    warnings += [
        f"solver.petsc_options: nothing read {name!r}"
        for name in sorted(equilibrium.options.unused)
    ]
    unstored = [c.name for c in experiment.controls.all if c._tables(c.values) is None]
    unstored += ["a target's observable" for t in setup.case.target if callable(t.observable)][:1]
    if unstored:
        warnings.append(f"case.toml cannot hold Python code, so it lacks {', '.join(unstored)}")
    return warnings


def _versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    versions = {
        "graphene-pmf": __version__,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
    }
    with suppress(metadata.PackageNotFoundError):
        versions["pyadjoint"] = metadata.version("pyadjoint-ad")
    return versions

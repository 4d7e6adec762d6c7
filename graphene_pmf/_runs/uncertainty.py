"""The error that the mesh leaves in each headline figure, from the same state on a second mesh."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._case.scales import ON_WALL
from .._errors import InputError, SolveError
from .._mechanics.view import Regime
from .._outputs.main_field import main_fields
from .._outputs.nodes import frame_of, largest_strain, marked
from .._outputs.result import Result
from .._parallel import together
from .._quantities.extrapolation import GridFields, coarser_mesh
from .._quantities.simulation import Findings, Simulation
from .._setup.resolution import AGREEMENT, Resolution
from .._types import Array
from .assessment import measure
from .averaging import add_ranges
from .placing import Solves

_USELESS = 0.25  # the relative error at which a figure has no digit left, so that the user must act
_NOTHING = 1e-5  # as a strain, or in any observable's working unit: an error that does not matter
_FEWEST = 6  # divisions of a mesh that can still be halved
_DISTINCT = 1.3  # the ratio of their spacings below which two meshes say little of each other
_NEIGHBOURS = 12  # the nodes to which a parabola is fitted about a peak
# The share of its range of heights by which a sheet in folds scatters between meshes. A mesh and
# its refinement share their folds, so the change between those two does not show this.
_FOLDED = 0.15
_PLAIN = ("misfit", "max_strain", "max_slope", "contact_fraction", "deflection_nm", "B_rms_T")


def order(simulation: Simulation) -> float:
    """The power of the spacing by which errors are taken to fall; docs/accuracy.md tests it."""
    model = simulation.model
    if model.plate.regime is not Regime.SMOOTH or model.plate.rubs:
        return 1
    return 2 if model.resolution.regular(model.setup) else 4 / 3


def error_per_change(simulation: Simulation, other: Resolution) -> float:
    """Richardson's rule: the error of a figure, over its change on another mesh."""
    return 1 / abs(_finer_by(simulation, other) ** order(simulation) - 1)


def _finer_by(simulation: Simulation, other: Resolution) -> float:
    """A flake's outline, or a user's own mesh, may keep fewer divisions from being any coarser."""
    model = simulation.model
    with together(simulation.comm):
        own, others = (mesh.cells(model.setup) for mesh in (model.resolution, other))
    return (own / others) ** 0.5 * (simulation.model.spaces.degree if other.linear else 1)


def other_mesh(
    solves: Solves, simulation: Simulation, solved: Simulation | None = None
) -> tuple[Simulation, float]:
    """The same state on a second mesh, and `error_per_change`; or SolveError. Collective.

    It is the cheapest that differs enough and has an equilibrium: one that is `solved` already,
    one with fewer divisions, the same with linear elements, or a finer one.
    """
    setup, own = simulation.model.setup, simulation.model.resolution
    if solved and not 1 / _DISTINCT < _finer_by(simulation, solved.model.resolution) < _DISTINCT:
        return solved, error_per_change(simulation, solved.model.resolution)
    if simulation.model.plate.regime is not Regime.SMOOTH or own.graded:
        return solves.half_as_fine(simulation), 1.0  # its errors are of first order
    coarser = (own.regular(setup) and coarser_mesh(simulation)) or Resolution(own.effective // 2)
    meshes = [coarser] * (own.effective >= _FEWEST)
    meshes += [replace(own, linear=True)] * bool(setup.case.domain.file)
    for mesh in meshes + [own.finer()] * own.finer().affordable(setup):
        with suppress(SolveError, InputError):
            if not 1 / _DISTINCT < _finer_by(simulation, mesh) < _DISTINCT:
                return solves.solved("checking", mesh), error_per_change(simulation, mesh)
    raise SolveError("no coarser mesh gives this state, and a finer one is out of reach")


def compare(result: Result, simulation: Simulation, factor: float, left: float | None) -> None:
    """Enter each figure's change on the mesh of this simulation, times `factor`. Collective.

    `left` is the relative error of B, if the result's fields are extrapolated. Its other figures
    then keep as small a share of their change as B does, apart from the energies.
    """
    spectral = result.summary["mesh"].get("extrapolated") is False  # from one mesh, by FFT
    other, diagnosis = measure(simulation, GridFields.of(simulation) if spectral else None)
    add_ranges(other, "averaged_over_nm" in result.summary)
    kept = factor if left is None else min(left / (diagnosis.mesh_error + 1e-300), factor)
    # Both meshes miss a bending layer that has no cells of its own. It narrows a drum by its width.
    unseen = 0.0 if result.case.domain.edge_layers else 2 * diagnosis.thin_layer
    result.summary["uncertainty"]["max_slope"] = 0.0  # a substrate's is exact
    quoted = headline_figures(result)
    own, second = quoted | _peaks(result), headline_figures(other) | _peaks(other)
    for name in (name for name in quoted if name in second):
        share = factor if name.endswith("_J") else kept
        missed, change = (np.subtract(each[name], own[name]) for each in (quoted, second))
        error = abs(missed) + share * abs(change) + unseen * np.abs(own[name])
        error += (left or 0) * (name == "misfit")  # which at a minimum hardly changes with the mesh
        result.summary["uncertainty"][name] = float(np.max(error))
    if any(
        check["name"] == ON_WALL and not check["passed"] for check in result.summary["validity"]
    ):
        result.summary["uncertainty"]["deflection_nm"] += _FOLDED * np.ptp(quoted["deflection_nm"])


def headline_figures(result: Result) -> dict[str, Any]:
    """Each headline figure under its name in `uncertainty`: a number, or the ends of a range."""
    summary = result.summary
    found = {name: summary.get(name) for name in _PLAIN} | summary["ranges"]
    found |= {f"{name}_energy_J": value for name, value in summary["energies_J"].items()}
    found |= {f"bubble_{name}": value for name, value in summary.get("bubble", {}).items()}
    found |= {f"target_{i}": entry.get("value") for i, entry in enumerate(summary["targets"])}
    return {name: value for name, value in found.items() if value is not None}


def _peaks(result: Result) -> dict[str, Any]:
    """The extremes of a smooth state's fields. They lie between the nodes, where both meshes may
    miss them alike."""
    if result.summary["contact_fraction"] not in (1, None):
        return {}
    hidden = np.where(marked(result, "margin"), np.nan, 0)
    fields = {field.name: field.quoted(result) + hidden for field in main_fields(result)}
    fields["deflection_nm"] = result.fields["displacement_nm"][:, 2]
    found = {
        name: [-_top(result, -values), _top(result, values)] for name, values in fields.items()
    }
    return found | {"max_strain": _top(result, largest_strain(result) + hidden)}


def _top(result: Result, values: Array) -> float:
    """The highest value, among the nearest nodes, of a parabola through the highest node."""
    frame, xy, node = frame_of(result), result.fields["xy_nm"], np.nanargmax(values)
    offsets = frame.shortest(xy - xy[node]) / frame.length
    squares = np.einsum("pk,pk->p", offsets, offsets)
    near = np.argsort(np.where(np.isnan(values) | (squares < 1e-20), np.inf, squares))[:_NEIGHBOURS]
    arms = offsets[near] / squares[near].max() ** 0.5
    between = np.multiply.outer([0, 0.1, 0.2, 0.3], arms + arms[:, None]).reshape(-1, 2)
    fitted, tried = (np.array([x, y, x * x, x * y, y * y]).T for x, y in (arms.T, between.T))
    drops = np.nan_to_num(values[near] - values[node])
    return float(values[node] + np.max(tried @ np.linalg.lstsq(fitted, drops, rcond=1e-6)[0]))


def record_verification(result: Result, found: Findings, power: float) -> None:
    """Enter what a mesh twice as fine found, and the error of that, which falls with `power`."""
    summary, errors, numbers = result.summary, result.summary["uncertainty"], iter(found.numbers)

    def remaining(name: str, own: float, verified: float) -> float:
        """An extrapolated design has the verified figure for its own, with the error of that."""
        return abs(own - verified) / (2**power - 1) or errors.get(name, 0.0)

    for i, (entry, misfit) in enumerate(zip(summary["targets"], found.misfits, strict=True)):
        entry["verified_misfit"] = misfit
        if "goal" in entry:
            entry["verified_value"] = verified = next(numbers)
            errors[f"target_{i}"] = remaining(f"target_{i}", entry["value"], verified)
    if (misfit := found.misfit) is None:
        return
    summary["verified_misfit"], change = misfit, abs(misfit - summary["misfit"])
    errors["verified_misfit"] = remaining("misfit", summary["misfit"], misfit)
    errors["misfit"] = errors["verified_misfit"] + change
    if change > 4.5 * AGREEMENT:
        result.warnings.append(
            f"the mesh is too coarse: the misfit is {summary['misfit']:.3f} on it and "
            f"{misfit:.3f} on one twice as fine; raise domain.divisions"
        )


def warn_if_useless(result: Result) -> None:
    """Warn of each of the figures that the user came for, if its error leaves it no digit."""
    summary, errors = result.summary, result.summary["uncertainty"]
    wanted = [("the largest strain", summary["max_strain"], errors.get("max_strain", 0))]
    for i, entry in enumerate(summary["targets"]):
        if "goal" in entry:
            value = entry["verified_value"] or entry["value"]
            wanted.append((entry["observable"], value, errors.get(f"target_{i}", 0)))
    result.warnings.extend(
        f"the mesh is too coarse: {label} is {value:.2g} ± {error:.2g}; raise domain.divisions"
        for label, value, error in wanted
        if error > _USELESS * abs(value) + _NOTHING
    )

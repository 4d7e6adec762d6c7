"""What is said of a finished design: its limits, and how it bears errors of fabrication."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._case.schema import Case
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._inverse.iterate import CONVERGED
from .._inverse.search import Search
from .._inverse.verification import VerifiedDesign
from .._mechanics.paths import Effort
from .._mechanics.paths.pressed import Guess
from .._outputs.nodes import node_areas
from .._outputs.result import Result
from .._parallel import world
from .._quantities.simulation import Simulation
from .._setup.operating_points import OperatingPoint, operating_points
from .._targets.spectrum import Allowance
from .._types import Array
from .._units import format_quantity
from .assessment import assess
from .check import target_report
from .process import assess_process
from .uncertainty import compare, error_per_change, order, record_verification, warn_if_useless

_ACTIVE = 0.95  # of a limit
_POOR, _USELESS = 0.5, 0.8  # misfits that need an explanation, and a warning in any case
_FAR = 0.15  # above the misfit floor. The best known designs are within 0.08 of theirs
_STRAINED = 1.1  # of s*: the adhesion then pulls with 85 % of its strength
_LINING = "the steepest slopes that a lowered sheet lines (design.partial_contact allows steeper)"


def design_result(search: Search, verified: VerifiedDesign) -> Result:
    """The result on the design's own mesh, at the first operating point. Collective."""
    assert verified.states is not None
    setup, (finer, simulation, better) = search.setup, verified.states
    controls, x = simulation.controls, simulation.x
    search.progress.stage("checking the design")
    case = _at_point(controls.to_case(x), simulation.point)
    shown, other = (finer, simulation) if better else (simulation, finer)
    result, _ = assess(shown, better, case, "design")
    summary, step, power = result.summary, verified.candidate.step, order(simulation)
    factor = error_per_change(shown, other.model.resolution)
    compare(result, other, factor, better.error if better else None)
    record_verification(result, verified.findings[0], power)
    # The largest strain is that on the finer mesh, at the operating point where it is greatest.
    strain = verified.measured["max_strain"]
    ratio = strain / (summary["max_strain"] + 1e-300) / (1 if better else 2**power)
    summary["max_strain"] = strain
    summary["uncertainty"]["max_strain"] *= ratio
    warn_if_useless(result)
    summary["stopped_by"] = stopped_by = search.work.stopped_by
    summary["ended_by"] = _ending(stopped_by, simulation, step.ended_by)
    summary["converged"] = summary["ended_by"] == CONVERGED
    if not summary["converged"]:
        result.warnings.append(f"the search has not converged: {summary['ended_by']}")

    summary["limits"] = _limits(controls, x, verified)
    active = [name for name, limit in summary["limits"].items() if limit["active"]]
    causes = [_LINING if name == "peeling" else f"design.{name}" for name in active]
    if not controls.may_leave_contact and simulation.model.plate.support.opening() > _STRAINED:
        active.append("adhesion")
        causes.append("the adhesion, since the sheet is close to peeling off")
    elif step.blocked:
        active.append("stability")
        causes.append("stability, since the sheet buckles or peels off if it is deformed further")
    summary["limited_by"] = active
    if causes:
        how = "lower the target's amplitude, or " * bool(setup.targets)
        result.warnings.append(
            f"the design is limited by {' and by '.join(causes)}{_reach(result)}; {how}relax that "
            "limit if the device allows it"
        )
    result.warnings.extend(_shortfalls(result, controls, bool(causes)))
    if setup.case.design.operating_points:
        summary["operating_points"] = [
            ({} if point.voltage is None else {"voltage_V": point.voltage})
            | {
                "pressure_Pa": summary["controls"]["pressure_Pa"]
                if point.pressure is None
                else point.pressure,
                "amplitude": point.amplitude,
                "verified_misfit": found.misfit,
            }
            for point, found in zip(
                setup.case.design.operating_points, verified.findings, strict=False
            )
        ]
    if setup.case.design.errors:
        pairs = zip(operating_points(setup), verified.findings, strict=True)
        errors = [(point.error or ("none", 0.0), found.misfit) for point, found in pairs]
        summary["errors"] = [
            {"error": name, "size": size, "verified_misfit": m} for (name, size), m in errors
        ]
        summary["mean_misfit"] = (
            None if result.misfit is None else float(np.mean([m for _, m in errors]))
        )
    if not stopped_by and result.misfit is not None:
        summary["sensitivity"] = _sensitivity(simulation)
    assess_process(result, controls, x)
    summary["history"] = list(verified.candidate.history)
    summary["counts"] = _counts(search.counts) | {"controls": len(x), "iterations": step.iteration}
    return result


def _shortfalls(result: Result, controls: ControlSet, limited: bool) -> Iterator[str]:
    """A warning for each target that is matched far worse than its floor allows, or hardly."""
    setup = controls.setup
    for i, entry in enumerate(result.summary["targets"][: len(setup.targets)]):
        if (misfit := entry["verified_misfit"]) is None or misfit < _FAR:
            continue
        report, remarks = target_report(setup, i, controls)
        floor = report.get("misfit_floor")
        far = floor is not None and misfit > floor + _FAR
        if far:  # friction lowers the floor, but a good design ends near that of a sliding sheet
            far = misfit > target_report(setup, i, controls, Allowance())[0]["misfit_floor"] + _FAR
        if misfit > _POOR:
            yield from remarks
        remedies = {
            "lower the target's amplitude": limited,
            "use a finer process.resolution or more process.levels": setup.case.process,
            "lower design.regularization": setup.case.design.changes("regularization"),
            "raise design.starts": not limited,
            "raise substrate.order": controls.spectral,
            "give it more design.controls": True,
        }
        how = ", or ".join(remedy for remedy, applies in remedies.items() if applies)
        name = "the target" if len(setup.targets) == 1 else f"target {i + 1}"
        if far:
            yield (
                f"the design misses {name} by {misfit:.3f}, far above the misfit floor of "
                f"{floor:.3f}; {how}"
            )
        elif misfit > (_POOR if floor is None else _USELESS) and not (limited or remarks):
            yield f"the design hardly matches {name}, with a misfit of {misfit:.3f}; {how}"


def _ending(stopped_by: str | None, simulation: Simulation, ended_by: str) -> str:
    """Why the search ended."""
    if stopped_by:
        return f"it was stopped by {stopped_by} at this design, and --resume carries on"
    for control in simulation.model.setup.own_controls:
        moves = simulation.input_derivative().moves(simulation.controls.slices[control])
        if not any(world().allgather(moves)):
            return (
                f"control {control.name!r} has no gradient, since a small change in it changes no "
                "load; apply must be smooth in the values"
            )
    return ended_by or "it took design.max_iterations steps"


def _at_point(case: Case, point: OperatingPoint) -> Case:
    """The case with an operating point's pressure and amplitude in place."""
    if point.pressure is not None:
        case = case.replace(load={"pressure": format_quantity(point.pressure, "pressure")})
    if point.voltage is not None:
        case = case.replace(gate={"voltage": format_quantity(point.voltage, "voltage")})
    if point.gain == 1:
        return case
    targets = [
        spec.model_dump(exclude_unset=True)
        | (
            {}
            if spec.single
            else {"amplitude": format_quantity(point.gain * (spec.factor or 1), spec.kind)}
        )
        for spec in case.target
    ]
    return case.replace(target=targets)


def _limits(controls: ControlSet, x: Array, verified: VerifiedDesign) -> dict[str, dict[str, Any]]:
    design = controls.setup.case.design
    found = {
        name: {
            "limit": limit,
            "value": (value := verified.measured[name]),
            "active": value > _ACTIVE * limit,
        }
        for name, limit in verified.wanted.items()
    }
    for control, part in controls.slices.items():
        limit = design.min_feature
        if limit and (narrowest := control._narrowest(controls.values(control, x), limit)):
            entry = {"limit": limit, "value": float(narrowest[0]), "active": bool(narrowest[1])}
            found["min_feature"] = min(
                entry, found.get("min_feature", entry), key=lambda e: e["value"]
            )
        bound = (x[part] <= controls.lower[part]) | (x[part] >= controls.upper[part])
        if bound.any():
            value = float(controls.values(control, x)[bound][0])
            found[f"bounds ({control.name})"] = {"limit": value, "value": value, "active": True}
    return found


def _reach(result: Result) -> str:
    """How strong the achieved field is, if it is much weaker than the target."""
    if "target_0" not in (fields := result.fields):
        return ""
    target, achieved = fields["target_0"], fields["achieved_0"]
    weight = fields.get("weight_0", 1.0) * node_areas(result)
    ratio = np.sqrt(np.sum(weight * achieved**2) / max(np.sum(weight * target**2), 1e-300))
    return f"; its field is {100 * ratio:.2g} % as strong as the target" if ratio < 0.8 else ""


def _sensitivity(simulation: Simulation) -> dict[str, float | None]:
    """The misfit on the design mesh after an error in depth or alignment; None if it fails."""
    model = simulation.model
    plate, loads = model.plate, model.plate.loads
    simulation.sharpen()
    simulation.recover()
    misfits = {"as designed": simulation.findings().misfit}
    errors = {f"alignment {turn:+d} deg": (turn, 1.0) for turn in (-2, 2)}
    errors |= {f"etch depth {p:+d} %": (0, 1 + p / 100) for p in (-5, 5) if loads.surface}
    slide, gap = plate.displacement()[:, :2], plate.support.gap()
    smooth = simulation.effort is Effort.PRESSED and plate.support.has_gap and not plate.rubs
    for label, (turn, depth) in errors.items():
        changed = loads.replace(zigzag_angle=loads.zigzag_angle + turn)
        changed = changed if depth == 1 else changed._scaled(depth, "surface")
        try:
            if depth == 1 and model.setup.sheet.model == "paper":
                plate.apply(changed)  # its state does not depend on the angle
            else:
                guess = Guess(depth**2 * slide, gap) if smooth else None
                model.solve(changed, simulation.effort, guess=guess)
            simulation.recover()
            misfits[label] = simulation.findings().misfit
        except SolveError:
            misfits[label] = None
    return misfits


def _counts(own: Counter[str]) -> dict[str, int]:
    """The work done by the group of ranks that rank 0 was in."""
    return dict(world().bcast(own), ranks=world().size)

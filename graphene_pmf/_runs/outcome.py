"""What is said of a finished design: its limits, and how it bears errors of fabrication."""

from collections import Counter
from typing import Any

import numpy as np

from .._case.schema import Case
from .._controls.fourier import FourierSubstrate
from .._controls.registry import ControlSet
from .._errors import SolveError
from .._inverse.experiment import Experiment
from .._inverse.plan import limits
from .._inverse.search import Search
from .._inverse.verification import Verdict
from .._mechanics.diagnostics import Diagnosis
from .._outputs.result import Result
from .._parallel import world
from .._setup.prepared import OperatingPoint
from .._surfaces.fourier import half_plane
from .._types import Array
from .._units import format_quantity
from .assessment import assess, record_verification
from .check import target_report

_ACTIVE = 0.95  # of a limit
_POOR, _USELESS = 0.5, 0.8  # misfits that need an explanation, and a warning in any case
_STRAINED = 1.1  # of s*: the adhesion then pulls with 85 % of its strength


def design_result(search: Search, verdict: Verdict) -> Result:
    """The result on the design's own mesh, at the first operating point. Collective."""
    setup, experiment = search.setup, verdict.experiment
    controls, x = experiment.controls, experiment.x
    search.progress.stage("checking the design")
    diagnosis = Diagnosis(experiment.model)
    result = assess(
        experiment, diagnosis, _at_point(controls.to_case(x), experiment.point), "design"
    )
    summary, step = result.summary, verdict.candidate.step
    record_verification(result, verdict.combined[0], verdict.misfits[0])
    summary["max_strain"] = verdict.measured["max_strain"]
    summary["converged"] = bool(step.converged) and not search.stop.reason
    summary["stopped_by"] = search.stop.reason
    if search.stop.reason:
        result.warnings.append(
            f"the search was stopped by {search.stop.reason}; this is the best design so far, "
            "and --resume carries on"
        )
    elif not step.converged:
        result.warnings.append("the search had not converged after design.max_iterations steps")

    summary["limits"] = _limits(controls, x, verdict)
    active = [name for name, limit in summary["limits"].items() if limit["active"]]
    causes = [f"design.{name}" for name in active]
    if diagnosis.opening > _STRAINED:
        active.append("adhesion")
        causes.append("the adhesion, since the sheet is close to peeling off")
    elif step.blocked:
        active.append("stability")
        causes.append("stability, since the sheet buckles or peels off if it is deformed further")
    summary["limited_by"] = active
    if causes:
        result.warnings.append(
            f"the design is limited by {' and by '.join(causes)}{_reach(result)}"
        )
    if verdict.misfit > _POOR:
        reasons = target_report(setup, 0, controls)[1]
        if verdict.misfit > _USELESS and not (causes or reasons):
            reasons = [
                "the design hardly matches the target: these controls cannot make it, or "
                "design.regularization is too large"
            ]
        result.warnings.extend(reasons)
    if setup.case.design.operating_points:
        summary["operating_points"] = [
            {"pressure_Pa": point.pressure, "amplitude": point.amplitude, "verified_misfit": misfit}
            for point, misfit in zip(
                setup.case.design.operating_points, verdict.combined, strict=True
            )
        ]
    if not search.stop.reason:
        summary["sensitivity"] = _sensitivity(experiment)
    summary["history"] = list(verdict.candidate.history)
    summary["counts"] = _counts(search.counts) | {"controls": len(x), "iterations": step.iteration}
    return result


def _at_point(case: Case, point: OperatingPoint) -> Case:
    """The case with an operating point's pressure and amplitude in place."""
    if point.pressure is not None:
        case = case.replace(load={"pressure": format_quantity(point.pressure, "pressure")})
    if point.gain == 1:
        return case
    targets = [
        spec.model_dump(exclude_unset=True)
        | {"amplitude": format_quantity(point.gain * (spec.factor or 1), spec.kind)}
        for spec in case.target
    ]
    return case.replace(target=targets)


def _limits(controls: ControlSet, x: Array, verdict: Verdict) -> dict[str, dict[str, Any]]:
    design = controls.setup.case.design
    found = {
        name: {
            "limit": limit,
            "value": (value := verdict.measured[name]),
            "active": value > _ACTIVE * limit,
        }
        for name, limit in limits(design).items()
    }
    for control, part in controls.slices.items():
        if design.min_feature and isinstance(control, FourierSubstrate):
            found["min_feature"] = {
                "limit": design.min_feature,
                "value": float(np.pi / control.wavenumbers.max()),
                "active": len(control.modes) < len(half_plane(int(control.order))),
            }
        bound = (x[part] <= controls.lower[part]) | (x[part] >= controls.upper[part])
        if bound.any():
            value = float(controls.values(control, x)[bound][0])
            found[f"bounds ({control.name})"] = {"limit": value, "value": value, "active": True}
    return found


def _reach(result: Result) -> str:
    """How strong the achieved field is, if it is much weaker than the target."""
    fields = result.fields
    target, achieved = fields["target_0"], fields["achieved_0"]
    weight = fields.get("weight_0", 1.0)
    ratio = np.sqrt(np.sum(weight * achieved**2) / max(np.sum(weight * target**2), 1e-300))
    return f"; its field is {100 * ratio:.2g} % as strong as the target" if ratio < 0.8 else ""


def _sensitivity(experiment: Experiment) -> dict[str, float | None]:
    """The misfit on the design mesh after an error in depth or alignment; None if it fails."""
    model, loads = experiment.model, experiment.model.plate.loads
    experiment.sharpen()
    experiment.recover()
    misfits = {"as designed": experiment.misfit()}
    for turn in (-2, 2):  # the state does not depend on the angle
        model.plate.apply(loads.replace(zigzag_angle=loads.zigzag_angle + turn))
        experiment.recover()
        misfits[f"alignment {turn:+d} deg"] = experiment.misfit()
    for percent in (-5, 5) if loads.surface else ():
        try:
            model.solve(loads._scaled(1 + percent / 100, ("surface",)))
            experiment.recover()
            misfits[f"etch depth {percent:+d} %"] = experiment.misfit()
        except SolveError:
            misfits[f"etch depth {percent:+d} %"] = None
    return misfits


def _counts(own: Counter[str]) -> dict[str, int]:
    """The work done by the group of ranks that rank 0 was in."""
    return dict(world().bcast(own), ranks=world().size)

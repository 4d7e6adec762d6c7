"""What a case asks for and what is within reach, with no solve."""

from typing import Any

import numpy as np

from .._case.needs import CELL
from .._case.schema import Case
from .._controls.registry import ControlSet
from .._errors import InputError, SolveError
from .._setup.operating_points import operating_points
from .._setup.prepared import PreparedCase
from .._setup.resolution import for_contact, suspended_strain, too_fine_for_contact
from .._targets.spectrum import Allowance, misfit_floor
from .crystal import material_report
from .process import sharpness
from .resolved import Resolved, case_warnings, needs_placing, require_hold, resolve

_LOADS = ("bubble", "tip", "gate", "electrodes", "actuators", "edge_displacement")

# The largest strain of a design, in units of ε. The paper's eight cases lie from 0.25 to 1.2.
_STRAIN_PER_EPSILON = 0.5


def check(case: Case) -> dict[str, Any]:
    """Read the case and its files, and say what was read and what can be reached.

    It needs neither DOLFINx nor MPI. The answer is what `graphene-pmf check --json` prints.
    """
    (setup, controls, resolution), refusals = _resolved(case)
    case, scales, designing = setup.case, setup.scales(), setup.designing
    graded, touching = False, too_fine_for_contact(setup, controls.waves, resolution)
    if not (designing or touching) and needs_placing(controls, resolution):
        resolution = for_contact(setup, controls.waves)
        graded = resolution.may_be_graded(setup)
    warnings = case_warnings(controls, resolution, controls.start, graded)
    warnings += sharpness(controls)
    if "design" in refusals and setup.idle.later.get("design"):
        warnings.append(f"this case can be solved but not designed: {refusals['design']}")
    domain = {
        "shape": case.domain.shape or ("period" if CELL.holds(setup) else "mesh"),
        "size_nm": setup.frame.sides.tolist(),
    }
    report: dict[str, Any] = {
        "commands": {"solve": "ready", "design": "ready"} | refusals,
        "domain": domain | {"periodic": CELL.holds(setup)} | setup.domain.description,
        "material": material_report(case.sheet),
        "substrate": _substrate(setup, controls),
        "load": {"pressure_Pa": case.load.pressure}
        | ({"others": others} if (others := [*filter(setup.uses, _LOADS)]) else {}),
        "target": None,
        "controls": {control.name: len(control.values) for control in controls.designed},
        "parameters": scales.parameters(case.load.pressure, case.substrate),
        "expected_strain": _expected_strain(setup, controls, designing),
        "mesh": {
            "divisions": resolution.effective,
            "graded": graded,  # if so, the unknowns and the memory are about the most it needs
            "element": "p1" if graded else setup.element,
            "unknowns": resolution.unknowns(setup),
            "memory_MB": round(resolution.memory(setup, designing) / 1e6),
        },
        "warnings": warnings,
    }
    targets = []
    for index in range(len(setup.targets)):
        target, remarks = target_report(setup, index, controls)
        targets.append(target)
        warnings += remarks
    if targets:
        report["target"], report["further_targets"] = targets[0], targets[1:]
    report["goals"] = [
        {"observable": spec.observable, "goal": spec.goal or spec.value}
        for spec in case.target
        if spec.single
    ]
    if any(setup.mean_share(index) > 0.01 for index in range(len(targets))):
        warnings.append("the target has a nonzero mean, which is impossible on a periodic cell")
    if report["expected_strain"] > case.design.max_strain:
        warnings.append(
            f"the strain is expected to be about {report['expected_strain']:.0%}, "
            f"past design.max_strain ({case.design.max_strain:.1%})"
        )
    try:
        require_hold(controls)
    except SolveError as error:
        warnings.append(str(error))
    return report


def _resolved(case: Case) -> tuple[Resolved, dict[str, str]]:
    """The case as a design, or else as a solve; and why the other command would refuse it.

    A case that only a design can be meant for is refused if `design` would refuse it.
    """
    if not (isinstance(case, Case) and case.target):
        return resolve(case), {"design": "it has no target"}
    try:
        designed = resolve(case, designing=True)
    except InputError as error:
        substrate, process = case.substrate, case.process
        to_solve = substrate and (substrate.file or substrate.coefficients or substrate.spline_nm)
        asked = case.changes("design") or (substrate and substrate.order)
        if not to_solve and (not process.level_set if process and process.levels else asked):
            raise
        return resolve(case), {"design": str(error)}
    try:
        resolve(case)
    except InputError as error:
        return designed, {"solve": str(error)}
    return designed, {}


def _substrate(setup: PreparedCase, controls: ControlSet) -> dict[str, Any] | None:
    substrate = setup.case.substrate
    if substrate is None:
        return None
    if setup.height_map and setup.scan:
        return {"kind": "height map"} | setup.scan.description | setup.height_map.describe()
    counts = {name: len(getattr(setup.case, name)) for name in ("pillars", "features")}
    read: dict[str, Any] = {"kind": " and ".join(filter(counts.get, counts)) or "flat"}
    if setup.layout:
        read = setup.layout.description
    elif setup.coefficients is not None:
        read = {"kind": "fourier", "terms": len(setup.coefficients.modes)}
    elif substrate.spline_nm:
        read = {"kind": "spline"}
    elif setup.case.process and setup.case.process.level_set:
        read = {"kind": "masks"}
    elif substrate.order or setup.varies("substrate"):
        read = {"kind": "to be designed"}
    return read | {"order": substrate.order} | counts


def target_report(
    setup: PreparedCase, index: int, controls: ControlSet, allowance: Allowance | None = None
) -> tuple[dict[str, Any], list[str]]:
    """What was read of a target and its misfit floor; and a warning if the angle sets the floor."""
    spec, target = setup.case.target[index], setup.targets[index]
    read = target.description | {"amplitude": setup.amplitudes[index]}
    if not CELL.holds(setup) or spec.observable != "B":
        return read, []
    modes = controls.fourier.modes if controls.fourier else None
    angle = setup.case.sheet.zigzag_angle
    allowance = allowance or Allowance.of(setup.sheet, setup.case.substrate, setup.scales().strain)
    floor = misfit_floor(target.values, setup.frame, angle, modes, allowance)
    if target.weight:  # a bound only: what cannot be made may be put where it counts least
        weight = target.weight(setup.samples(96))
        least = floor["misfit_floor"] * float(np.sqrt(weight.min() / weight.max()))
        return read | {"misfit_floor": max(least, setup.mean_share(index))}, []
    share, varied = floor["floor_causes"]["zigzag"], {c.name for c in controls.designed}
    remarks = [
        f"{share:.0%} of the target's norm lies along zigzag axes, where no substrate makes a "
        f'field; sheet.zigzag_angle = "{floor["best_zigzag_angle_deg"]:g} deg" lowers the misfit '
        f"floor from {floor['misfit_floor']:.2f} to {floor['misfit_floor_at_best_angle']:.2f}"
    ]
    return read | floor, remarks if share > 0.5 and "zigzag_angle" not in varied else []


def _expected_strain(setup: PreparedCase, controls: ControlSet, designing: bool) -> float:
    """Good to a factor of about two; a sheet that does not touch everywhere may have far less."""
    if designing:
        gain = max(abs(point.gain) for point in operating_points(setup))
        return _STRAIN_PER_EPSILON * setup.scales(gain).strain
    if substrate := setup.case.substrate:
        lining = controls.surface_extremes(np.empty(0))["max_slope"] ** 2 / 4
        peeling = (substrate.adhesion_energy / setup.sheet.stretching_modulus) ** 0.5
        return min(lining, peeling) if substrate.placement == "lowered" else lining
    return suspended_strain(setup)

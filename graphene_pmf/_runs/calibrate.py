"""From a design and a scan of what was made from it, to the process that made it."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._case.loading import load_case
from .._case.needs import CELL, RELIEF
from .._case.process import Process
from .._case.schema import Substrate
from .._controls.registry import ControlSet
from .._errors import InputError, SolveError
from .._geometry.frame import Frame
from .._outputs.calibration import Calibration
from .._outputs.result import Result
from .._parallel import on_root, together, world
from .._readers.height_map import HeightMap
from .._readers.heights import read_substrate
from .._surfaces.alignment import Fit, Model, aligned, matrix, ranked
from .._surfaces.following import FollowingSheet
from .._surfaces.grid_surface import GridSurface
from .._surfaces.map_region import MapRegion
from .._surfaces.scan import cropped
from .resolved import solved
from .solve import solve_on

_GIVEN = np.empty(0)  # the x of controls of which none is varied
_FEWEST, _SOME, _MOST = 16, 96, 512  # pixels along a side: needed, compared on, and fitted
_ROUNDINGS = "gaussian", "reflow", "coating"
# The unexplained share of the relief that is nothing, a poor fit, and a scan of something else.
_PERFECT, _POOR, _FOREIGN = 0.005, 0.15, 0.5
_VAGUE = 0.02  # of the resolution: an error of the bias past which a small change is not believed
_MATTERS = 0.1  # a share of B, or of the pixels, that is worth a warning
_BLUNT = 0.03  # a share of the relief that would spoil a mask if it were a coating and not the tip
_USUAL_SCALE, _USUAL_DEPTH = 1.05, 1.5  # factors by which a scanner and an etch may be off


def calibration(result: Result, scan: Path) -> Calibration:
    """Collective; rank 0 makes the fit."""
    with together(world()):
        controls = solved(result)
        if not RELIEF.holds(controls.setup):
            raise InputError("this result has no substrate with a relief to compare a scan with")
    found = on_root(lambda: fit_process(result, controls, scan))
    if result.misfit is None:
        return found
    with together(world()):
        made = controls.made_by(found.case.process)  # type: ignore[arg-type]
        surface = partial(made.loads(_GIVEN)._at, "surface")
        wavelength = made.setup.frame.length / made.waves_at(_GIVEN)
    try:
        again = solve_on(result, lambda points: surface(points, 6), wavelength)
        found.summary["misfit_as_made"] = again.verified_misfit or again.misfit
        known = tuple(text[:25] for text in result.warnings)
        news = [text for text in again.warnings if not text.startswith(known)]
    except SolveError as error:
        news = [str(error)]
    found.summary["warnings"] += [f"as it was made: {text}" for text in news]
    return found


def fit_process(result: Result, controls: ControlSet, path: Path) -> Calibration:
    """All of a calibration but the misfit as made. Local."""
    (scan, notes), frame = _read(path), controls.setup.frame
    guess = max(frame.length / controls.waves / 4, 4 * scan.pixel.max())  # if none was stated
    stated = result.case.process or Process.model_construct(resolution=guess)
    if stated.rounding == "masks-only":
        stated = stated.model_copy(update={"rounding": "gaussian"})
    found = _best(controls, stated, scan)
    if not found or found[0].unexplained > _FOREIGN or not 0.1 < found[1].depth_ratio < 10:
        raise InputError(
            f"{path} is not a scan of this design, which explains its relief in no place or "
            f"direction. It is {scan.frame.length:.4g} nm wide with heights over "
            f"{np.ptp(scan.heights[np.isfinite(scan.heights)]):.3g} nm, and the design "
            f"{frame.length:.4g} nm with {controls.surface_extremes(_GIVEN)['max_height']:.3g} nm. "
            "Check the file and its units, and crop it to the pattern"
        )
    fit, process = found
    errors = [e if e >= 0 else None for e in (fit.errors / [1, 1, 2 * process.resolution]).tolist()]
    names = "depth_ratio", "bias_nm", "resolution_nm"
    numbers = [round(getattr(process, name.removesuffix("_nm")), 5) for name in names]
    summary: dict[str, Any] = dict(zip(names, numbers, strict=True)) | {
        "rounding": "measured" if process.profile else process.rounding,
        "uncertainty": dict(zip(names, errors, strict=True)),
        "misfit_as_designed": result.verified_misfit or result.misfit,
        "misfit_as_made": None,
        "unexplained": fit.unexplained,
        "unexplained_field": _unexplained_field(fit, scan, controls.made_by(process)),
        "scan": _placement(fit, scan, frame),
    }
    summary["warnings"] = notes + _warnings(summary, stated)
    keys = {"depth_ratio": numbers[0], "bias": f"{numbers[1]} nm", "resolution": f"{numbers[2]} nm"}
    case = result.case.replace(process=keys | {"rounding": process.rounding})
    if result.summary.get("command") == "design":
        # The next has one start, which is this drawing, and needs less than the verifying mesh.
        mesh = {"divisions": None, "extrapolate": None}
        case = case.replace(design={"starts": None}, domain=mesh)
    return Calibration(case, summary, fit.relief, fit.rest, scan.frame.sides)


def _read(path: Path) -> tuple[MapRegion, list[str]]:
    """The scan in a file, or the one that a case names with the keys for reading it."""
    is_case = path.suffix.lower() == ".toml"
    spec = load_case(path).substrate if is_case else Substrate.model_construct(file=path)
    if not (spec and spec.file):
        raise InputError(f"{path} names no scan; give one as substrate.file")
    try:
        found = read_substrate(spec.model_copy(update={"fill_holes": True}))
    except InputError as error:
        lacks_keys = not is_case and ("[substrate]" in str(error) or "crop" in str(error))
        hint = f'. Put that in a case with file = "{path.name}", and give that case as the scan'
        raise InputError(f"{error}{hint * lacks_keys}") from None
    if not isinstance(found, HeightMap):
        raise InputError(f"{spec.file} is not a height map; give a scan of what was made")
    found = cropped(found, spec)
    scan = MapRegion(found.heights, Frame.box((0, 0), found.size, False)).thinned(_MOST)
    if min(np.isfinite(scan.heights).any(axis=axis).sum() for axis in (0, 1)) < _FEWEST:
        raise InputError(f"{spec.file}: a fit needs at least {_FEWEST} pixels each way")
    return scan, list(found.notes)


def _best(controls: ControlSet, stated: Process, scan: MapRegion) -> tuple[Fit, Process] | None:
    """The fit with the stated kind of rounding, unless another is clearly better."""

    def cost(pair: tuple[Fit, Process]) -> float:
        """Where few waves are left, a wrong kind can fit well too, but only with an odd depth."""
        odd = abs(np.log(pair[1].depth_ratio / stated.depth_ratio))
        other = pair[1].rounding != stated.rounding
        return np.log(np.hypot(pair[0].unexplained / _PERFECT, 1)) + odd + 0.3 * other

    def settled(near: Process, fits: list[Fit], pixels: int) -> tuple[Fit, Process]:
        """The relief is made anew until the process stops changing. Rival places get two tries."""
        for turn in range(8):
            width, rivals = near.resolution, fits if turn in (1, 3) else fits[:1]
            starts = [np.append(fit.values[:7], [near.bias, width**2]) for fit in rivals]
            model = _model(controls, stated, near, edges)
            if not (found := ranked(model, starts, scan.thinned(pixels), scan.frame.centre)):
                return fits[0], near.model_copy(update={"depth_ratio": np.inf})  # no etch gives it
            ratio, bias, square = (fits := found + fits[len(found) :])[0].values[6:].tolist()
            bias = min(max(bias, near.bias - width / 3), near.bias + width / 3)
            square = min(max(square, width**2 / 2, stated.resolution**2 / 64), 2 * width**2)
            change = max(abs(bias - near.bias), abs(square**0.5 - width))
            keys = {"depth_ratio": abs(ratio), "bias": bias, "resolution": square**0.5}
            near = near.model_copy(update=keys)
            if change < 0.005 * width and (turn or len(fits) == 1):
                break
        return fits[0], near

    case = controls.setup.case
    assert case.substrate is not None
    # A smooth drawing has no edges for a bias to move.
    edges = bool(case.features or not (case.substrate.coefficients or case.substrate.spline_nm))
    places = aligned(_model(controls, stated, stated, edges), scan)
    if not places or places[0].unexplained > 2 * _FOREIGN:
        return None
    tried = [settled(stated, places, _SOME)]
    for kind in _ROUNDINGS if stated.rounding in _ROUNDINGS else ():
        if kind != stated.rounding and min(map(cost, tried)) > 0.6:
            other = stated.model_copy(update={"rounding": kind})
            tried.append(settled(other, [tried[0][0]], _SOME))
    fit, process = min(tried, key=cost)
    fit, process = settled(process, [fit], _MOST)
    moved = abs(process.bias - stated.bias)
    if edges and fit.errors[1] > max(_VAGUE * stated.resolution, moved / 2):
        edges = False  # as on a halftone of stripes, where the bias only shifts the mean height
        fit, process = settled(process.model_copy(update={"bias": stated.bias}), [fit], _MOST)
    if not edges:
        fit.errors[1] = np.nan
    return fit, process


def _model(controls: ControlSet, stated: Process, near: Process, edges: bool) -> Model:
    """Its two numbers are the bias and the square of the resolution, which may then fall to 0."""
    width, points = near.resolution, controls.setup.samples(32)
    depth = controls.surface_extremes(_GIVEN)["max_height"]  # which draws any masks once for all

    def made(wider: float = 0.0, resolution: float = width) -> Any:
        keys = {"depth_ratio": 1.0, "bias": near.bias + wider, "resolution": resolution}
        return controls.made_by(near.model_copy(update=keys)).loads(_GIVEN).surface

    # Where a little more bias closes a line, the relief changes abruptly on that side alone.
    here, steps = made(), 0.02 * np.array([width, width**2])
    sides = {step: made(step) if edges else here for step in (steps[0], -steps[0])}
    steps[0] = min(sides, key=lambda step: np.std(sides[step](points)[:, 0] - here(points)[:, 0]))
    values = np.array([stated.depth_ratio, stated.bias, stated.resolution**2])
    doubts = np.array([0.3 * stated.depth_ratio, 0.15 * stated.resolution, values[2]])
    surfaces = [here, sides[steps[0]], made(resolution=1.02**0.5 * width)]
    shape = np.array([near.bias, width**2])
    return Model(controls.setup.frame, surfaces, shape, steps, depth, values, doubts)


def _unexplained_field(fit: Fit, scan: MapRegion, made: ControlSet) -> float | None:
    """The rms change of B, over its own, from what the fit leaves over in every period alike.

    The two halves of the scan each give that change, and only what they agree on is counted.
    """
    setup, frame = made.setup, made.setup.frame
    several = CELL.holds(setup) and scan.frame.area >= 3 * frame.area
    if not (several and setup.sheet.knows("hopping_decay")):
        return None
    count = 2 * int(np.clip(2 * made.waves_at(_GIVEN), 6, 128))
    sheet = FollowingSheet(setup.sheet, frame.reciprocal, (count, count))
    places = (scan.points - scan.frame.centre) @ matrix(fit.values).T + fit.values[[2, 5]]
    index = np.floor(frame.fractional(places) * count).astype(int) % count @ [1, count]
    surface, fields = made.loads(_GIVEN)._at("surface", points := frame.grid(count, count), 6), []
    for rows in (np.s_[:0], np.s_[: len(index) // 2], np.s_[len(index) // 2 :]):
        total, weight = (
            np.bincount(index[rows].ravel(), (fit.weights * values)[rows].ravel(), count**2)
            for values in (np.sign(fit.values[6]) * np.nan_to_num(fit.rest), 1)
        )
        extra = GridSurface((total / np.maximum(weight, 1)).reshape(count, count), frame)(points)
        spectrum = sheet.field(
            (surface + extra).T.reshape(6, count, -1), setup.sheet.zigzag_angle, 0
        )
        fields.append(sheet.values(spectrum).ravel())
    field, (first, second) = fields[0], np.array(fields[1:]) - fields[0]
    # Noise alone can give the two a correlation of 0.3.
    agreed = (first @ second - 0.3 * np.linalg.norm(first) * np.linalg.norm(second)) / 0.7
    return float(np.sqrt(max(agreed, 0) / (field @ field + 1e-12)))


def _placement(fit: Fit, scan: MapRegion, frame: Frame) -> dict[str, Any]:
    """The design is mirrored in its x axis, turned, stretched along x and y, and then shifted."""
    forward, known = np.linalg.inv(matrix(fit.values)), fit.weights > 0.5
    mirrored, scale = bool(np.linalg.det(forward) < 0), np.linalg.norm(forward, axis=1)
    (a, b), (c, d) = forward / scale[:, None] * [1, -1 if mirrored else 1]
    shift = scan.frame.centre - forward @ frame.shortest(fit.values[None, [2, 5]])[0]
    plane = np.column_stack([scan.points[known], np.ones(known.sum())])
    return {
        "shift_nm": shift.tolist(),
        "rotation_deg": float(np.degrees(np.arctan2(c - b, a + d))),
        "mirrored": mirrored,
        "inverted": bool(fit.values[6] < 0),
        "scale": scale.tolist(),
        "skew_deg": float(np.degrees(np.arcsin(a * c + b * d))),
        "tilt": np.linalg.lstsq(plane, (scan.heights - fit.relief)[known])[0][:2].tolist(),
        "tip_radius_nm": fit.tip_radius,
        "tip_share": fit.tip_share,
        "left_over_nm": fit.variance(fit.rest) ** 0.5,
        "ignored": float(1 - known.sum() / np.isfinite(fit.relief).sum()),
    }


def _warnings(summary: dict[str, Any], stated: Process) -> list[str]:
    deeper, kind = summary["depth_ratio"] / stated.depth_ratio, summary["rounding"]
    scan, field = summary["scan"], summary["unexplained_field"] or 0
    wider = max(scan["scale"], key=lambda factor: abs(factor - 1))
    said = {
        f"the fit is poor: it leaves {summary['unexplained']:.0%} of the relief unexplained, and "
        f"ignores {scan['ignored']:.0%} of the pixels, so the process may be far from these "
        "values. Look at the figure; check that this is the right design, and crop the scan to "
        "the pattern": summary["unexplained"] > _POOR or scan["ignored"] > _MATTERS,
        f"the fit misses a part of every period that would change B by about {field:.0%}. Neither "
        "the misfit as made nor a corrected mask allows for it; try a sharper tip, or give a "
        "measured step as process.rounding": field > _MATTERS,
        f'the steps look like "{kind}" and not like "{stated.rounding}", so the new case says '
        "that. Check it against how the sample was made; a blunt tip looks like a coating": kind
        not in ("measured", stated.rounding),
        f"the fit puts {scan['tip_share']:.0%} of the relief down to a tip of radius "
        f"{scan['tip_radius_nm']:.0f} nm, and leaves that out of the process. If the tip was "
        'sharper, the sample is coated: set process.rounding = "coating" and calibrate a new '
        "result": scan["tip_share"] > _BLUNT and kind != "coating",
        "the scan is the design upside down, so the other tone was etched or the heights have the "
        "wrong sign. B is nearly the same, so make the next one alike": scan["inverted"],
        f"the scan is {wider:.3g} times as wide as the design, which is taken as the ruler; check "
        "the scanner, and that this is the right design": max(wider, 1 / wider) > _USUAL_SCALE,
        f"the etch is {deeper:.3g} times as deep as expected; check the unit of the heights, and "
        "the depth on a wide step": max(deeper, 1 / deeper) > _USUAL_DEPTH,
    }
    return [text for text, holds in said.items() if holds]

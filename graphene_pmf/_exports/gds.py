"""The etch masks in GDSII, with the figures of the case on what they make."""

from pathlib import Path
from typing import Any

import numpy as np

from .._controls.mask import MaskSubstrate
from .._errors import InputError
from .._progress import Progress
from .._surfaces.masks import grid
from .etch import MAX_FEATURES, comparison
from .substrate import Substrate
from .written import Written, extent

MAX_PIXELS = 4096**2  # in one period; tiles are references to it and cost nothing


def check(substrate: Substrate) -> None:
    """InputError if the masks cannot be written, or solved on, as they were asked for."""
    raster, own, process = substrate.raster, substrate.own, substrate.process
    raster.check_size(MAX_PIXELS, tiled=False)
    unit = own.masks.unit if own else grid(raster.period, raster.step[0], process.min_line or 0)[0]
    if (np.abs(raster.origin) + raster.size).max() / unit >= 2**31:
        raise InputError(
            f"GDSII's 32-bit coordinates cannot span {raster.size.max():.3g} nm in steps of "
            f"{unit:g} nm; use fewer --tiles or a larger --pixel"
        )
    if own and substrate.request.levels not in (None, own.levels):
        raise InputError("a layout is written with its own levels; leave --levels out")
    # No mesh can follow steps that are sharper, and a wider rounding leaves no pattern.
    low, high = substrate.frame.length / MAX_FEATURES, substrate.frame.length
    if substrate.other_resolution and not low <= process.resolution <= high:
        raise InputError(
            f"--resolution: {process.resolution:.4g} nm must be from {low:.4g} nm to {high:.4g} nm "
            f"on this domain (1/{MAX_FEATURES} of its side, to all of it)"
        )


def solve(substrate: Substrate, progress: Progress) -> dict[str, Any]:
    """The figures and the `warnings` of the case on what the masks make. Collective."""
    result, process = substrate.result, substrate.process
    if substrate.own and not (substrate.other_resolution or _beside_masks(substrate)):
        return comparison(result, result, process.resolution)
    progress.stage(f"solving on {substrate.etch.levels} etch levels")
    return substrate.etch.solve(result, process)


def write(path: Path, substrate: Substrate, figures: dict[str, Any]) -> Written:
    (masks, step, top), levels = substrate.etch, substrate.etch.levels
    masks.write(path, substrate.request.tiles)
    facts = {
        "size_nm": (masks.period * substrate.request.tiles).tolist(),
        "database_unit_nm": masks.unit,
        "levels": levels,
        "step_nm": step,
        "layer_heights_nm": (top - step * np.arange(levels)).tolist(),
    } | figures
    warnings = [f"On the etched steps: {text}" for text in facts.pop("warnings")]
    if substrate.own and (lacking := _beside_masks(substrate)):
        warnings.append(
            f"{path.name} holds the masks alone, and its figures are theirs. It lacks "
            f"{' and '.join(lacking)}; make that in a step of its own, or export "
            "the whole surface as png or tiff."
        )
    if masks.sharp_ends:
        warnings.append(
            f"{path.name}: a design-rule check will flag {masks.sharp_ends} places where a round "
            "end could not be drawn wide enough. Waive them, or change process.min_line by a few "
            "per cent and export again."
        )
    found, lead = [], None
    if (misfit := figures.get("misfit")) is not None:
        lead, smooth = f"{misfit:.3f}", figures["smooth_misfit"]
        found.append(f"misfit {lead}" + ("" if smooth is None else f" (smooth: {smooth:.3f})"))
    if (change := figures.get("field_change")) is not None:
        found.append(f"B changes by {100 * change:.1f} %")
    rounding = f"on steps rounded to a resolution of {substrate.process.resolution:.4g} nm"
    lines = [f"{extent(facts)}, {levels} levels, steps of {step:.4g} nm"]
    lines.append(f"{rounding}: {', '.join(found)}" if found else rounding)
    return Written(facts, lines, warnings, lead)


def _beside_masks(substrate: Substrate) -> list[str]:
    """What else shapes a surface that masks make."""
    others = [c for c in substrate.controls.all if not isinstance(c, MaskSubstrate)]
    names = [f"[[{c.name}]]" for c in others if getattr(c, "shapes_surface", False)]
    return names + ["the surface of your own control"] * ("surface" in substrate.result._own_loads)

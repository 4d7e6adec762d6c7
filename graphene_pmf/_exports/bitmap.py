"""The 8-bit bitmap that thermal probes and laser writers take."""

import json
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from .._case.loads import Loads
from .._case.process import Process
from .._geometry.blur import filtered
from .._surfaces.rounding import rounding
from .._types import Array
from .substrate import Substrate
from .written import Written, extent

_MOST_GAIN = 10  # on any wave; more would spend the 256 levels on waves that hardly survive
_MOST_PER_METRE = 0.9999 * 2**31  # with room for Pillow's rounding on the way through inches
_TOLERATED = 0.02  # of the rms height


def write_bitmap(path: Path, substrate: Substrate) -> Written:
    """Write one period of what to draw, tiled. The rounding should turn it into the surface."""
    raster, request, invert = substrate.raster, substrate.request, substrate.request.invert
    process = substrate.process if request.resolution or substrate.given else None
    drawn = _drawn(substrate, process)
    low, depth = float(drawn.min()), float(np.ptp(drawn)) or 1.0
    grey = np.rint(255 * (drawn - low) / depth).astype(np.uint8)
    image = Image.fromarray(np.tile(255 - grey if invert else grey, raster.tiles[::-1]))
    scale = {"z_offset_nm": low + invert * depth, "z_step_nm": (-depth if invert else depth) / 255}
    text = PngImagePlugin.PngInfo()
    placing = {"size_nm": raster.size.tolist(), "periodic": raster.repeats}
    text.add_text("Description", json.dumps(placing | scale))
    # The files hold pixels per metre in 31 bits. Pixels that are too small for that get no scale.
    per_metre = 1e9 / raster.step
    scaled = per_metre.max() < _MOST_PER_METRE
    image.save(path, dpi=tuple(0.0254 * per_metre) if scaled else (0, 0), pnginfo=text)

    made, wanted = grey * depth / 255, substrate.heights
    if process:
        made = process.depth_ratio * filtered(made, raster.frame, rounding(process).gain)
        processed = substrate.own or substrate.controls.process
        if processed and not (process.linear and raster.repeats):
            # A filter cannot give that surface from this rectangle, so only the greys are judged.
            wanted = process.depth_ratio * filtered(drawn, raster.frame, rounding(process).gain)
    error, warnings = float(np.std(made - wanted) / np.std(wanted)), []
    if error > _TOLERATED:
        warnings.append(
            f"After the blur the bitmap is {error:.0%} off in height, and B will "
            "be further off; use smaller pixels, or design with a [process] table."
        )
    if not scaled:
        warnings.append(
            "A bitmap's header cannot hold pixels this small, so it has no scale; give the "
            "writer the pixel size from export.json."
        )
    if request.pixel and abs(stretch := request.pixel / raster.step - 1).max() > 1e-3:
        warnings.append(
            "A period holds a whole number of pixels, so with square ones of the size given the "
            "pattern is stretched by {:+.1%} along x and {:+.1%} along y.".format(*stretch)
        )
    facts = raster.facts | {
        "pixel_nm": raster.step.tolist(),
        "depth_nm": depth,
        "inverted": invert,
        "resolution_nm": process and process.resolution,
        "height_error": error,
    }
    top, floor = ("black", "white") if invert else ("white", "black")
    tones = f"{top} is unetched and {floor} {depth:.5g} nm deep"
    after = "not corrected for any blur"
    if process:
        after = f"blurred by {process.resolution:.4g} nm it is {100 * error:.2g} % off in height"
    return Written(facts, [f"{extent(facts)}, {tones}", after], warnings)


def _drawn(substrate: Substrate, process: Process | None) -> Array:
    """The heights to ask for. A process that the result did not allow for is undone in them."""
    raster, own, mask = substrate.raster, substrate.own, substrate.mask
    drawn = raster.centres(substrate.drawn)
    if mask and (of_masks := mask.apply(mask.values, Loads()).surface):
        drawn -= raster.centres(of_masks)  # their sharp steps are put back below
    if process and not substrate.controls.process:

        def gain(square: Array) -> Array:
            passed = rounding(process).gain(square)
            return passed / np.maximum(passed, 1 / _MOST_GAIN) ** 2 / process.depth_ratio

        drawn = filtered(drawn, raster.frame, gain)
    if own:  # a pixel on an edge gets its share of the step
        drawn = drawn + own.top - own.step * own.masks.steps(raster.pixels, raster.frame)[::-1]
    return drawn

"""The substrate as an image: Gwyddion's simple field, or a 16-bit TIFF."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .substrate import Substrate
from .written import Written, extent

MAX_PIXELS = 8192**2


def write_gsf(path: Path, substrate: Substrate) -> Written:
    """Write one period, tiled, in metres."""
    raster, heights, facts = substrate.raster, substrate.heights, _facts(substrate)
    image = np.tile((1e-9 * heights).astype("<f4"), raster.tiles[::-1])
    (width, height), (left, bottom) = (1e-9 * raster.size).tolist(), (1e-9 * raster.origin).tolist()
    entries = {"XRes": image.shape[1], "YRes": image.shape[0], "XReal": width, "YReal": height}
    entries |= {"XOffset": left, "YOffset": bottom}
    entries |= {"XYUnits": "m", "ZUnits": "m", "Title": "Height"}
    entries |= {"Periodic": "true"} if raster.repeats else {}
    header = "Gwyddion Simple Field 1.0\n" + "".join(f"{k} = {v}\n" for k, v in entries.items())
    with path.open("wb") as file:
        file.write(header.encode() + bytes(4 - len(header) % 4))
        image.tofile(file)
    low, high = facts["z_range_nm"]
    return Written(facts, [f"{extent(facts)}, z from {low:.4g} to {high:.4g} nm"])


def write_tiff(path: Path, substrate: Substrate) -> Written:
    """Write one period, tiled, as grey values: z = z_offset_nm + grey · z_step_nm."""
    raster, heights, facts = substrate.raster, substrate.heights, _facts(substrate)
    offset, step = float(heights.min()), float(np.ptp(heights)) / 65535 or 1.0
    grey = np.rint((heights - offset) / step).astype(np.uint16)
    scale = {"size_nm": raster.size.tolist(), "z_offset_nm": offset, "z_step_nm": step}
    tifffile.imwrite(
        path,
        np.tile(grey, raster.tiles[::-1]),
        photometric="minisblack",
        description=json.dumps(scale | {"periodic": raster.repeats}),
        # Pixels per centimetre, which the tag holds as a ratio of 32-bit integers.
        resolution=tuple(np.minimum(1e7 / raster.step, 2**32 - 1).tolist()),
        resolutionunit="CENTIMETER",
        software="graphene-pmf",
        metadata=None,
    )
    return Written(facts | scale, [f"{extent(facts)}, z = {offset:.6g} nm + grey × {step:.6g} nm"])


def _facts(substrate: Substrate) -> dict[str, Any]:
    raster, span = substrate.raster, [substrate.heights.min(), substrate.heights.max()]
    return {"origin_nm": raster.origin.tolist(), **raster.facts, "z_range_nm": [*map(float, span)]}

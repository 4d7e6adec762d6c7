"""Height maps in a one-channel TIFF."""

import json
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import Array
from .height_map import HeightMap, choose_channel, map_size, unit_length
from .limits import check_shape
from .options import MapOptions

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_tiff(spec: MapOptions, path: Path) -> HeightMap:
    """The first row is the top. The scale is the case's, or the one that `export` wrote."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            pages = [page.aspage() for page in file.pages[:100]]
            pages = [page for page in pages if not page.is_reduced] or pages
            names = [f"page {i + 1}" for i in range(len(pages))] if len(pages) > 1 else [""]
            index, channel, notes = choose_channel(spec, names)
            page = pages[index]
            if page.samplesperpixel > 1 or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
                raise InputError(
                    f"{path}: this is a colour picture, which does not hold the heights; "
                    "export the data as a 16-bit greyscale TIFF or a .gsf file"
                )
            check_shape(path, page.shape)
            scale = _exported_scale(page.description)
            size = map_size(spec, scale[0] if scale else None)
            zero, step = scale[1:] if scale else (0.0, unit_length(spec, ""))
            try:
                values = page.asarray()
            except (ValueError, ImportError):  # tifffile alone decodes few compressions
                values = _with_pillow(path, page.index)
            if values.dtype.kind not in "biuf":
                raise InputError(f"{path}: the pixels are {values.dtype}; save real numbers")
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in any way that its decoder does
        raise InputError(f"{path}: the TIFF cannot be read ({error}); export it again") from None
    return HeightMap(zero + step * values[::-1].astype(float), size, channel, "TIFF", notes=notes)


def _with_pillow(path: Path, page: int) -> Array:
    from PIL import Image

    with Image.open(path) as image:
        image.seek(page)
        return np.asarray(image)


def _exported_scale(description: str) -> tuple[tuple[float, float], float, float] | None:
    try:
        keys = json.loads(description)
        width, height = map(float, keys["size_nm"])
        return (width, height), float(keys["z_offset_nm"]), float(keys["z_step_nm"])
    except (ValueError, KeyError, TypeError):
        return None

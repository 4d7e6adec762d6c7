"""Height maps in a one-channel TIFF."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, refusing
from .._types import Array
from .arrays import real_numbers
from .height_map import HeightMap, MapFile
from .limits import check_shape

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION, _PHOTOMETRIC = 274, 262  # the numbers of these tags
_MIN_IS_WHITE, _MIN_IS_BLACK, _PALETTE = 0, 1, 3
_INSTRUMENT_TAGS = (50432, 32768, 32769)  # Park's mark; JPK's versions of format and program


def read_tiff(file: MapFile) -> HeightMap:
    """The picture as a viewer shows it. The scale is the case's, or the one that `export` wrote."""
    with tiff_pages(path := file.path) as pages:
        names = [f"page {i + 1}" for i in range(len(pages))] if len(pages) > 1 else [""]
        page = pages[file.choose([(name, "") for name in names])]
        if not is_grey(page):
            raise InputError(
                "this is a colour picture, which does not hold the heights; "
                "export the data as a 16-bit greyscale TIFF or a .gsf file"
            )
        values = grey_levels(path, page)
    if page.photometric == _MIN_IS_WHITE:
        file.notes.append(f"{path} shows its lowest numbers as white, which was taken as high")
    return grey_map(file, "TIFF", values, page.description)


def grey_map(file: MapFile, format: str, values: Array, description: str) -> HeightMap:
    """The heights of these grey levels, by the scale in an export's `description` if it has one."""
    try:
        keys = json.loads(description)
        width, height = map(float, keys["size_nm"])
        heights = float(keys["z_offset_nm"]) + float(keys["z_step_nm"]) * values
    except (ValueError, KeyError, TypeError):
        return file.height_map(format, values, None)
    if keys.get("periodic"):
        file.holds_whole_periods()
    if file.spec.unit:
        file.notes.append(f"substrate.unit has no effect, since {file.path} has a scale; remove it")
    return file.height_map(format, heights, (width, height), unit=1.0)


def from_instrument(path: Path) -> bool:
    """Whether the picture is only a preview, and an instrument's own tags hold the data."""
    with tiff_pages(path) as pages:
        first = pages[0].parent.pages.first
        olympus = any("TiffTagDescData" in page.description for page in pages)
        return olympus or any(tag in first.tags for tag in _INSTRUMENT_TAGS)


@contextmanager
def tiff_pages(path: Path) -> Iterator[list[Any]]:
    """The pages of a TIFF, without its thumbnails."""
    import tifffile

    # A damaged file fails in any way that its decoder does.
    message = "the TIFF cannot be read ({}); export it again"
    with refusing(message, Exception), tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages[:100]]
        yield [page for page in pages if not page.is_reduced] or pages


def is_grey(page: Any) -> bool:
    return page.samplesperpixel == 1 and page.photometric != _PALETTE


def grey_levels(path: Path, page: Any) -> Array:
    """A grey page as a viewer shows it: the top row first, and the higher number the whiter."""
    check_shape(page.shape)
    try:
        stored = page.asarray()
    except (ValueError, ImportError, NotImplementedError):  # tifffile alone decodes few codecs
        stored = _with_pillow(path, page.index)
    values = real_numbers(stored)
    if page.photometric == _MIN_IS_WHITE:
        values = (2**page.bitspersample - 1 if page.dtype.kind in "bu" else 0) - values
    # The tag counts from 1: four ways to flip the picture, then the same four after transposing.
    transposed, flip = divmod(int(page.tags.valueof(_ORIENTATION) or 1) - 1, 4)
    values = values.T if transposed else values
    return values[:: -1 if flip in (2, 3) else 1, :: -1 if flip in (1, 2) else 1]


def _with_pillow(path: Path, index: int) -> Array:
    """The stored numbers. Pillow obeys some tags for some depths, so it gets a copy without."""
    import tifffile
    from PIL import Image

    copy = io.BytesIO(path.read_bytes())
    with tifffile.TiffFile(copy) as file:
        page = file.pages[index].aspage()
        for code, plain in ((_ORIENTATION, 1), (_PHOTOMETRIC, _MIN_IS_BLACK)):
            if code in page.tags:
                page.tags[code].overwrite(plain)
    with Image.open(copy) as image:
        image.seek(index)
        values = np.asarray(image)
    # Pillow stretches fewer than eight bits to eight.
    return (
        values // (255 // (2**page.bitspersample - 1)) if page.bitspersample in (2, 4) else values
    )

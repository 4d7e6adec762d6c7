"""Pictures as heights or fields: grey levels, or red for positive and blue for negative."""

import warnings
from pathlib import Path

import numpy as np

from .._errors import InputError, refusing
from .._types import Array
from .height_map import HeightMap, MapFile
from .limits import check_shape
from .text import read_start
from .tiff import TIFF_MAGIC, grey_levels, grey_map, is_grey, tiff_pages

IMAGE_MAGIC = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"BM", b"RIFF", *TIFF_MAGIC)
_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "TIFF")
_COLOUR_MAPS = ("seismic", "RdBu_r", "coolwarm")  # Matplotlib's, all from blue to red
_TINT = 0.08  # the spread of red, green and blue that still counts as grey


def read_image(path: Path, signed: bool) -> tuple[Array, str]:
    """The values, top row first, and the scale that gave them.

    They lie from −1 to 1 if `signed`, else from 0 to 1. A transparent pixel is 0.
    """
    pixels, white, _ = _pixels(path)
    if white is None:
        return pixels, "numbers"
    alpha: Array | float = 1.0
    if pixels.ndim == 3:
        colours, alpha = pixels[..., :3], pixels[..., 3] / white
        opaque = pixels[..., 3] > white / 2
        if (np.ptp(colours, axis=2) > white * _TINT)[opaque].any():
            if not signed:
                raise InputError("a weight is drawn in grey, from black (0) to white (1)")
            values, scale = _red_blue(colours, opaque)
            return values * alpha, scale
        pixels = colours.mean(axis=2)
    return (2 * (pixels / white) - 1 if signed else pixels / white) * alpha, "grey"


def read_grey_picture(file: MapFile) -> HeightMap:
    """A PNG or BMP file as heights: from 0 to 255 units, or to 65535 if it has 16 bits."""
    (pixels, _, description), start = _pixels(file.path), read_start(file.path)
    png = start.startswith(b"\x89PNG")
    if pixels.ndim == 3:
        # Pillow keeps only 8 of the 16 bits of a PNG that has several channels.
        if np.ptp(pixels[..., :3], axis=2).any() or (png and start[24] == 16):
            raise InputError(
                "this is a colour picture, which does not hold the heights; export the data as "
                ".gsf, or as a 16-bit greyscale PNG or TIFF with one channel"
            )
        pixels = np.where(pixels[..., 3], pixels[..., 0], np.nan)
    file.choose([("", "")])
    return grey_map(file, "PNG" if png else "BMP", pixels, description)


def _pixels(path: Path) -> tuple[Array, int | None, str]:
    """Grey levels or RGBA bytes as a viewer turns them, the level of white, and a description.

    Plain numbers have no white.
    """
    if read_start(path).startswith(TIFF_MAGIC):
        with tiff_pages(path) as (page, *_):
            if is_grey(page):
                shades = page.dtype.kind in "bu" and page.bitspersample <= 16
                return grey_levels(path, page), 2**page.bitspersample - 1 if shades else None, ""
    from PIL import Image, ImageOps

    message = "the image cannot be read ({}); save it as a PNG of up to 8192 × 4096 pixels"
    with (
        refusing(message, OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError),
        warnings.catch_warnings(action="ignore"),
        Image.open(path, formats=_FORMATS) as image,
    ):
        check_shape(image.size[::-1])
        ImageOps.exif_transpose(image, in_place=True)
        description = image.info.get("Description", "")
        if image.mode.startswith("I;16") or (image.mode, image.format) == ("I", "PNG"):
            return np.asarray(image), 65535, description
        if image.mode in ("F", "I"):
            return np.asarray(image, dtype=float), None, description
        return np.asarray(image.convert("RGBA")), 255, description


def _red_blue(pixels: Array, opaque: Array) -> tuple[Array, str]:
    codes = pixels @ np.array([65536, 256, 1], dtype=np.int32)
    present = np.bincount(codes[opaque])
    used = np.flatnonzero(present)
    share = present[used] / present.sum()
    colours = np.stack([used >> 16, used >> 8 & 255, used & 255], axis=1) / 255
    if match := _colour_map(colours, share):
        lookup = np.zeros(codes.max() + 1)
        lookup[used] = match[0]
        return lookup[codes], match[1]
    red, green, blue = colours.T
    # Green, yellow, cyan and magenta: those of a rainbow scale, which has no sign.
    foreign = (green - np.minimum(red, blue) > 0.25) & (green > np.maximum(red, blue) - 0.1)
    foreign |= np.minimum(red, blue) - green > 0.5
    if share[foreign].sum() > 0.02:
        raise InputError(
            f"{share[foreign].sum():.0%} of the image is neither grey, red nor blue; "
            "draw it in grey, or in red (positive), white and blue (negative)"
        )
    return (pixels[..., 0].astype(float) - pixels[..., 2]) / 255, "red-blue"


def _colour_map(colours: Array, share: Array) -> tuple[Array, str] | None:
    """Each colour's value, if they come from a scale that darkens towards its ends."""
    if not 16 <= len(colours) <= 100_000 or (colours.max(axis=1) == 1).all():
        return None
    from matplotlib import colormaps
    from scipy.spatial import KDTree

    for name in _COLOUR_MAPS:
        distance, index = KDTree(colormaps[name](np.arange(256))[:, :3]).query(colours)
        # Shades of pure red and blue lie on "seismic" too, but only it has both dark and pale ones.
        pale, dark = colours.min(axis=1).max() > 0.5, colours.max(axis=1).min() < 0.95
        if share[distance < 0.02].sum() > 0.98 and pale and dark:
            return (index + 0.5) / 128 - 1, name
    return None

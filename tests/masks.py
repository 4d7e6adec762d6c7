"""What a foundry would do with a GDSII file, with none of the package's code."""

import json

import gdstk
import numpy as np
import shapely
from collocation import Collocation, rhombus
from scipy import ndimage

import graphene_pmf as pmf

COSINES = "sin(2*pi*xi1) + sin(2*pi*xi2) - sin(2*pi*(xi1 + xi2))"


def one_mask(nm=400, **tables):
    return pmf.Case(
        domain={"shape": "rhombus", "size": f"{nm} nm"},
        substrate={},
        target={"expression": COSINES, "amplitude": f"{400 / nm} T"},
        process={"levels": 2, "resolution": f"{0.4 * nm} nm", "min_line": f"{0.05 * nm} nm"},
    ).replace(**tables)


def rasterised(directory, pixel):
    """Each etched layer as an image [j, i] of the period; its sides; and the step, in nm."""
    cells = {cell.name: cell for cell in gdstk.read_gds(directory / "substrate.gds", 1e-9).cells}
    polygons, facts = cells["PERIOD"].polygons, json.loads((directory / "export.json").read_text())
    sides = np.array(next(p for p in polygons if p.layer == 0).bounding_box()[1])
    x, y = (
        (np.arange(n) + 0.5) * s / n for s, n in zip(sides, np.rint(sides / pixel), strict=True)
    )
    points = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
    layers = np.zeros((facts["substrate.gds"]["levels"], len(points)), dtype=bool)
    for polygon in polygons:
        layers[polygon.layer] |= shapely.intersects_xy(shapely.Polygon(polygon.points), points)
    return layers[1:].reshape(-1, len(y), len(x)), sides, facts["substrate.gds"]["step_nm"]


def too_narrow(layer, pixel, line):
    """How many pixels of a line or space lie over two pixels from any disc that fits into it."""
    count, radius = 0, line / pixel / 2 - 0.7
    pad = int(3 * radius)
    for image in np.pad(layer, pad, "wrap"), np.pad(~layer, pad, "wrap"):
        centres = ndimage.distance_transform_edt(image) > radius
        left_out = image & (ndimage.distance_transform_edt(~centres) > radius + 2)
        count += left_out[pad:-pad, pad:-pad].sum()
    return count


def true_misfit(heights, nm, resolution, angle=0.0):
    """Of a rectangular period of a rhombic cell, once blurred, by the collocation solver."""
    spectrum, rows = np.fft.fft2(heights) / heights.size, []
    for m, n in ((m, n) for m in range(9) for n in range(-8, 9) if m > 0 or n > 0):
        i, j = m - n, m + n  # waves across the rectangle's sides
        square = (2 * np.pi / nm) ** 2 * (i * i + j * j / 3)
        term = 2 * spectrum[j, i] * np.exp(-square * (resolution / 2.35482) ** 2 / 2)
        term *= np.exp(-1j * np.pi * (i / heights.shape[1] + j / heights.shape[0]))
        rows.append([m, n, term.real, -term.imag])
    field = Collocation(rows, rhombus(nm), 0.0, angle).B
    a, b = 2 * np.pi * np.indices(field.shape) / len(field)
    wanted = 400 / nm * (np.sin(a) + np.sin(b) - np.sin(a + b))
    return np.linalg.norm(field - wanted) / np.linalg.norm(wanted)


def blurred(layers, nm, resolution, order):
    """The Fourier rows of the steps that polygons etch in a rhombic cell, exactly, edge by edge."""
    span = range(-order, order + 1)
    modes = np.array([(m, n) for m in range(order + 1) for n in span if m > 0 or n > 0])
    q = 2 * np.pi * modes @ np.linalg.inv(rhombus(nm)).T
    total, squares = 0j, np.sum(q**2, axis=1)
    for ring in shapely.get_rings(shapely.orient_polygons(np.concatenate(layers))):
        points = shapely.get_coordinates(ring)
        side, middle = np.diff(points, axis=0), (points[1:] + points[:-1]) / 2
        flux = side[:, ::-1] * [1, -1] @ q.T
        total += np.sum(flux * np.sinc(side @ q.T / (2 * np.pi)) * np.exp(-1j * middle @ q.T), 0)
    terms = (
        2j * total / squares / (3**0.5 * nm**2) * np.exp(-squares * (resolution / 2.35482) ** 2 / 2)
    )
    return np.column_stack([modes, terms.real, -terms.imag])

"""The deformed sheet, coloured by its main field."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from .._geometry.frame import Frame
from .._types import Array
from .console import scan_caveats
from .figure_style import DIVERGING, Page, is_flat, length_scale, main_scale
from .headline import averaging
from .main_field import main_field
from .nodes import Sampler, close_up, frame_of, node_grid, outline, repeats
from .result import Result

_FACES = 12_000  # about as many as are drawn, whatever the mesh
_SEAMLESS: dict[str, Any] = {"linewidths": 0, "antialiased": False}


def sheet_figure(result: Result) -> Page:
    """The sheet in 3D; or from above, if it is deformed only in its plane."""
    fields, main, window = result.fields, main_field(result), close_up(result)
    frame = window or frame_of(result)
    faces = _faces(result, frame, whole=window is None)
    field, margin = faces[..., 5].mean(axis=1), faces[..., 6].mean(axis=1) > 0.5
    scale, ends = main_scale(result, main, field[~margin | margin.all()])
    colours = colormaps[DIVERGING](scale(field))[:, :3]
    colours[margin] = 0.5 * colours[margin] + 0.5 * 0.6
    figure, displacement = Page(9, 6, layout="none"), fields["displacement_nm"]
    slides = not is_flat(displacement[:, :2], frame.length)
    if slides and is_flat(displacement[:, 2], frame.length):
        title = _from_above(figure, result, faces, colours, frame)
    else:
        part = "Part of the" if window else "One cell of the" if repeats(result) else "The"
        title = f"{part} deformed sheet, {_in_perspective(figure, faces, colours, frame)}"
    unresolved = f"; {main.label} is not reliable in the grey"
    grey = "; the scan's margin is grey" if "margin" in fields else unresolved
    figure.suptitle(title + grey * bool(margin.any()), fontsize=12)
    for line, caveat in enumerate(reversed(scan_caveats(result))):
        figure.text(0.01, 0.01 + 0.025 * line, f"Caution: {caveat}.", fontsize=9, color="0.3")
    bar = figure.add_axes((0.85, 0.2, 0.022, 0.6))
    label = f"{main.label} ({main.unit}){averaging(result, main)}"
    figure.colorbar(ScalarMappable(scale, DIVERGING), cax=bar, label=label, extend=ends)
    return figure


def _faces(result: Result, frame: Frame, whole: bool) -> Array:
    """Small polygons (F, corners, 7), with x, y, the displacement, the field and its doubts."""
    fields, main = result.fields, main_field(result)
    field, doubtful = main.factor * main.quoted(result), main.doubtful(result)
    values = np.column_stack([fields["xy_nm"], fields["displacement_nm"], field, doubtful])
    if whole and node_grid(result) is None and len(fields["triangles"]) <= 3 * _FACES:
        faces = values[fields["triangles"]]
        while 4 * len(faces) <= 1.5 * _FACES:
            points = np.concatenate([faces, (faces + np.roll(faces, -1, axis=1)) / 2], axis=1)
            faces = points[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 7)
        return faces
    n1, n2 = np.ceil(frame.sides * np.sqrt(_FACES / frame.sides.prod())).astype(int)
    xi = np.meshgrid(*(np.linspace(1e-9, 1 - 1e-9, n + 1) for n in (n1, n2)), indexing="ij")
    points = frame.cartesian(np.stack(xi, axis=-1).reshape(-1, 2))
    grid = np.hstack([points, Sampler(result, points)(values[:, 2:])]).reshape(n1 + 1, n2 + 1, 7)
    faces = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
    return faces[np.isfinite(faces).all(axis=(2, 3))]


def _in_perspective(figure: Page, faces: Array, colours: Array, frame: Frame) -> str:
    nm, unit = length_scale(frame.length)
    points = faces[..., 2:5].copy()
    points[..., :2] += faces[..., :2]
    low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
    flat, span = is_flat(points[..., 2], frame.length), (high - low)[:2].max()
    factor = 1.0 if flat else _round_down(0.2 * span / (high - low)[2])
    padding = max(0.12 * span / factor - (high - low)[2], 0) / 2
    low[2], high[2] = low[2] - padding, high[2] + padding

    # Light from the upper left, so that the relief shows where the colour does not.
    shown = points * [1, 1, factor]
    normals = np.cross(shown[:, 1] - shown[:, 0], shown[:, 2] - shown[:, 0])
    normals *= np.sign(normals[:, 2:]) / np.linalg.norm(normals, axis=1, keepdims=True)
    colours = colours * np.clip(0.55 + 0.47 * normals @ [-0.35, -0.45, 0.82], 0, 1)[:, None]

    axes: Any = figure.add_axes((0.0, 0.02, 0.8, 0.96), projection="3d", proj_type="ortho")
    units = np.array([nm, nm, 1])
    axes.add_collection3d(Poly3DCollection(points / units, facecolors=colours, **_SEAMLESS))
    xlim, ylim, zlim = np.stack([low, high], axis=1) / units[:, None]
    axes.set(xlim=xlim, ylim=ylim, zlim=zlim, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    axes.set_zlabel("z (nm)")
    sides = (high - low) * [1, 1, factor]
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        axis.set_major_locator(MaxNLocator(max(3, round(7 * side / span))))
        axis.labelpad = 10
    axes.set_box_aspect(sides, zoom=0.98)
    for artist in axes.get_children():  # or else the square axes would cut a wide sheet
        artist.set_clip_on(False)
    axes.view_init(elev=35, azim=-35 if sides[1] > 1.2 * sides[0] else -60)
    return f"heights exaggerated {factor:g} times" if factor > 1 else "to scale"


def _from_above(figure: Page, result: Result, faces: Array, colours: Array, frame: Frame) -> str:
    nm, unit = length_scale(frame.length)
    xy, slide = result.fields["xy_nm"], result.fields["displacement_nm"][:, :2]
    factor = _round_down(0.08 * frame.length / np.linalg.norm(slide, axis=1).max())
    axes = figure.add_axes((0.09, 0.1, 0.74, 0.8))
    moved = (faces[..., :2] + factor * faces[..., 2:4]) / nm
    axes.add_collection(PolyCollection(list(moved), facecolors=colours, **_SEAMLESS))
    for label, colour, nodes in ("deformed", "k", xy + factor * slide), ("undeformed", "0.55", xy):
        edges = list(nodes[outline(result)] / nm)
        axes.add_collection(LineCollection(edges, colors=colour, linewidths=1.2, label=label))
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    figure.legend(loc="lower right", frameon=False)
    size = f"displacements exaggerated {factor:g} times" if factor > 1 else "to scale"
    return f"The sheet stays flat: seen from above, {size}"


def _round_down(factor: float) -> float:
    """The largest of 1, 2, 5, 10, 20, ... that does not exceed `factor`, and at least 1."""
    decade = 10 ** np.floor(np.log10(max(factor, 1)))
    return float(decade * max(step for step in (1, 2, 5) if step * decade <= max(factor, 1)))

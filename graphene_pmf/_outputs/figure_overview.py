"""The overview: target, achieved field, substrate and strain side by side."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from textwrap import fill, shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import ScalarFormatter

from .._case.observables import OBSERVABLES
from .._errors import InputError
from .._geometry.frame import Frame
from .._targets.build import build_target
from .._types import Array
from .._units import working_unit
from . import headline, nodes
from .console import scan_caveats
from .figure_cut import draw_cut
from .figure_style import DIVERGING, Page, centred_scale, is_flat, length_scale, main_scale
from .main_field import MAIN_FIELDS, MainField, main_field
from .result import Result

_PIXELS = 400  # along the longer side of a panel
_MAX_TARGETS = 4  # rows
# The room in inches for the labels on each side of a map, with its colour bar on the right. The
# panels are placed by these, since matplotlib's own layout takes as long as all the drawing.
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.75, 1.15, 0.55, 0.35


@dataclass(frozen=True, eq=False)
class _Panel:
    title: str
    label: str
    values: Array  # at the pixels
    colours: str
    scale: Normalize | None = None
    ends: str = "neither"
    doubtful: Array | None = None
    ignored: Array | None = None
    touching: Array | None = None


class _Canvas:
    """The pixels that every panel shows: a close-up, a flake, or a cell among its neighbours."""

    def __init__(self, result: Result) -> None:
        self.frame, xy = nodes.frame_of(result), result.fields["xy_nm"]
        self.tiled, self.close_up = nodes.repeats(result), nodes.close_up(result)
        centre, half = (xy.max(axis=0) + xy.min(axis=0)) / 2, np.ptp(xy, axis=0) / 2
        if self.tiled:
            half = np.maximum(1.25 * half, self.frame.sides.min())
        else:
            half = half + 0.03 * half.max()
        self.window = window = self.close_up or Frame.box(centre - half, centre + half, False)
        self.counts = np.maximum(np.rint(_PIXELS * window.sides / window.length).astype(int), 40)
        self.points = window.grid(*self.counts)
        self.sample = nodes.Sampler(result, self.points, self.tiled)
        self.edges = xy[nodes.outline(result)]
        self.margin = self.sample(nodes.marked(result, "margin"))


def overview_figure(result: Result) -> Page:
    """What was wanted, what was achieved, and what made it; and a cut, if the sheet lifts off."""
    canvas = _Canvas(result)
    panels, sides = _panels(result, canvas), canvas.window.sides
    cut = panels[-1].touching is not None
    columns = 1 if sides[0] > 3 * sides[1] else 2 if len(panels) + cut == 4 else 3
    width = 8.1 if columns == 1 else float(np.clip(6.0 * sides[0] / sides[1], 1.4, 2.9))
    height = float(np.clip(width * sides[1] / sides[0], 1.3 + 0.7 * cut, 6.0))
    across, down = _LEFT + width + _RIGHT, _BELOW + height + _ABOVE
    inches, rows = columns * across, -(-(len(panels) + cut) // columns)
    title, caption = _headline(result, inches), _caption(result, canvas, panels, inches)
    foot, head = 0.3 + 0.16 * caption.count("\n"), 0.35 + 0.22 * title.count("\n")
    figure = Page(inches, tall := foot + rows * down + head, layout="none")

    def place(number: int, indent: float, wide: float) -> Axes:
        row, column = divmod(number, columns)
        left, bottom = column * across + _LEFT + indent, foot + (rows - 1 - row) * down + _BELOW
        return figure.add_axes((left / inches, bottom / tall, wide / inches, height / tall))

    for number, panel in enumerate(panels):
        _draw(axes := place(number, 0, width), place(number, width + 0.1, 0.14), panel, canvas)
    if cut:
        rest = width + (rows * columns - len(panels) - 1) * across
        ends = draw_cut(place(len(panels), 0, rest), result, canvas.window)
        axes.plot(*ends.T / length_scale(canvas.window.length)[0], "--", color="crimson", lw=1.2)
    figure.suptitle(title, y=1 - 0.1 / tall, fontsize=13)
    figure.supxlabel(caption, y=0.08 / tall, fontsize=9, color="0.3")
    return figure


def _panels(result: Result, canvas: _Canvas) -> list[_Panel]:
    """One row for each target, which ends with one of the causes; and then the other causes."""
    fields, main, causes = result.fields, main_field(result), _causes(result, canvas)
    count = sum(f"target_{i}" in fields for i in range(len(result.case.target)))
    if all(target.observable != main.observable for target in result.case.target[:count]):
        causes.insert(min(count, 1), _field_panel(result, canvas, main))
    panels = []
    for row in range(min(count, _MAX_TARGETS)):
        panels += _target_panels(result, canvas, row, count)
        panels.append(causes.pop(0) if causes else _difference(*panels[-2:]))
    if "contact" in fields and not fields["contact"].all():
        heights, title = canvas.sample(fields["displacement_nm"][:, 2]), "Sheet (dotted: touching)"
        touching = canvas.sample(fields["contact"])
        causes.append(_Panel(title, "w (nm)", heights, "cividis", touching=touching))
    return panels + causes


def _centred(title: str, label: str, values: Array, doubtful: Array, *others: Array) -> _Panel:
    """A field with both signs. Where it is doubtful, it does not set the colour scale."""
    trusted = ~doubtful | doubtful.all()
    scale = centred_scale(*(field[trusted] for field in others or [values]))
    return _Panel(title, label, values, DIVERGING, *scale, doubtful)


def _field_panel(result: Result, canvas: _Canvas, field: MainField) -> _Panel:
    values = canvas.sample(field.factor * field.quoted(result))
    doubtful = canvas.sample(field.doubtful(result))
    scale = main_scale(result, field, values[~doubtful | doubtful.all()])
    label = fill(f"{field.label} ({field.unit}){headline.averaging(result, field)}", 32)
    return _Panel(field.title, label, values, DIVERGING, *scale, doubtful)


def _target_panels(result: Result, canvas: _Canvas, index: int, count: int) -> list[_Panel]:
    fields, spec = result.fields, result.case.target[index]
    achieved = canvas.sample(fields[f"achieved_{index}"])
    wanted, weight = _wanted(result, index, canvas), fields.get(f"weight_{index}")
    ignored = None if weight is None else canvas.sample(weight) < 0.02 * weight.max()
    counted = achieved if ignored is None else np.where(ignored, np.nan, achieved)
    name, title = "Target", "Achieved"
    if count > 1:
        name = f"Target {index + 1} of {count}"
        entries = result.summary.get("targets", [])
        if index < len(entries) and entries[index].get("misfit") is not None:
            title += f" (misfit {entries[index]['misfit']:.3f})"
    rough = any(field.derivative and field.observable == spec.observable for field in MAIN_FIELDS)
    doubtful = canvas.sample(nodes.marked(result, "margin", *["unresolved"] * rough))
    label = "observable"
    if isinstance(spec.observable, str):
        unit = working_unit(spec.kind).replace("^2", "²")
        label = OBSERVABLES[spec.observable].label + f" ({unit})" * bool(unit)
    panel = replace(_centred(title, label, achieved, doubtful, wanted, counted), ignored=ignored)
    return [replace(panel, title=name, values=wanted), panel]


def _wanted(result: Result, index: int, canvas: _Canvas) -> Array:
    """The target at the pixels, with the jumps that nodal values would blur.

    Those serve if it is smooth anyway, or if the case no longer gives the target that was solved.
    """
    spec, nodal = result.case.target[index], result.fields[f"target_{index}"]
    pixels, covered = canvas.sample(nodal), canvas.sample.inside
    if spec.function is None and not spec.smoothing:
        spec = spec.model_copy(update={"weight": None, "weight_file": None})
        with suppress(InputError):
            target = build_target(spec, canvas.frame, lambda p: nodes.Sampler(result, p).inside)
            error = abs(target.values(result.fields["xy_nm"]) - nodal)
            if np.median(error) <= 1e-3 * abs(nodal).max():
                pixels[covered] = target.values(canvas.points[covered])
    return pixels


def _difference(wanted: _Panel, achieved: _Panel) -> _Panel:
    assert wanted.doubtful is not None
    values = achieved.values - wanted.values
    panel = _centred("Achieved − target", wanted.label, values, wanted.doubtful)
    return replace(panel, ignored=wanted.ignored)


def _causes(result: Result, canvas: _Canvas) -> list[_Panel]:
    """The panels that show what makes the field, the most telling first."""
    fields, size = result.fields, canvas.frame.length
    displacement, panels = fields["displacement_nm"], []

    def add(title: str, label: str, values: Array, colours: str, floor: float = 0) -> None:
        """With a `floor`, below which it is round-off, the scale starts at zero."""
        pixels = canvas.sample(values)
        peak = np.nanmax(pixels[~canvas.margin], initial=0)
        scale = Normalize(0, peak if peak > floor else 1) if floor else None
        panels.append(_Panel(title, label, pixels, colours, scale, doubtful=canvas.margin))

    if "substrate_nm" in fields and not is_flat(fields["substrate_nm"], size):
        add("Substrate", "height (nm)", fields["substrate_nm"], "cividis")
    elif is_flat(displacement[:, 2], size) or not np.all(fields.get("contact", True)):
        slide = np.hypot(*displacement[:, :2].T)
        add("In-plane displacement", "|v| (nm)", slide, "viridis", 1e-9 * size)
    else:
        add("Sheet height", "w (nm)", displacement[:, 2], "cividis")
    if result.case.process and result.case.process.level_set:
        steps, top = _etch_steps(result, canvas.points)
        title = "Mask (dark: etched)" if top == 1 else "Masks"
        panels.append(_Panel(title, "etch steps", steps, "Greys", Normalize(0, top)))
    if "strain" in fields:
        strain = 100 * nodes.largest_strain(result)
        add("Largest principal strain", "|strain| (%)", strain, "magma", 1e-9)
    return panels


def _etch_steps(result: Result, points: Array) -> tuple[Array, int]:
    """How many of the exported masks are open at each point, and how many there are."""
    from .._controls.mask import MaskSubstrate
    from .._controls.registry import ControlSet
    from .._setup.prepared import prepare

    setup = prepare(result.case.replace(target=None))
    control = next(c for c in ControlSet(setup, setup.scales()).all if isinstance(c, MaskSubstrate))
    masks = control.masks(control.values)
    i, j = (((points - masks.origin) / masks.period * _PIXELS).astype(int) % _PIXELS).T
    return masks.steps(np.full(2, _PIXELS))[j, i], len(masks.layers)


def _draw(axes: Axes, bar: Axes, panel: _Panel, canvas: _Canvas) -> None:
    nm, unit = length_scale(canvas.window.length)
    (x0, y0), (x1, y1) = canvas.window.bounds / nm
    pixels = panel.values.reshape(canvas.counts).T
    image = axes.imshow(pixels, panel.colours, panel.scale, origin="lower", extent=(x0, x1, y0, y1))
    image.set_interpolation("nearest")
    x, y = (canvas.points / nm).T.reshape(2, *canvas.counts)
    for region, hatch in (panel.touching, ".."), (panel.doubtful, "///"), (panel.ignored, "\\" * 3):
        if region is not None and region.any():
            veil = (1, 1, 1, 0 if region is panel.touching else 0.2)
            marked = region.reshape(x.shape)
            marks = axes.contourf(x, y, marked, [0.5, 1.5], colors=[veil], hatches=[hatch])
            marks.set(edgecolor="0.45", linewidth=0.5)
    edges = list(canvas.edges / nm)
    for colour, width in (("white", 2.2), ("black", 1.0)) if canvas.tiled else (("k", 1),):
        axes.add_collection(LineCollection(edges, colors=colour, lw=width, capstyle="round"))
    axes.set_title(panel.title, y=1)
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", xlim=(x0, x1), ylim=(y0, y1), anchor="E")
    (numbers := ScalarFormatter(useOffset=False)).set_powerlimits((-4, 5))  # so that they fit
    axes.figure.colorbar(image, bar, label=panel.label, extend=panel.ends, format=numbers)


def _headline(result: Result, inches: float) -> str:
    summary, main = result.summary, main_field(result)
    rows = headline.target_rows(result, 3)
    parts = [f"{k.capitalize()} {v}" for k, v in rows if k != "misfit" or "not verified" in v]
    label = "averaged " * main.averaged(result) + main.label
    parts.append(f"{label} from {headline.field_range(result, main, 3)}")
    parts.append(f"largest strain {headline.figure(result, 'max_strain', '%', 100)}")
    if summary.get("contact_fraction") not in (None, 1):
        parts.append(f"{headline.figure(result, 'contact_fraction', '%', 100)} in contact")
    parts += ["UNSTABLE equilibrium"] * (summary.get("stable") is False)
    material = result.case.sheet.material
    lines = [f"{material}: " * (material != "graphene") + parts[0]]
    for part in parts[1:]:
        fits = len(lines[-1] + part) + 7 < 10 * inches
        lines[-1:] = [f"{lines[-1]}   ·   {part}"] if fits else [lines[-1], part]
    return "\n".join(lines).replace(" -", " −")


def _caption(result: Result, canvas: _Canvas, panels: list[_Panel], inches: float) -> str:
    parts = [f"{text[0].upper()}{text[1:]}." for text in headline.what_happened(result)]
    parts.append(f"Undeformed positions; zigzag axis at {nodes.zigzag_angle(result):.4g}° to x.")
    if (factor := result.case.sheet.field_factor) != 1:
        parts.append(f"B is screened by a factor of {factor:g}.")
    if mean := result.summary.get("scan", {}).get("averaged"):
        parts.append(f"The scan is averaged over {mean['periods']:.3g} periods.")
    if canvas.close_up and canvas.window.length < canvas.frame.length:
        nm, unit = length_scale(canvas.frame.length)
        parts.append(f"A close-up of a domain of {canvas.frame.length / nm:.4g} {unit}.")
    elif canvas.tiled:
        parts.append("One periodic cell is outlined.")
    if any(panel.doubtful is not None and panel.doubtful.any() for panel in panels):
        raw = "averaged_over_nm" not in result.summary or bool(result.misfit)
        reasons = {
            "margin": "the scan's margin",
            "unresolved": "wrinkles" + " or a contact line" * raw,
        }
        where = " and ".join(text for name, text in reasons.items() if name in result.fields)
        parts.append(f"Hatched /// : {where}, where that field is not reliable.")
    if any(panel.ignored is not None and panel.ignored.any() for panel in panels):
        parts.append("Hatched \\\\\\ : no weight in the misfit.")
    cautions = scan_caveats(result)
    clauses = (re.split(r"[;:(]|\. ", text)[0].strip() for text in result.warnings)
    others = [text for text in dict.fromkeys(clauses) if not text.startswith("the design is lim")]
    if others and not cautions:
        cautions = [shorten("; ".join(others), 130) + " (see the warnings)"]
    lines = ["  ".join(parts), *(f"Caution: {text}." for text in cautions)]
    return "\n".join(fill(line, round(14.5 * inches)) for line in lines)

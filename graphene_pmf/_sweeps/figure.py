"""A sweep's headline figures against one of its keys, with a curve for each value of the others."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._outputs.figure_style import Page, caption
from .points import as_text
from .table import axis, doubts, figures, headed

_PANELS = 6
_CONTACT = "contact", "%"
_NAMED = 12  # curves in the legend, and values along an axis of text
_WIDE = 30  # the ratio of the largest value to the least, from which the axis is logarithmic


def sweep_figure(record: dict[str, Any]) -> Page:
    points = record["points"]
    axes = {key: axis(record, key) for key in points[0]["values"]}
    # The x axis is a key that has numbers, and the most of them. A seed's have no order.
    ordered = {k: not (isinstance(v[0], str) or k.endswith("seed")) for k, (_, v) in axes.items()}
    along = max(axes, key=lambda k: (ordered[k] and len({*axes[k][1]}) > 1, len({*axes[k][1]})))
    title, values = axes[along]
    names = list(dict.fromkeys(values))
    x = np.array(values if ordered[along] else [*map(names.index, values)], dtype=float)
    curves: dict[str, list[int]] = {}
    for i in np.argsort(x, kind="stable"):
        others = (as_text(value) for key, value in points[i]["values"].items() if key != along)
        curves.setdefault(", ".join(others), []).append(i)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    found = [figures(point["summary"]) for point in points]
    kinds = dict.fromkeys(name for each in found for name in each)
    if all(each[_CONTACT][0] == [100] for each in found if _CONTACT in each):
        kinds.pop(_CONTACT, None)
    shown = list(kinds)[:_PANELS] or [("", "")]
    averaged = np.array(["averaged_over_nm" in (point["summary"] or {}) for point in points])
    status = np.array(["warned" if doubts(point) else point["status"] for point in points])

    figure = Page(11, 6.4)
    for place, name in enumerate(shown):
        panel = figure.add_subplot(2, (len(shown) + 1) // 2, place + 1)
        ends = np.array([np.resize(each.get(name, [np.nan])[0], 2) for each in found])
        errors = np.array([each.get(name, (0, 0))[1] or 0 for each in found])
        for k, (colour, own) in enumerate(zip(colours, curves.values(), strict=True)):
            line = "-" if ordered[along] else "none"
            at = x[own] + (not ordered[along]) * 0.4 * ((k + 0.5) / len(curves) - 0.5)
            for y in ends[own].T:
                panel.errorbar(at, y, errors[own], color=colour, ls=line, lw=1, capsize=2)
                face = np.where(status[own, None] == "warned", 1.0, colour)
                for marker, these in (("o", ~averaged[own]), ("s", averaged[own])):
                    panel.scatter(
                        at[these], y[these], 25, face[these], marker=marker, ec=colour, zorder=3
                    )
            for word, marker in (("failed", "x"), ("unfinished", "|")):
                height = np.where(status[own] == word, 0.05 * k / len(curves), np.nan)
                on_axis: Any = {"transform": panel.get_xaxis_transform(), "clip_on": False}
                panel.plot(at, height, marker, color=colour, mew=1.5, **on_axis)
        panel.set(xlabel=_literal(title), ylabel=headed(*name))
        panel.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
        if not ordered[along]:
            ticks = range(0, len(names), -(-len(names) // _NAMED))
            labels = [_literal(str(names[i]), 24) for i in ticks]
            slant: Any = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 30 else {}
            panel.set_xticks(ticks, labels, **slant)
        elif x.max() > _WIDE * x.min() > 0 and np.median(x) < x.max() / 4:
            panel.set_xscale("log")
        elif isinstance(values[0], int):
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(curves) > 1:
        some = list(zip(curves, colours, strict=True))[:: -(-len(curves) // _NAMED)]
        handles = [Line2D([], [], color=c, marker="o", label=_literal(text)) for text, c in some]
        heading = _literal(", ".join(key for key in axes if key != along), 100)
        figure.legend(handles=handles, title=heading, loc="outside upper center", ncols=4)
    notes = {"warned": "Open symbols have warnings", "failed": "Crosses on the axis have failed"}
    notes["unfinished"] = "Strokes on the axis are unfinished"
    legend = "".join(f" {text}." for word, text in notes.items() if word in status)
    legend += " At squares, B and charge are local means, not peaks." * bool(averaged.any())
    text = f"Each point is a {record['command']}. Bars are the error from the mesh, and a range"
    caption(figure, f"{text} shows both of its ends.{legend}", [])
    return figure


def _literal(text: str, width: int = 40) -> str:
    """A user's text, cut to length, and with no dollar sign that would begin mathematics."""
    return (text if len(text) <= width else f"{text[: width - 1]}…").replace("$", r"\$")

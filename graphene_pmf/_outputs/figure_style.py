"""What the figures share: the page, units and colour scales."""

import io
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._types import Array
from .main_field import MainField
from .result import Result

DPI = 130
DIVERGING = "RdBu_r"
_NOTEBOOK_DPI = 80  # so that the widest figure fits a notebook's column


class Page(Figure):
    """A figure of this size in inches. It shows in a notebook even if pyplot was never imported."""

    def __init__(self, width: float, height: float, layout: Any = "constrained") -> None:
        super().__init__((width, height), DPI, layout=layout)

    def png(self, dpi: int = DPI) -> bytes:
        self.savefig(
            stream := io.BytesIO(), dpi=dpi, format="png", pil_kwargs={"compress_level": 3}
        )
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(_NOTEBOOK_DPI)


def caption(figure: Figure, text: str, warnings: list[str]) -> None:
    """Write how a figure was made, and any warnings, under it."""
    lines = text, *(f"Warning: {line}" for line in warnings)
    width = round(13.9 * figure.get_figwidth())
    figure.supxlabel("\n".join(fill(line, width) for line in lines), fontsize=9, color="0.25")


def draw_nodes(
    axes: Any, title: str, xy: Array, triangles: Array, values: Array, **style: Any
) -> Any:
    """Draw nodal values as a map, which is blank where they are NaN, and return its image."""
    nm, unit = length_scale(np.ptp(xy, axis=0).max())
    axes.set(aspect="equal", title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    known = np.isfinite(values)[triangles].all(axis=1)
    return axes.tripcolor(*xy.T / nm, triangles[known], values, shading="gouraud", **style)


def length_scale(size: float) -> tuple[float, str]:
    """The nm in the unit that suits a length of `size` nm, and its name."""
    return (1e3, "µm") if size >= 1e3 else (1.0, "nm")


def centred_scale(*fields: Array) -> tuple[Normalize, str]:
    """A colour scale centred on 0, and the ends of it that some values pass.

    A spike, such as the one at a flake's corner, does not set the range; nor does round-off.
    """
    finite = [values[np.isfinite(values)] for values in fields]
    finite = [values for values in finite if values.size] or [np.zeros(1)]
    low, high = min(v.min() for v in finite), max(v.max() for v in finite)
    peak, bulk = max(-low, high), max(np.percentile(np.abs(v), 99) for v in finite)
    limit = float(bulk if peak > 2 * bulk > 0.1 * peak else peak)
    if max(np.median(np.abs(v)) for v in finite) > 0.8 * limit:
        limit *= 1.25  # a uniform field would be all of the darkest colour
    limit = limit if limit > 1e-9 else 1.0
    ends = [["neither", "max"], ["min", "both"]][int(low < -limit)][int(high > limit)]
    return Normalize(-limit, limit), ends


def main_scale(result: Result, field: MainField, shown: Array) -> tuple[Normalize, str]:
    """That of a main field. It reaches the quoted peak, unless that may be the mesh's doing."""
    if field.derivative and not field.averaged(result):
        return centred_scale(shown)
    peak = field.factor * max(map(abs, field.range(result)))
    limit = max(peak if peak > 1e-9 else 0, centred_scale(shown)[0].vmax or 0)
    return Normalize(-limit, limit), "neither"


def is_flat(heights: Array, size: float) -> bool:
    """Whether heights differ by no more than round-off, on a domain of this size."""
    return bool(np.ptp(heights) <= 1e-9 * size)

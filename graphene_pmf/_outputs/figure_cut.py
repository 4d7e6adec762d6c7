"""A cut through the sheet and the substrate."""

import numpy as np
from matplotlib.axes import Axes

from .._geometry.frame import Frame
from .._types import Array
from .figure_style import length_scale
from .nodes import Sampler, frame_of
from .result import Result

_SAMPLES = 600


def draw_cut(axes: Axes, result: Result, window: Frame) -> Array:
    """Draw the most telling cut along x or y, and return its two ends in nm."""
    xy, displacement = result.fields["xy_nm"], result.fields["displacement_nm"]
    height, (low, high) = displacement[:, 2], window.bounds
    peaks = frame_of(result).shortest(xy[[height.argmax(), height.argmin()]] - window.centre)
    lines = [
        (1 - along) * through + along * np.linspace(low, high, _SAMPLES)
        for through in (window.centre, *(window.centre + peaks))
        for along in np.eye(2)
    ]

    def relief(points: Array) -> float:
        """It is rounded, so that a central line wins unless another is clearly better."""
        seen = (at := Sampler(result, points))(height)[at.inside]
        return round(np.ptp(seen) / (np.ptp(height) or 1), 1) if at.inside.mean() > 0.1 else -1

    points = max(lines, key=relief)
    at, along = Sampler(result, points), np.ptp(points, axis=0).argmax()
    sheet, ground, touching = map(
        at, (height, result.fields["substrate_nm"], result.fields["contact"])
    )
    position, (nm, unit) = points[:, along], length_scale(window.length)
    moved = position + at(displacement[:, along])
    floor = np.nanmin(ground) - 0.2 * (np.nanmax(sheet) - np.nanmin(ground))
    axes.fill_between(position / nm, floor, ground, color="0.8", label="substrate")
    axes.plot(moved / nm, sheet, color="tab:blue", lw=1.5, label="sheet, free")
    axes.plot(moved / nm, np.where(touching, sheet, np.nan), "k", lw=2.5, label="sheet, touching")
    axes.set(xlabel=f"{'xy'[along]} ({unit})", ylabel="z (nm)", ylim=(floor, None))
    axes.set_title("Cut along the dashed line; heights are not to scale")
    axes.margins(x=0)
    axes.legend(loc="lower center", ncols=3, fontsize=9, framealpha=0.7)
    return points[[0, -1]]

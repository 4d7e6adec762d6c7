"""The modes of a result, and their files."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .figure_style import DIVERGING, Page, caption, draw_nodes
from .headline import prefixed

_DRAWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """`summary` is what modes.json holds. `shapes` (modes, P) is w at `xy_nm`, with a peak of 1."""

    summary: dict[str, Any]
    xy_nm: Array
    triangles: Array
    shapes: Array

    def _lines(self) -> list[str]:
        errors = self.summary["uncertainty"].get("frequencies_Hz", [])
        pairs = zip_longest(self.summary["frequencies_Hz"], errors)
        return [f"mode {k + 1}: {prefixed(f, error, 'Hz')}" for k, (f, error) in enumerate(pairs)]

    def plot(self) -> Page:
        """The shapes of the lowest modes."""
        (width, height), titles = np.ptp(self.xy_nm, axis=0), self._lines()[:_DRAWN]
        columns = min(len(titles), 2 if width > 2 * height else 3)
        rows, aspect = -(-len(titles) // columns), np.clip(height / width, 0.2, 1.8)
        figure = Page(3.6 * columns + 1, rows * (3 * aspect + 0.7) + 0.6)
        for k, title in enumerate(titles):
            axes = figure.add_subplot(rows, columns, k + 1, facecolor="0.85")
            nodal = self.xy_nm, self.triangles, self.shapes[k]
            image = draw_nodes(axes, title, *nodal, cmap=DIVERGING, clim=(-1, 1))
        figure.colorbar(image, ax=figure.axes, label="w, relative to its peak", shrink=0.8)
        caption(figure, "Undeformed positions.", self.summary["warnings"])
        return figure

    def _write(self, directory: Path) -> None:
        path = directory / "modes.npz"
        np.savez(path, xy_nm=self.xy_nm, triangles=self.triangles, shapes=self.shapes)

"""What `calibrate` returns: the fitted process, and the figure and lines that show it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._case.schema import Case
from .._types import Array
from .case_file import write_case
from .figure_style import DIVERGING, Page, caption, length_scale
from .headline import quoted


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The process that made a scanned sample.

    Attributes:
        case: The result's case with the fitted `[process]`. A design of it corrects the drawing.
        summary: What `calibrate.json` holds.
    """

    case: Case
    summary: dict[str, Any]
    _relief: Array  # the fitted heights [j, i] in nm
    _rest: Array  # and what they leave of the scan
    _size: Array  # of the scan, nm

    def plot(self) -> Page:
        """The figure of calibrate.png: the scan, the fit and what is left over."""
        figure, rows = Page(11, 3.8), self._rows()
        fit, (nm, unit) = self._relief - np.nanmean(self._relief), length_scale(self._size[0])
        panels = {"Scan": fit + self._rest, "Fit": fit, "Left over": self._rest}
        for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
            rest = values is self._rest  # dust does not set its scale
            top = 4 * self.summary["scan"]["left_over_nm"] if rest else np.nanmax(abs(fit))
            image = axes.imshow(values, DIVERGING if rest else "cividis", origin="lower")
            image.set(clim=(-top, top), extent=(0, self._size[0] / nm, 0, self._size[1] / nm))
            figure.colorbar(image, label="height (nm)", extend="both", shrink=0.85)
            axes.set(title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        figure.suptitle("   ·   ".join(f"{label} {text}" for label, text in rows[:-3]), size=10)
        note = "The scan is shown without its tilt, bow, line offsets and tip shape."
        caption(figure, f"{note} Left over: {rows[-1][1]}.", self.summary["warnings"])
        return figure

    def _write(self, directory: Path) -> None:
        write_case(self.case, directory)
        self.summary["files"] = sorted(file.name for file in directory.iterdir())

    def _lines(self) -> list[str]:
        return [f"{label:<17} {text}" for label, text in self._rows()]

    def _rows(self) -> list[tuple[str, str]]:
        summary, scan = self.summary, self.summary["scan"]

        def fitted(name: str, unit: str = "") -> str:
            error = summary["uncertainty"][name]
            return "held at " * (error is None) + quoted([summary[name]], error, unit, 5)

        rows = [
            ("depth ratio", fitted("depth_ratio")),
            ("bias", fitted("bias_nm", "nm")),
            ("resolution", f"{fitted('resolution_nm', 'nm')}, {summary['rounding']}"),
        ]
        if summary["misfit_as_made"] is not None:
            text = "{misfit_as_made:.3f} (designed: {misfit_as_designed:.3f})".format(**summary)
            rows.append(("misfit as made", text))
        place = "turned by {rotation_deg:.2f}°, origin at ({shift_nm[0]:.1f}, {shift_nm[1]:.1f}) nm"
        rest = "{scan[left_over_nm]:.3g} nm rms; beyond noise, {unexplained:.1%} of the relief"
        return [
            *rows,
            ("design in scan", "mirrored, " * scan["mirrored"] + place.format(**scan)),
            ("scale of scan", "{scale[0]:.4f} along x, {scale[1]:.4f} along y".format(**scan)),
            ("left over", rest.format(**summary)),
        ]

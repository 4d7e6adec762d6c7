"""What an optical microscope sees of the strain: Raman shifts, or the shift of the luminescence."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._geometry.blur import blurred_field
from .._outputs.analysis import write_table
from .._outputs.figure_style import Page, caption, draw_nodes
from .._outputs.nodes import Sampler, frame_of, marked, node_areas, repeats
from .._outputs.result import Result
from .._types import Array

_WIDTH_PER_SIGMA = (8 * np.log(2)) ** 0.5  # a Gaussian's full width at half maximum
_FAINT = 0.1  # the share of the contrast below which the spot is said to hide the pattern


class Line(NamedTuple):
    """A spectral line that moves in proportion to tr ε."""

    name: str
    label: str
    unit: str
    per_strain: float


# A Raman line at ω moves by −γ ω tr ε. The Grüneisen parameters γ are those of Metten et al.,
# Phys. Rev. Applied 2, 054008, and ω is that quoted from Lee et al. 2012 for a 514.5 nm laser.
_RAMAN = (
    Line("G_shift_per_cm", "Raman G shift", "cm⁻¹", -1.8 * 1581.6),
    Line("2D_shift_per_cm", "Raman 2D shift", "cm⁻¹", -2.4 * 2676.9),
)


@dataclass(frozen=True, eq=False, repr=False)
class OpticalMaps:
    """`fields` holds the mesh, and each line's shift with the spot centred on each node."""

    fields: dict[str, Array]
    summary: dict[str, Any]

    def plot(self) -> Page:
        """The figure of optics.png: each line's shift at the sheet, and through the spot."""
        lines, mesh = self.summary["lines"], (self.fields["xy_nm"], self.fields["triangles"])
        width, height = np.ptp(mesh[0], axis=0)
        panel = float(np.clip(3.3 * height / width, 1.2, 4.2))
        figure = Page(9, len(lines) * (panel + 0.7) + 0.9, "compressed")
        rows = figure.subplots(len(lines), 2, squeeze=False, sharex=True, sharey=True)
        for row, (name, line) in zip(rows, lines.items(), strict=True):
            through = "Through the spot:\n{:.3g} to {:.3g}".format(*line["range"]).replace("-", "−")
            sharp = self.fields[f"unblurred_{name}"]
            low, high = np.nanmin(sharp), np.nanmax(sharp)
            scale = (low, high) if high - low > 1e-6 else (low - 1, high + 1)
            panels = (row[0], "At the sheet", sharp), (row[1], through, self.fields[name])
            for axes, title, values in panels:
                image = draw_nodes(axes, title, *mesh, values, cmap="magma", clim=scale)
                axes.label_outer()
            figure.colorbar(image, ax=row, label="{label} ({unit})".format(**line))
        figure.suptitle(self._lines()[0])
        note = "Shifts by strain alone, from the unstrained crystal, at undeformed positions."
        caption(figure, note, self.summary["warnings"])
        return figure

    def __repr__(self) -> str:
        return f"OpticalMaps({', '.join(self.summary['lines'])})"

    def _write(self, directory: Path) -> None:
        (x, y), shifts = self.fields["xy_nm"].T, dict(list(self.fields.items())[2:])
        seen, columns = np.isfinite(sum(shifts.values())), {"x_nm": x, "y_nm": y} | shifts
        write_table(directory / "optics.csv", {k: values[seen] for k, values in columns.items()})

    def _lines(self) -> list[str]:
        """The lines that the command prints."""
        text = "{label}: {range[0]:.4g} to {range[1]:.4g} {unit}, with a mean of {mean:.4g}"
        headline = "A laser spot {spot_nm:g} nm wide on {material}".format(**self.summary)
        return [headline, *(text.format(**line) for line in self.summary["lines"].values())]


def optical_maps(result: Result, spot: float) -> OpticalMaps:
    """The maps for a spot that is `spot` nm wide at half its intensity. Not collective."""
    lines, xy = _spectral_lines(result), result.fields["xy_nm"]
    trace, counted = result.fields["strain"][:, :2].sum(axis=1), ~marked(result, "margin")
    seen, areas = _through_spot(result, trace, counted, spot), counted * node_areas(result)
    fields = {"xy_nm": xy, "triangles": result.fields["triangles"]}
    summary: dict[str, Any] = {"material": result.case.sheet.material, "spot_nm": spot, "lines": {}}
    for line in lines:
        fields[line.name] = np.where(counted, line.per_strain * seen, np.nan)
        fields[f"unblurred_{line.name}"] = np.where(counted, line.per_strain * trace, np.nan)
        summary["lines"][line.name] = {
            "label": line.label,
            "unit": line.unit,
            "per_percent_biaxial": 0.02 * line.per_strain,
            "mean": float(line.per_strain * np.average(trace, weights=areas)),
            "range": sorted(float(line.per_strain * f(seen[counted])) for f in (np.min, np.max)),
        }
    warnings = []
    if (layers := result.case.sheet.layers) > 1:
        warnings.append(
            f"sheet.layers is {layers}, but these lines move as those of one layer do. A stack has "
            "more lines, with other rates: scale the maps by the rate of the line that you measure."
        )
    if np.ptp(seen[counted]) < _FAINT * np.ptp(trace[counted]) - 1e-9:
        warnings.append("The spot is wider than the pattern, and sees little but its mean.")
    return OpticalMaps(fields, summary | {"warnings": warnings})


def _spectral_lines(result: Result) -> tuple[Line, ...]:
    sheet = result.case.sheet
    if sheet.material == "graphene":
        return _RAMAN
    if not sheet.knows("band_gap_coupling"):
        raise InputError(
            f"the luminescence of {sheet.material} needs sheet.band_gap_coupling, for which no "
            "source is known; give it in the case, and solve again"
        )
    return (Line("PL_shift_meV", "Luminescence shift", "meV", 1e3 * sheet.band_gap_coupling),)


def _through_spot(result: Result, values: Array, counted: Array, spot: float) -> Array:
    """The mean of nodal values under the spot. Off a flake, or in a margin, there is no signal."""
    frame, sigma = replace(frame_of(result), periodic=repeats(result)), spot / _WIDTH_PER_SIGMA
    if sigma > 10 * frame.length:
        return np.full(len(values), np.average(values, weights=counted * node_areas(result)))
    field, inside = (lambda p: Sampler(result, p)(values)), (lambda p: Sampler(result, p)(counted))
    return blurred_field(field, frame, sigma, inside)(result.fields["xy_nm"])

"""The minibands of a periodic result, for one valley, from the continuum Dirac equation."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from .._dirac.hamiltonian import MAX_WAVES, Zone, converge, waves_needed
from .._dirac.survey import Survey
from .._errors import InputError
from .._outputs.analysis import write_table
from .._outputs.figure_style import Page, caption
from .._outputs.nodes import Sampler, frame_of, node_grid
from .._outputs.result import Result
from .._types import Array
from .._units import FLUX_SCALE
from .lattice import require_cell, require_graphene, unused_potential

_FIRST, _OTHERS = "#b2182b", "#2166ac"
_BOX = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "0.7"}
_TAG = {"fontsize": 8, "ha": "center", "va": "center", "bbox": _BOX}  # of a Chern number
_HEXAGONAL = {"Γ": (0, 0), "K": (2 / 3, 1 / 3), "M": (0.5, 0.5), "K′": (1 / 3, 2 / 3)}
_RECTANGULAR = {"Γ": (0, 0), "X": (0.5, 0), "S": (0.5, 0.5), "Y": (0, 0.5)}
_SAMPLES = 512  # along a graded cell: several to its finest triangle, at any size that has bands
_PATH_POINTS = 40  # for each length G of the path
_SPARE = 3  # bands beyond those asked for, which may dip into the range that is shown
_LARGE_BASIS = 100  # states, above which the zone is sampled on 12² points and not 24²
_HOPELESS = 4  # times the largest basis: a field that needs this many waves is refused
# A gap is taken to be open if it is this share of ħ v_F G, and ten times the error of the basis.
# The mesh alone can break a symmetry, and so part two bands that touch, by nearly as much.
_OPEN = 1e-3
_DENSITY_BINS = 300
_EVEN = 1e-10  # eV; a potential that varies by less is uniform, but for round-off
_ROUGH = 0.05  # a relative error of the model or of B that deserves a warning


@dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """Energies (K, bands) in eV at distances `path` (K,) in 1/nm along the zone's symmetry lines;
    the `density` of states (E,) per eV, cell, spin and valley at `density_energies`; a summary."""

    path: Array
    energies: Array
    density_energies: Array
    density: Array
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"Bands(bandwidth_meV={self.summary['bandwidth_meV']:.4g})"

    def _write(self, directory: Path) -> None:
        names = (f"band_{band['band']}_meV" for band in self.summary["bands"])
        bands = dict(zip(names, 1e3 * self.energies.T, strict=True))
        write_table(directory / "bands.csv", {"k_per_nm": self.path} | bands)
        density = {"energy_meV": 1e3 * self.density_energies, "dos_per_meV": 1e-3 * self.density}
        write_table(directory / "dos.csv", density)

    def _lines(self) -> list[str]:
        """The lines that the command prints. The highest band is at the top, as in the figure."""
        columns = ("lowest", "highest", "width", "gap_above")
        lines = [self._headline(), self._method()]
        lines.append(f"band{''.join(f'{c.replace("_", " "):>11}' for c in columns)}  Chern   (meV)")
        for band in reversed(self.summary["bands"]):
            numbers = "".join(f"{self._resolved(band, c):11.{self._digits()}f}" for c in columns)
            lines.append(f"{band['band']:+4d}{numbers}{_chern(band):>7}".rstrip())
        return lines

    def plot(self) -> Page:
        """The figure of bands.png. It shows in a notebook, and `savefig` writes it."""
        summary, figure = self.summary, Page(9, 6)
        axes, beside = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
        for band, energies in zip(summary["bands"], 1e3 * self.energies.T, strict=True):
            first = band["band"] == 1
            axes.plot(self.path, energies, color=_FIRST if first else _OTHERS, lw=1.3 + first)
            if band["isolated"]:
                place = int(len(energies) * (0.42 + 0.2 * (band["band"] % 3 - 1)))
                label = f"C = {_chern(band)}".replace("-", "−")
                axes.annotate(label, (self.path[place], energies[place]), **_TAG)
            if round(band["gap_above_meV"], self._digits() - 1) > 0:
                top = band["highest_meV"]
                for panel in axes, beside:
                    panel.axhspan(top, top + band["gap_above_meV"], color="0.92", lw=0, zorder=0)
        names, places = zip(*summary["path"], strict=True)
        axes.set_xticks(places, names)
        axes.grid(axis="x", color="0.75")
        levels = 1e3 * self.density_energies
        low, high = summary["bands"][0]["lowest_meV"], summary["bands"][-1]["highest_meV"]
        pad = max(0.03 * (high - low), 1e-3 * summary["energy_unit_meV"])
        axes.set(xlim=(0, places[-1]), ylim=(low - pad, high + pad), ylabel="energy (meV)")
        axes.set_xlabel("wave vector from the Dirac point; gaps are shaded")
        beside.fill_betweenx(levels, 1e-3 * self.density, color=_OTHERS, lw=0)
        beside.locator_params(axis="x", nbins=3)
        beside.set(xlim=(0, None), xlabel="states per meV and cell")
        figure.suptitle(self._headline())
        caption(figure, self._method(), summary["warnings"])
        return figure

    def _digits(self) -> int:
        """The decimals of a meV that the basis resolves."""
        return max(0, round(4 - np.log10(self.summary["energy_unit_meV"])))

    def _resolved(self, entries: dict[str, Any], energy: str) -> float:
        return round(entries[f"{energy}_meV"], self._digits()) + 0.0

    def _headline(self) -> str:
        summary, digits = self.summary, self._digits()
        width, gap = self._resolved(summary, "bandwidth"), self._resolved(summary, "band_gap")
        above = f"a gap of {gap:.4g} meV" if gap > 0 else "no gap"
        state = "" if summary["converged"] else " (NOT CONVERGED)"
        shown = f"{width:.4g}" if width else f"under {10.0**-digits:g}"
        return f"Valley K: the first band is {shown} meV wide, with {above} above it{state}"

    def _method(self) -> str:
        summary = self.summary
        terms = {
            "B screened by a factor of {:g}": summary["field_factor"] % 1,
            "{:g} of the deformation potential": summary["potential_factor"],
            "an electric field of {:g} V/nm": summary["electric_field_V_per_nm"],
            "a mass of {:g} meV": summary["mass_meV"],
        }
        acting = ", ".join(text.format(value) for text, value in terms.items() if value)
        return (
            f"One spin and valley, with {acting or 'B alone'}. {summary['basis']['waves']} plane "
            f"waves; the basis errs by about {summary['basis_error_meV']:.1g} meV."
        )


def _chern(band: dict[str, Any]) -> str:
    if band["chern"] is None:
        return "?" * band["isolated"]
    return f"{band['chern']:+d}" if band["chern"] else "0"


def minibands(result: Result, count: int, screening: float, electric: float, mass: float) -> Bands:
    """With an electric field in V/nm and a mass in eV. Not collective."""
    sheet, frame, fields = require_graphene(result, "bands"), require_cell(result), result.fields
    parts = {}  # an electron's energies in eV at each node
    if coupling := screening * sheet.deformation_potential:
        parts["deformation potential of --screening"] = coupling * fields["strain"] @ [1, 1, 0]
    if electric:
        parts["potential of --electric-field"] = electric * fields["displacement_nm"][:, 2]
    zone, slope = Zone(frame.reciprocal), sheet.dirac_slope
    field = _on_grid(result, fields["B_T"]) / FLUX_SCALE
    scalar = _on_grid(result, sum(parts.values(), 0 * fields["B_T"]))
    potential = (scalar - scalar.mean()) / slope if np.ptp(scalar) else None
    if (needed := waves_needed(zone, field, potential)) > _HOPELESS * MAX_WAVES:
        raise InputError(
            f"the bands need about {needed:,} plane waves, and the limit is {MAX_WAVES:,}. In so "
            "large a cell they merge into local Landau levels, which ldos computes"
        )
    hamiltonian, error, converged = converge(zone, field, count + _SPARE, potential, mass / slope)
    size = 12 if len(hamiltonian.levels) > _LARGE_BASIS else 24
    survey, meV = Survey(zone, hamiltonian, count + _SPARE, size), 1e3 * slope

    shown = range(_SPARE, _SPARE + 2 * count)
    around = range(shown[0] - 1, shown[-1] + 2)
    low = {band: meV * survey.lowest(band).value for band in around[1:]}
    high = {band: meV * survey.highest(band).value for band in around[:-1]}
    direct = {band: survey.direct_gap(band) for band in around[:-1]}
    apart = {band for band in direct if direct[band].value > max(_OPEN * zone.unit, 10 * error)}
    isolated = [band for band in shown if {band - 1, band} <= apart]
    chern = survey.chern_numbers(isolated, [direct[band].point for band in sorted(apart)])
    table = [
        {
            "band": band - survey.count + (band >= survey.count),
            "lowest_meV": low[band],
            "highest_meV": high[band],
            "width_meV": high[band] - low[band],
            "gap_below_meV": low[band] - high[band - 1],
            "gap_above_meV": low[band + 1] - high[band],
            "direct_gap_above_meV": meV * direct[band].value,
            "isolated": band in isolated,
            "chern": chern.get(band),
        }
        for band in shown
    ]
    edges = [[low[band], high[band]] for band in shown]
    labels, path, energies = _along_path(survey)
    summary: dict[str, Any] = {
        "valley": "K",
        "conduction_meV": edges[count:],
        "valence_meV": edges[:count][::-1],
        "bandwidth_meV": table[count]["width_meV"],
        "band_gap_meV": table[count]["gap_above_meV"],
        "bands": table,
        "converged": converged,
        "basis": {"waves": hamiltonian.waves, "states": 2 * len(hamiltonian.levels)},
        "basis_error_meV": meV * error,
        "energy_unit_meV": meV * zone.unit,
        "field_factor": sheet.field_factor,
        "potential_factor": screening,
        "electric_field_V_per_nm": electric,
        "mass_meV": 1e3 * mass,
        "mean_potential_meV": 1e3 * float(scalar.mean()),
        "path": labels,
    }
    summary["warnings"] = _warnings(result, summary) + [
        f"The {name} is the same all over this sheet, so it has no effect on the bands."
        for name, part in parts.items()
        if np.ptp(part) < _EVEN
    ]
    # Beyond the outermost spare bands the density would lack states.
    ends = survey.energies[:, 0].max(), survey.energies[:, -1].min()
    pad = 0.02 * (edges[-1][1] - edges[0][0]) + 1e-3 * meV * zone.unit
    window = max((edges[0][0] - pad) / meV, ends[0]), min((edges[-1][1] + pad) / meV, ends[1])
    if window[1] - window[0] < pad / meV:
        window = (edges[0][0] - pad) / meV, (edges[-1][1] + pad) / meV
    centres, density = _density(survey, window)
    return Bands(path, slope * energies[:, shown], slope * centres, density / slope, summary)


def _on_grid(result: Result, values: Array) -> Array:
    """Nodal values on a regular grid [i, j] over one period."""
    if (grid := node_grid(result)) is not None:
        return values[grid[:-1, :-1]]
    points = frame_of(result).grid(_SAMPLES, _SAMPLES, (0, 0))
    return Sampler(result, points)(values).reshape(_SAMPLES, _SAMPLES)


def _along_path(survey: Survey) -> tuple[list[tuple[str, float]], Array, Array]:
    """The name and distance of each corner of the path; and the distances and energies on it."""
    zone = survey.zone
    square = abs(zone.reciprocal[0] @ zone.reciprocal[1]) < 1e-9 * zone.area
    corners = list((_RECTANGULAR if square else _HEXAGONAL).items())
    corners += [corners[0], corners[2]]
    labels, points, distances = [(corners[0][0], 0.0)], [np.zeros((1, 2))], [np.zeros(1)]
    for (_, start), (name, end) in pairwise(corners):
        length = float(abs(np.subtract(end, start) @ zone.vectors))
        count = int(np.clip(_PATH_POINTS * length / zone.unit, 2, 2 * _PATH_POINTS))
        points.append(np.linspace(start, end, count + 1)[1:])
        distances.append(labels[-1][1] + np.linspace(0, length, count + 1)[1:])
        labels.append((name, labels[-1][1] + length))
    return labels, np.concatenate(distances), np.array([survey.at(p) for p in np.vstack(points)])


def _density(survey: Survey, window: tuple[float, float]) -> tuple[Array, Array]:
    """A histogram of the bands, which are interpolated to many more points than were solved."""
    edges, counts = np.linspace(*window, _DENSITY_BINS + 1), np.zeros(_DENSITY_BINS)
    points = survey.size * (survey.zone.grid(240) + np.array([0.3, 0.1]) / 240).T
    for band in survey.energies.T:
        values = ndimage.map_coordinates(band.reshape(survey.size, -1), points, mode="grid-wrap")
        counts += np.histogram(np.clip(values, band.min(), band.max()), edges)[0] / len(values)
    return (edges[1:] + edges[:-1]) / 2, counts / (edges[1] - edges[0])


def _warnings(result: Result, summary: dict[str, Any]) -> list[str]:
    sheet, warnings = result.case.sheet, []
    if not summary["potential_factor"]:
        warnings += unused_potential(sheet, "give --screening to add it")
    if not summary["converged"]:
        warnings.append(
            f"The bands have NOT CONVERGED: in the largest basis they still change by "
            f"{summary['basis_error_meV']:.2g} meV. The cell is too large for fields this strong."
        )
    if "margin" in result.fields:
        warnings.append(
            "A scan does not repeat. These are the bands of it repeated, margin and all, and B is "
            "not reliable in that margin."
        )
    checks = {check["name"]: check["value"] for check in result.summary.get("validity", [])}
    # Under friction most of that error lies along jumps of B, which the bands hardly feel.
    jumps = result.case.substrate and result.case.substrate.shear_strength
    if checks.get("estimated mesh error of B", 0) > _ROUGH and not jumps:
        warnings.append("A narrow band magnifies the mesh's error of B; raise domain.divisions.")
    if (change := sheet.hopping_decay * result.summary["max_strain"]) > 2 * _ROUGH:
        warnings.append(
            f"The strain changes some hoppings by {change:.0%}; the change in v_F is left out."
        )
    top = 1e-3 * summary["conduction_meV"][-1][1]
    if (warping := top / (6 * sheet.hopping)) > _ROUGH:
        warnings.append(
            f"At {top:.2g} eV the real lattice departs from the Dirac cone by about {warping:.0%}."
        )
    if summary["conduction_meV"][-1][1] < 2 * _OPEN * summary["energy_unit_meV"]:
        warnings.append(
            "All of these bands belong to the zeroth Landau level; ask for more bands, or use ldos."
        )
    if any(band["isolated"] and band["chern"] is None for band in summary["bands"]):
        warnings.append("The Chern numbers marked ? could not be resolved.")
    return warnings

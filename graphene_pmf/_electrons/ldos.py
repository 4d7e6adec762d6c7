"""The local density of states at a point, and the pseudo-Landau levels that B predicts there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from .._errors import InputError
from .._outputs.analysis import write_table
from .._outputs.figure_style import Page, caption
from .._outputs.nodes import Sampler, frame_of, node_areas, repeats, untrusted
from .._outputs.result import Result
from .._types import Array
from .._units import FLUX_SCALE
from .cluster import Cluster, cluster_hoppings, plan_cluster
from .kpm import local_densities
from .lattice import require_graphene, unused_potential

_LEVELS = 5  # above the zeroth
_PER_LEVEL = 12  # the first level's energy over the default broadening; it parts levels 3 and 4


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Densities (2, E) on sublattices A and B, per eV, atom and spin; and what they show."""

    energies: Array
    densities: Array
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"Spectrum(at_nm={self.summary['at_nm']}, B_T={self.summary['B_T']:.4g})"

    def _write(self, directory: Path) -> None:
        densities = {"ldos_A_per_eV": self.densities[0], "ldos_B_per_eV": self.densities[1]}
        write_table(directory / "ldos.csv", {"energy_eV": self.energies} | densities)

    def _lines(self) -> list[str]:
        """The lines that the command prints."""
        summary = self.summary
        lines = [self._headline(), self._method()]
        for name, key in (("Landau levels", "landau_levels_eV"), ("Peaks found", "peaks_eV")):
            values = "".join(f"{1e3 * energy:9.4g}" for energy in summary[key]) or "     none"
            lines.append(f"{name + ' (meV)':20}{values}")
        share = summary["zero_energy_share"]
        name = max(share, key=share.get)
        return [*lines, f"At zero energy, {100 * share[name]:.1f} % is on sublattice {name}."]

    def plot(self) -> Page:
        """The figure of ldos.png. It shows in a notebook, and `savefig` writes it."""
        summary, energies = self.summary, 1e3 * self.energies
        figure = Page(9, 5.2)
        axes = figure.add_subplot()
        axes.plot(energies, self.densities[0], color="#b2182b", lw=2.2, label="sublattice A")
        axes.plot(energies, self.densities[1], color="#2166ac", lw=1.3, label="sublattice B")
        upper = 1e3 * np.array(summary["landau_levels_eV"])
        if upper.size:
            levels = np.concatenate([-upper[::-1], [0], upper])
            label = r"predicted: $\pm v_F\sqrt{2e\hbar|B|n}$"
            across = axes.get_xaxis_transform()
            axes.vlines(levels, 0, 1, "0.45", "--", label=label, transform=across, lw=0.8, zorder=1)
            if upper[-1] > 0.5 * energies[-1]:  # or else the numbers would overlap
                top = axes.secondary_xaxis("top")
                numbers = range(-len(upper), len(upper) + 1)
                top.set_xticks(levels, [str(n).replace("-", "−") for n in numbers])
                top.set_xlabel("level n")
        axes.set(xlim=(energies[0], energies[-1]), ylim=(0, 1.25 * self.densities.max()))
        axes.set(xlabel="energy (meV)", ylabel="LDOS (states per eV, atom and spin)")
        axes.legend(loc="upper center", ncols=3, framealpha=1)
        figure.suptitle(self._headline())
        caption(figure, self._method(), summary["warnings"])
        return figure

    def _headline(self) -> str:
        (x, y), length = self.summary["at_nm"], self.summary["magnetic_length_nm"]
        field = length and f"B = {self.summary['B_T']:.4g} T, magnetic length {length:.3g} nm"
        return f"At ({x:g}, {y:g}) nm: {field or 'B = 0'}"

    def _method(self) -> str:
        summary, scale = self.summary, self.summary["lattice_scale"]
        atoms = "atoms" if scale == 1 else f"sites of a lattice scaled {scale:.3g} times"
        return f"{summary['atoms']:,} {atoms}; broadening {1e3 * summary['broadening_eV']:.3g} meV."


def local_spectrum(result: Result, at: ArrayLike, broadening: float | None = None) -> Spectrum:
    """The spectrum at an undeformed position in nm, with a broadening in eV. Not collective."""
    slope, point = require_graphene(result, "ldos").dirac_slope, np.asarray(at)
    frame, here = frame_of(result), Sampler(result, point[None], repeats(result))
    field = float(here(result.fields["B_T"])[0])
    if np.isnan(field):
        xy = result.fields["xy_nm"].round(6) + 0.0
        (x0, y0), (x1, y1) = xy.min(axis=0), xy.max(axis=0)
        raise InputError(
            f"--at: ({point[0]:g}, {point[1]:g}) nm is not on the sheet; the box around it is "
            f"x = {x0:.4g} to {x1:.4g} nm and y = {y0:.4g} to {y1:.4g} nm"
        )
    length = _magnetic_length(field)
    # Where B nearly vanishes it sets no scale: the sheet's size or its typical field does.
    typical = np.sqrt(np.average(result.fields["B_T"] ** 2, weights=node_areas(result)))
    shown = max(min(length, 3 * _magnetic_length(typical), frame.length / 2), 1.0)
    unit = 2**0.5 * slope / shown
    cluster = plan_cluster(result, point, broadening or unit / _PER_LEVEL)
    if broadening and cluster.broadening > 1.001 * broadening:
        raise InputError(
            f"--broadening: {1e3 * broadening:.3g} meV needs too large a lattice here; "
            f"use {1.01e3 * cluster.broadening:.3g} meV or more"
        )

    sites, hoppings = cluster_hoppings(result, cluster)
    first_b = int(np.count_nonzero(sites.sublattice == 0))
    a = int(np.hypot(*(sites.points[:first_b] - point).T).argmin())
    neighbours = sites.bonds[sites.bonds[:, 0] == a, 1]
    b = min(neighbours, key=lambda site: np.hypot(*sites.points[site] - point))
    top = max((_LEVELS + 0.6) ** 0.5 * unit, 6 * cluster.broadening)
    top = min(top, result.case.sheet.hopping / cluster.scale)
    steps = int(np.clip(8 * top / cluster.broadening, 400, 4000))
    energies = top * np.linspace(-1, 1, 2 * steps + 1)
    densities = local_densities(hoppings, first_b, (a, b), energies, cluster.broadening)
    densities /= cluster.scale**2

    levels = 2**0.5 * slope / length * np.sqrt(np.arange(1, _LEVELS + 1))
    at_zero, reach = densities[:, len(energies) // 2], _uniform_radius(result, point, field)
    summary: dict[str, Any] = {
        "at_nm": point.tolist(),
        "B_T": field,
        "magnetic_length_nm": length if np.isfinite(length) else None,
        "uniform_radius_nm": reach,
        "landau_levels_eV": levels.tolist() if np.isfinite(length) else [],
        "peaks_eV": _peaks(energies, densities.sum(axis=0), cluster.broadening)[:_LEVELS],
        "zero_energy_share": dict(zip("AB", (at_zero / at_zero.sum()).tolist(), strict=True)),
        "sites_nm": {"A": sites.points[a].tolist(), "B": sites.points[b].tolist()},
        "broadening_eV": cluster.broadening,
        "atoms": len(sites.points),
        "patch_radius_nm": cluster.radius,
        "lattice_scale": cluster.scale,
        "warnings": _warnings(length, reach, levels, cluster),
    }
    summary["warnings"] += unused_potential(result.case.sheet, "only bands --screening uses it")
    if here(untrusted(result))[0]:
        summary["warnings"].append(
            "The point is in a scan's margin, or where the mesh does not resolve wrinkles or a "
            "contact line, so B is not reliable there."
        )
    return Spectrum(energies, densities, summary)


def _magnetic_length(field: float) -> float:
    return float(np.sqrt(FLUX_SCALE / abs(field))) if abs(field) > 1e-9 else np.inf


def _uniform_radius(result: Result, point: Array, field: float) -> float:
    """How far from the point B first differs from its value there by half, or the sheet ends."""
    radii = frame_of(result).length * np.geomspace(1e-4, 1.5, 400)
    turns = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    rings = point + radii[:, None, None] * np.stack([np.cos(turns), np.sin(turns)], axis=1)
    values = Sampler(result, rings.reshape(-1, 2))(result.fields["B_T"])
    alike = (np.abs(values - field) <= abs(field) / 2).reshape(len(radii), -1).all(axis=1)
    return float(radii[-1 if alike.all() else alike.argmin()])


def _peaks(energies: Array, density: Array, broadening: float) -> list[float]:
    """The positive energies of the maxima that stand out, refined by a parabola."""
    found, shape = find_peaks(density, prominence=0)
    # The kernel gives each level side lobes, of under 1 % of its height.
    nearby = maximum_filter1d(density, int(12 * broadening / (energies[1] - energies[0])))
    floor = np.maximum(0.03 * nearby[found], 0.01 * np.median(density))
    found = found[(shape["prominences"] > floor) & (found > len(energies) // 2)]
    left, middle, right = density[found - 1], density[found], density[found + 1]
    shift = (left - right) / (2 * (left - 2 * middle + right))
    return (energies[found] + shift * (energies[1] - energies[0])).tolist()


def _warnings(length: float, reach: float, levels: Array, cluster: Cluster) -> list[str]:
    if not np.isfinite(length):
        return ["B vanishes here: the magnetic length is infinite, and there are no Landau levels."]
    if length > reach:
        return [
            f"The magnetic length, {length:.3g} nm, exceeds the field's features: B changes by "
            f"half, or the sheet ends, {reach:.3g} nm from this point. Landau levels do not form; "
            "they need a stronger field or a larger pattern."
        ]
    warnings = []
    if 7**0.5 * length > reach:
        warnings.append(
            f"The orbit of the third level, {7**0.5 * length:.3g} nm in radius, leaves the "
            f"{reach:.3g} nm within which B is roughly uniform. Higher levels shift or fade."
        )
    if levels[2] - levels[1] < 2.5 * cluster.broadening:
        warnings.append(
            f"A broadening of {1e3 * cluster.broadening:.3g} meV merges the first three levels."
        )
    return warnings

"""Fields of fourth order from two meshes, where they are smooth and periodic.

The nodal displacement of P1 has an error of second order that is itself smooth. So it can be
differentiated by FFT, with none of the blur of recovery, and Richardson's rule removes the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._errors import SolveError
from .._mechanics.discretisations.gathering import at_owned_nodes
from .._mechanics.paths.pressed import Guess
from .._mechanics.view import Regime
from .._setup.resolution import Resolution
from .._surfaces import laws
from .._types import Array
from .simulation import Findings, Simulation

_SAMPLES = 192  # along a side, at least, on which a misfit is integrated
_WORTHWHILE = 0.1  # the error above which the series has not set in
# The (wavenumber × spacing)² above which waves are cut from B in partial contact. They have about
# three nodes each, and are mostly the ringing of the contact line.
_RINGING = 4.0
# Divisions for each of the substrate's waves that the coarser mesh should have. The strain has
# their second and third harmonics, which a mesh with fewer takes for longer waves.
_PER_WAVE = 6
_ROUND_OFF = 1e-5  # of the typical field


@dataclass(frozen=True, eq=False)
class GridFields:
    """Some of a result's fields as arrays [i, j, ...] over the cell. Every rank has all of them."""

    arrays: dict[str, Array]
    findings: Findings
    nodal: Array  # what they are derived from: the displacement in nm, the gap, each observable
    error: float | None = None  # of B, relative

    @classmethod
    def of(cls, simulation: Simulation, derived: bool = True) -> "GridFields | None":
        """From the present state, unless that has kinks. Collective."""
        model, plate, scales = simulation.model, simulation.model.plate, simulation.model.scales
        if plate.kinked():
            return None
        assert model.newton.flat is not None
        count, spaces = model.resolution.effective, model.spaces
        columns = [plate.displacement() * [scales.slide, scales.slide, scales.height]]
        columns += [np.full(len(columns[0]), plate.support.gap())[:, None]]
        columns += [
            m.unit * at_owned_nodes(spaces, m.observed.field) for m in simulation.mismatches
        ]
        grid = np.empty((count, count, 4 + len(simulation.mismatches)))
        for index, values in model.comm.allgather((model.newton.flat.index, np.hstack(columns))):
            grid[tuple(index.T)] = values

        return cls(_derived(simulation, grid) if derived else {}, simulation.findings(), grid)

    def improved(self, own: Simulation, coarser: Simulation) -> "GridFields | None":
        """These fields of `own`, extrapolated by solving `coarser`, if that works. Collective."""
        try:
            coarser.solve(own.x, guess=self._guess(coarser))
            if coarser.targets:
                coarser.recover()
        except SolveError:
            return None
        return self.extrapolated(GridFields.of(coarser, derived=False), own)

    def _guess(self, simulation: Simulation) -> Guess | None:
        """This state at the nodes of another mesh, if the sheet lies on a substrate."""
        model = simulation.model
        if not model.plate.support.has_gap or model.newton.flat is None:
            return None
        grid = _resampled(self.nodal[..., :4], model.resolution.effective)
        if model.plate.pinned:
            grid[..., :2] -= grid[0, 0, :2]
        nodes = grid[tuple(model.newton.flat.index.T)]
        return Guess(nodes[:, :2] / model.scales.slide, nodes[:, 3])

    def extrapolated(
        self, coarse: "GridFields | None", simulation: Simulation
    ) -> "GridFields | None":
        """These fields with their error taken out; None if the two meshes differ too much."""
        if coarse is None:
            return None
        count, fewer = len(self.nodal), len(coarse.nodal)
        share = fewer**2 / (count**2 - fewer**2)  # of the difference, by Richardson's rule
        # Only the waves that both meshes carry can be corrected.
        difference = _resampled(self.nodal, fewer) - coarse.nodal
        nodal = self.nodal + share * _resampled(difference, count)
        arrays, finer = _derived(simulation, nodal), self.arrays["B_T"]

        frame, change = simulation.model.setup.frame, arrays["B_T"] - finer
        squares = np.sum(_wave_vectors(count, frame.reciprocal) ** 2, axis=0)
        # A wave's error is a series in x = (q h)². The change was its first term, and what is left
        # is taken as the next two. docs/accuracy.md tests that.
        x = squares * np.mean(frame.sides**2) / fewer**2
        left = np.std(fft.irfft2(fft.rfft2(change) * x / 48 * (1 + x / 24), change.shape))
        # The other waves keep their error, and mislead the coarser mesh.
        left = np.hypot(left, share * np.std(finer - _resampled(_resampled(finer, fewer), count)))
        size = max(np.std(arrays["B_T"]), _ROUND_OFF * simulation.model.scales.field)
        if left > np.std(change) + _ROUND_OFF * size or left > _WORTHWHILE * size:
            return None
        own, others = np.array([self.findings.numbers, coarse.findings.numbers])
        found = _findings(simulation, arrays, (own + share * (own - others)).tolist())
        return GridFields(arrays, found, nodal, float(left / size))


def coarser_mesh(simulation: Simulation) -> Resolution | None:
    """The mesh with which a solved simulation is compared, unless it is too coarse itself.

    Past three quarters of the divisions, Richardson's rule magnifies what it cannot remove.
    """
    count, waves = simulation.model.resolution.effective, simulation.controls.waves_at(simulation.x)
    fewer = max(count // 2, min(math.ceil(_PER_WAVE * waves), 3 * count // 4))
    return Resolution(fewer) if count >= 8 else None


def _derived(simulation: Simulation, nodal: Array) -> dict[str, Array]:
    """The fields of a result, with the displacement differentiated by FFT."""
    model, count = simulation.model, len(nodal)
    plate, sheet, frame = model.plate, model.scales.sheet, model.setup.frame
    q, angle = _wave_vectors(count, frame.reciprocal), plate.loads.zigzag_angle
    spectra = fft.rfft2(np.moveaxis(nodal[..., :3], -1, 0))
    strain = laws.strain(sheet, fft.irfft2(1j * q[:, None] * spectra, (count, count)))
    curl = laws.field_filter(sheet, q, angle)
    if plate.regime is not Regime.SMOOTH:
        spacing = np.mean(frame.sides**2) / count**2
        curl *= np.exp(-((np.sum(q * q, axis=0) * spacing / _RINGING) ** 4))

    def field_of(felt: Array) -> Array:
        return fft.irfft2(np.sum(curl * fft.rfft2(felt), axis=0), (count, count))

    field = linear = field_of(strain)
    if sheet.model == "refined":
        field = field_of(laws.felt_strain(sheet, strain, angle))
    arrays = {"displacement_nm": nodal[..., :3], "strain": np.moveaxis(strain, 0, -1)}
    arrays |= {"B_T": field, "linear_B_T": linear}
    for i, mismatch in enumerate(simulation.mismatches):
        arrays[f"achieved_{i}"] = field if mismatch.spec.observable == "B" else nodal[..., 4 + i]
    return arrays


def _findings(simulation: Simulation, arrays: dict[str, Array], numbers: list[float]) -> Findings:
    """The misfits of the fields' Fourier series, which linear interpolation would blur."""
    frame, values = simulation.model.setup.frame, []
    for i, mismatch in enumerate(simulation.mismatches):
        achieved, target = arrays[f"achieved_{i}"], mismatch.target
        count = max(_SAMPLES, 4 * (len(achieved) // 4))
        points = frame.centroids(count)
        field = np.concatenate([_resampled(achieved, count, t).ravel() for t in (1 / 3, 2 / 3)])
        wanted = simulation.point.gain * target.values(points)
        weight = target.weight(points) if target.weight else 1.0
        values.append(
            mismatch.norm * np.sum(weight * (field - wanted) ** 2) / np.sum(weight * wanted**2)
        )
    return simulation.findings(values, numbers)


def _wave_vectors(count: int, reciprocal: Array) -> Array:
    """(2, count, count/2 + 1) for `rfft2`. The shortest waves have no derivative."""
    m, n = np.meshgrid(fft.fftfreq(count, 1 / count), fft.rfftfreq(count, 1 / count), indexing="ij")
    m, n = (np.where(2 * abs(order) == count, 0, order) for order in (m, n))
    return np.moveaxis(np.stack([m, n], axis=-1) @ reciprocal, -1, 0)


def _resampled(values: Array, count: int, offset: float = 0.0) -> Array:
    """The Fourier series through a grid, on another that is shifted by `offset` of its cell.

    It has the waves that both grids carry.
    """
    half = (min(len(values), count) - 1) // 2
    spectrum = fft.rfft2(values, axes=(0, 1), norm="forward")
    m, n = np.arange(-half, half + 1)[:, None], np.arange(half + 1)
    shift = np.exp(2j * np.pi * offset * (m + n) / count)
    other = np.zeros((count, count // 2 + 1, *values.shape[2:]), dtype=complex)
    other[m, n] = (spectrum[m, n].T * shift.T).T
    return fft.irfft2(other, (count, count), axes=(0, 1), norm="forward")

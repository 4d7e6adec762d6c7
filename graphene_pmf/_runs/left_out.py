"""How much the effects that a case's model leaves out would change its main field.

Each estimate starts from the solved state, on a grid, and lets the sheet respond as one that
follows its substrate does. It needs no second solve, and is good to a factor of two.
"""

import numpy as np
from scipy import fft

from .._case.materials import REFINED_GRAPHENE
from .._case.sheet import Sheet
from .._geometry.triangulation import barycentric, cross
from .._outputs.left_out_line import SHEAR_STRENGTH
from .._outputs.main_field import main_field
from .._outputs.nodes import frame_of, marked, zigzag_angle
from .._outputs.result import Result
from .._surfaces import laws
from .._surfaces.following import FollowingSheet, applied
from .._surfaces.laws import MATRIX
from .._types import Array

_ROOM = 0.15  # of a flake's size: the space around it, which keeps it from its periodic images
_POINTS = 16, 64, 256  # along a side: the least; the most that a mesh gets in full; the most
_STUCK = 0.05  # of the slip without friction: a point that has slid less counts as stuck
_SWEEPS = 4  # in which the slopes of a free span and its tension settle together
_HELD = 1e20  # Pa: a shear strength that nothing overcomes
_NO_FIELD = 1e-3  # of the field that the strain would have if it varied across the whole domain
_ROUND_OFF = 1e-5  # of a uniform strain: the least by which it is taken to vary
_NO_STRAIN = 1e-12  # what round-off leaves in a flat sheet


def add_left_out(result: Result) -> None:
    """Enter `left_out`, and in `left_out_notes` why any of it is unknown. Local."""
    sheet, substrate, main = result.case.sheet, result.case.substrate, main_field(result)
    shares, notes = dict.fromkeys(("screening", "nonlinearity", "friction"), 0.0), {}
    missing = f"no source is known for sheet.{{}} of {sheet.material}"
    if main.observable == "B" and sheet.field_factor == 1:
        shares["screening"] = round(1 - REFINED_GRAPHENE["field_factor"].value, 9)
        if sheet.material != "graphene":
            notes["screening"] = missing.format("field_factor")
    estimates = {}
    if not sheet.knows("third_order_moduli"):
        notes["nonlinearity"] = missing.format("third_order_moduli")
    elif sheet.model != "refined":
        estimates["nonlinearity"] = _State.nonlinearity
    if substrate and not substrate.shear_strength:
        estimates["friction"] = _State.friction

    if estimates and abs(result.fields["strain"]).max() > _NO_STRAIN:
        state = _State(result)
        for effect, estimate in estimates.items():
            if not state.counted.any():
                notes[effect] = "the sheet is too narrow for the grid on which it is estimated"
            elif (size := state.rms(state.field)) > state.negligible:
                shares[effect] = float(f"{estimate(state) / size:.3g}")
            elif (change := estimate(state)) > state.negligible:
                notes[effect] = (
                    f"{main.label} is zero here, and would be about {main.factor * change:.2g} "
                    f"{main.unit} rms with {effect}"
                )
    result.summary.update(left_out=shares | dict.fromkeys(notes), left_out_notes=notes)


class _State:
    """A result on a periodic grid. Beyond a flake the sheet is pinned, unless an edge is free."""

    def __init__(self, result: Result) -> None:
        case, fields, main = result.case, result.fields, main_field(result)
        self._case, self._sheet, self._observable = case, case.sheet.stack, main.observable
        self._angle = zigzag_angle(result)
        frame, ones = frame_of(result).enclosing(_ROOM), np.ones(len(fields["xy_nm"]))
        doubtful = marked(result, "margin", *["unresolved"] * main.derivative)
        columns = [ones, ones * fields.get("contact", 1), ~doubtful]
        columns += [fields[name] for name in (main.name, "displacement_nm", "strain", "moments_N")]
        corners = frame.fractional(fields["xy_nm"])[fields["triangles"]]
        grid = _on_grid(corners, np.column_stack(columns)[fields["triangles"]])
        on_sheet, contact, trusted, self.field = grid[:4]
        self._displacement, self._strain, self._moments = np.split(grid[4:], 3)

        self._model = model = FollowingSheet(self._sheet, frame.reciprocal, grid[0].shape)
        # Central differences, which a flake's edge disturbs only one point deep.
        turns = 2 * np.pi / np.array(model.shape)
        self._q = np.moveaxis(np.sin(model.orders * turns) / turns @ frame.reciprocal, -1, 0)
        self._inside = _shrunk(on_sheet > 0.5)
        self._touching = (contact > 0.5) & (case.substrate is not None)
        self._held = (on_sheet < 0.5) & ("free" not in str(case.domain.edge))
        self.counted = _shrunk(self._inside)
        if (reliable := self.counted & (trusted > 0.5)).any():
            self.counted = reliable
        spectra = 1j * self._q[:, None] * model.spectrum(self._displacement)
        self._gradient = self._inside * model.values(spectra)
        self._stretch = laws.stretch(self._gradient[:, 2])
        strain = fields["strain"]
        sizes = self._stretch.max(), np.ptp(strain, axis=0).max(), _ROUND_OFF * abs(strain).max()
        gain = laws.observed(self._sheet, main.observable, np.ones((2, 1, 1)) / frame.length, 0)
        self.negligible = _NO_FIELD * max(sizes) * abs(gain).max()

    def friction(self) -> float:
        """The rms change of the main field, if the sheet's sliding were resisted."""
        model, slip = self._model, self._displacement[:2] * ~self._held
        drag = model.friction(slip, SHEAR_STRENGTH * self._touching + _HELD * self._held).force
        change = applied(model.strain_by_drag(), model.spectrum(drag))
        if self._touching.any() and not self._held.any():
            # Nothing but friction now holds the sheet, so it also shifts across the relief.
            shift = -slip[:, self._touching].mean(axis=1)
            change += 1j * np.tensordot(shift, self._q, 1) * model.spectrum(self._strain)
        return self._changed(self._sheet, model.values(change), 0.0)

    def nonlinearity(self) -> float:
        """The same, to first order, for the refined model without its screening."""
        sheet, strain, gradient, layer = self._sheet, self._strain, self._gradient, self._case.sheet
        keys = {"third_order_moduli", "field_nonlinearity"} - layer.model_fields_set
        constants = {key: REFINED_GRAPHENE[key].value for key in keys}
        refined = layer.model_copy(update=constants | {"model": "refined"}).stack
        change = self._inside * (laws.strain(refined, gradient) - laws.strain(sheet, gradient))
        stress = laws.stress(sheet, strain)
        extra = laws.stress(sheet, change) + laws.cubic_stress(refined, strain, self._angle)

        # The stress acts on a sheet that the prestrain has scaled and the sliding has turned.
        matrix, before = stress[MATRIX], np.array(sheet.prestrain)[MATRIX]
        scaled = np.tensordot(before, matrix, 1)
        extra = extra[MATRIX] + scaled + scaled.swapaxes(0, 1) - np.trace(before) * matrix
        turned = np.einsum("ik...,kj...->ij...", matrix, gradient[:, :2])
        relaxed = self._relaxation(extra + turned)
        return self._changed(refined, change + relaxed, extra - laws.stress(sheet, change)[MATRIX])

    def _changed(self, crystal: Sheet, change: Array, extra: Array | float) -> float:
        """The rms change of the main field in this crystal, after a change of the strain.

        That and an `extra` stress change the tension in a free span. The span still carries the
        same load, which is tension times slope, so its slope changes too.
        """
        sheet, strain, span = self._sheet, self._strain, self._stretch * ~self._touching

        def pull(strain: Array) -> Array:
            return np.sum(laws.stress(sheet, strain)[MATRIX] * span[MATRIX], axis=(0, 1))

        if span.any():
            bending = np.sum(self._moments[MATRIX] ** 2) / sheet.bending_modulus / 2
            carried = np.maximum(pull(strain), 0) + bending * span[:2].sum(axis=0) / span[:2].sum()
            unbalanced = np.sum(extra * span[MATRIX], axis=(0, 1))
            for _ in range(_SWEEPS):
                steeper = -(unbalanced + pull(change)) / (carried + pull(span) + 1e-300)
                unbalanced += steeper * carried
                stretched = 2 * steeper * span
                relaxed = self._relaxation(laws.stress(sheet, stretched)[MATRIX])
                change = change + stretched + relaxed
        after = strain + change
        if self._observable == "B" and crystal.model != sheet.model:
            after = laws.felt_strain(crystal, after, self._angle)
        return self.rms(self._field_of(crystal, after) - self._field_of(sheet, strain))

    def _relaxation(self, stress: Array) -> Array:
        """The strain by which the sheet gives way to a further stress [normal, direction, ...]."""
        model, held = self._model, self._held
        force = model.values(np.sum(1j * self._q[:, None] * model.spectrum(stress), axis=0))
        slip = applied(model.compliance(), model.spectrum(force * _shrunk(self._inside)))
        if self._case.substrate and self._case.substrate.shear_strength:
            slid = np.hypot(*self._displacement[:2])
            free = model.values(applied(model.slip_by_stretch(), model.spectrum(self._stretch)))
            held = held | (self._touching & (slid < _STUCK * self.rms(np.hypot(*free))))
        if held.any():
            drag = model.friction(model.values(slip), _HELD * held).force
            slip -= applied(model.compliance(), model.spectrum(drag))
        return model.values(laws.symmetrised(*(1j * self._q[:, None] * slip)))

    def _field_of(self, sheet: Sheet, strain: Array) -> Array:
        filters = laws.observed(sheet, self._observable, self._q, self._angle)
        return self._model.values(np.sum(filters * self._model.spectrum(strain), axis=0))

    def rms(self, values: Array) -> float:
        return float(np.sqrt(np.mean(values[self.counted] ** 2)))


def _shrunk(mask: Array) -> Array:
    """The points whose four neighbours are in it too."""
    return np.all([np.roll(mask, step, axis) for step in (-1, 1) for axis in (0, 1)], axis=0) & mask


def _on_grid(corners: Array, values: Array) -> Array:
    """Values (T, 3, k) at the corners (T, 3, 2) of triangles in the unit square, as (k, n1, n2).

    Off the triangles they are 0. A mesh with many nodes gets half as many points along a side, so
    that the estimates cost little beside its solve.
    """
    arms = corners[:, 1:] - corners[:, :1]
    areas = cross(arms[:, 0], arms[:, 1])
    low, high = arms.min(axis=1, initial=0), arms.max(axis=1, initial=0)
    across = np.rint(abs(areas).sum() / (abs(areas) @ (high - low))).astype(int)
    least, full, most = _POINTS
    counts = np.clip(np.where(across > full, across // 2, across), least, most)
    shape = [fft.next_fast_len(int(count), real=True) for count in counts]

    # Each triangle is tried at the grid points in the box around it.
    first = np.ceil((corners[:, 0] + low) * shape - 1e-6).astype(int)
    spans = np.floor((corners[:, 0] + high) * shape + 1e-6).astype(int) + 1 - first
    sizes = spans.prod(axis=1)
    cell = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell]
    index = first[cell] + np.column_stack(np.divmod(place, spans[cell, 1]))
    weights = barycentric(corners[cell], index / shape)
    within = weights.min(axis=1) > -1e-6
    grid = np.zeros((*shape, values.shape[-1]))
    inner = np.einsum("pc,pck->pk", weights[within], values[cell[within]])
    grid[*(index[within] % shape).T] = inner
    return np.moveaxis(grid, -1, 0)

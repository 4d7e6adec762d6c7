"""The ranges that a result quotes, with B averaged over the magnetic length where it has no limit.

The strain jumps at a contact line, so B grows there as the mesh is refined. An electron sees only
its mean over an orbit, which converges.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, sparse

from .._errors import InputError
from .._geometry.blur import blur
from .._outputs.main_field import MAIN_FIELDS, main_fields
from .._outputs.nodes import frame_of, marked, node_areas
from .._outputs.result import Result
from .._types import Array
from .._units import FLUX_SCALE

# Of the domain's shorter side. A weak field has a longer magnetic length, but its mean over that
# would be next to nothing. Where only a flake's edges are singular, a default cell is enough.
_LONGEST, _FOR_EDGES = 1 / 8, 1 / 24
_MOST_PIXELS = 1024  # along a side; a length of less than one pixel is not averaged over
_PER_LENGTH = 3  # pixels, which give the mean of a line of field to 2 %
_ROOM = 0.2  # around a flake, which keeps it from its periodic images
_SETTLED = 1.01  # the growth of the length at which its iteration ends


def add_ranges(result: Result, averaged: bool) -> None:
    """Enter `ranges` and `B_rms_T`; and the local means and their length, if `averaged`."""
    summary, fields, shown = result.summary, result.fields, main_fields(result)
    areas, counted = node_areas(result), ~marked(result, "margin")
    if not counted.any():
        raise InputError("substrate.margin covers every node; lower it, or raise domain.divisions")
    if averaged:
        frame = frame_of(result)
        length, longest, mean = 0.0, _LONGEST * frame.sides.min(), lambda values: values
        if np.all(fields.get("contact", True)):
            longest = min(longest, _FOR_EDGES * frame.length)
        while True:  # the length is that of the strongest mean field, and rises towards it
            peak = abs(mean(fields["B_T"])[counted]).max() + 1e-300
            wanted = min(max(np.sqrt(FLUX_SCALE / peak), frame.length / _MOST_PIXELS), longest)
            if wanted < _SETTLED * length:
                break
            mean = _gaussian_mean(result, areas, length := float(wanted))
        fields |= {f"averaged_{f.name}": mean(fields[f.name]) for f in shown if f.derivative}
        summary["averaged_over_nm"] = length
    summary["ranges"] = {field.name: field.range(result) for field in shown}
    if (field := MAIN_FIELDS[-1]) in shown:
        square = np.average(field.quoted(result) ** 2, weights=areas * counted)
        summary["B_rms_T"] = float(np.sqrt(square))


def _gaussian_mean(result: Result, areas: Array, sigma: float) -> Callable[[Array], Array]:
    """A function from nodal values to their mean under a Gaussian about each node.

    Each node is shared among the four nearest pixels by its area, so the mesh may be finer than
    they are or coarser.
    """
    frame = frame_of(result).enclosing(_ROOM)
    wanted = np.clip(_PER_LENGTH * frame.sides / sigma, 32, _MOST_PIXELS)
    counts = np.array([fft.next_fast_len(int(count), real=True) for count in wanted])
    low, rest = np.divmod(frame.fractional(result.fields["xy_nm"]) * counts, 1)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
    i, j = np.moveaxis((low.astype(int) + corners) % counts, -1, 0)
    shares = abs(1 - corners - rest).prod(axis=-1).ravel()
    places = (j * counts[0] + i).ravel(), np.tile(np.arange(len(areas)), 4)
    spread = sparse.coo_array((shares, places), shape=(counts.prod(), len(areas)))
    # Sharing out and gathering again each blur by a sixth of a pixel's square.
    further = max(sigma**2 - np.mean((frame.sides / counts) ** 2) / 3, 0) ** 0.5

    def total(values: Array) -> Array:
        pixels = (spread @ (areas * values)).reshape(counts[::-1])
        return spread.T @ blur(pixels, frame, further).ravel()

    whole = total(np.ones(len(areas)))
    return lambda values: total(values) / whole

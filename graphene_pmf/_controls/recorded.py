"""Learning what a user's own controls do: their finest feature, and their loads as plain arrays.

A result keeps those arrays in place of the code.
"""

from collections.abc import Callable

import numpy as np
import scipy

from .._case.loads import FUNCTIONS, Loads
from .._geometry.frame import Frame
from .._geometry.triangulation import Triangulation
from .._setup.prepared import PreparedCase
from .._surfaces.fourier import flat
from .._surfaces.grid_surface import GridSurface
from .._types import Array, Field
from .base import Control

_PROBES = 400  # along a side: more than the finest mesh that is chosen unasked
_SAMPLES_PER_WAVE, _SAMPLES = 32, (256, 1024)  # of a surface: the least and most along a side
_SAME_POINT = 1e-7  # of the sheet's size


def added_waves(before: Loads, after: Loads, setup: PreparedCase) -> float | None:
    """How many of the shortest waves in the change fit across the domain; None if there is none."""
    frame, wavenumbers = setup.frame, []
    points = frame.probes(_PROBES)
    inside = setup.domain.inside(points)
    for name in after._changed_from(before):
        shape = FUNCTIONS[name]
        change = np.full((len(points), *shape), np.nan)
        change[inside] = after._at(name, points[inside], *shape)
        change[inside] -= before._at(name, points[inside], *shape)
        if name == "surface":  # the tail of a bump gives it away, even if no probe is on it
            slope, curvature = (np.nanmax(abs(part)) for part in (change[:, 1:3], change[:, 3:]))
            wavenumbers += [curvature / slope] if slope else []
        elif size := np.nansum(abs(change - np.nanmedian(change, axis=0))):
            # Sums of magnitudes, so that a plateau with a sharp rim counts by its width.
            grid = change.reshape(_PROBES, _PROBES, -1)
            rises = [np.nansum(abs(np.diff(grid, axis=k))) for k in (0, 1)]
            wavenumbers.append(max(rises * (_PROBES / frame.sides)) / size)
    return float(max(wavenumbers) * frame.length / (2 * np.pi)) if wavenumbers else None


def record(
    change: list[Loads],
    frame: Frame,
    waves: float,
    nodes: Array,
    at_rest: Callable[[], Triangulation],
) -> dict[str, Array]:
    """How the loads changed. `nodes` are the solved mesh's, and `at_rest` gives it unmoved.

    A load is kept at the nodes, which is all that the solve saw of it. The surface that was added
    is kept on a grid, since an export samples it more finely.
    """
    before, after = change
    found = {
        name: np.array(getattr(after, name))
        for name in ("pressure", "zigzag_angle")
        if getattr(after, name) != getattr(before, name)
    }
    for name in after._changed_from(before):
        if name == "surface":
            frame = frame.around(nodes)
            count = int(np.clip(_SAMPLES_PER_WAVE * waves, *_SAMPLES))
            points = frame.grid(count, count)
            with np.errstate(all="ignore"):  # it need not be defined beside a flake
                added = (after.surface or flat)(points) - (before.surface or flat)(points)
            found[name] = np.nan_to_num(added[:, 0], posinf=0, neginf=0).reshape(count, count).T
        else:
            points = at_rest().points if name == "shape" else nodes
            found[name] = np.column_stack([points, after._at(name, points, *FUNCTIONS[name])])
    return found | {"waves": np.array(waves)} if found else {}


class Recorded(Control):
    """The control that gives the recorded loads again."""

    def __init__(self, arrays: dict[str, Array], frame: Frame) -> None:
        """`frame` is the result's."""
        super().__init__("own controls", [])
        self._waves = float(arrays["waves"])
        kept = {name: value for name, value in arrays.items() if name != "waves"}
        self._surface = GridSurface(kept.pop("surface"), frame) if "surface" in kept else None
        self._changes = {
            name: _interpolated(value, FUNCTIONS[name]) if name in FUNCTIONS else float(value)
            for name, value in kept.items()
        }

    def apply(self, values: Array, loads: Loads) -> Loads:
        loads = loads.replace(**self._changes)
        return loads.add(surface=self._surface) if self._surface else loads

    def _tables(self, values: Array) -> dict:
        return {}


def _interpolated(table: Array, shape: tuple[int, ...]) -> Field:
    """The function with the rows x, y and its values: exact at these points, and linear between."""
    known, values = table[:, :2], table[:, 2:]
    tree = scipy.spatial.KDTree(known)

    def function(points: Array) -> Array:
        distances, nearest = tree.query(points)
        found, between = values[nearest], distances > _SAME_POINT * np.ptp(known)
        if between.any():
            linear = scipy.interpolate.LinearNDInterpolator(known, values)(points[between])
            found[between] = np.where(np.isnan(linear), found[between], linear)
        return found.reshape(len(points), *shape)

    return function

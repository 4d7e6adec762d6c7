"""The paper's control: a periodic substrate as a Fourier series."""

from copy import copy
from typing import Any

import numpy as np

from .._case.loads import Loads
from .._case.needs import CELL, MASKS, PROCESSED
from .._case.process import Process
from .._case.schema import Case
from .._errors import InputError
from .._setup.prepared import PreparedCase, prepare
from .._surfaces.fourier import (
    FourierSurface,
    as_rows,
    gathered,
    half_plane,
    projected,
    wavenumbers,
)
from .._surfaces.relief import passed
from .._types import Array
from .base import Control, LinearMap
from .builtin import Declared, SpectralControl, Values

_LEAST_PASSED = 0.1  # of a wave that is designed; one that a process flattens more is left out


class FourierSubstrate(SpectralControl):
    """The values are cos_nm and sin_nm of each mode in turn.

    The optimiser's variable for each is its dimensionless slope, so the paper's regulariser, the
    mean of |∇z|², is half their sum of squares. Under a process the values are those to draw, and
    the slope is that which comes out.
    """

    @classmethod
    def wanted(cls, setup: PreparedCase, designed: bool) -> bool:
        if designed:
            return bool(CELL.holds(setup)) and not MASKS.holds(setup)
        return setup.coefficients is not None

    def _declare(self) -> Declared:
        if self.designed:
            self.order = self._order_to_design()
            self.modes = self._allowed(half_plane(min(self.order, self.stage.order or self.order)))
            used, amplitudes = self.modes, self._initial()
        else:
            assert self.setup.coefficients is not None
            self.modes, amplitudes = self.setup.coefficients
            used = self.modes[amplitudes.any(axis=1)]
        self.labels, self._waves = self.modes, float(abs(used).max(initial=0))
        slope = np.repeat(
            np.maximum(wavenumbers(self.frame, self.modes) * self.scales.length, 1), 2
        )
        self._passed = np.repeat(self._left_of(self.modes), 2)
        scale = self.scales.height / slope / np.maximum(self._passed, _LEAST_PASSED)
        yield Values(amplitudes, scale, power=1)

    def _left_of(self, modes: Array) -> Array:
        """The factor that the case's process puts on each."""
        if not (self.case.process and PROCESSED.holds(self.setup)):
            return np.ones(len(modes))
        return passed(self.case.process, modes @ self.frame.reciprocal)

    def _allowed(self, modes: Array) -> Array:
        """Those that the process and `design.min_feature` allow."""
        if not len(modes := modes[self._left_of(modes) >= _LEAST_PASSED]):
            raise InputError(
                "process.resolution: it flattens every wave of this cell; enlarge the cell"
            )
        feature, halves = self.design.min_feature or 0, np.pi / wavenumbers(self.frame, modes)
        if not len(modes := modes[halves >= feature * (1 - 1e-9)]):
            raise InputError(
                f"design.min_feature: {feature:g} nm leaves no pattern, since the longest half "
                f"wavelength in this cell is {halves.max():.3g} nm"
            )
        return modes

    def _initial(self) -> Array:
        """The part of the case's own substrate that these modes span."""
        if scan := self.setup.scan:
            points = self.frame.grid(8 * self.order + 32, 8 * self.order + 32)
            heights = scan.surface(points)[:, :1]
            return 2 / len(points) * projected(self.frame, self.modes, points, heights).view(float)
        series = self.setup.coefficients
        return gathered(self.modes, *series) if series else np.zeros(self.modes.shape)

    def spectrum(self, values: Array) -> tuple[Array, LinearMap]:
        return self._passed * values, LinearMap.diagonal(self._passed)

    def apply(self, values: Array, loads: Loads) -> Loads:
        return loads.add(surface=FourierSurface(self.frame, self.modes, values.reshape(-1, 2)))

    def _made_by(self, process: Process) -> Control:
        other = copy(self)
        other._passed = np.repeat(passed(process, self.modes @ self.frame.reciprocal), 2)
        return other

    def roughness(self, values: Array) -> Array:
        return values / self.scale / np.sqrt(2)

    def _narrowest(self, values: Array, limit: float) -> tuple[float, bool]:
        shortest = np.pi / wavenumbers(self.frame, self.modes).max()
        return shortest, len(self.modes) < len(half_plane(self.order))

    def _tables(self, values: Array) -> dict[str, Any]:
        return {self.key: self.replaced | {"coefficients": as_rows(self.modes, values)}}

    def _summary(self, values: Array) -> dict[str, Any]:
        return {self.key: {"kind": "fourier", "order": int(self._waves), "terms": len(values)}}


def paper_coefficients(case: Case) -> dict[str, Array]:
    """z = Σ α cos cos + β cos sin + γ sin cos + δ sin sin, of 2πk ξ1 and 2πl ξ2."""
    coefficients = prepare(case.replace(target=None)).coefficients
    if coefficients is None:
        raise InputError("this case has no Fourier substrate")
    modes, (cosine, sine) = coefficients.modes, coefficients.amplitudes.T
    size = abs(modes).max(initial=0) + 1
    first, second = np.sign(modes).T
    terms = {
        "alpha": cosine,
        "beta": sine * second,
        "gamma": sine * first,
        "delta": -cosine * first * second,
    }
    tables = {name: np.zeros((size, size)) for name in terms}
    for name, values in terms.items():
        np.add.at(tables[name], tuple(abs(modes).T), values)
    return tables

"""A cheap stand-in for the plate, on which many starts are screened.

A sheet that follows the substrate has, mode by mode,

    B(q) = −i (1 + ν)/2 · sin 3(θq − θzigzag) / |q| · K(q),

where K = w_xx w_yy − w_xy² is its Gaussian curvature. The adhesion is a spring, so the sheet
follows short waves only in part. Nothing that is reported comes from here.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from .._case.scales import Scales, contact_stiffness
from .._controls.base import LinearMap
from .._controls.registry import ControlSet
from .._controls.zigzag import ZigzagAngle
from .._geometry.frame import PROBE
from .._surfaces.level_set import ModeGrid
from .._targets.spectrum import spectrum
from .._types import Array
from .gauss_newton import Quadratic
from .penalties import STIFFNESS, Penalties

_LINEAR_GAP = 0.064  # of s*: the opening at which the spring would reach the adhesion's strength


def screenable(controls: ControlSet) -> bool:
    """Whether the design is of a periodic substrate with a spectrum, and B is its first target."""
    return controls.spectral is not None and controls.setup.case.target[0].observable == "B"


class Surrogate:
    """The objective for a sheet that follows the substrate. Other controls have no effect on it.

    The curvature is multiplied out on a grid, so a value and its gradient cost a few FFTs.
    """

    def __init__(
        self, controls: ControlSet, scales: Scales, aims: dict[str, float] | None = None
    ) -> None:
        setup, sheet, substrate = controls.setup, scales.sheet, controls.spectral
        assert substrate is not None and setup.case.substrate is not None
        self._controls, self._substrate = controls, substrate
        self.lower, self.upper, self._aims = controls.lower, controls.upper, aims or {}
        self._part = controls.slices[substrate]
        self._angle = next((c for c in controls.designed if isinstance(c, ZigzagAngle)), None)
        self.caution = 0.0  # the weight of the penalty on pulling at the adhesion

        modes, self._order = substrate.modes, int(abs(substrate.modes).max())
        least = 4 * self._order + 1 if setup.targets[0].weight is None else max(48, 6 * self._order)
        self._count = count = fft.next_fast_len(least, real=True)
        self._root_area = (setup.frame.area / scales.length**2) ** 0.5 / count
        self._grid = ModeGrid(setup.frame, modes, count)
        n, m = np.meshgrid(fft.fftfreq(count, 1 / count), np.arange(count // 2 + 1), indexing="ij")
        self._orders = np.stack([m, n], axis=-1)
        p, q = (each @ setup.frame.reciprocal * scales.length for each in (self._orders, modes))
        self._direction = np.arctan2(p[..., 1], p[..., 0])
        size = np.maximum(np.linalg.norm(p, axis=-1), 1e-9)
        self._response = -1j * (1 + sheet.poisson_ratio) / 2 / size * (size > 1e-9)
        self._fixed_response = self._response * self._seen_from(sheet.zigzag_angle).imag

        k = np.linalg.norm(q, axis=1) / scales.length * 1e9
        tension = sheet.stretching_modulus * min(scales.strain, 0.1)
        resistance = (sheet.bending_modulus * k**4 + tension * k**2) / contact_stiffness(
            setup.case.substrate
        )
        # From a mode's amplitude to w_xx, w_yy and w_xy, on a grid that avoids the target's edges.
        follows = np.exp(2j * np.pi * modes @ PROBE / count) / (1 + resistance) / scales.height
        self._curvatures = -np.array([q[:, 0] ** 2, q[:, 1] ** 2, q[:, 0] * q[:, 1]]) * follows
        opening = resistance / (1 + resistance) / setup.case.substrate.adhesion_distance
        self._pull = np.repeat((opening / _LINEAR_GAP) ** 2 / 2, 2)

    @property
    def norm(self) -> float:
        return self._target[2]

    @cached_property
    def natural_scale(self) -> Array:
        """A size for each of x at which all change B about equally: |q|^−1.5 for an amplitude."""
        scale, substrate = np.ones(self._controls.size), self._substrate
        if len(substrate.values) == 2 * len(substrate.modes):
            scale[self._part] = np.sqrt(substrate.scale / substrate.scale.max())
        return scale

    def value(self, x: Array) -> float:
        (root, target, norm), (field, self._jacobian) = self._target, self._linearise(x)
        self._residual = root * field - target
        value = self._residual @ self._residual + norm - target @ target
        self.misfit = (max(value, 0.0) / norm) ** 0.5
        pull = self.caution * norm * (self._pull @ self._amplitudes**2)
        return float(value + pull + self._penalties.value(x))

    def gradient(self, x: Array) -> Array:
        """At the x of the last `value`."""
        gradient = 2 * self._jacobian.backward(self._residual) + self._penalties.gradient(x)
        pull = self._shape.backward(2 * self.caution * self.norm * self._pull * self._amplitudes)
        gradient[self._part] += pull * self._substrate.scale
        return gradient

    def quadratic(self, x: Array) -> Quadratic:
        jacobian, hessian = self._jacobian.forward(np.eye(len(x))), self._penalties.hessian(x)
        shape = self._shape.forward(np.diag(self._substrate.scale))
        hessian[self._part, self._part] += (
            2 * self.caution * self.norm * (shape.T * self._pull) @ shape
        )
        return Quadratic(self.gradient(x), hessian + 2 * jacobian.T @ jacobian)

    def curvature(self, x: Array) -> Callable[[Array], Array]:
        """The Gauss–Newton Hessian of the mismatch, as a map of one direction."""
        jacobian = self._linearise(x)[1]
        return lambda direction: 2 * jacobian.backward(jacobian.forward(direction[:, None])[:, 0])

    def _seen_from(self, zigzag_angle: float) -> Array:
        """exp 3i(θq − θzigzag) for each wave."""
        return np.exp(3j * (self._direction - np.radians(zigzag_angle)))

    def _linearise(self, x: Array) -> tuple[Array, LinearMap]:
        """B on the grid, and the derivative of the weighted residual."""
        controls, scale, root = self._controls, self._substrate.scale, self._target[0]
        self._amplitudes, shape = self._substrate.spectrum(controls.values(self._substrate, x))
        self._shape = shape
        response, size = self._fixed_response, (self._count,) * 2
        if self._angle:
            lattice = self._seen_from(controls.values(self._angle, x)[0])
            response = self._response * lattice.imag
        xx, yy, xy = self._grid.fields(self._amplitudes[None], self._curvatures)[0]
        gaussian, cofactors = fft.rfft2(xx * yy - xy * xy), np.array([yy, xx, -2 * xy])
        if self._angle:
            turn = -3 * np.radians(self._angle.scale) * self._response * lattice.real
            turned, at = (
                root * fft.irfft2(turn * gaussian, size).ravel(),
                controls.slices[self._angle],
            )

        def forward(block: Array) -> Array:
            changes = self._grid.fields(
                shape.forward(block[self._part] * scale[:, None]).T, self._curvatures
            )
            fields = fft.irfft2(response * fft.rfft2(np.sum(cofactors * changes, axis=1)), size)
            columns = (root * fields.reshape(len(fields), -1)).T
            return columns + np.outer(turned, block[at]) if self._angle else columns

        def backward(residual: Array) -> Array:
            weight = fft.irfft2(response.conj() * fft.rfft2((root * residual).reshape(size)), size)
            gradient = np.zeros(len(x))
            gradient[self._part] = scale * shape.backward(
                self._grid.transposed(cofactors * weight, self._curvatures)
            )
            if self._angle:
                gradient[at] = turned @ residual
            return gradient

        return fft.irfft2(response * gaussian, size).ravel(), LinearMap(forward, backward)

    @cached_property
    def _penalties(self) -> Penalties:
        return Penalties(self._controls, self._aims, STIFFNESS * self.norm, self.norm)

    @cached_property
    def _target(self) -> tuple[Array | float, Array, float]:
        """r, t and the norm n, such that the mismatch is |r B − t|² − |t|² + n."""
        setup, count = self._controls.setup, self._count
        target, unit, root = setup.targets[0], setup.amplitudes[0], self._root_area
        if target.weight is not None:
            points = (
                setup.frame.probes(count).reshape(count, count, 2).swapaxes(0, 1).reshape(-1, 2)
            )
            roots = root * np.sqrt(target.weight(points))
            values = roots * target.values(points) / unit
            return roots, values, float(values @ values)
        # Only the modes that B can have count, and the rest is a constant.
        coefficients, square = spectrum(target.values, setup.frame, max(96, 6 * self._order))
        m, n = np.moveaxis(self._orders.astype(int), -1, 0)
        shift = np.exp(2j * np.pi * self._orders @ PROBE / count)
        picked = coefficients[m, n] * shift * (np.maximum(m, abs(n)) <= 2 * self._order)
        values = root * fft.irfft2(picked, (count, count), norm="forward").ravel() / unit
        return root, values, (root * count) ** 2 * square / unit**2

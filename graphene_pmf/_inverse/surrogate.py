"""A cheap stand-in for the plate, on which many starts are screened.

A sheet that follows the substrate has, mode by mode,

    B(q) = −i (1 + ν)/2 · sin 3(θq − θzigzag) / |q| · K(q),

where K = w_xx w_yy − w_xy² is its Gaussian curvature. The adhesion is a spring, so the sheet
follows short waves only in part. Nothing that is reported comes from here.
"""

from functools import cached_property

import numpy as np

from .._case.scales import Scales, contact_stiffness
from .._controls.registry import ControlSet
from .._controls.zigzag import ZigzagAngle
from .._surfaces.fourier import Waves, half_plane
from .._targets.spectrum import spectrum
from .._types import Array
from .gauss_newton import Quadratic
from .penalties import STIFFNESS, Penalties

_LINEAR_GAP = 0.064  # of s*: the opening at which the spring would reach the adhesion's strength


def screenable(controls: ControlSet) -> bool:
    """Whether the design is of a Fourier substrate, with B as its first target."""
    return controls.fourier is not None and controls.setup.case.target[0].observable == "B"


class Surrogate:
    """The objective for a sheet that follows the substrate. Other controls have no effect on it."""

    def __init__(
        self, controls: ControlSet, scales: Scales, aims: dict[str, float] | None = None
    ) -> None:
        setup, sheet = controls.setup, scales.sheet
        self._controls, self._scales = controls, scales
        self.lower, self.upper = controls.lower, controls.upper
        substrate = controls.fourier
        assert substrate is not None
        self._part = controls.slices[substrate]
        self._angle = next((c for c in controls.designed if isinstance(c, ZigzagAngle)), None)
        self._area = setup.frame.area / scales.length**2
        self.caution = 0.0  # the weight of the penalty on pulling at the adhesion
        self._aims = aims or {}

        modes, order = substrate.modes, int(abs(substrate.modes).max())
        self._order, self._field_modes = order, half_plane(2 * order)
        p, q = (m @ setup.frame.reciprocal * scales.length for m in (self._field_modes, modes))
        self._direction = np.arctan2(p[:, 1], p[:, 0])
        self._response = -0.5j * (1 + sheet.poisson_ratio) / np.linalg.norm(p, axis=1)
        self._coupling = (np.outer(p[:, 0], q[:, 1]) - np.outer(p[:, 1], q[:, 0])) ** 2
        # Where p − q and p + q are in a square table of the sheet's modes.
        width = 6 * order + 1
        self._table_size, centre = width**2, width**2 // 2
        own, field = modes @ [width, 1], self._field_modes @ [width, 1]
        self._slots = centre + own, centre - own
        self._below, self._above = centre + field[:, None] - own, centre + field[:, None] + own

        assert setup.case.substrate is not None
        k = substrate.wavenumbers * 1e9
        tension = sheet.stretching_modulus * min(scales.strain, 0.1)
        resistance = (sheet.bending_modulus * k**4 + tension * k**2) / contact_stiffness(
            setup.case.substrate
        )
        height = substrate.scale[::2]
        self._to_sheet = height / scales.height / (1 + resistance) / 2
        opening = height * resistance / (1 + resistance) / setup.case.substrate.adhesion_distance
        self._pull = np.repeat((opening / _LINEAR_GAP) ** 2 / 2, 2)

    @property
    def norm(self) -> float:
        return self._target[2]

    def value(self, x: Array) -> float:
        self._field, self._jacobian = self._linearise(x)
        metric, target, norm = self._target
        self._residual = self._field - target if metric is None else metric @ self._field - target
        value = self._residual @ self._residual + norm - target @ target
        self.misfit = (max(value, 0.0) / norm) ** 0.5
        return value + self.caution * norm * self.pull(x) + self._penalties.value(x)

    def quadratic(self, x: Array) -> Quadratic:
        metric = self._target[0]
        jacobian = self._jacobian if metric is None else metric @ self._jacobian
        gradient, hessian = self._penalties.quadratic(x)
        stiffness = np.zeros(len(x))
        stiffness[self._part] = 2 * self.caution * self.norm * self._pull
        gradient += 2 * self._residual @ jacobian + stiffness * x
        return Quadratic(gradient, hessian + 2 * jacobian.T @ jacobian + np.diag(stiffness))

    def hessian(self, x: Array) -> Array:
        """The Gauss–Newton Hessian of the mismatch, with no mask."""
        jacobian = self._linearise(x)[1]
        return 2 * jacobian.T @ jacobian

    def pull(self, x: Array) -> float:
        """The mean square of the pull on the adhesion, as a fraction of its strength."""
        return float(self._pull @ x[self._part] ** 2)

    def _linearise(self, x: Array) -> tuple[Array, Array]:
        """B's coefficients on an orthonormal basis of sines and cosines, and their Jacobian."""
        own = x[self._part]
        w = self._to_sheet * (own[0::2] - 1j * own[1::2])
        table = np.zeros(self._table_size, dtype=complex)
        table[self._slots[0]], table[self._slots[1]] = w, w.conj()
        below, above = table[self._below], table[self._above]
        curvature = np.stack([below + above, 1j * (above - below)], axis=-1)
        curvature = (curvature * (self._coupling * self._to_sheet)[..., None]).reshape(-1, len(own))
        gaussian = curvature @ own / 2

        controls, angle = self._controls, self._scales.sheet.zigzag_angle
        if self._angle:
            angle = controls.values(self._angle, x)[0]
        phase = 3 * (self._direction - np.radians(angle))
        response = np.sqrt(2 * self._area) * self._response
        jacobian = np.zeros((len(response), len(x)), dtype=complex)
        jacobian[:, self._part] = (response * np.sin(phase))[:, None] * curvature
        if self._angle:
            turn = -3 * np.radians(self._angle.scale) * response * np.cos(phase) * gaussian
            jacobian[:, controls.slices[self._angle]] = turn[:, None]
        field = response * np.sin(phase) * gaussian
        return np.concatenate([field.real, field.imag]), np.vstack([jacobian.real, jacobian.imag])

    @cached_property
    def _penalties(self) -> Penalties:
        return Penalties(self._controls, self._aims, STIFFNESS * self.norm)

    @cached_property
    def _target(self) -> tuple[Array | None, Array, float]:
        """R, t and the norm n, such that the mismatch is |R b − t|² − |t|² + n. No R is 1."""
        setup, modes = self._controls.setup, self._field_modes
        target, unit = setup.targets[0], setup.amplitudes[0]
        if target.weight is None:
            coefficients, square = spectrum(target.values, setup.frame, max(96, 6 * self._order))
            picked = np.sqrt(2 * self._area) * coefficients[tuple(modes.T)] / unit
            return None, np.concatenate([picked.real, picked.imag]), self._area * square / unit**2
        count = max(36, 6 * self._order)
        points = setup.frame.centroids(count)
        root = np.sqrt(target.weight(points) * self._area / len(points))
        waves, unity = Waves(setup.frame, modes, points), np.eye(len(modes))
        basis = np.hstack([waves.combine(unity), waves.combine(1j * unity)])
        orthogonal, metric = np.linalg.qr(np.sqrt(2 / self._area) * root[:, None] * basis)
        values = root * target.values(points) / unit
        return metric, values @ orthogonal, float(values @ values)

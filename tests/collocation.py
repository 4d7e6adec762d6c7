"""An independent solver for the periodic cell: Fourier collocation and energy descent.

It shares no code with the package, uses displacements only, and works in nm and N/m.
"""

import numpy as np
from scipy.fft import irfft2, rfft2
from scipy.optimize import minimize

GRAPHENE = dict(C=358.1, D=2.34e-19, nu=0.169, J0=0.45, s=0.2243, c=3.37, a=0.142)
# `Collocation(..., **REFINED)` is the refined model: Green's strain, the moduli C111, C222 and
# C112 of a cubic energy, and a gauge field that is screened by f and quadratic with α and β.
PAPER = dict(green=False, third=(0, 0, 0), f=1, alpha=0, beta=0)
REFINED = dict(green=True, third=(-2817, -2693, -337), f=0.8, alpha=1.5, beta=3.6)
TERSOFF = dict(green=True, third=(-2785, -3001, -561), f=0.5192, alpha=2.15, beta=9.47)
TERSOFF |= dict(C=356.38, nu=0.06502, D=1.863 * 1.602177e-19, a=0.1438785)
# The rhombus, in nm, and the substrate on which that crystal's atoms were relaxed.
TERSOFF_CELL = 29.9046
TERSOFF_ROWS = [(1, 0, 0.5, 0.15), (0, 1, 0.45, -0.2), (1, 1, -0.35, 0.1), (2, -1, 0.04, 0)]


def rhombus(edge):
    return edge / 2 * np.array([[1, np.sqrt(3)], [-1, np.sqrt(3)]])


def elastic(strain, C, nu, third):
    """The energy density and the stress in the crystal's axes, in Voigt's notation.

    The symmetry of the honeycomb gives the other cubic moduli from the three that are free.
    """
    x, y, g = strain[0, 0], strain[1, 1], 2 * strain[0, 1]
    second = np.array([C * (x + nu * y), C * (y + nu * x), C * (1 - nu) / 2 * g])
    c111, c222, c112 = third
    c122, c166 = c111 - c222 + c112, (3 * c222 - 2 * c111 - c112) / 4
    c266 = (2 * c111 - c222 - c112) / 4
    cubic = np.array(
        [
            (c111 * x * x + 2 * c112 * x * y + c122 * y * y + c166 * g * g) / 2,
            (c112 * x * x + 2 * c122 * x * y + c222 * y * y + c266 * g * g) / 2,
            (c166 * x + c266 * y) * g,
        ]
    )
    stress = second + cubic
    return ((second / 2 + cubic / 3) * [x, y, g]).sum(0), stress[[[0, 2], [2, 1]]]


class Collocation:
    """The equilibrium on a substrate given as rows (m, n, cos_nm, sin_nm).

    The sheet starts in contact everywhere. If `lowered`, it starts flat and sinks in short steps.
    If it `follows`, it has no bending stiffness and its gap is fixed. The descent ends with a step
    that lowers the energy by less than the share `tolerance`.

    A `shear_strength` in Pa resists sliding everywhere, and `np.inf` pins the sheet. The relief
    grows from flat in `steps`, and the friction opposes the slip of each step. So with one step
    it is the energy τ |v|. Without friction the point at the origin is held instead.
    """

    def __init__(
        self,
        rows,
        vectors,
        pressure=1e7,
        angle=0.0,
        n=45,
        lowered=False,
        follows=False,
        shear_strength=0.0,
        steps=1,
        tolerance=1e-15,
        **material,
    ):
        assert not (lowered and (follows or shear_strength))
        k = GRAPHENE | PAPER | material | ({"D": 0.0} if follows else {})
        C, D, nu, J0, rest = k["C"], k["D"] * 1e18, k["nu"], k["J0"], k["s"]
        rows = np.array(rows, dtype=float)
        reciprocal = 2 * np.pi * np.linalg.inv(vectors).T
        orders = np.fft.fftfreq(n, 1 / n)
        self.modes = np.stack(np.meshgrid(orders, orders, indexing="ij"), -1)
        q = np.moveaxis(self.modes[:, : n // 2 + 1] @ reciprocal, -1, 0)
        q2 = (q**2).sum(0)
        X = np.stack(np.meshgrid(*[np.arange(n) / n] * 2, indexing="ij"), -1) @ vectors
        turn = np.radians(angle)
        axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

        def turned(tensor, by):
            return (np.kron(by, by) @ tensor.reshape(4, -1)).reshape(2, 2, n, n)

        def filtered(f, symbol):
            return irfft2(rfft2(f) * symbol, (n, n))

        # Variables scaled so that the flat sheet's Hessian is about 1.
        soft_v = np.where(q2 > 0, 1 / np.sqrt(C * q2 + 1e-300), 0)
        soft_s = 1 / np.sqrt((1 if lowered else 16 * J0 / rest**2) + D * q2**2 + 3 * q2)
        soft_s *= not follows

        # Friction is by the method of multipliers, so its kink is not rounded: a spring of
        # stiffness `grip` holds each point, and the `held` traction is updated until none creeps.
        tau, grip = shear_strength * 1e-9, 10 * C * q2[q2 > 0].min()
        held, start, relief = np.zeros((2, n, n)), np.zeros((2, n, n)), 1.0
        if tau:
            soft_v = np.isfinite(tau) / np.sqrt(C * q2 + grip / 10)

        def traction(v):
            trial = held + grip * (v - start)
            return trial * np.minimum(1, tau / (np.hypot(*trial) + 1e-30))

        table = np.zeros((2 * (order := int(abs(rows[:, :2]).max())) + 1,) * 2, dtype=complex)
        np.add.at(table, tuple(rows[:, :2].astype(int).T + order), rows[:, 2] - 1j * rows[:, 3])
        span = np.arange(-order, order + 1)

        def substrate(v):
            phases = (X + np.moveaxis(v, 0, -1)).reshape(-1, 2) @ reciprocal.T
            first, second = (np.exp(1j * np.outer(phase, span)) for phase in phases.T)
            terms = first @ (relief * table) * second
            along = np.array([(first * span) @ (relief * table) * second, terms * span]).sum(2).imag
            return terms.sum(1).real.reshape(n, n), (-reciprocal.T @ along).reshape(2, n, n)

        top = substrate(np.zeros((2, n, n)))[0].max()

        def state(y):
            y = y.reshape(3, n, n)
            v = filtered(y[:2], soft_v)
            v -= v[:, :1, :1] * (tau == 0)
            z, slope = substrate(v)
            if lowered:
                gap = top + rest + filtered(y[2], soft_s) - z
            else:
                gap = rest * np.exp(filtered(y[2], soft_s) / rest)
            w = z + gap
            dv, dw = filtered(v[:, None], 1j * q), filtered(w, 1j * q)
            eps = dv + dv.swapaxes(0, 1) + dw * dw[:, None]
            if k["green"]:
                eps += (dv[:, None] * dv[:, :, None]).sum(0)
            return w, gap, slope, v, dv, dw, eps / 2

        def energy(y, before=0.0, drag=0.0):
            w, gap, slope, v, dv, dw, eps = state(y)
            density, N = elastic(turned(eps, axes), C, nu, k["third"])
            N = turned(N, axes.T)
            piola = N + (dv[:, :, None] * N).sum(1) if k["green"] else N
            wall = np.maximum(gap, 0.85 * rest)  # any nearer, the repulsion goes on as a parabola
            bending, r, k_wall = D * filtered(w, q2**2), rest / wall, 100 * J0 / rest**2
            pull = 8 * J0 / 3 * (r**2 - r**8) / wall
            total = density.sum() + (w * (bending / 2 + pressure * 1e-9)).sum()
            total += J0 * ((r**8 - 4 * r**2) / 3 + 1).sum()
            total += ((gap - wall) * (pull + k_wall / 2 * (gap - wall))).sum()
            total += drag / 2 * ((w - before) ** 2).sum()
            pull += k_wall * (gap - wall)
            by_w = (
                drag * (w - before)
                + bending
                + pressure * 1e-9
                - filtered((N * dw).sum(1), 1j * q).sum(0)
            )
            by_v = (-pull if lowered else by_w) * slope - filtered(piola, 1j * q).sum(1)
            if tau:
                by_v += (t := traction(v))
                total += (t * (v - start) - (t - held) ** 2 / (2 * grip)).sum()
            else:
                by_v[:, 0, 0] -= by_v.sum((1, 2))
            by_gap = (by_w + pull) * (1 if lowered else gap / rest)
            parts = [*filtered(by_v, soft_v), filtered(by_gap, soft_s)]
            return total, np.ravel(parts)

        options = dict(maxiter=5000, ftol=tolerance, gtol=1e-10, maxcor=20)
        y, drag = np.zeros(3 * n * n), 2.0
        while (
            lowered and drag > 0.002
        ):  # each step is viscous, and they lengthen as it comes to rest
            before, short = state(y)[0], options | {"maxiter": 40}
            y = minimize(energy, y, (before, drag), "L-BFGS-B", True, options=short).x
            drag *= 0.5 if abs(state(y)[0] - before).max() < 0.2 else 1
        for step in range(steps):
            relief, start = ((step + 1) / steps) ** 0.5, state(y)[3]  # equal steps of the strain
            for _ in range(30 if 0 < tau < np.inf else 0):
                y = minimize(energy, y, (), "L-BFGS-B", True, options=options | {"maxiter": 30}).x
                v, before = state(y)[3], held
                held = traction(v)
                if np.std(held - before) < 1e-4 * grip * np.std(v):
                    break
        y = minimize(energy, y, jac=True, method="L-BFGS-B", options=options).x
        self.w, self.gap, _, self.v, _, _, self.strain = state(y)
        (xx, shear), (_, yy) = turned(self.strain, axes)
        q, split, swell = np.tensordot(axes, q, 1), (xx - yy) / 2, 1 + k["alpha"] * (xx + yy)
        along = shear * (swell - k["beta"] * split)
        across = split * swell + k["beta"] * (split**2 - shear**2) / 2
        curl = filtered(along, 1j * q[0]) + filtered(across, 1j * q[1])
        self.B = 658.2119569 * k["f"] * k["c"] / k["a"] * curl
        self._inverse = np.linalg.inv(vectors)

    def at(self, xi):
        """B in T at the points (ξ1, ξ2)."""
        first, second = (np.exp(2j * np.pi * np.outer(c, self.modes[:, 0, 0])) for c in xi.T)
        return ((first @ np.fft.fft2(self.B)) * second).sum(1).real / self.B.size

    def __call__(self, x, y):
        """B in T at points in nm: a target that a known substrate makes."""
        return self.at(np.column_stack([x, y]) @ self._inverse)

    def misfit(self, pattern, amplitude):
        grid = np.stack(np.meshgrid(*[np.arange(160)] * 2), -1).reshape(-1, 2)
        xi = np.concatenate([grid + 1 / 3, grid + 2 / 3]) / 160
        target = amplitude * pattern_values(pattern, *xi.T)
        return np.linalg.norm(self.at(xi) - target) / np.linalg.norm(target)


def pattern_values(name, a, b):
    return {
        "triangles": np.where(a + b < 1, 1, -1),
        "kagome": 1.0 * ((a < 0.5) & (b < 0.5) & (a + b > 0.5))
        - ((a > 0.5) & (b > 0.5) & (a + b < 1.5)),
        "stripes": np.where(a < 0.5, 1, -1),
        "rhombus": np.where((abs(a - 0.5) < 0.25) & (abs(b - 0.5) < 0.25), -1, 1 / 3),
    }[name]

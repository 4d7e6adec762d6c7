"""An independent solver for the periodic cell: Fourier collocation and energy descent.

It shares no code with the package, uses displacements only, and works in nm and N/m.
"""

import numpy as np
from scipy.fft import irfft2, rfft2
from scipy.optimize import minimize

GRAPHENE = dict(C=358.1, D=2.34e-19, nu=0.169, J0=0.45, s=0.2243, c=3.37, a=0.142)


def rhombus(edge):
    return edge / 2 * np.array([[1, np.sqrt(3)], [-1, np.sqrt(3)]])


class Collocation:
    """The equilibrium on a substrate given as rows (m, n, cos_nm, sin_nm).

    The sheet starts in contact everywhere. If `lowered`, it starts flat and sinks in short steps.
    """

    def __init__(self, rows, vectors, pressure=1e7, angle=0.0, n=45, lowered=False, **material):
        k = GRAPHENE | material
        C, D, nu, J0, rest = k["C"], k["D"] * 1e18, k["nu"], k["J0"], k["s"]
        rows = np.array(rows, dtype=float)
        reciprocal = 2 * np.pi * np.linalg.inv(vectors).T
        orders = np.fft.fftfreq(n, 1 / n)
        self.modes = np.stack(np.meshgrid(orders, orders, indexing="ij"), -1)
        q = np.moveaxis(self.modes[:, : n // 2 + 1] @ reciprocal, -1, 0)
        q2 = (q**2).sum(0)
        X = np.stack(np.meshgrid(*[np.arange(n) / n] * 2, indexing="ij"), -1) @ vectors

        def filtered(f, symbol):
            return irfft2(rfft2(f) * symbol, (n, n))

        # Variables scaled so that the flat sheet's Hessian is about 1.
        soft_v = np.where(q2 > 0, 1 / np.sqrt(C * q2 + 1e-300), 0)
        soft_s = 1 / np.sqrt((1 if lowered else 16 * J0 / rest**2) + D * q2**2 + 3 * q2)

        table = np.zeros((2 * (order := int(abs(rows[:, :2]).max())) + 1,) * 2, dtype=complex)
        np.add.at(table, tuple(rows[:, :2].astype(int).T + order), rows[:, 2] - 1j * rows[:, 3])
        span = np.arange(-order, order + 1)

        def substrate(v):
            phases = (X + np.moveaxis(v, 0, -1)).reshape(-1, 2) @ reciprocal.T
            first, second = (np.exp(1j * np.outer(phase, span)) for phase in phases.T)
            terms = first @ table * second
            along = np.array([(first * span) @ table * second, terms * span]).sum(2).imag
            return terms.sum(1).real.reshape(n, n), (-reciprocal.T @ along).reshape(2, n, n)

        top = substrate(np.zeros((2, n, n)))[0].max()

        def state(y):
            y = y.reshape(3, n, n)
            v = filtered(y[:2], soft_v)
            v -= v[:, :1, :1]
            z, slope = substrate(v)
            if lowered:
                gap = top + rest + filtered(y[2], soft_s) - z
            else:
                gap = rest * np.exp(filtered(y[2], soft_s) / rest)
            w = z + gap
            dv, dw = filtered(v[:, None], 1j * q), filtered(w, 1j * q)
            return w, gap, slope, dw, (dv + dv.swapaxes(0, 1) + dw * dw[:, None]) / 2

        def energy(y, before=0.0, drag=0.0):
            w, gap, slope, dw, eps = state(y)
            N = C * ((1 - nu) * eps + nu * np.trace(eps) * np.eye(2)[..., None, None])
            wall = np.maximum(gap, 0.85 * rest)  # any nearer, the repulsion goes on as a parabola
            bending, r, k_wall = D * filtered(w, q2**2), rest / wall, 100 * J0 / rest**2
            pull = 8 * J0 / 3 * (r**2 - r**8) / wall
            total = (N * eps).sum() / 2 + (w * (bending / 2 + pressure * 1e-9)).sum()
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
            by_v = (-pull if lowered else by_w) * slope - filtered(N, 1j * q).sum(1)
            by_v[:, 0, 0] -= by_v.sum((1, 2))
            by_gap = (by_w + pull) * (1 if lowered else gap / rest)
            parts = [*filtered(by_v, soft_v), filtered(by_gap, soft_s)]
            return total, np.ravel(parts)

        options = dict(maxiter=5000, ftol=1e-15, gtol=1e-10, maxcor=20)
        y, drag = np.zeros(3 * n * n), 2.0
        while (
            lowered and drag > 0.002
        ):  # each step is viscous, and they lengthen as it comes to rest
            before, short = state(y)[0], options | {"maxiter": 40}
            y = minimize(energy, y, (before, drag), "L-BFGS-B", True, options=short).x
            drag *= 0.5 if abs(state(y)[0] - before).max() < 0.2 else 1
        y = minimize(energy, y, jac=True, method="L-BFGS-B", options=options).x
        self.w, self.gap, _, _, eps = state(y)
        turn = np.radians(angle)
        axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        eps, q = np.einsum("ia,jb,ab...->ij...", axes, axes, eps), np.tensordot(axes, q, 1)
        curl = filtered((eps[0, 0] - eps[1, 1]) / 2, 1j * q[1]) + filtered(eps[0, 1], 1j * q[0])
        self.B = 658.2119569 * k["c"] / k["a"] * curl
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

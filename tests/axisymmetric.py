"""The axisymmetric von Kármán equations: a pressurised disc, and membranes in partial contact."""

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import brentq, fsolve


def drum(radius, pressure, C=358.1, D=2.34e-19, nu=0.169):
    """The centre's deflection, and B(x, y) in T for points in nm. The rest is in SI units."""
    q = pressure * radius / C
    slope = abs(q) ** (1 / 3)
    kappa = D / (C * (radius * slope) ** 2)

    # Unknowns: w'/r, its derivative, the radial stress and its derivative; all smooth at r = 0.
    def equations(r, y, kappa):
        bend = (np.sign(q) / -2 + y[2] * y[0]) / kappa
        return np.array([y[1], bend, y[3], -(1 - nu**2) * y[0] ** 2 / 2])

    def ends(a, b):
        return np.array([a[1], a[3], b[0], b[3] + (1 - nu) * b[2]])

    r = 1 - np.linspace(1, 0, 400) ** 3
    y = np.array([np.sign(q) * (1 - r**2), 0 * r, 0.4 + 0 * r, 0 * r])
    for stiffness in np.geomspace(max(kappa, 0.1), kappa, 12):
        found = solve_bvp(
            lambda r, y, k=stiffness: equations(r, y, k),
            ends,
            r,
            y,
            S=np.diag([0, -3.0, 0, -3.0]),
            tol=1e-5,
            max_nodes=100_000,
        )
        assert found.success
        r, y = found.x, found.y

    def field(x, y):
        s = np.maximum(np.hypot(x, y) * 1e-9 / radius, 1e-9)
        tilt, _, _, gradient = found.sol(s)
        # With d = ε_rr − ε_θθ = −r N'/(1 − ν), B is (d' − 2d/r) sin 3θ / 2.
        curl = (4 * gradient + (1 - nu**2) * s * tilt**2 / 2) / (1 - nu)
        prefactor = 658.2119569 * 3.37 / 0.142 * slope**2 / (radius * 1e9)
        return prefactor * curl / 2 * np.sin(3 * np.arctan2(y, x))

    return -np.trapezoid(r * y[0], r) * radius * slope, field


# The membranes below have a sharp contact line. Lengths are in nm. The substrate has no friction,
# so it pushes along its normal. Where the sheet leaves a slope s with a slope t of its own,
#     N_stuck (1 + s²) = N_free (1 + s t),    Γ = N_stuck s²/2 + N_free (t²/2 − s t).
# On level ground, or for small slopes, that is N Δθ²/2 = Γ.
C, NU, ADHESION = 358.1, 0.169, 0.45


def _march(start, end, state, slope, free=False, stop=None):
    """Integrate u, N_r, w and ∫ 2π r w outwards. A free membrane bears no hoop compression."""

    def rates(r, y):
        u, radial, w, _ = y
        hoop = C * (1 - NU**2) * u / r + NU * radial
        hoop = max(hoop, 0) if free else hoop
        strain, tilt = (radial - NU * hoop) / (C * (1 - NU**2)), slope(r, radial)
        change = (hoop - radial) / r
        if not free:
            bend = (slope(r + 1e-4, radial) - slope(r - 1e-4, radial)) / 2e-4
            change = (change - tilt * radial * (tilt / r + bend)) / (1 + tilt**2)
        return [strain - tilt**2 / 2, change, tilt, 2 * np.pi * r * w]

    if stop:
        stop.terminal = True
    found = solve_ivp(rates, (start, end), state, rtol=1e-9, atol=1e-11, events=stop, max_step=2)
    return found.t[-1], found.y[:, -1]


def _even(r, tension, height=0.0):
    return [r * tension / (C * (1 + NU)), tension, height, 0.0]


def _kink(tension):
    return np.sqrt(2 * ADHESION / tension)


def spanned_hole(radius, rim, rounding):
    """The tension and the depth of a sheet over a hole whose rounded edge begins at `rim`."""

    def slope(r, tension):
        return max(rim - r, 0) / np.sqrt(rounding**2 - max(rim - r, 0) ** 2)

    def outside(tension):
        s = _kink(tension - 2 * ADHESION)
        line = rim - rounding * np.sin(np.arctan(s))
        stuck = np.multiply(_even(line, tension), [1, 1 / (1 + s * s), 1, 1])
        return _march(line, radius, stuck, slope)[1]

    tension = brentq(lambda tension: outside(tension)[0], 1.2, 30)
    return tension, outside(tension)[2]


def tent(radius, height, top, rounding):
    """The central tension and the foot's radius, on a pillar whose edge begins at `top`."""

    def on_pillar(r, tension):
        return -max(r - top, 0) / np.sqrt(rounding**2 - max(r - top, 0) ** 2)

    def solved(tension, line):
        _, y = _march(top, line, _even(top, tension, height), on_pillar)
        s, stuck = on_pillar(line, 0), y[1]

        def free(t):
            return stuck * (1 + s * s) / (1 + s * t)

        t = brentq(lambda t: stuck * s * s / 2 + free(t) * (t * t / 2 - s * t) - ADHESION, s, 0.5)
        y[1], force = free(t), line * free(t) * t
        foot, y = _march(line, radius, y, lambda r, N: force / (r * N), True, lambda r, y: y[2])
        edge = _march(foot, radius, y, lambda r, N: 0.0)[1]
        return [force / (foot * y[1]) + _kink(y[1]), edge[0]], foot

    tension, line = fsolve(lambda x: solved(*x)[0], [12, top + 0.6 * rounding])
    assert abs(np.array(solved(tension, line)[0])).max() < 1e-5
    return tension, solved(tension, line)[1]


def bubble(radius, rim):
    """The height, volume and pressure (Pa) of a bubble with this rim, in a clamped disc."""

    def solved(tension, pressure):
        _, y = _march(1e-6, rim, _even(1e-6, tension), lambda r, N: -pressure * r / (2 * N), True)
        edge = _march(rim, radius, y, lambda r, N: 0.0)[1]
        return [pressure * rim / (2 * y[1]) - _kink(y[1]), edge[0]], y

    tension, pressure = fsolve(lambda x: solved(*x)[0], [6, 5 / rim])
    *_, w, volume = solved(tension, pressure)[1]
    return -w, volume - np.pi * rim**2 * w, 1e9 * pressure

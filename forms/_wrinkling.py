"""Tension-field theory: the mean effect of wrinkles that are too fine to be followed one by one."""

from ufl import Identity, inner, max_value, sqrt, tr
from ufl.core.expr import Expr

from .plate import stress


def _wrinkles(eps: Expr, nu: Expr, cap: Expr) -> tuple[Expr, Expr, Expr]:
    """The strain that wrinkles take up across the tension and along it, and the first direction."""
    N = stress(eps, nu)
    mean, deviator = tr(N) / 2, N - tr(N) / 2 * Identity(2)
    shear = sqrt(inner(deviator, deviator) / 2 + 1e-16)  # finite derivatives under even stress
    across = max_value(shear - mean - cap, 0)
    along = max_value(-(mean + shear + nu * across) - cap, 0) / (1 - nu**2)
    return across, along, (Identity(2) - deviator / shear) / 2


def wrinkling_relief(eps: Expr, nu: Expr, cap: Expr) -> Expr:
    """The membrane energy that wrinkles release, if no compressive stress can pass `cap`."""
    across, along, _ = _wrinkles(eps, nu, cap)
    return (across**2 + (1 - nu**2) * along**2) / 2


def wrinkling_strain(eps: Expr, nu: Expr, cap: Expr) -> Expr:
    """What those wrinkles add to the mean strain ε, to give the strain of the lattice."""
    across, along, direction = _wrinkles(eps, nu, cap)
    return (across - nu * along) * direction + along * (Identity(2) - direction)

"""The piece of a deformed lattice that an electron at one point explores."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._outputs.nodes import Sampler, frame_of, node_areas
from .._outputs.result import Result
from .._types import Array
from .bonds import bond_matrix, displaced, hopping_of, shears
from .displacement import smooth_displacement
from .honeycomb import Sites
from .lattice import honeycomb_of, sites_near

MAX_ATOMS = 1_200_000
MAX_MOMENTS = 40_000
_REACH = 1.3  # the cluster's radius in ħ v_F / broadening; the kernel damps the echo of its rim
_MAX_ANISOTROPY = 0.3  # the relative change in a hopping that scaling may bring


@dataclass(frozen=True)
class Cluster:
    """A disc of the sheet, and the broadening in eV that it is large enough for.

    Where it would hold too many atoms, the lattice is `scale` times coarser than the real one.
    """

    centre: Array
    radius: float
    scale: float
    broadening: float


def plan_cluster(result: Result, centre: Array, broadening: float) -> Cluster:
    """The cluster for this broadening, or for the finest one that the limits allow."""
    density, slope = honeycomb_of(result).density, result.case.sheet.dirac_slope
    radius = _REACH * slope / broadening
    whole = np.inf if frame_of(result).periodic else node_areas(result).sum()
    needed = np.sqrt(density * min(np.pi * radius**2, whole) / MAX_ATOMS)
    scale = max(1, min(needed, _largest_scale(result, centre, radius))) if needed > 1 else 1
    if scale < needed:
        radius = scale * np.sqrt(MAX_ATOMS / density / np.pi)
        broadening = _REACH * slope / radius
    finest = np.pi * 3 * result.case.sheet.hopping / scale / MAX_MOMENTS
    return Cluster(centre, float(radius), float(scale), float(max(broadening, finest)))


def cluster_hoppings(result: Result, cluster: Cluster) -> tuple[Sites, sparse.csr_array]:
    """The cluster's sites, and the hoppings between them in eV.

    A lattice with bonds s·a and hoppings t0/s has the same v_F and B if the differences between
    a site's three bonds, which are the vector potential, grow by s. Their value at the centre is
    a pure gauge, and is left as it is; so is their mean, which sets v_F.
    """
    honeycomb, sheet = honeycomb_of(result, cluster.scale), result.case.sheet
    sites = sites_near(result, honeycomb, cluster.centre, cluster.radius)
    _, stretch = displaced(sites, smooth_displacement(result)(sites.points), honeycomb, sheet)
    if cluster.scale > 1:
        around = sites.around(shear := shears(sites, stretch))
        distance = np.hypot(*(sites.points - cluster.centre).T)
        gauge = around[np.where(np.isnan(around).any(axis=1), np.inf, distance).argmin()]
        stretch += (cluster.scale - 1) * np.nan_to_num(shear - gauge[sites.directions])
    return sites, bond_matrix(sites, hopping_of(stretch, sheet) / cluster.scale)


def _largest_scale(result: Result, centre: Array, radius: float) -> float:
    """How coarse a lattice still resolves the mesh, and keeps its hoppings nearly equal."""
    low, high = np.clip([centre - radius, centre + radius], *frame_of(result).limits)
    points = np.random.default_rng(0).uniform(low, high, (2000, 2))
    points = np.vstack([centre, points[np.hypot(*(points - centre).T) <= radius]])
    shear = Sampler(result, points)(result.fields["strain"] @ [0.5, -0.5, 1j])
    spread = result.case.sheet.hopping_decay * np.nanmax(np.abs(shear - shear[0]))
    spacing = np.sqrt(np.median(node_areas(result)))
    return min(spacing / result.case.sheet.bond_length, _MAX_ANISOTROPY / max(spread, 1e-12))

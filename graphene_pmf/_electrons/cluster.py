"""The piece of a deformed lattice that an electron at one point explores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._errors import InputError
from .._outputs.nodes import frame_of, locator, node_areas
from .._outputs.result import Result
from .._types import Array
from .displacement import smooth_displacement
from .honeycomb import Sites
from .lattice import (
    bond_matrix,
    bond_shears,
    bond_stretches,
    honeycomb_of,
    hopping_of,
    stretches_at,
)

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
    honeycomb, slope = honeycomb_of(result), result.case.sheet.dirac_slope
    area = np.inf if frame_of(result).periodic else node_areas(result).sum()
    radius = _REACH * slope / broadening
    needed = np.sqrt(honeycomb.density * min(np.pi * radius**2, area) / MAX_ATOMS)
    scale = 1.0
    if needed > 1:
        scale = float(max(1, min(needed, _largest_scale(result, centre, radius))))
        if scale < needed:
            radius = scale * np.sqrt(MAX_ATOMS / honeycomb.density / np.pi)
            broadening = _REACH * slope / radius
    finest = np.pi * 3 * result.case.sheet.hopping / scale / MAX_MOMENTS
    return Cluster(centre, float(radius), scale, float(max(broadening, finest)))


def cluster_hoppings(result: Result, cluster: Cluster) -> tuple[Sites, sparse.csr_array]:
    """The cluster's sites, and the hoppings between them in eV."""
    frame, locate, honeycomb = frame_of(result), locator(result), honeycomb_of(result)
    honeycomb = replace(honeycomb, bond=cluster.scale * honeycomb.bond)

    def inside(points: Array) -> Array:
        near = np.hypot(*(points - cluster.centre).T) <= cluster.radius
        if not frame.periodic:
            near[near] = np.isfinite(locate(points[near])[1][:, 0])
        return near

    low, high = _box(result, cluster.centre, cluster.radius)
    sites = honeycomb.region(np.array([low, [high[0], low[1]], high, [low[0], high[1]]]), inside)
    if not len(sites.points):
        raise InputError("the flake is too narrow to hold one ring of atoms")
    stretch = bond_stretches(sites, smooth_displacement(result)(sites.points), honeycomb)
    if cluster.scale > 1:
        stretch = _scaled_stretches(sites, stretch, cluster)
    return sites, bond_matrix(sites, hopping_of(sites, stretch, result.case.sheet) / cluster.scale)


def _scaled_stretches(sites: Sites, stretch: Array, cluster: Cluster) -> Array:
    """The stretches that give a lattice with bond s·a and hopping t0/s the same v_F and B.

    The differences between a site's three bonds are the vector potential, and grow by s. Their
    value at the centre is a pure gauge, and is left as it is; so is their mean, which sets v_F.
    """
    owner, (shear, whole) = sites.bonds[:, 0], bond_shears(sites, stretch)
    distance = np.where(whole, np.hypot(*(sites.points[owner] - cluster.centre).T), np.inf)
    gauge = shear[owner == owner[distance.argmin()]][sites.directions]
    return stretch + (cluster.scale - 1) * np.where(whole, shear - gauge, 0)


def _largest_scale(result: Result, centre: Array, radius: float) -> float:
    """How coarse a lattice still resolves the mesh, and keeps its hoppings nearly equal."""
    honeycomb = honeycomb_of(result)
    low, high = _box(result, centre, radius)
    points = np.random.default_rng(0).uniform(low, high, (2000, 2))
    points = np.vstack([centre, points[np.hypot(*(points - centre).T) <= radius]])
    points = points[np.isfinite(locator(result)(points)[1][:, 0])]
    stretch = stretches_at(smooth_displacement(result), points[:, None], honeycomb)
    shear = stretch - stretch.mean(axis=1, keepdims=True)
    spread = result.case.sheet.hopping_decay * np.nanmax(np.abs(shear - shear[0]))
    spacing = np.sqrt(np.median(node_areas(result)))
    return min(spacing / honeycomb.bond, _MAX_ANISOTROPY / max(spread, 1e-12))


def _box(result: Result, centre: Array, radius: float) -> tuple[Array, Array]:
    """The corners of the box around as much of the disc as lies on the sheet."""
    low, high, xy = centre - radius, centre + radius, result.fields["xy_nm"]
    if frame_of(result).periodic:
        return low, high
    return np.maximum(low, xy.min(axis=0)), np.minimum(high, xy.max(axis=0))

"""The deformed lattice of a result, and its hoppings."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._case.scales import field_per_strain_gradient
from .._case.sheet import Sheet
from .._errors import InputError
from .._geometry.frame import Frame
from .._outputs.nodes import frame_of, interpolate, locator, node_areas
from .._outputs.result import Result
from .._types import Array, Field
from .displacement import smooth_displacement
from .honeycomb import Honeycomb, Sites

MAX_ATOMS = 2_000_000
_SAMPLES = 4000  # atoms at which the lattice's field is compared with the result's


@dataclass(frozen=True, eq=False)
class Lattice:
    """The atoms of a flake, or of a periodic supercell.

    Attributes:
        frame: The supercell, or the box around the flake.
        displacement: Of each site (N, 3), in nm.
        hopping: Of each bond (M,), in eV.
        field: The result's B at each site (N,), in T.
        distortion: The largest relative change in a length that fits the pattern to the supercell.
        field_error: ‖B of the bonds − field‖ / ‖field‖; None where there is no field.
        median_error: The same at the median atom, which a thin layer at an edge does not affect.
    """

    sites: Sites
    frame: Frame
    displacement: Array
    hopping: Array
    field: Array
    distortion: float
    field_error: float | None
    median_error: float | None

    @property
    def positions(self) -> Array:
        return np.pad(self.sites.points, ((0, 0), (0, 1))) + self.displacement


def require_graphene(result: Result, what: str) -> Sheet:
    if (sheet := result.case.sheet).material != "graphene":
        raise InputError(f"{what} is a model of graphene, and this sheet is {sheet.material}")
    return sheet


def honeycomb_of(result: Result) -> Honeycomb:
    sheet = require_graphene(result, "the lattice of hoppings")
    return Honeycomb(sheet.bond_length, sheet.zigzag_angle, sheet.prestrain)


def check_lattice_size(result: Result, tiles: tuple[int, int]) -> None:
    """InputError if the lattice would be too large, or too small to close on itself."""
    honeycomb, frame = honeycomb_of(result), frame_of(result)
    atoms = honeycomb.density * node_areas(result).sum() * tiles[0] * tiles[1]
    if atoms > MAX_ATOMS:
        remedy = "use fewer --tiles" if tiles != (1, 1) else "ldos cuts a cluster from any sheet"
        raise InputError(f"{atoms:.3g} atoms are more than the limit of {MAX_ATOMS:,}; {remedy}")
    if (frame.area / frame.sides[::-1] * tiles).min() < 8 * honeycomb.bond:
        remedy = "; use more --tiles" if frame.periodic else ""
        raise InputError(f"the sheet is less than 8 bonds wide, too narrow for a lattice{remedy}")


def deformed_lattice(result: Result, tiles: tuple[int, int] = (1, 1)) -> Lattice:
    """A flake's atoms, or those of the supercell that is nearest to `tiles` periodic cells.

    The lattice is never strained to fit the cell, which would change every hopping. It is the
    pattern that is fitted to the lattice: a point X of it moves to X·F, with F close to 1.
    """
    check_lattice_size(result, tiles)
    honeycomb, frame, locate = honeycomb_of(result), frame_of(result), locator(result)
    smooth, fit = smooth_displacement(result), np.eye(2)
    if frame.periodic:
        cells = frame.vectors * np.array(tiles)[:, None]
        supercell = honeycomb.nearest_multiples(cells)
        sites = honeycomb.torus(supercell)
        frame = Frame(np.zeros(2), supercell @ honeycomb.vectors, True)
        fit = np.linalg.solve(cells, frame.vectors)
    else:
        corners = frame.cartesian(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))
        sites = honeycomb.region(corners, lambda points: np.isfinite(locate(points)[1][:, 0]))
        if not len(sites.points):
            raise InputError("the flake is too narrow to hold one ring of atoms")

    # v → s² F⁻ᵀ v and w → s w transform the strain as a tensor, so that the near cancellation
    # between ∇v and ½ ∇w ∇w survives. With s² = det F its size stays the same.
    back, area = np.linalg.inv(fit), np.linalg.det(fit)
    carry = np.diag([0, 0, area**0.5])
    carry[:2, :2] = area * back.T

    def fitted(points: Array) -> Array:
        return smooth(points @ back) @ carry

    displacement = fitted(sites.points)
    field = interpolate(result.fields["B_T"], locate(sites.points @ back))
    sample = np.random.default_rng(0).permutation(len(field))[:_SAMPLES]
    around = sites.points[sample, None] + 1.5 * np.concatenate([honeycomb.arms, -honeycomb.arms])
    interior = np.isfinite(locate(around.reshape(-1, 2))[1][:, 0]).reshape(-1, 6).all(axis=1)
    if "margin" in result.fields:
        margin = 1.0 * result.fields["margin"]
        interior &= interpolate(margin, locate(sites.points[sample] @ back)) < 0.5
    sample, error, median = sample[interior], None, None
    if np.abs(field[sample]).max(initial=0) > 1e-9:
        seen = field_of_bonds(fitted, sites.points[sample], honeycomb, result.case.sheet)
        squares = (seen - field[sample]) ** 2 / np.mean(field[sample] ** 2)
        error, median = float(np.mean(squares) ** 0.5), float(np.median(squares) ** 0.5)
    hopping = hopping_of(sites, bond_stretches(sites, displacement, honeycomb), result.case.sheet)
    distortion = float(np.linalg.norm(fit - np.eye(2), 2))
    return Lattice(sites, frame, displacement, hopping, field, distortion, error, median)


def bond_stretches(sites: Sites, displacement: Array, honeycomb: Honeycomb) -> Array:
    """l/a − 1 of each bond."""
    change = displacement[sites.bonds[:, 1]] - displacement[sites.bonds[:, 0]]
    change[:, :2] += honeycomb.strained_arms[sites.directions]
    return np.linalg.norm(change, axis=1) / honeycomb.bond - 1


def stretches_at(displacement: Field, centres: Array, honeycomb: Honeycomb) -> Array:
    """l/a − 1 (Q, 3) of a bond in each direction, centred on `centres`: (Q, 3, 2) or (Q, 1, 2)."""
    ends = np.stack([centres + honeycomb.arms / 2, centres - honeycomb.arms / 2])
    head, tail = displacement(ends.reshape(-1, 2)).reshape(2, -1, 3, 3)
    bonds = head - tail + np.pad(honeycomb.strained_arms, ((0, 0), (0, 1)))
    return np.linalg.norm(bonds, axis=2) / honeycomb.bond - 1


def field_of_bonds(displacement: Field, points: Array, honeycomb: Honeycomb, sheet: Sheet) -> Array:
    """B = −(2/3) (ħc/ae) Σ (d·∇)(l/a), summed over the three bond directions d."""
    centres = np.concatenate([points[:, None] + sign * honeycomb.arms / 2 for sign in (1, -1)])
    ahead, behind = np.split(stretches_at(displacement, centres, honeycomb), 2)
    return -2 / 3 * field_per_strain_gradient(sheet) * (ahead - behind).sum(axis=1) / honeycomb.bond


def bond_shears(sites: Sites, stretch: Array) -> tuple[Array, Array]:
    """Each stretch less the mean at its A site, which is the vector potential; and where that
    site has all three bonds. Elsewhere it is 0."""
    owner = sites.bonds[:, 0]
    whole = np.bincount(owner)[owner] == 3
    return np.where(whole, stretch - np.bincount(owner, stretch)[owner] / 3, 0), whole


def hopping_of(sites: Sites, stretch: Array, sheet: Sheet) -> Array:
    """t = t0 exp(−c (l/a − 1)), in eV. Screening evens out the three bonds of a site."""
    if sheet.field_factor != 1:
        stretch = stretch - (1 - sheet.field_factor) * bond_shears(sites, stretch)[0]
    return sheet.hopping * np.exp(-sheet.hopping_decay * stretch)


def bond_matrix(sites: Sites, values: Array) -> sparse.csr_array:
    """The symmetric matrix that has one of `values` for each bond."""
    first, second = sites.bonds.T.astype(np.int32)
    upper = sparse.csr_array((values, (first, second)), shape=(len(sites.points),) * 2)
    return upper + upper.T

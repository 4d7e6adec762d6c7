"""The deformed lattice of a result, and which results have one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._case.sheet import Sheet
from .._errors import InputError
from .._geometry.frame import Frame
from .._outputs.nodes import Sampler, frame_of, marked, node_areas, zigzag_angle
from .._outputs.result import Result
from .._surfaces.laws import prestretch
from .._types import Array
from .bonds import displaced, field_of_hoppings, hopping_of
from .displacement import smooth_displacement
from .honeycomb import Honeycomb, Sites

MAX_ATOMS = 2_000_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """The atoms of a flake, or of a periodic supercell.

    Attributes:
        frame: The supercell, or the box around the flake.
        displacement: Of each site (N, 3), in nm.
        hopping: Of each bond (M,), in eV.
        field: The result's B at each site (N,), in T.
        facts: What export.json says of it. `field_error` is ‖B of the hoppings − field‖ / ‖field‖,
            or None where there is no field. `median_field_error` is that of the median atom, which
            a thin layer at an edge does not affect. A supercell has a `distortion`: the largest
            relative change in a length that fits the pattern to it.
    """

    sheet: Sheet
    sites: Sites
    frame: Frame
    displacement: Array
    hopping: Array
    field: Array
    facts: dict[str, Any]

    @property
    def positions(self) -> Array:
        return np.pad(self.sites.points, ((0, 0), (0, 1))) + self.displacement


def require_graphene(result: Result, what: str, *, stacked: bool = False) -> Sheet:
    """The result's sheet. It must be graphene, and one layer of it unless it may be `stacked`."""
    if (sheet := result.case.sheet).material != "graphene":
        raise InputError(f"{what} is a model of graphene, and this sheet is {sheet.material}")
    if sheet.layers > 1 and not stacked:
        raise InputError(
            f"{what} is a model of one layer, and sheet.layers is {sheet.layers}. Hopping between "
            "layers changes the spectrum; export --format xyz,hoppings gives one layer to stack"
        )
    return sheet


def require_cell(result: Result) -> Frame:
    if not (frame := frame_of(result)).periodic:
        raise InputError("bands need a periodic cell, and this sheet has edges; try ldos")
    return frame


def unused_potential(sheet: Sheet, remedy: str) -> list[str]:
    """What to say of a deformation potential that the case sets, where none acts."""
    if sheet.deformation_potential == Sheet().deformation_potential:
        return []
    return [f"sheet.deformation_potential has no effect here; {remedy}."]


def honeycomb_of(result: Result, scale: float = 1.0) -> Honeycomb:
    """The flat lattice. The refined model's prestrain moves its sites; the paper's does not."""
    sheet = require_graphene(result, "the lattice of hoppings", stacked=True)
    return Honeycomb(scale * sheet.bond_length, zigzag_angle(result), prestretch(sheet))


def sites_near(result: Result, honeycomb: Honeycomb, centre: Array, radius: float) -> Sites:
    """The sites of the sheet that are within a distance of a point."""
    low, high = frame_of(result).limits

    def inside(points: Array) -> Array:
        near = np.hypot(*(points - centre).T) <= radius
        near[near] = Sampler(result, points[near]).inside
        return near

    sites = honeycomb.region(np.fmax(low, centre - radius), np.fmin(high, centre + radius), inside)
    if not len(sites.points):
        raise InputError("the flake is too narrow to hold one ring of atoms")
    return sites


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
    honeycomb, frame, sheet = honeycomb_of(result), frame_of(result), result.case.sheet
    fit, facts = np.eye(2), dict[str, Any]()
    if frame.periodic:
        cells = frame.vectors * np.array(tiles)[:, None]
        supercell = honeycomb.nearest_multiples(cells)
        sites = honeycomb.torus(supercell)
        frame = Frame(np.zeros(2), supercell @ honeycomb.vectors, True)
        fit = np.linalg.solve(cells, frame.vectors)
        distortion = float(np.linalg.norm(fit - np.eye(2), 2))
        facts = {"cell_nm": frame.vectors.tolist(), "distortion": distortion}
    else:
        sites = sites_near(result, honeycomb, frame.centre, np.inf)

    # v → s² F⁻ᵀ v and w → s w transform the strain as a tensor, so that the near cancellation
    # between ∇v and ½ ∇w ∇w survives. With s² = det F its size stays the same.
    back, area = np.linalg.inv(fit), np.linalg.det(fit)
    carry = np.diag([0, 0, area**0.5])
    carry[:2, :2] = area * back.T
    smooth = smooth_displacement(result)(sites.points @ back) @ carry
    displacement, stretch = displaced(sites, smooth, honeycomb, sheet)
    hopping, at = hopping_of(stretch, sheet), Sampler(result, sites.points @ back)

    field, seen = at(result.fields["B_T"]), field_of_hoppings(sites, hopping, sheet)
    counted = np.isfinite(seen) & ~at(marked(result, "margin"))
    facts |= {"atoms": len(field), "field_error": None, "median_field_error": None}
    if np.abs(field[counted]).max(initial=0) > 1e-9:
        squares = (seen - field)[counted] ** 2 / np.mean(field[counted] ** 2)
        facts["field_error"] = float(np.mean(squares) ** 0.5)
        facts["median_field_error"] = float(np.median(squares) ** 0.5)
    return Lattice(sheet, sites, frame, displacement, hopping, field, facts)

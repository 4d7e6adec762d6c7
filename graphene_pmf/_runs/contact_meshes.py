"""Where a sheet in partial contact needs small cells, and how small. Lengths are in nm.

The sizes below are those at the default divisions. With twice the divisions every one is halved.
"""

import math
from dataclasses import replace

import numpy as np

from .._case.scales import TOO_STEEP, TOUCHING, TRUE_REACH, WALL, ZONE, contact_angle
from .._controls.registry import ControlSet
from .._geometry.triangulation import cross, directed_edges
from .._mechanics.discretisations import coarse_mesh
from .._mechanics.discretisations.grading import Zone, graded
from .._mechanics.paths.carried import Carried
from .._setup.resolution import MOST_PROBES, Grading, Resolution, for_contact
from .._surfaces.laws import mohr_circle
from .._types import Array

# The reach of the adhesion over the substrate's relief, or its lowest feature's, while the sheet is
# lowered. With more, it could be caught by a floor that it does not reach.
_FIRST_REACH = 0.15
# The reach over the sheet's relief, in the end. It takes about a tenth of this off the tension.
_LAST_REACH = 0.15
_SPREAD = 1.5  # how far from a feature a tent may land, in reliefs over the contact angle
# The reach in node spacings, over the sheet's angle at a contact line and over the substrate's
# slope there. With less the nodes pin the line, and with more the tension comes out too low.
_PER_ANGLE, _PER_SLOPE = 2.3, 2.0
# Along all contact lines together, at most; a solve then takes some 20 s. Steep lines take more
# steps, and get up to a third fewer.
_LINE_NODES = 1500
_ACROSS = 35  # cells across the parts that do not touch
_TURN = 0.15  # radians by which the sheet turns from one cell to the next, on a rounded edge
_FIRST_TURN = 0.7  # the same while it is lowered, which is enough for no edge to be missed
# Rows of cells of one size, before they become twice as large: in general, and at a contact line.
_ROWS, _LINE_ROWS = 3.5, 1.6
_SLIDING = 0.002  # of the largest slip: a point that has slid by less is held by its friction
_ASTRAY = 0.1  # the share of the contact lines that may lie on larger cells than were meant
_PROBES_PER_WAVE = 24  # points at which the substrate is searched for features


class ContactMeshes:
    """The graded meshes of one case, from the first to the last. It is the same on every rank."""

    def __init__(self, controls: ControlSet, final: Resolution) -> None:
        setup = self._setup = controls.setup
        self._final, self._length = final, setup.frame.length
        usual = replace(setup, case=setup.case.replace(domain={"divisions": None}))
        self._fineness = final.effective / for_contact(usual, controls.waves).effective
        self._uniform = self._length / final.nodes_in_contact(setup)  # the spacing that is replaced
        self._halvings = max(round(math.log2(8 * self._fineness)), 2)  # that are yet to come
        self._spacing = self._reach = 0.0  # at the contact lines of the present mesh
        self._grasp = 0.0
        assert setup.case.substrate is not None
        self._substrate = setup.case.substrate
        self._angle = contact_angle(setup.sheet, self._substrate)
        self._true_reach = TRUE_REACH * self._substrate.adhesion_distance
        count = min(max(math.ceil(_PROBES_PER_WAVE * controls.waves), 128), MOST_PROBES)
        points, self._step = setup.samples(count), self._length / count
        loads = self._loads = controls.loads(np.empty(0))
        z = loads._at("surface", points, 6)
        mean, shear = mohr_circle(z[:, [3, 5, 4]].T)
        slopes = np.hypot(z[:, 1], z[:, 2])
        sloping, self.steep = slopes > 1e-3 * slopes.max(), slopes.max() > TOO_STEEP
        # The largest curvature of the sloping parts, and that by which they are convex.
        curvatures = np.array([shear + abs(mean), shear - mean]) / (1 + slopes**2) ** 1.5
        self._curvature, self._convexity = np.maximum(curvatures[:, sloping], 1e-30)
        self._slopes, self._relief = points[sloping], float(np.ptp(z[:, 0]))
        # Where another load or a target may vary, no cell is larger than on a uniform mesh.
        varied = loads.local_pressure or loads.adhesion or loads._further or setup.targets
        self._loaded = points if varied else points[:0]

    @property
    def finished(self) -> bool:
        return self._halvings <= 0

    def first(self) -> Resolution | None:
        """The mesh to lower the sheet on; None if the case is better off on a uniform one."""
        case, centres, radius, relief = self._setup.case, self._slopes, 0.0, self._relief
        if case.bubble:
            radius, height, _ = self._setup.bubble_size()
            centres = np.vstack([centres, self._setup.bubble_centre()])
            relief = max(relief, 3 * height)  # the sheet is laid on it, and not lowered
        if not (relief and self._final.may_be_graded(self._setup)) or self._loads.shape:
            return None
        coarse = 4 * self._uniform * self._fineness
        self._lowest = min([relief, *(f.depth or f.height or relief for f in case.features)])
        # Beside a much higher feature, the lowest one sets the reach and so the cells.
        self._longest = _FIRST_REACH * self._lowest if self._lowest < relief / 2 else math.inf
        spacing = min(_FIRST_REACH * relief / (ZONE * self._angle), coarse)
        most, mesh, turn = (self._length / self._uniform) ** 2, None, _FIRST_TURN
        while mesh is None:  # the contact lines are half resolved, wherever they may pass
            self._aim(2 * spacing, min(ZONE * self._angle * spacing, self._longest))
            zones = [
                Zone(centres, self._spacing, 2, radius + _SPREAD * relief / self._angle),
                Zone(self._loaded, self._nearest(coarse), 1, self._step),
                *self._edges(turn / self._convexity, 1, 0),
            ]
            mesh = self._mesh(zones, most)
            spacing, turn, coarse = 1.5 * spacing, 1.5 * turn, 1.5 * coarse
        self._first_reach = self._reach
        return mesh

    def advance(self) -> None:
        """Go on to the next fineness."""
        self._halvings -= 1
        if self.finished:  # exactly half of the last, so that their difference gives the error
            self._spacing, self._reach = self._spacing / 2, max(self._reach / 2, self._true_reach)

    def _plan(self, state: Carried) -> None:
        """Choose the cells and the reach at the contact lines, from what the last mesh needs."""
        lines, lengths, edges = _contact_lines(state)
        if not len(lines):  # the sheet lines a steep substrate, and needs small cells at its edges
            spacing = self._uniform * 2**self._halvings
            return self._aim(spacing, min(ZONE * self._angle * spacing, self._first_reach))
        # The gap opens at the sheet's angle θ, with N θ²/2 = Γ, or as the substrate falls away.
        twice = 2 * self._substrate.adhesion_energy
        angle = (twice / max(np.median(state.tension[edges[:, 1]]), twice)) ** 0.5
        under = self._loads._at("surface", lines + state.at(lines)[:, :2], 6)
        slope = np.median(np.hypot(*under[:, 1:3].T))
        width = max(_PER_ANGLE * angle, _PER_SLOPE * slope)
        # On a wall the sheet is so slack that smaller cells only take more steps.
        relief = float(np.ptp(state.lengths[:, 2]))
        wanted = _LAST_REACH * relief / (width if slope < WALL else _PER_SLOPE)
        fewest = lengths.sum() / 2 / _LINE_NODES * np.clip(width / 2, 1, 1.5)
        wanted = max(min(wanted / self._fineness, self._longest / width), fewest / self._fineness)
        spacing = min(max(wanted, self._true_reach / width), self._uniform)
        # A mesh is left out if it would need a longer reach than the sheet was lowered with.
        while self._halvings > 1 and width * spacing * 2**self._halvings > self._first_reach:
            self._halvings -= 1
        spacing *= 2**self._halvings
        longest = max(2 * self._first_reach, ZONE * self._angle * spacing)
        self._aim(spacing, min(width * spacing, longest))

    def around(self, state: Carried) -> Resolution:
        """The mesh of the present fineness for this state."""
        if not self.finished:
            self._plan(state)
        coarseness = 2**self._halvings / self._fineness
        rows, near = max(_ROWS / coarseness, 1), state.at(self._slopes)[:, 3] < state.reach
        free, slip = ~state.touches, np.hypot(*state.lengths[:, :2].T)
        # Under friction the strain has a kink where the sliding ends.
        slides = ~free & (slip > _SLIDING * slip.max()) & bool(self._substrate.shear_strength)
        rounded = np.where(near, _TURN * coarseness / self._curvature, self._length)
        uniform = self._nearest(self._uniform * 2**self._halvings)
        zones = [
            Zone(_contact_lines(state)[0], self._spacing, _LINE_ROWS),
            self._across(state, free, _ACROSS / coarseness, rows),
            self._across(state, slides, 2 * _ACROSS / coarseness, rows),
            Zone(np.vstack([self._slopes[near], self._loaded]), uniform, 1, 0.7 * self._step),
            *self._edges(rounded, 1, self._spacing / 4),
            *self._edges(3 * rounded, rows, self._spacing),
            *self._edges(_FIRST_TURN / self._convexity, 1, self._spacing / 4),
        ]
        mesh = self._mesh(zones, math.inf)
        assert mesh is not None
        return mesh

    def holds(self, state: Carried) -> bool:
        """Whether the contact lines have stayed on the small cells."""
        lengths = _contact_lines(state)[1]
        return bool(lengths[lengths > 1.6 * self._spacing].sum() <= _ASTRAY * lengths.sum())

    def _aim(self, spacing: float, reach: float) -> None:
        """Choose a coarse mesh from which halvings give this spacing."""
        least = 24 if self._setup.domain.conditions else 8  # an outline needs more than a cell
        halvings = max(math.floor(math.log2(self._length / spacing / least)), 0)
        self._base = max(2 * round(self._length / spacing / 2 ** (halvings + 1)), least)
        self._spacing = self._length / self._base / 2**halvings
        self._reach = max(reach * self._spacing / spacing, self._true_reach)

    def _nearest[T: (float, Array)](self, size: T) -> T:
        """The nearest of the sizes that halvings give."""
        return self._spacing * 2 ** np.rint(np.log2(size / self._spacing))

    def _across(self, state: Carried, part: Array, count: float, rows: float) -> Zone:
        """The zone with about `count` cells across the triangles at some of the nodes."""
        a, b, c = state.points[state.triangles[part[state.triangles].any(axis=1)].T]
        size = (abs(cross(b - a, c - a)).sum() / 2) ** 0.5 / count
        return Zone((a + b + c) / 3, self._nearest(max(size, self._spacing)), rows)

    def _edges(self, wanted: Array, rows: float, least: float) -> list[Zone]:
        """Zones on the substrate's slopes, with about the cells that are wanted at each point."""
        sizes = self._nearest(np.maximum(wanted, least))
        return [
            Zone(self._slopes[sizes == size], size, rows, 0.7 * self._step)
            for size in np.unique(sizes[sizes < self._length / self._base])
        ]

    def _mesh(self, zones: list[Zone], most: float) -> Resolution | None:
        mesh = graded(self._setup.frame, coarse_mesh(self._setup, self._base), zones, most)
        if mesh is None:
            return None
        divisions = math.ceil(self._final.effective / 2**self._halvings)
        self._grasp = max(self._grasp, self._reach / self._lowest)
        return Resolution(divisions, grading=Grading(mesh, self._spacing, self._reach, self._grasp))


def _contact_lines(state: Carried) -> tuple[Array, Array, Array]:
    """The middles, the lengths and the stuck and free ends of the edges across contact lines."""
    edges = directed_edges(state.triangles)
    edges = edges[state.touches[edges[:, 0]] > state.touches[edges[:, 1]]]
    start, end = state.points[edges.T]
    # The opening is about the square of the distance from where it begins.
    low, high = np.sqrt(np.maximum(state.lengths[edges.T, 3], 0) / state.reach)
    share = np.clip((TOUCHING**0.5 - low) / (high - low), 0, 1)[:, None]
    return start + share * (end - start), np.linalg.norm(end - start, axis=1), edges

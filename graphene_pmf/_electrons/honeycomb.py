"""The perfect honeycomb lattice: its sites and bonds in a region, or on a torus.

An A site lies at the origin. In the lattice's own axes, with x along zigzag, its B neighbours lie
at a (0, 1) and a (∓√3/2, −1/2).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array

_NEIGHBOUR_CELLS = np.array([[0, 0], [0, -1], [1, -1]])  # where an A site's three B sites are
_CHUNK = 500_000  # unit cells at a time


@dataclass(frozen=True, eq=False)
class Sites:
    """Undeformed sites, those of sublattice A first, and the bonds between them."""

    points: Array  # (N, 2), nm
    sublattice: Array  # (N,) 0 for A, 1 for B
    bonds: Array  # (M, 2) an A site and a B site
    directions: Array  # (M,) which of `Honeycomb.arms` each bond is


@dataclass(frozen=True)
class Honeycomb:
    """A lattice with this bond length in nm, and zigzag axis in degrees from x."""

    bond: float
    angle: float
    prestrain: tuple[float, float, float] = (0.0, 0.0, 0.0)  # it changes bonds, but moves no site

    @property
    def strained_arms(self) -> Array:
        return self.arms + self.arms @ np.take(self.prestrain, [[0, 2], [2, 1]])

    @property
    def vectors(self) -> Array:
        """The two lattice vectors, as rows."""
        return self._turned(3**0.5 * np.array([[1, 0], [0.5, 3**0.5 / 2]]))

    @property
    def arms(self) -> Array:
        """The three vectors from an A site to its neighbours."""
        return self._turned(np.array([0.0, 1.0])) + _NEIGHBOUR_CELLS @ self.vectors

    @property
    def density(self) -> float:
        """Sites per nm²."""
        return 4 / (27**0.5 * self.bond**2)

    def nearest_multiples(self, vectors: Array) -> Array:
        """For each row, the integers (i, j) of the lattice vector that is nearest to it."""
        below = np.floor(vectors @ np.linalg.inv(self.vectors)).astype(np.int64)
        choices = below[:, None] + np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
        distance = np.linalg.norm(choices @ self.vectors - vectors[:, None], axis=2)
        return choices[np.arange(len(vectors)), distance.argmin(axis=1)]

    def torus(self, supercell: Array) -> Sites:
        """The sites of a supercell, whose rows are integers (i, j). Bonds wrap around it."""
        (a, b), (c, d) = supercell.tolist()
        area = a * d - b * c
        inverse = np.array([[d, -b], [-c, a]])  # times the area, so that all stays exact

        def wrapped(cells: Array) -> Array:
            return cells - (cells @ inverse) // area @ supercell

        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ supercell
        cells = np.concatenate([c[(wrapped(c) == c).all(axis=1)] for c in _cells_over(corners)])
        return self._sites(cells, cells, wrapped)

    def region(self, corners: Array, inside: Callable[[Array], Array]) -> Sites:
        """The sites within a convex polygon for which `inside` holds, none of them dangling."""
        first, second = [], []
        for cells in _cells_over(corners @ np.linalg.inv(self.vectors)):
            points = cells @ self.vectors
            first.append(cells[inside(points)])
            second.append(cells[inside(points + self.arms[0])])
        return _trimmed(self._sites(np.concatenate(first), np.concatenate(second), lambda c: c))

    def _sites(self, first: Array, second: Array, wrapped: Callable[[Array], Array]) -> Sites:
        """The A sites of the cells `first` and the B sites of the cells `second`."""
        wanted = _keys(wrapped((first[:, None] + _NEIGHBOUR_CELLS).reshape(-1, 2)))
        known = np.append(_keys(second), np.iinfo(np.int64).max)
        found = np.searchsorted(known, wanted)
        exists = np.flatnonzero(known[found] == wanted)
        return Sites(
            np.concatenate([first @ self.vectors, second @ self.vectors + self.arms[0]]),
            np.repeat([0, 1], [len(first), len(second)]),
            np.stack([exists // 3, len(first) + found[exists]], axis=1),
            exists % 3,
        )

    def _turned(self, vectors: Array) -> Array:
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return self.bond * vectors @ np.array([[cos, sin], [-sin, cos]])


def _keys(cells: Array) -> Array:
    """Numbers that ascend in the order in which `_cells_over` gives the cells."""
    return cells[:, 1] * 2**32 + cells[:, 0]


def _cells_over(corners: Array) -> Iterator[Array]:
    """Integers (i, j), row by row, that cover a convex polygon given in lattice coordinates."""
    rows = np.arange(np.floor(corners[:, 1].min()) - 1, np.ceil(corners[:, 1].max()) + 1)
    low, high = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    for (i0, j0), (i1, j1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        near = (rows >= min(j0, j1) - 2) & (rows <= max(j0, j1) + 2)
        for shift, end in ((-2, i0), (2, i1)):
            ends = ([j0, j1], [i0, i1]) if j0 < j1 else ([j1, j0], [i1, i0])
            crossing = np.interp(rows[near] + shift, *ends) if j0 != j1 else end
            low[near], high[near] = (
                np.minimum(low[near], crossing),
                np.maximum(high[near], crossing),
            )
    starts = np.floor(low).astype(np.int64) - 1
    lengths = np.ceil(high).astype(np.int64) + 1 - starts
    for part in np.array_split(np.arange(len(rows)), 1 + lengths.sum() // _CHUNK):
        row = np.repeat(part, lengths[part])
        along = np.arange(len(row)) - np.searchsorted(row, row)
        yield np.stack([starts[row] + along, rows[row].astype(np.int64)], axis=1)


def _trimmed(sites: Sites) -> Sites:
    """Without the sites that hang on fewer than two bonds."""
    alive = np.ones(len(sites.bonds), dtype=bool)
    while True:
        kept = np.bincount(sites.bonds[alive].ravel(), minlength=len(sites.points)) >= 2
        before, alive = alive, kept[sites.bonds[:, 0]] & kept[sites.bonds[:, 1]]
        if np.array_equal(before, alive):
            break
    bonds = (np.cumsum(kept) - 1)[sites.bonds[alive]]
    return Sites(sites.points[kept], sites.sublattice[kept], bonds, sites.directions[alive])

"""The Fourier transform of nodal fields on a torus whose nodes are spread over the ranks.

Fields are arrays (k, owned nodes), and spectra (k, n1, this rank's share of n2/2 + 1).
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._parallel import Comm
from .._surfaces.spectra import spectrum_of, values_of
from .._types import Array
from .discretisations.regions import slab

_WHOLE = 64**2  # nodes up to which a transform takes less time than the messages that share it


def grid_transform(comm: Comm, grid: tuple[int, int], index: Array) -> "Whole | BySlabs":
    """The quicker kind, for a rank that owns the nodes at these indices (n, 2). Collective."""
    whole = comm.size == 1 or grid[0] * grid[1] <= _WHOLE
    return (Whole if whole else BySlabs)(comm, grid, index)


class Whole:
    """Every rank transforms all of the grid."""

    columns = slice(None)  # of the spectrum

    def __init__(self, comm: Comm, grid: tuple[int, int], index: Array) -> None:
        self._comm, self._grid, self._slots = comm, grid, index @ [grid[1], 1]
        slots = comm.allgather(self._slots)
        self._counts, self._to_grid = np.array([*map(len, slots)]), np.argsort(np.hstack(slots))

    def forward(self, fields: Array) -> Array:
        if self._comm.size > 1:
            every = np.empty((len(self._to_grid), len(fields)))
            self._comm.Allgatherv(fields.T.copy(), (every, len(fields) * self._counts))
            fields = every.T
        return spectrum_of(fields.take(self._to_grid, axis=1).reshape(-1, *self._grid))

    def backward(self, spectra: Array) -> Array:
        return values_of(spectra, self._grid).reshape(len(spectra), -1).take(self._slots, axis=1)


class BySlabs:
    """Rows, an exchange, then columns. No rank holds the whole grid."""

    def __init__(self, comm: Comm, grid: tuple[int, int], index: Array) -> None:
        (n1, n2), ranks = grid, range(comm.size)
        self._comm, self._n2 = comm, n2
        self._row_slabs = [slab(n1, rank, comm.size) for rank in ranks]
        self._column_slabs = [slab(n2 // 2 + 1, rank, comm.size) for rank in ranks]
        self._rows, self.columns = self._row_slabs[comm.rank], self._column_slabs[comm.rank]
        # Nearly every node is already on the rank that has its row; the rest are exchanged.
        owner = index[:, 0] * comm.size // n1
        self._sent = [np.flatnonzero(owner == rank) for rank in ranks]
        slots = comm.alltoall([index[nodes] @ [n2, 1] for nodes in self._sent])
        self._received = [slot - self._rows.start * n2 for slot in slots]
        self._to_grid = np.argsort(np.concatenate(self._received))
        self._to_nodes = np.argsort(np.concatenate(self._sent))

    def forward(self, fields: Array) -> Array:
        k, parts = len(fields), [fields.take(nodes, axis=1) for nodes in self._sent]
        grid = self._exchange(parts, [(k, len(slots)) for slots in self._received], 1)
        rows = fft.rfft(grid.take(self._to_grid, axis=1).reshape(k, _size(self._rows), self._n2))
        shapes = [(k, _size(share), _size(self.columns)) for share in self._row_slabs]
        parts = [rows[:, :, share] for share in self._column_slabs]
        return fft.fft(self._exchange(parts, shapes, 1), axis=1)

    def backward(self, spectra: Array) -> Array:
        k, columns = len(spectra), fft.ifft(spectra, axis=1)
        shapes = [(k, _size(self._rows), _size(share)) for share in self._column_slabs]
        rows = self._exchange([columns[:, share] for share in self._row_slabs], shapes, 2)
        grid = fft.irfft(rows, self._n2).reshape(k, -1)
        parts = [grid.take(slots, axis=1) for slots in self._received]
        fields = self._exchange(parts, [(k, len(nodes)) for nodes in self._sent], 1)
        return fields.take(self._to_nodes, axis=1)

    def _exchange(self, parts: list[Array], shapes: Sequence[tuple[int, ...]], axis: int) -> Array:
        """Send one part to each rank, receive one of the given shape from each, and join those."""
        comm, received = self._comm, list(parts)
        for step in range(1, comm.size):
            to, source = (comm.rank + step) % comm.size, (comm.rank - step) % comm.size
            received[source] = np.empty(shapes[source], parts[to].dtype)
            comm.Sendrecv(np.ascontiguousarray(parts[to]), to, 0, received[source], source, 0)
        return np.concatenate(received, axis)


def _size(share: slice) -> int:
    return int(share.stop - share.start)

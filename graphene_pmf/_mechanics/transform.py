"""The Fourier transform of nodal fields on a torus whose nodes are spread over the ranks."""

import numpy as np
from scipy import fft

from .._parallel import Comm
from .._surfaces.spectra import spectrum_of, values_of
from .._types import Array
from .discretisations.regions import slab


class GridTransform:
    """A real 2D FFT by slabs: rows, an exchange, then columns. No rank holds the whole grid.

    Fields are arrays (k, owned nodes), and spectra (k, n1, this rank's share of n2/2 + 1).
    """

    def __init__(self, comm: Comm, grid: tuple[int, int], index: Array) -> None:
        n1, n2 = self._grid = grid
        half = n2 // 2 + 1
        rows, columns = slab(n1, comm.rank, comm.size), slab(half, comm.rank, comm.size)
        self._rows, self._columns = rows.stop - rows.start, columns.stop - columns.start
        self.phases = (
            2 * np.pi * np.arange(n1)[:, None] / n1,
            2 * np.pi * np.arange(half)[None, columns] / n2,
        )
        self._comm = comm
        self._row_slabs = [slab(n1, rank, comm.size) for rank in range(comm.size)]
        self._column_slabs = [slab(half, rank, comm.size) for rank in range(comm.size)]
        # Nearly every node is already on the rank that has its row; the rest are exchanged.
        owner = index[:, 0] * comm.size // n1
        self._sent = [np.flatnonzero(owner == rank) for rank in range(comm.size)]
        slots = comm.alltoall([index[nodes] @ [n2, 1] for nodes in self._sent])
        self._received = [slot - rows.start * n2 for slot in slots]
        self._to_grid = np.argsort(np.concatenate(self._received))
        self._to_nodes = np.argsort(np.concatenate(self._sent))

    def forward(self, fields: Array) -> Array:
        k = len(fields)
        if self._comm.size == 1:
            return spectrum_of(fields.take(self._to_grid, axis=1).reshape(k, *self._grid))
        parts = [fields.take(nodes, axis=1) for nodes in self._sent]
        parts = self._exchange(parts, [(k, len(slots)) for slots in self._received])
        grid = _join(parts, 1).take(self._to_grid, axis=1)
        rows = fft.rfft(grid.reshape(k, self._rows, self._grid[1]))
        parts = self._exchange(
            [rows[:, :, share] for share in self._column_slabs],
            [(k, share.stop - share.start, self._columns) for share in self._row_slabs],
        )
        return fft.fft(_join(parts, 1), axis=1)

    def backward(self, spectra: Array) -> Array:
        k = len(spectra)
        if self._comm.size == 1:
            return values_of(spectra, self._grid).reshape(k, -1).take(self._received[0], axis=1)
        columns = fft.ifft(spectra, axis=1)
        parts = self._exchange(
            [columns[:, share] for share in self._row_slabs],
            [(k, self._rows, share.stop - share.start) for share in self._column_slabs],
        )
        grid = fft.irfft(_join(parts, 2), self._grid[1]).reshape(k, -1)
        parts = [grid.take(slots, axis=1) for slots in self._received]
        parts = self._exchange(parts, [(k, len(nodes)) for nodes in self._sent])
        return _join(parts, 1).take(self._to_nodes, axis=1)

    def _exchange(self, parts: list[Array], shapes: list[tuple[int, ...]]) -> list[Array]:
        """Send one part to each rank, and receive one of the given shape from each."""
        comm, received = self._comm, list(parts)
        for step in range(1, comm.size):
            to, source = (comm.rank + step) % comm.size, (comm.rank - step) % comm.size
            received[source] = np.empty(shapes[source], parts[to].dtype)
            comm.Sendrecv(np.ascontiguousarray(parts[to]), to, 0, received[source], source, 0)
        return received


def _join(parts: list[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)

"""The Fourier coefficients of a substrate: `m,n,cos_nm,sin_nm`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError, naming
from .._types import Array
from .columns import Names, find_header
from .rows import read_head

MAX_INDEX = 256
MAX_MODES = 20_000
MAX_AMPLITUDE = 1e6  # nm
COLUMNS: Names = {"m": ("m",), "n": ("n",), "cos": ("cos",), "sin": ("sin",)}


class Coefficients(NamedTuple):
    """z = Σ cos · cos φ + sin · sin φ, with φ = 2π(m ξ1 + n ξ2)."""

    modes: Array  # (N, 2) integers m, n
    amplitudes: Array  # (N, 2) cos and sin, nm


def read_coefficients(path: Path) -> Coefficients:
    """The rows of a table of coefficients. With none, the substrate is flat."""
    with naming(path):
        if (header := find_header(path, read_head(path), COLUMNS)) is None:
            raise InputError("no line names the four columns; start with m,n,cos_nm,sin_nm")
        factors = [header.factor(name, "length") for name in ("cos", "sin")]
        modes, amplitudes = np.hsplit(header.rows.read(MAX_MODES), 2)
        if (wrong := ((modes != np.round(modes)) | (abs(modes) > MAX_INDEX)).any(axis=1)).any():
            m, n = modes[wrong][0]
            raise InputError(
                f"m = {m:g}, n = {n:g}: both must be whole numbers from -{MAX_INDEX} to {MAX_INDEX}"
            )
        if (abs(amplitudes) > MAX_AMPLITUDE / np.array(factors)).any():
            raise InputError("an amplitude is over 1 mm; check the values and their unit")
    return Coefficients(modes.astype(int), amplitudes * factors)

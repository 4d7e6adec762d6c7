"""Two-dimensional arrays in NumPy's `.npy` format."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from .._errors import InputError
from .._types import Array
from .limits import check_shape

NPY_MAGIC = b"\x93NUMPY"


def read_npy(path: Path) -> Array:
    """The array as floats, in the order stored. Nothing is unpickled."""
    try:
        # Mapped, so that the header is checked before any memory is taken.
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(
            f"{path}: the array is cut short, damaged or holds Python objects "
            f"({str(error)[:100]}); save a 2D array of numbers with numpy.save"
        ) from None
    check_shape(path, stored.shape)
    if stored.dtype.kind not in "biuf":
        raise InputError(f"{path}: the array holds {stored.dtype}; save real numbers")
    return np.array(stored, dtype=float)

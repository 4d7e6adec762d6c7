"""One oblong, asymmetric height map, which the tests of every format write and read back."""

import numpy as np

from graphene_pmf._case.schema import Substrate
from graphene_pmf._readers.heights import read_substrate

X, Y = np.meshgrid(100 * (np.arange(6) + 0.5), 50 * (np.arange(4) + 0.5))
Z = (X + 7 * Y + X * Y / 125) / 50  # nm; row 0 has the lowest y
BARE = {"size": ["600 nm", "200 nm"], "unit": "nm"}


def matrix(values, separator="\t"):
    return "".join(separator.join(f"{v:.8e}" for v in row) + "\n" for row in values)


def assert_is_the_map(found):
    np.testing.assert_allclose(found.heights, Z, rtol=1e-6)
    np.testing.assert_allclose(found.size, (600, 200))


def reader(directory):
    """A function that writes a file there, from its content or by a function, and reads it."""

    def read(content, name="map.dat", **keys):
        path = directory / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_substrate(Substrate(file=path, **keys))

    return read

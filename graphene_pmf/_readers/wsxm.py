"""WSxM's ASCII matrix export. Its XYZ export is an ordinary table."""

from pathlib import Path

from .._errors import InputError
from .channels import choose_channel
from .gwyddion import Section, header_pairs, stated_size
from .height_map import HeightMap, map_size, unit_length
from .limits import check_shape
from .options import MapOptions
from .rows import read_matrix


def read_wsxm_matrix(spec: MapOptions, path: Path, head: list[str], block: Section) -> HeightMap:
    """The values run from the lower right corner, as in WSxM's binary files."""
    keys = {key.casefold(): value for key, value in header_pairs(head[: block.start])}
    x, y, z = (keys.get(f"{axis} amplitude", "") for axis in "xyz")
    if not (x and y and z):
        raise InputError(f"{path}: the X, Y or Z Amplitude is missing; export it from WSxM again")
    unit = unit_length(spec, z.lstrip("0123456789+-.,eE \xa0"))
    values = read_matrix(path, block.start, None, block.line)
    check_shape(path, values.shape)
    size = map_size(spec, stated_size(spec, x, y), values.shape)
    note = (
        f"{path} does not say which way up it is, and its first value was put at the lower right, "
        "as in WSxM's binary files; compare the overview with WSxM, since half a turn reverses B"
    )
    _, channel, _ = choose_channel(spec, [""])
    return HeightMap(unit * values[:, ::-1], size, channel, "WSxM text", notes=(note,))

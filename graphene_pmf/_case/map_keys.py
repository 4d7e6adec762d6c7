"""The keys of `[substrate]` that say how a height map is read and prepared."""

from typing import Annotated, Literal

from .values import AnyCase, Flag, Length, LengthUnit, Offset, Size, Smoothing, Table


class MapKeys(Table):
    """They mean nothing without a `file` that holds a height map."""

    periodic: Flag = False
    size: Size | None = None
    unit: LengthUnit | None = None
    channel: str | None = None
    level: Annotated[Literal["auto", "none", "plane", "lines"], AnyCase] = "auto"
    fill_holes: Flag = False
    smoothing: Smoothing | None = None
    shortest_wave: Length | None = None
    crop: tuple[Offset, Offset, Offset, Offset] | None = None  # x0, y0, x1, y1
    margin: Length | None = None

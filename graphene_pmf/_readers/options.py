"""What a reader is told about a height map, besides what its file says."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class MapOptions:
    """The keys of the same names in `[substrate]`, with lengths in nm."""

    file: Path
    size: tuple[float, float] | None = None
    unit: str | None = None
    channel: str | None = None
    periodic: bool = False
    fill_holes: bool = False
    crop: tuple[float, float, float, float] | None = None

    @classmethod
    def of(cls, table: object) -> Self:
        """The options that any object with these attributes holds."""
        return cls(**{field.name: getattr(table, field.name) for field in fields(cls)})

"""The two figures of an output directory."""

from pathlib import Path

from .figure_overview import overview_figure
from .figure_sheet import sheet_figure
from .result import Result

FIGURES = {"overview.png": overview_figure, "sheet.png": sheet_figure}


def write_figures(result: Result, directory: Path) -> None:
    """Write overview.png and sheet.png. Not collective."""
    for name, draw in FIGURES.items():
        draw(result).savefig(Path(directory) / name, pil_kwargs={"compress_level": 3})

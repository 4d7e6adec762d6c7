"""How results and figures show in Jupyter."""

import io
from functools import partial
from html import escape

from matplotlib.figure import Figure

from .console import result_lines
from .result import Result

_DPI = 80  # so that the widest figure fits a notebook's column


def showable(figure: Figure) -> Figure:
    """The figure, made to show in a notebook even if pyplot was never imported."""
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def result_html(result: Result) -> str:
    """What the command prints, and the warnings."""
    warnings = "".join(f"<li>Warning: {escape(text)}</li>" for text in result.warnings)
    lines = escape("\n".join(result_lines(result)))
    return f"<div><b>graphene-pmf result</b><pre>{lines}</pre><ul>{warnings}</ul></div>"


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=_DPI)
    return stream.getvalue()

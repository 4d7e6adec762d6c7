"""What `solve` and `design` return."""

from dataclasses import dataclass, field
from html import escape
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._case.schema import Case
from .._errors import InputError
from .._types import Array
from .keywords import Position, position
from .nodes import Sampler, repeats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_POINTS = 10_000_000  # all fields at this many points take about 2 GB
LACKS_CODE = "case.toml cannot hold Python code"
FROM_THE_RESULT = "of the result: "


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An equilibrium and what made it. Every rank holds all of it.

    Attributes:
        case: The case with the designed controls in place; solving it gives this result again.
        summary: What `summary.json` holds.
        fields: What `fields.npz` holds: arrays at the mesh nodes, named with their units.
    """

    case: Case
    summary: dict[str, Any]
    fields: dict[str, Array]
    _own_loads: dict[str, Array] = field(default_factory=dict)  # see _controls/recorded.py

    @property
    def misfit(self) -> float | None:
        """‖B − target‖ / ‖target‖ on the result's own mesh; None without a target."""
        return self.summary["misfit"]

    @property
    def verified_misfit(self) -> float | None:
        """The misfit of a fresh solve on a mesh twice as fine."""
        return self.summary["verified_misfit"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def _repeated_warnings(self, *beside_the_point: str) -> list[str]:
        """The warnings for a later command to repeat: all but those that begin in these ways."""
        skipped = (LACKS_CODE, *beside_the_point)
        return [FROM_THE_RESULT + text for text in self.warnings if not text.startswith(skipped)]

    def paper_coefficients(self) -> dict[str, Array]:
        """The Fourier substrate as the paper's alpha, beta, gamma and delta: [k, l], in nm."""
        from .._controls.fourier import paper_coefficients

        return paper_coefficients(self.case)

    def save(self, directory: str | PathLike[str], *, plots: bool = True) -> None:
        """Write the output directory. Collective; earlier results survive a failure."""
        from .directory import save_result

        save_result(self, directory, plots=plots)

    def at(self, points: ArrayLike) -> dict[str, Array]:
        """The fields at undeformed positions (..., 2) in nm, interpolated between the nodes.

        A periodic cell repeats. Off any other sheet the values are NaN.
        """
        try:
            given = np.asarray(points, dtype=float)
        except (ValueError, TypeError):
            given = np.empty(0)
        if given.size > 2 * MAX_POINTS:
            raise InputError(f"points: {given.size // 2} are more than the limit of {MAX_POINTS}")
        if given.shape[-1:] != (2,) or not np.isfinite(given).all():
            raise InputError("points: give finite numbers in nm, as (x, y) or an array (..., 2)")
        at, nodal = Sampler(self, given.reshape(-1, 2), repeats(self)), len(self.fields["xy_nm"])
        return {"xy_nm": given} | {
            name: at(values).reshape(given.shape[:-1] + values.shape[1:])[()]
            for name, values in self.fields.items()
            if name not in ("xy_nm", "triangles") and values.shape[:1] == (nodal,)
        }

    def line_cut(self, start: Position, end: Position, *, samples: int = 201) -> dict[str, Array]:
        """The fields along a straight line, and each point's `distance_nm` from its start."""
        if not isinstance(samples, Integral) or not 2 <= samples <= MAX_POINTS:
            raise InputError(f"samples must be a whole number from 2 to {MAX_POINTS}")
        points = np.linspace(position("start", start), position("end", end), samples)
        return {"distance_nm": np.hypot(*(points - points[0]).T)} | self.at(points)

    def plot(self) -> "Figure":
        """The figure of overview.png. It shows in a notebook, and `savefig` writes it."""
        from .figure_overview import overview_figure

        return overview_figure(self)

    def _repr_html_(self) -> str:
        """What the command prints, and the warnings."""
        from .console import result_lines

        warnings = "".join(f"<li>Warning: {escape(text)}</li>" for text in self.warnings)
        lines = escape("\n".join(result_lines(self)))
        return f"<div><b>graphene-pmf result</b><pre>{lines}</pre><ul>{warnings}</ul></div>"

    def __repr__(self) -> str:
        shown = ("verified_misfit", "stable", "max_strain")
        return f"Result({', '.join(f'{key}={self.summary[key]}' for key in shown)})"

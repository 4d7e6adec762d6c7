"""How a design and its last solve converged."""

from itertools import groupby

from matplotlib.ticker import MaxNLocator

from .figure_style import Page
from .result import Result

_MAX_LABELS = 9


def convergence_figure(result: Result) -> Page | None:
    """The misfit at each iteration and the residual at each Newton step, if they are recorded."""
    history = [entry for entry in result.summary.get("history", []) if entry["misfit"] is not None]
    residuals = [value for value in result.summary.get("newton_residuals", []) if value > 0]
    count = bool(history) + bool(residuals)
    if not count:
        return None
    figure = Page(6 * count, 3.8)
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(color="0.9")
    if history:
        axes, done = panels[0], 0
        for stage, entries in groupby(history, key=lambda entry: entry["stage"]):
            misfits = [entry["misfit"] for entry in entries]
            axes.plot(range(done, done + len(misfits)), misfits, ".-", label=str(stage))
            done += len(misfits)
        if result.verified_misfit is not None:
            axes.axhline(result.verified_misfit, color="0.3", ls="--", lw=1, label="verified")
        if axes.dataLim.y1 > 10 * axes.dataLim.y0 > 0:
            axes.set_yscale("log")
        if len(axes.lines) <= _MAX_LABELS:
            axes.legend(fontsize=8)
        axes.set(title="Design, stage by stage", xlabel="iteration", ylabel="misfit")
    if residuals:
        panels[-1].semilogy(residuals, ".-")
        panels[-1].set(title="Equilibrium", xlabel="Newton step", ylabel="residual (dimensionless)")
    return figure

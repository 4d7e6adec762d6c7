"""The paper's eight cases.

Run it to compare with the two figures of Jones and Pereira, whose layout it has. There are four
patterns at 10 T and at 100 T, with K = 2, η = 1e-9 and 100 bar on a 10 nm rhombus. A row shows the
target, the achieved field, and the substrate in units of L.
"""

import numpy as np
from common import FIRST_RANK, HERE, OUT, say
from matplotlib.figure import Figure

import graphene_pmf as pmf

PATTERNS = ("triangles", "kagome", "stripes", "rhombus")
L = 10.0  # nm


def draw(results: list[pmf.Result], tesla: int) -> Figure:
    figure = Figure(figsize=(9.5, 10.5), layout="constrained")
    grid = figure.subplots(4, 3, sharex=True, sharey=True)
    relief = max(abs(result.fields["substrate_nm"]).max() for result in results) / L
    for row, name, result in zip(grid, PATTERNS, results, strict=True):
        fields, vectors = result.fields, np.array(result.summary["cell"]["vectors_nm"])
        xy, triangles = fields["xy_nm"], fields["triangles"]
        panels = [
            fields["target_0"],
            fields["B_T"],
            fields["substrate_nm"] / L,
        ]
        images = []
        for axes, values, limit in zip(
            row, panels, (1.5 * tesla, 1.5 * tesla, relief), strict=True
        ):
            style = {
                "cmap": "PuOr_r" if axes is row[2] else "RdBu_r",
                "vmin": -limit,
                "vmax": limit,
            }
            for shift in np.ndindex(5, 5):
                moved = xy + (np.array(shift) - 2) @ vectors
                image = axes.tripcolor(*moved.T, triangles, values, shading="gouraud", **style)
            images.append(image)
            axes.fill(*(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ vectors).T, fill=False)
            axes.set(xlim=(-L, L), ylim=(-1.3, 18.7), xticks=(-5, 0, 5), aspect="equal")
        row[0].set(title=f"{name}: target", ylabel="y (nm)")
        row[1].set_title(f"achieved, misfit {result.verified_misfit:.3f}")
        row[2].set_title("substrate")
    for axes in grid[-1]:
        axes.set_xlabel("x (nm)")
    figure.colorbar(
        images[1], ax=grid[:, 0], location="left", label="B (T)", shrink=0.5, extend="both"
    )
    figure.colorbar(images[2], ax=grid[:, 2], label="height / L", shrink=0.5)
    figure.suptitle(f"Designs for {tesla} T")
    return figure


for tesla in (10, 100):
    results = []
    for pattern in PATTERNS:
        target = {"pattern": pattern, "amplitude": f"{tesla} T"}
        case = pmf.load_case(HERE / "kagome.toml").replace(target=target)
        result = pmf.design(case, progress=False)
        results.append(pmf.solve(result.case.replace(domain={"divisions": 96})))  # to draw sharply
        result.save(OUT / "paper" / f"{pattern}-{tesla}T", plots=False)
        misfit, seconds = result.verified_misfit, result.summary["timings_s"]["total"]
        say(f"{pattern:<10} {tesla:>3} T   verified misfit {misfit:.3f}   {seconds:.0f} s")
        assert result.summary["stable"] and result.summary["converged"]
    if FIRST_RANK:
        draw(results, tesla).savefig(OUT / "paper" / f"{tesla}T.png", dpi=130)

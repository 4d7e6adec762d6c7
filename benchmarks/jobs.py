"""One measurement in a process of its own: `python jobs.py NAME [NUMBER]` prints JSON."""

import json
import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import graphene_pmf as pmf  # first, so that each rank gets one BLAS thread

ROWS = [[1, 0, 0.06, 0.02], [0, 1, 0.05, -0.03], [1, 1, -0.04, 0.01], [2, -1, 0.005, 0.0]]
PATTERNS = ("triangles", "kagome", "stripes", "rhombus")
CONTACT = ("tents", "holes", "spheres")
FRESH_LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def cell(**tables: Any) -> pmf.Case:
    case = pmf.Case(domain={"shape": "rhombus", "size": "10 nm"}, load={"pressure": "100 bar"})
    return case.replace(**tables)


def triangles(amplitude: str = "10 T", order: int = 2) -> pmf.Case:
    return cell(substrate={"order": order}, target={"pattern": "triangles", "amplitude": amplitude})


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    begun = time.perf_counter()
    value = job()
    return time.perf_counter() - begun, value


def baseline(seed: int) -> dict[str, Any]:
    """The textbook loop. Neither start-up nor the misfit's verification is timed."""
    import numpy as np
    import pyadjoint

    case = triangles().replace(domain={"divisions": 20}, solver={"petsc_options": FRESH_LU})
    functional = pmf.reduced_functional(case)
    control, seen = functional.controls[0].control, []
    start = control.like(0.05 * np.random.default_rng(seed).standard_normal(len(control.values)))
    functional.eval_cb_post = lambda value, m: seen.append((float(value), m.values.copy()))

    def minimise() -> None:
        functional(start)
        with suppress(pyadjoint.SciPyConvergenceError, pmf.SolveError):
            pyadjoint.minimize(functional, method="L-BFGS-B", options={"maxiter": 200})

    seconds = timed(minimise)[0]
    best = control.like(min(seen, key=lambda entry: entry[0])[1]).to_case()
    misfit = pmf.solve(best.replace(domain={"divisions": 32}, solver=None)).verified_misfit
    return {"seconds": seconds, "solves": len(seen), "misfit": misfit}


def gradient(order: int) -> dict[str, Any]:
    """A value and then its gradient, several times; the pair with the median ratio."""
    functional = pmf.reduced_functional(triangles(order=order))
    control = functional.controls[0].control
    functional.derivative()
    pairs = [
        (timed(lambda: functional(control))[0], timed(functional.derivative)[0])
        for _ in range(max(7, 60 // order))
    ]
    value, extra = sorted(pairs, key=lambda pair: pair[1] / pair[0])[len(pairs) // 2]
    return {"value": value, "both": value + extra}


def forward(divisions: int) -> dict[str, Any]:
    """`solve` from case to result, the best of two, once everything is loaded."""
    case = cell(substrate={"coefficients": ROWS})
    pmf.solve(case.replace(domain={"divisions": 8}))
    case = case.replace(domain={"divisions": divisions})
    first = timed(lambda: pmf.solve(case))[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": min(first, timed(lambda: pmf.solve(case))[0]), "megabytes": megabytes}


def real_sheet(divisions: int) -> dict[str, Any]:
    """CPU seconds of `solve` for three cosines on 1 µm, by model. 0 is the default mesh."""
    domain = {"shape": "rhombus", "size": "1 um", "divisions": divisions or None}
    rows = [[1, 0, 6, 0], [0, 1, 6, 0], [1, 1, 6, 0]]
    paper = pmf.Case(domain=domain, substrate={"coefficients": rows})
    cases = {
        "paper": paper,
        "refined": paper.replace(sheet={"model": "refined"}),
        "friction": paper.replace(substrate={"shear_strength": "1.64 MPa"}),
    }
    least = dict.fromkeys(cases, float("inf"))
    for name, case in [*cases.items()] * 7:
        begun = time.process_time()
        pmf.solve(case)
        least[name] = min(least[name], time.process_time() - begun)
    return least


def contact(number: int) -> dict[str, Any]:
    """Tents, holes or spheres, on the default mesh; plus 10, on one twice as fine.

    Numbers 3 and 4 are a taut and a slack sheet on the tops of pillars.
    """
    demos = Path(__file__).parents[1] / "demos"
    pillar = {"shape": "pillar", "diameter": "200 nm", "height": "100 nm", "edge_radius": "20 nm"}
    tops = pmf.Case(
        domain={"shape": "rectangle", "size": "1.5 um"},
        substrate={"adhesion_energy": "0.1 J/m^2"},
        features=[pillar],
    )
    cases = [pmf.load_case(demos / f"{name}.toml") for name in CONTACT]
    case = [*cases, tops, tops.replace(sheet={"prestrain": -0.01})][number % 10]
    pmf.solve(cases[2].replace(domain={"divisions": 24}))  # to load and compile
    divisions = 2 * (160, 160, 128)[number - 10] if number >= 10 else None
    seconds, result = timed(lambda: pmf.solve(case.replace(domain={"divisions": divisions})))
    figures = [result.summary["max_strain"], result.summary["energies_J"]["elastic"]]
    return {"seconds": seconds, "figures": figures, "package": pmf.__file__}


def design(number: int) -> dict[str, Any]:
    """One of the four patterns at 100 T; or from 4 on, triangles on 1 µm at that order."""
    if number < len(PATTERNS):
        case = triangles("100 T").replace(target={"pattern": PATTERNS[number]})
    else:
        case = triangles("0.1 T", number).replace(domain={"size": "1 um"}, load=None)
    pmf.design(triangles(), progress=False)  # to load and compile
    seconds, result = timed(lambda: pmf.design(case, progress=False))
    return {"seconds": seconds, "misfit": result.verified_misfit, "package": pmf.__file__}


def drawn_case(number: int) -> dict[str, Any]:
    """The tables of a random design for the paper's patterns. No constant was tuned on these."""
    import numpy as np

    random = np.random.default_rng(57721)
    for _ in range(number + 1):
        nm = random.choice([8, 10, 12, 15, 20, 50, 300])
        shape, pattern = random.choice(["rhombus", "rhombus", "rectangle"]), random.choice(PATTERNS)
        tesla = np.exp(random.uniform(np.log(120), np.log(800))) / nm
        angle, order = random.choice([0, 0, 10, 30]), random.choice([2, 2, 2, 3, 3, 4])
        bar = random.choice([0, 30, 100])
    return {
        "domain": {"shape": str(shape), "size": f"{nm} nm"},
        "sheet": {"zigzag_angle": f"{angle} deg"},
        "substrate": {"order": int(order)},
        "load": {"pressure": f"{bar} bar"},
        "target": {"pattern": str(pattern), "amplitude": f"{tesla:.2g} T"},
    }


def searched(number: int) -> dict[str, Any]:
    """The substrate that this package designs for a drawn case, on a sheet that is pressed on."""
    case = pmf.Case(**drawn_case(number))
    if hasattr(case.substrate, "placement"):  # the first release always pressed it
        case = case.replace(substrate={"placement": "pressed"})
    return {"rows": pmf.design(case, progress=False).case.substrate.coefficients}


def field_job(case: pmf.Case, rough: bool) -> Callable[[], Any]:
    """The steps of `solve` that give B on the grid, without its checks and estimates."""
    from graphene_pmf._mechanics.paths import Effort
    from graphene_pmf._progress import Progress
    from graphene_pmf._quantities.extrapolation import GridFields, coarser_mesh
    from graphene_pmf._runs.placing import Solves
    from graphene_pmf._runs.resolved import resolve

    _, controls, mesh = resolve(case)

    def job() -> Any:
        solves = Solves(controls, Progress(False))
        solves.effort = Effort.PRESSED  # as the collocation solver starts
        own = solves.begun("", mesh)
        own.model.newton.rough = rough  # as when starts are compared: stability is not tested
        own.solve(controls.start)
        coarser = solves.begun("", coarser_mesh(own))
        return GridFields.of(own).improved(own, coarser).arrays["B_T"].ravel()

    return job


def peer(order: int) -> dict[str, Any]:
    """Our solver and the collocation solver, each as it is quickest with B good to 1 %.

    Both get their coarsest grid and their loosest tolerance that will do. Ours is also timed at
    its default tolerance, and as a whole `solve`.
    """
    import numpy as np

    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from cases import error
    from collocation import Collocation, rhombus

    rows = np.array(pmf.design(triangles(order=order), progress=False).case.substrate.coefficients)
    truth, points = Collocation(rows, rhombus(10), n=63), np.random.default_rng(0).random((2000, 2))

    def case(n: int) -> pmf.Case:
        return cell(domain={"divisions": n, "extrapolate": True}, substrate={"coefficients": rows})

    def our_error(n: int) -> float:
        fields = pmf.solve(case(n)).fields
        return error(fields["B_T"], truth(*fields["xy_nm"].T))

    def theirs(n: int, tolerance: float) -> Collocation:
        return Collocation(rows, rhombus(10), n=n, tolerance=tolerance)

    def good(n: int, tolerance: float) -> bool:
        return error(theirs(n, tolerance).at(points), truth.at(points)) <= 0.01

    ours = case(next(n for n in range(16, 200, 2) if our_error(n) <= 0.01))
    grid = np.indices([ours.domain.divisions] * 2).reshape(2, -1).T / ours.domain.divisions
    looser = (ours.replace(solver={"petsc_options": {"snes_stol": 10.0**-k}}) for k in range(-1, 7))
    loose = next(c for c in looser if error(field_job(c, True)(), truth.at(grid)) <= 0.01)
    least = next(n for n in range(9, 63, 2) if good(n, 1e-15))
    tolerances = [10.0**-power for power in range(1, 16)]
    choices = [(n, next(t for t in tolerances if good(n, t))) for n in range(least, least + 6, 2)]
    n, tolerance = min(choices, key=lambda c: min(timed(lambda: theirs(*c))[0] for _ in range(5)))
    jobs = {
        "equal": field_job(loose, True),
        "default": field_job(ours, False),
        "solve": lambda: pmf.solve(ours),
        "peer": lambda: theirs(n, tolerance),
    }
    times = np.median([[timed(job)[0] for job in jobs.values()] for _ in range(31)], axis=0)
    sizes = {"divisions": ours.domain.divisions, "points": n, "tolerance": tolerance}
    sizes["stol"] = loose.solver.petsc_options["snes_stol"]
    return dict(zip(jobs, times, strict=True)) | sizes


if __name__ == "__main__":
    jobs = {
        job.__name__: job
        for job in (baseline, gradient, forward, real_sheet, contact, design, searched, peer)
    }
    measured = jobs[sys.argv[1]](int(sys.argv[2]))

    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(measured))

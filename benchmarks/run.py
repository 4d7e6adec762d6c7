"""Measure speed and memory as ratios within one run: `make benchmark`, on an idle machine.

`python benchmarks/run.py peer scaling` runs only those parts.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

PATTERNS = ("triangles", "kagome", "stripes", "rhombus")
HERE = Path(__file__).parent
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
RELEASE = "5090528"  # the commit that designs are timed against
UNIFORM = "463490f"  # and the one for partial contact, which had only uniform meshes
NEAR_BEST = 1.01 * 0.401  # within 1 % of the best known misfit for triangles at 10 T
CASE = """
domain = {shape = "rhombus", size = "10 nm"}
substrate = {order = 2}
load = {pressure = "100 bar"}
target = {pattern = "triangles", amplitude = "10 T"}
"""


TRIANGLES_K8 = """
domain = {shape = "rhombus", size = "1 um"}
substrate = {order = 8}
target = {pattern = "triangles", amplitude = "0.1 T"}
"""


def launched(*arguments: str, ranks: int = 1, package: str = "") -> bytes:
    """What Python prints with these arguments. The `package` is a folder to import from."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"PYTHONPATH": package or str(HERE.parent)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [*launcher, sys.executable, "-P", *arguments]
    return subprocess.run(command, check=True, capture_output=True, env=environment).stdout


def job(name: str, number: int, ranks: int = 1, package: str = "") -> dict[str, Any]:
    script = str(HERE / "jobs.py")
    return json.loads(launched(script, name, str(number), ranks=ranks, package=package))


def quickest(runs: Iterable[dict[str, Any]]) -> dict[str, Any]:
    return min(runs, key=lambda run: run["seconds"])


def command(name: str, case: str, *flags: str, ranks: int = 1, package: str = "") -> dict[str, Any]:
    """The time of a whole command on the text of a case, and its misfit if it has one."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "case.toml")).write_text(case)
        arguments = "-m", "graphene_pmf", name, str(file), "--out", f"{folder}/out", *flags
        begun = time.perf_counter()
        launched(*arguments, ranks=ranks, package=package)
        found = {"seconds": time.perf_counter() - begun}
        if (summary := Path(folder, "out/summary.json")).exists():
            found["misfit"] = json.loads(summary.read_text())["verified_misfit"]
    return found


def in_turns(turns: int, *jobs: Callable[[], dict[str, Any]]) -> list[dict[str, Any]]:
    """The quickest run of each job. They take turns, and the first may have forms to compile."""
    runs = [[each() for each in jobs] for _ in range(turns)]
    return [quickest(own) for own in zip(*runs, strict=True)]


def report(what: str, value: float, goal: float | None, detail: str, most: bool = False) -> None:
    verdict = "|"
    if goal is not None:
        met = value <= goal if most else value >= goal
        verdict = f"{'≤' if most else '≥'} {goal:g} | {'met' if met else 'MISSED'}"
    print(f"| {what} | {value:.3g} | {verdict} | {detail} |", flush=True)


@contextmanager
def unpacked(commit: str) -> Iterator[str]:
    """A folder with the package as it was at this commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def contact() -> None:
    """A speed-up counts only if the error is no larger.

    That is the worse of the errors of the largest strain and of the elastic energy. Their limits
    come from today's default mesh and one twice as fine, since they converge to first order.
    """
    with unpacked(UNIFORM) as old:
        for number, name in enumerate(("tents", "holes", "spheres")):
            now, then = job("contact", number), job("contact", number, package=old)
            assert then["package"].startswith(old)
            limits = 2 * np.array(job("contact", number + 10)["figures"]) - now["figures"]
            errors = [abs(run["figures"] / limits - 1).max() for run in (now, then)]
            detail = " against ".join(
                f"{run['seconds']:.1f} s, {100 * error:.1f} %"
                for run, error in zip((now, then), errors, strict=True)
            )
            ratio = then["seconds"] / now["seconds"] * (errors[0] <= errors[1])
            report(f"Speed-up over {UNIFORM}, {name}", ratio, 3, detail)
    taut, slack = (job("contact", number)["seconds"] for number in (3, 4))
    detail = f"{slack:.1f} s against {taut:.1f} s"
    report("A slack sheet on pillars over a taut one", slack / taut, 3, detail, most=True)


def speed_up(name: str, now: dict[str, Any], then: dict[str, Any], goal: float) -> None:
    """It counts only if the misfit is no worse, to the 0.002 that a mesh can tell."""
    detail = " against ".join("{seconds:.1f} s, {misfit:.3f}".format(**r) for r in (now, then))
    ratio = then["seconds"] / now["seconds"] * (now["misfit"] <= then["misfit"] + 0.002)
    report(f"Speed-up over {RELEASE}, {name}", ratio, goal, detail)


def whole() -> None:
    with unpacked(RELEASE) as old:
        runs = (partial(command, "design", TRIANGLES_K8, package=p) for p in ("", old))
        speed_up("the whole command at K = 8", *in_turns(3, *runs), 3)


def release() -> None:
    names = {8: "K = 8", 16: "K = 16"} | dict(enumerate(f"{name} at 100 T" for name in PATTERNS))
    with unpacked(RELEASE) as old:
        for number, name in names.items():
            now, then = in_turns(2, *(partial(job, "design", number, package=p) for p in ("", old)))
            assert then["package"].startswith(old)
            speed_up(name, now, then, 3)


def largest() -> None:
    found = job("design", 32)
    report("Misfit at K = 32", found["misfit"], 0.125, f"{found['seconds']:.0f} s", most=True)


def peer() -> None:
    found = job("peer", 4)
    theirs = "{peer:.4f} s on {points} points, to {tolerance:g}".format(**found)
    for which, what, goal in (
        ("equal", "B at equal error", 4),
        ("default", "B at our default tolerance", None),
        ("solve", "a whole solve with its checks", None),
    ):
        detail = f"{found[which]:.4f} s on {found['divisions']} divisions against {theirs}"
        ratio = found[which] / found["peer"]
        report(f"Time over the collocation solver's, {what}", ratio, goal, detail, most=True)


def baseline() -> None:
    ours, misfit = in_turns(4, partial(command, "design", CASE, "--no-plots"))[0].values()
    starts = [job("baseline", 0)]
    while len(starts) < 10 and starts[-1]["misfit"] > NEAR_BEST:
        starts.append(job("baseline", len(starts)))
    total, best = sum(s["seconds"] for s in starts), min(s["misfit"] for s in starts)
    one, solves = total / len(starts), sum(s["solves"] for s in starts) / len(starts)
    detail = f"{ours:.1f} s against {one:.1f} s and {solves:.0f} solves"
    report("Speed-up of the command over one baseline start", one / ours, 3, detail)
    detail = f"misfit {misfit:.3f}; {len(starts)} baseline starts take {total:.0f} s to {best:.3f}"
    report("Speed-up to the best known misfit", total / ours * (misfit <= NEAR_BEST), 20, detail)


def gradients() -> None:
    for order in (2, 8, 16):
        times = job("gradient", order)
        detail = f"{times['both']:.3f} s against {times['value']:.3f} s"
        what = f"Value and gradient over value, K = {order}"
        report(what, times["both"] / times["value"], 1.3, detail, most=True)


def scaling() -> None:
    small, large, shared = job("forward", 64), job("forward", 256), job("forward", 256, ranks=2)
    report("Memory at 256 divisions, GB", large["megabytes"] / 1024, 2, "peak resident", most=True)
    exponent = math.log(large["seconds"] / small["seconds"]) / math.log(16)
    detail = f"{small['seconds']:.2f} s at 64 divisions, {large['seconds']:.2f} s at 256"
    report("Exponent of time in unknowns", exponent, 1.2, detail, most=True)
    two_ranks("a solve at 256 divisions", large, shared, 1.6)


def two_ranks(what: str, one: dict[str, Any], two: dict[str, Any], goal: float | None) -> None:
    detail = f"{two['seconds']:.1f} s against {one['seconds']:.1f} s"
    report(f"Speed-up on 2 ranks, {what}", one["seconds"] / two["seconds"], goal, detail)


def ranks() -> None:
    """Cores that share a cache or a host slow each other, so two separate jobs give the ceiling."""

    def both() -> dict[str, Any]:
        with ThreadPoolExecutor() as pool:
            return {"seconds": max(r["seconds"] for r in pool.map(job, ["design"] * 2, [0, 0])) / 2}

    one, two, apart = in_turns(3, *(partial(job, "design", 0, ranks=n) for n in (1, 2)), both)
    two_ranks("a design at 100 T", one, two, 1.6)
    two_ranks("two separate designs", one, apart, None)
    seeds = f"design.seed={','.join(map(str, range(8)))}"
    for what, turns, goal, run in (
        ("a design at K = 8", 3, 1.6, partial(job, "design", 8)),
        ("a whole sweep", 2, 1.8, partial(command, "sweep", TRIANGLES_K8, "--vary", seeds)),
    ):
        two_ranks(what, *in_turns(turns, *(partial(run, ranks=n) for n in (1, 2))), goal)


def real_sheet() -> None:
    for divisions, mesh in (0, "default mesh"), (96, "96 divisions"):
        times = job("real_sheet", divisions)
        for name, what, goal in ("refined", "A refined solve", 1.5), ("friction", "Friction", 4):
            detail = f"{times[name]:.3f} s against {times['paper']:.3f} s"
            ratio = times[name] / times["paper"]
            report(f"{what} over the paper's model, {mesh}", ratio, goal, detail, most=True)


def start() -> None:
    times = timeit.repeat(lambda: launched("-m", "graphene_pmf", "--help"), number=1, repeat=4)
    report("Time of `--help`, s", min(times), 0.3, "", most=True)


if __name__ == "__main__":
    print("| Measure | Result | Goal | | Detail |\n|---|---|---|---|---|")
    every = [whole, peer, ranks, release, contact, largest, baseline, gradients, scaling]
    every += [real_sheet, start]
    parts = {part.__name__: part for part in every}
    for part in sys.argv[1:] or parts:
        parts[part]()

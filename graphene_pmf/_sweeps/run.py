"""Running a sweep: checking its points, sharing them out, and keeping each in a folder."""

import json
import os
import re
import shutil
import sys
import tempfile
import traceback
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from .._atomic import read_record, require_free, staged
from .._case.schema import Case
from .._errors import InputError, SolveError, naming
from .._outputs.directory import require_output
from .._parallel import Comm, all_arrive, narrowed, on_root, shared, split, together, world
from .._runs.design import run_design
from .._runs.resolved import resolve
from .._runs.solve import solve
from .._stop import Stop
from .points import Point, Vary, identity_of, points_of
from .table import FAILURE, MARK, publish, state


def sweep(
    case: Case | str | PathLike[str],
    vary: Vary,
    out: str | PathLike[str],
    *,
    command: str | None = None,
    plots: bool = True,
    max_time: float | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """Solve or design at every combination of values, and return sweep.json's content. Collective.

    Args:
        case: A case, or the path of its file.
        vary: The values of each key, such as `{"load.pressure": ["0.1 bar", "0.8 bar"]}`.
        out: The directory for the table and the points. Those that it holds already are skipped.
        command: "solve" or "design". By default, what the case asks for.
        plots: Whether to draw the sweep's figure and those of each point.
        max_time: Seconds after which the sweep stops, as it does on SIGTERM, SIGUSR1 and Ctrl-C.
        progress: Whether to report on stderr.

    Raises:
        InputError: A point cannot be used, and none was run. One that fails later is recorded.
    """
    if command not in (None, "solve", "design"):
        raise InputError(f'command must be "solve" or "design", not {command!r}')
    with Stop(max_time) as stop:
        return Sweep(Path(out), command or "", plots, stop, progress).run(case, vary)


@dataclass
class Sweep:
    out: Path
    command: str
    plots: bool
    stop: Stop
    show: bool

    def run(self, source: Case | str | PathLike[str], vary: Vary) -> dict[str, Any]:
        """Collective. Afterwards `stop.reason` is set only if it left some of this task's work."""
        comm = world()
        with together(comm):
            (task, tasks), points = _array_task(), points_of(source, vary)
            self.command = self.command or _meant(points[0], source)
            own = [self._checked(point) for point in points[comm.rank :: comm.size]]
        parts = comm.allgather(own)
        checked = [parts[i % comm.size][i // comm.size] for i in range(len(points))]
        # A point keeps its folder however its values are written, as 1 bar or as 100 kPa.
        known = on_root(lambda: {identity_of(f): f for f in self.out.glob("point_*")})
        folders = [known.setdefault(identity_of(f), f) for f, _ in checked]
        by_folder, sizes = dict(zip(folders, points, strict=True)), dict(checked)
        # Each deal begins one task later, or some might get all the dear values of the last key.
        mine = [folder for i, folder in enumerate(by_folder) if (i + i // tasks) % tasks == task]
        mine.sort(key=lambda folder: -sizes.get(folder, 0))  # so that the ranks end together
        if todo := on_root(lambda: self._left(mine)):
            import_module(".._mechanics", __package__)  # PETSc starts on all ranks at once
        rows = [(point.values, folder) for point, folder in zip(points, folders, strict=True)]
        write = partial(publish, self.out, self.command, rows, self.plots)
        on_root(lambda: write(final=False))
        self._say(f"{self.command}: {len(todo)} of {len(by_folder)} points to do")
        if todo:
            self._share_out({folder: by_folder[folder] for folder in todo})
        self.stop.agreed(comm)
        if on_root(lambda: all(state(folder)["status"] != "unfinished" for folder in mine)):
            self.stop.reason = None
        return on_root(lambda: write(final=True))

    def _checked(self, point: Point) -> tuple[Path, int]:
        """A folder for the point, and the unknowns of its first solve."""
        with naming(point.label):
            folder, size = self.out / point.name(self.command), 0
            if state(folder)["status"] != "done":
                with suppress(SolveError):  # which is the point's answer, and is recorded later
                    setup, _, mesh = resolve(point.case(), designing=self.command == "design")
                    size = mesh.unknowns(setup)
        return folder, size

    def _left(self, folders: list[Path]) -> list[Path]:
        """Those to run. Any that was begun comes last, in case it is what ended the last job."""
        todo = [f for f in folders if (s := state(f))["status"] != "done" and not s.get("final")]
        failed = {folder for folder in todo if state(folder)["status"] == "failed"}
        for folder in filter(os.path.lexists, todo):
            require_output(folder, self.plots)
            require_free(folder, [FAILURE], [FAILURE] * (folder in failed))
        return sorted(todo, key=lambda folder: (folder in failed, folder.exists()))

    def _share_out(self, todo: dict[Path, Point]) -> None:
        """Each group of ranks runs the next point for which it is first to make a claim."""
        group, _, groups = split(world(), len(todo))
        claims, spare = on_root(lambda: tempfile.mkdtemp("", ".claims-", self.out)), group.Dup()
        with together(world(), group), narrowed(group):
            for folder, point in todo.items():
                if on_root(partial(_claim, Path(claims), folder)):
                    self._run(point, folder, self.show and groups == 1, spare)
                    self._say(f"{point.label}: {state(folder)['status']}")
                    if self.stop.agreed(group):  # only now, so that every job gets further
                        break
        spare.Free()
        on_root(lambda: shutil.rmtree(claims, ignore_errors=True))

    def _run(self, point: Point, folder: Path, show: bool, spare: Comm) -> None:
        """Leave the point's result in its folder, or the cause of its failure."""
        designing = self.command == "design"
        try:
            with together(world()):
                case = point.case()
            search = partial(run_design, case, (), folder, True, self.stop, show)
            result = search() if designing else solve(case)
            result.summary[MARK] = on_root(lambda: identity_of(Path(point.name(self.command))))
            if result.summary[MARK] != identity_of(folder):
                raise InputError("an input file changed while the sweep ran; run it again")
            result.save(folder, plots=self.plots)
            if designing and result.summary["converged"]:
                from .._inverse.checkpoint import remove_checkpoints

                on_root(lambda: remove_checkpoints(folder))
        except Exception as error:
            if not (shared(error, world()) or all_arrive(spare)):
                _record(folder, error)
                raise  # the other ranks are waiting for this one, and only an abort ends them
            # A design that was cut short may have found nothing yet, which is no failure.
            if not (designing and self.stop.agreed(world())):
                on_root(partial(_record, folder, error))

    def _say(self, line: str) -> None:
        if self.show and world().rank == 0:
            print(f"{line}\n", end="", file=sys.stderr, flush=True)  # in one piece, among ranks


def _meant(point: Point, source: Case | str | PathLike[str]) -> str:
    """A design, if the case asks for one and does not already hold what that would find."""
    with naming(point.label):
        case = point.case()
    substrate, process = case.substrate, case.process
    asks = case.changes("design") or (substrate and substrate.order) or (process and process.levels)
    drawn = substrate and (substrate.file or substrate.coefficients or substrate.spline_nm)
    given = (drawn or (process and process.level_set)) and "substrate" in case.design.controls
    saved = str(source).endswith("case.toml") and read_record(point.directory / "summary.json")
    searches = any(re.search(r"^design\b|\.order$", key.lower()) for key in point.values)
    return "design" if case.target and (searches or (asks and not (given or saved))) else "solve"


def _array_task() -> tuple[int, int]:
    """Which task of a Slurm array this is, from 0, and how many there are."""
    prefix, environ = "SLURM_ARRAY_TASK_", os.environ
    if f"{prefix}ID" not in environ or environ.get("GRAPHENE_PMF_INDEPENDENT") == "1":
        return 0, 1
    given = {name.removeprefix(prefix): text for name, text in environ.items() if prefix in name}
    with suppress(KeyError, ValueError):
        first, step = int(given.get("MIN", 0)), int(given.get("STEP", 1))
        last = int(given.get("MAX") or first + step * (int(given["COUNT"]) - 1))
        if len(tasks := range(first, last + 1, step)) == int(given.get("COUNT", len(tasks))):
            return tasks.index(int(given["ID"])), len(tasks)
    raise InputError("a Slurm array must be one range of indices, such as 0-7 or 10-40:5")


def _claim(claims: Path, folder: Path) -> bool:
    try:
        (claims / folder.name).mkdir()
    except FileExistsError:
        return False
    folder.mkdir(exist_ok=True)
    (folder / FAILURE).unlink(missing_ok=True)
    return True


def _record(folder: Path, error: Exception) -> None:
    """That there is no equilibrium is `final`. Any other failure is tried again by the next run."""
    final = isinstance(error, SolveError)
    record = {MARK: identity_of(folder), "error": str(error), "final": final}
    if not isinstance(error, InputError | SolveError):
        record["error"] = f"{type(error).__name__}: {error}"[:500]
        record["traceback"] = "".join(traceback.format_tb(error.__traceback__))
    with staged(folder, FAILURE, [FAILURE]) as scratch:
        (scratch / FAILURE).write_text(json.dumps(record, indent=2) + "\n")

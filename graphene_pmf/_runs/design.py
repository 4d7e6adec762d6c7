"""From a target field to the controls that make it."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._case.schema import Case
from .._controls.base import Control
from .._errors import InputError
from .._outputs.result import Result
from .._parallel import on_root, together, world
from .._progress import Progress
from .._stop import Stop
from .resolved import Resolved, require_hold, resolve

if TYPE_CHECKING:
    import pyadjoint


def design(
    case: Case,
    *,
    controls: Sequence[Control] = (),
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    max_time: float | None = None,
    progress: bool = True,
    terms: Sequence[Callable[[Any], Any]] = (),
) -> Result:
    """Find the controls whose field is nearest the target. Collective over MPI.COMM_WORLD.

    SIGTERM, SIGUSR1 and Ctrl-C end the search early, and the best design so far is returned.

    Args:
        case: What is wanted, and what may be varied.
        controls: Controls of your own. With any, the built-in ones are varied only if
            `design.controls` lists them.
        checkpoint: A directory in which to record the work as it is done.
        resume: Whether to carry on from that record.
        max_time: Seconds after which the search ends. Verification comes on top.
        progress: Whether to report on stderr.
        terms: Terms of your own for the objective, each a function from the state to UFL.

    Raises:
        InputError: The case or the checkpoint cannot be used.
        SolveError: No design holds.
    """
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint directory to carry on from")
    with Stop(max_time) as stop:
        directory = None if checkpoint is None else Path(checkpoint)
        return run_design(case, controls, directory, resume, stop, progress, terms)


def run_design(
    case: Case,
    extra: Sequence[Control],
    directory: Path | None,
    resume: bool,
    stop: Stop,
    show: bool,
    terms: Sequence[Any] = (),
) -> Result:
    begun, comm = time.perf_counter(), world()
    if resume and directory:
        from .._inverse.checkpoint import case_format

        case = case.replace(format_version=on_root(lambda: case_format(directory)))
    setup, controls, _ = _posed(case, extra, terms)

    from .._inverse.checkpoint import open_journal
    from .._inverse.search import Search
    from .._inverse.verification import settle
    from .._inverse.work import Work
    from .assessment import finished
    from .outcome import design_result

    journal = open_journal(directory, controls, resume)
    with Progress(show and comm.rank == 0) as progress:
        search = Search(setup, Work(journal, stop, progress))
        if resume:
            progress.stage("resuming" if journal.entries else "no checkpoint yet: starting afresh")
        best, searched = search.best(controls), time.perf_counter()
        result = design_result(search, settle(search, *best))
    now = time.perf_counter()
    timings = {"search": searched - begun, "verification": now - searched, "total": now - begun}
    result.summary["timings_s"] = comm.bcast(timings)
    return finished(result)


def reduced_functional(
    case: Case, *, controls: Sequence[Control] = (), terms: Sequence[Callable[[Any], Any]] = ()
) -> "pyadjoint.ReducedFunctional":
    """The paper's objective as a function of the controls, taped on the design mesh. Collective.

    It has one control, a dimensionless vector that is the same on every rank. `values` is its
    array, `like(array)` makes another, and `to_case()` puts it in the case. It starts from the
    case's own controls, or from seeded ones if the substrate is flat. The limits are not in it.
    """
    setup, _, resolution = _posed(case, controls, terms)

    from .._inverse.objective import Fidelity, TapedObjective
    from .._inverse.starts import drawn

    objective = TapedObjective(setup, Fidelity(resolution), world(), Counter())
    objective.record(drawn(objective.controls, 1)[0])
    return objective.functional


def _posed(case: Case, extra: Sequence[Control], terms: Sequence[Any]) -> Resolved:
    with together(world()):
        resolved = resolve(case, extra, terms, designing=True)
        require_hold(resolved.controls)
    return resolved

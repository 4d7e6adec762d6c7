"""The `graphene-pmf` command. Nothing heavy is imported until a command runs."""

import atexit
import gc
import io
import json
import os
import re
import signal
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._errors import InputError, SolveError, naming
from ._parallel import on_root, together, world
from ._stop import Stop
from ._version import __version__

if TYPE_CHECKING:
    from ._case.schema import Case
    from ._outputs.result import Result

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# The commands that work on a result, and write into a folder of their own name.
_LATER = {
    "export": "write files for fabrication and tight binding, and a report",
    "calibrate": "fit the process to a scan of what was made, to correct a mask",
    "ldos": "compute the local density of states of the deformed lattice",
    "modes": "compute the frequencies and shapes of small vibrations",
    "bands": "compute the minibands of a periodic cell of graphene",
    "optics": "map the Raman or luminescence shift that a laser would see",
}


def main(arguments: Sequence[str] | None = None) -> int:
    # A batch system's signal is held back until the command is known, and may have a use for it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1, signal.SIGTERM})
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch system's locale may be plain ASCII
    with ExitStack() as stack:
        try:
            with _first_rank_only():
                args = _parser().parse_args(arguments)
            if "max_time" in args:  # it stops cleanly from now until its result is safe
                args.stop = stack.enter_context(Stop(args.max_time))
                atexit.register(signal.signal, signal.SIGUSR1, signal.SIG_IGN)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return _run(args)


def _run(args: Namespace) -> int:
    # Collecting garbage while the libraries load, and again at exit, is a seventh of a short run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        args.run(args)
    except (InputError, SolveError) as error:  # both are raised on every rank
        if world().rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        return 2 if isinstance(error, InputError) else 3
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr, flush=True)
        if world().size > 1:
            world().Abort(130)
        return 130
    return 0


def _parser() -> ArgumentParser:
    from ._analyses import COMMANDS
    from ._exports import command as export

    parser = ArgumentParser(
        prog="graphene-pmf",
        description="Design the substrate, load or cavity that gives graphene a chosen "
        "pseudomagnetic field. Every command also runs under mpiexec.",
        epilog="Exit status: 0 done; 2 bad input; 3 no equilibrium, or no design that holds.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, run: object, purpose: str) -> ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(run=run)
        sub._negative_number_matcher = re.compile(r"-\.?\d")  # so that "-3,4" is a value
        return sub

    design = command("design", _design, "find the controls that make the target field")
    solve = command("solve", _solve, "find the field that the controls make")
    check = command("check", _check, "say what was read and what is reachable, with no solve")
    sweep = command("sweep", _sweep, "solve or design at every combination of some keys' values")
    for sub in (design, solve, check, sweep):
        sub.add_argument("case", type=Path, metavar="CASE.toml")
    for sub in (design, solve, sweep):
        sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
        sub.add_argument("--no-plots", action="store_true", help="skip the figures")
    design.add_argument("--resume", action="store_true", help="carry on from DIR's checkpoint")
    limit = "stop after this long, and keep the work so far: seconds, or as 20min, 2h or 1:30:00"
    for sub in (design, sweep):
        sub.add_argument("--max-time", type=_seconds, metavar="TIME", help=limit)
    vary = 'a key and its values, as "load.pressure=0.1 bar,0.8 bar"; repeat it for more keys'
    sweep.add_argument("--vary", action="append", required=True, metavar="KEY=A,B", help=vary)
    choice = "what to run at each point (default: design if the case asks for one, or else solve)"
    sweep.add_argument("--command", choices=("solve", "design"), help=choice)
    check.add_argument("--json", action="store_true", help="print one JSON object")
    for name, purpose in _LATER.items():
        module: Any = COMMANDS.get(name, export)
        sub = command(name, module.run, purpose)
        sub.add_argument("directory", type=Path, metavar="DIR", help="a result's directory")
        module.add_arguments(sub)
    return parser


def _design(args: Namespace) -> None:
    from ._runs.design import run_design

    case = _case(args)
    with naming(args.case):
        result = run_design(case, (), args.out, args.resume, args.stop, show=True)
    _finish(result, args)
    if result.summary["converged"]:
        from ._inverse.checkpoint import remove_checkpoints

        on_root(lambda: remove_checkpoints(args.out))


def _sweep(args: Namespace) -> None:
    from ._outputs.analysis import show
    from ._sweeps.run import Sweep
    from ._sweeps.table import report

    vary = [text.partition("=")[::2] for text in args.vary]
    record = Sweep(args.out, args.command, not args.no_plots, args.stop, True).run(args.case, vary)
    if world().rank == 0:
        lines, warnings = report(record)
        if reason := args.stop.reason:  # demos/sweep.sbatch looks for this line
            lines.append(f"{'stopped by':<17} {reason}; the same command carries on")
        show([*lines, f"{'written to':<17} {args.out}"], warnings)
    if all(point["status"] == "failed" for point in record["points"]):
        raise SolveError("every point failed")


def _solve(args: Namespace) -> None:
    from ._runs.solve import solve

    case = _case(args)
    with naming(args.case):
        result = solve(case, progress=True)
    _finish(result, args)


def _check(args: Namespace) -> None:
    from ._case.loading import load_case
    from ._outputs.analysis import show
    from ._outputs.console import report_lines
    from ._runs.check import check

    def report_on_case() -> None:
        case = load_case(args.case)
        with naming(args.case):
            report = check(case)
        if args.json:
            print(json.dumps(report, indent=2), flush=True)
        else:
            show(report_lines(report | {"warnings": None}), report["warnings"])

    on_root(report_on_case)


def _case(args: Namespace) -> "Case":
    from ._case.loading import load_case
    from ._outputs.directory import require_output

    with together(world()):
        case = load_case(args.case)
    on_root(lambda: require_output(args.out, not args.no_plots))
    return case


def _finish(result: "Result", args: Namespace) -> None:
    from ._outputs.analysis import show
    from ._outputs.console import result_lines

    result.save(args.out, plots=not args.no_plots)
    if world().rank == 0:
        folders = (args.out / name for name in _LATER)
        stale = [f"{folder} is from an earlier result" for folder in folders if folder.is_dir()]
        show([*result_lines(result), f"{'written to':<17} {args.out}"], result.warnings + stale)


@contextmanager
def _first_rank_only() -> Iterator[None]:
    """Silence the other ranks, before MPI has been started to ask which they are."""
    if all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES):
        yield
        return
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        yield


def _seconds(text: str) -> float:
    seconds = 0.0
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text.strip()):
        seconds = 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
    elif span := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(s|min|h|)", text.strip()):
        seconds = float(span[1]) * {"min": 60, "h": 3600}.get(span[2], 1)
    if seconds <= 0:
        raise ArgumentTypeError(f"{text!r} is not a time such as 90, 90s, 20min, 2h or 1:30:00")
    return seconds

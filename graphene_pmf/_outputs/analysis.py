"""What the commands that analyse a result share: their flags, and writing and printing."""

import inspect
import json
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, cast

from .._atomic import read_record, require_free, staged
from .._parallel import on_root, together, world
from .keywords import called_from_python

# How the warnings begin that are about a target or a search, and so not about the sheet.
_OF_A_TARGET = "the target ", "a target ", "the misfit ", "target"
_OF_A_SEARCH = "the search ", "the design ", "design.", "substrate.order", "solver."
COMMANDS: dict[str, "Analysis"] = {}


@dataclass
class Analysis:
    """A decorator for a function of a result. It acts on the argument `out`, and makes a command.

    The function returns an answer, whose `summary` becomes NAME.json and whose `plot()` becomes
    NAME.png. Its `_write(directory)` writes the `tables`, and its `_lines()` are printed. Every
    rank gets the answer, but only rank 0 runs the function, unless that is `collective`.
    """

    flags: Sequence[str]  # for `add_flags`
    tables: Sequence[str]
    unrelated: tuple[str, ...] = ()  # how the result's warnings begin that do not concern it
    collective: bool = False

    def __call__[F: Callable](self, compute: F) -> F:
        self._compute, self._name = compute, compute.__name__
        self._files = [f"{self._name}.png", *self.tables, f"{self._name}.json"]
        COMMANDS[self._name] = self

        @wraps(compute)
        def function(result: Any, *arguments: Any, out: Any = None, **keywords: Any) -> Any:
            with called_from_python(result):
                return self._answer(result, out, *arguments, **keywords)

        return cast(F, function)

    def add_arguments(self, parser: ArgumentParser) -> None:
        self._keywords = add_flags(parser, self._compute, self.flags)

    def run(self, args: Namespace) -> None:
        from .._progress import Progress
        from .directory import load_result

        out = args.out or args.directory / self._name
        with together(world()):
            result = load_result(args.directory) if self.collective or world().rank == 0 else None
        with Progress(world().rank == 0) as progress:
            progress.stage(f"computing {self._name}")
            found = self._answer(result, out, **{key: vars(args)[key] for key in self._keywords})
        wrote = f"Wrote {', '.join(self._files[:-1])} and {self._files[-1]} in {out}"
        on_root(lambda: show([*found._lines(), wrote], found.summary["warnings"]))

    def _answer(self, result: Any, out: Any, *arguments: Any, **keywords: Any) -> Any:
        if out is not None:
            on_root(lambda: require_free(Path(out), self._files, self._ours(Path(out))))
        compute = partial(self._compute, result, *arguments, **keywords)
        found = compute() if self.collective else on_root(compute)
        unrelated = _OF_A_TARGET + _OF_A_SEARCH + self.unrelated
        found.summary["warnings"] += on_root(lambda: result._repeated_warnings(*unrelated))
        if out is not None:
            on_root(lambda: self._save(found, Path(out)))
        return found

    def _ours(self, out: Path) -> list[str]:
        record = read_record(out / self._files[-1])
        if not (isinstance(record.get("warnings"), list) and len(record) > 2):
            return []
        return self._files + (listed if isinstance(listed := record.get("files"), list) else [])

    def _save(self, found: Any, out: Path) -> None:
        with staged(out, self._files[-1], self._ours(out)) as directory:
            found.plot().savefig(directory / self._files[0])
            found._write(directory)
            (directory / self._files[-1]).write_text(json.dumps(found.summary, indent=2) + "\n")


def add_flags(parser: ArgumentParser, function: Callable, flags: Iterable[str]) -> list[str]:
    """Add `--out`, and flags such as "--count N" for a function's arguments; return their names.

    Each has the default of its argument, and for its help what the docstring says of that.
    """
    helps = dict(re.findall(r"(?m)^    (\w+): (.+(?:\n {8}.+)*)", inspect.getdoc(function) or ""))
    parameters, added = inspect.signature(function).parameters, []
    for name, value in map(str.split, flags):
        added.append(flag := parser.add_argument(name, metavar=value))
        flag.help, flag.default = helps.get(flag.dest, ""), parameters[flag.dest].default
        flag.required = flag.default is inspect.Parameter.empty
        if isinstance(flag.default, int):
            flag.type, flag.help = int, f"{flag.help} By default {flag.default}."
    where = f"Where to write. By default {function.__name__}/ in the result."
    parser.add_argument("--out", type=Path, metavar="OUT", help=where)
    return [flag.dest for flag in added]


def show(lines: Iterable[str], warnings: list[str]) -> None:
    """Print what a command has found."""
    print("\n".join(lines), flush=True)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def write_table(path: Path, columns: dict[str, Any]) -> None:
    """Write these columns of numbers under their names, as CSV."""
    import numpy as np

    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.7g", ",", header=",".join(columns), comments="")

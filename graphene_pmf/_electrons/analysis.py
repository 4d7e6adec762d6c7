"""What `ldos`, `bands` and `optics` share: computing from a result, writing, and printing."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._atomic import require_writable, staged
from .._parallel import on_root

if TYPE_CHECKING:
    from .._outputs.result import Result


class Analysis(NamedTuple):
    """`compute` returns something with a `summary`, which becomes NAME.json. Rank 0 does the work,
    and the methods are collective."""

    name: str
    compute: Callable[["Result"], Any]
    write: Callable[[Any, Path], None]
    describe: Callable[[Any], list[str]]

    def of(self, result: "Result", out: str | PathLike[str] | None) -> Any:
        """The answer, on every rank. It is written too if there is an `out`."""
        return on_root(lambda: self._computed(result, None if out is None else Path(out)))

    def run(self, args: Namespace) -> None:
        """The command."""
        from .._outputs.directory import load_result
        from .._progress import Progress

        def work() -> None:
            result, out = load_result(args.directory), args.out or args.directory / self.name
            with Progress(True) as progress:
                progress.stage(f"computing {self.name}")
                found = self._computed(result, out)
            files = f"{self.name}.png, {self.name}.csv and {self.name}.json"
            print(*self.describe(found), f"Wrote {files} in {out}", sep="\n")
            for warning in found.summary["warnings"]:
                print(f"warning: {warning}", file=sys.stderr)

        on_root(work)

    def _computed(self, result: "Result", out: Path | None) -> Any:
        if out:
            require_writable(out)
        found = self.compute(result)
        if out:
            with staged(out) as directory:
                self.write(found, directory)
                text = json.dumps(found.summary, indent=2) + "\n"
                (directory / f"{self.name}.json").write_text(text)
        return found


def add_out(parser: ArgumentParser, name: str) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="OUT", help=f"where to write (default: {name}/ in the result)"
    )

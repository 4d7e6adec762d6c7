"""What a sweep's folders hold, gathered into sweep.json, the table and the terminal's lines."""

import csv
import json
import os
from collections import Counter
from pathlib import Path
from typing import Any, cast

from .._atomic import read_record, require_free, staged
from .._case.observables import OBSERVABLES
from .._outputs.console import scan_caveats
from .._outputs.headline import quoted
from .._outputs.main_field import MAIN_FIELDS
from .._outputs.result import Result
from .._units import in_one_unit
from .points import as_text, identity_of

FAILURE = "failure.json"
MARK = "sweep_point"  # the entry of a summary, or of a failure, that holds the point's identity
_DIGITS = 5  # of a figure in the table: more than a mesh gives, and the same on any number of ranks
# The other headline figures: the name in the summary, the label, the unit, and the factor to that.
_PLAIN = (
    ("max_strain", "largest strain", "%", 100),
    ("contact_fraction", "contact", "%", 100),
    ("bubble_radius_nm", "bubble radius", "nm", 1),
    ("bubble_height_nm", "bubble height", "nm", 1),
    ("bubble_pressure_Pa", "bubble pressure", "bar", 1e-5),
    ("B_rms_T", "rms of B", "T", 1),
    ("deflection_nm", "sheet height", "nm", 1),
    ("max_slope", "largest slope", "", 1),
    ("averaged_over_nm", "field averaged over", "nm", 1),
)
_SHOWN_IN = {"Hz": ("MHz", 1e-6), "eV": ("meV", 1e3), "": ("%", 100.0)}  # a target's unit

# By its label and unit, a number or the ends of a range, and its uncertainty if that is known.
type Figures = dict[tuple[str, str], tuple[list[float], float | None]]


def state(folder: Path) -> dict[str, Any]:
    """Whether the point is done, failed or unfinished, with its summary or its error."""
    summary, failure = read_record(folder / "summary.json"), read_record(folder / FAILURE)
    whole = all((folder / name).exists() for name in summary.get("files", ()))
    if summary.get(MARK) == identity_of(folder) and whole and not summary.get("stopped_by"):
        return {"status": "done", "summary": summary, "error": None}
    if failure.get(MARK) == identity_of(folder):
        return {"status": "failed", "summary": None} | {k: failure[k] for k in ("error", "final")}
    return {"status": "unfinished", "summary": None, "error": None}


def publish(out: Path, command: str, rows: Any, plots: bool, final: bool) -> dict[str, Any]:
    """Write the record, the table and, if this is `final`, the figure; and return the record.

    `rows` are each point's values and folder.

    Tasks of an array do this at the same time, and one may replace a newer table with an older.
    So each looks at the folders again after it has written, and writes again if they have changed.
    """
    files, record = ["sweep.json", "sweep.csv", *["sweep.png"] * plots], None
    # The record is written first and read last, so it accounts for any file of another task.
    there = [name for name in files if os.path.lexists(out / name)]
    earlier = read_record(out / "sweep.json")
    ours = earlier.get("files", []) if {"command", "points"} <= earlier.keys() else []
    require_free(out, there, ours)
    if "sweep.png" in ours and not final:  # it may be of other points
        (out / "sweep.png").unlink(missing_ok=True)
    while True:
        found = [{"values": v, "folder": folder.name} | state(folder) for v, folder in rows]
        if record and (record["points"] == found or not final):
            return record
        record = {"format_version": 1, "command": command, "files": files, "points": found}
        with staged(out, files[0], files) as scratch:
            (scratch / files[0]).write_text(json.dumps(record, indent=1) + "\n")
        with staged(out, files[1], files) as scratch:
            _write_table(scratch / files[1], record)
            if plots and final:
                from .figure import sweep_figure

                (scratch / files[2]).write_bytes(sweep_figure(record).png())


def figures(summary: dict[str, Any] | None) -> Figures:
    """A point's headline figures, with those of its targets first."""
    if summary is None:
        return {}
    verified = summary["verified_misfit"] is not None
    entries = [("verified_misfit", "verified misfit", "", 1.0)] * verified
    entries += [("misfit", "unverified misfit", "", 1.0)] * (not verified)
    found = summary | summary["ranges"]
    found |= {f"bubble_{name}": value for name, value in summary.get("bubble", {}).items()}
    for i, target in enumerate(summary["targets"]):
        if "goal" in target:
            found[f"target_{i}"] = target["verified_value"] or target["value"]
            label = OBSERVABLES[target["observable"]].label + f" of target {i}" * (i > 0)
            unit, factor = _SHOWN_IN.get(target["unit"], (target["unit"], 1.0))
            entries.append((f"target_{i}", label, unit, factor))
    entries += [*((f.name, f.label, f.unit, f.factor) for f in MAIN_FIELDS), *_PLAIN]
    return {
        (label, unit): (
            [factor * end for end in (value if isinstance(value, list) else [value])],
            (error := summary["uncertainty"].get(name)) and factor * error,
        )
        for name, label, unit, factor in entries
        if (value := found.get(name)) is not None
    }


def doubts(point: dict[str, Any]) -> list[str]:
    """Why a point that is done may not be trusted."""
    summary = point["summary"] or {"warnings": []}
    return summary["warnings"] + scan_caveats(Result(cast(Any, None), summary, {}))


def axis(record: dict[str, Any], key: str) -> tuple[str, list[Any]]:
    """A key's heading, and its value at each point: numbers in one unit, or else text."""
    values = [point["values"][key] for point in record["points"]]
    if all(type(value) is int for value in values):
        return key, values
    if not (converted := in_one_unit(values)):
        return key, [*map(as_text, values)]
    return headed(key, converted[1]), [float(f"{number:.12g}") for number in converted[0]]


def headed(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def report(record: dict[str, Any]) -> tuple[list[str], list[str]]:
    """A line for each point, with its first two figures, and the warnings."""
    lines, counts = [], Counter(point["status"] for point in record["points"])
    for point in record["points"]:
        first = list(figures(point["summary"]).items())[:2]
        told = [f"{label} {quoted(*figure, unit)}" for (label, unit), figure in first]
        told = told or [": ".join(filter(None, (point["status"], point["error"])))]
        values = ", ".join(map(as_text, point["values"].values()))
        lines.append(f"{values:<17} {'; '.join(told + ['has warnings'] * bool(doubts(point)))}")
    other = "solve" if record["command"] == "design" else "design"
    lines.append(f"{'command':<17} {record['command']} (--command {other} is the other choice)")
    lines.append(f"{'points':<17} {', '.join(f'{n} {word}' for word, n in sorted(counts.items()))}")
    troubled = counts["failed"] + sum(bool(doubts(point)) for point in record["points"])
    warning = f"{troubled} of {counts.total()} points failed or have warnings; read sweep.csv"
    return lines, [warning] * bool(troubled)


def _write_table(path: Path, record: dict[str, Any]) -> None:
    def text(cell: Any) -> Any:  # a spreadsheet would take these for formulas
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    axes, rows = dict(axis(record, key) for key in record["points"][0]["values"]), []
    for i, point in enumerate(record["points"]):
        row = {name: text(values[i]) for name, values in axes.items()} | {"status": point["status"]}
        for (label, unit), (ends, error) in figures(point["summary"]).items():
            names = [label] if len(ends) == 1 else [f"lowest {label}", f"highest {label}"]
            cells = quoted(ends, None, digits=_DIGITS).split(" to ")
            row |= {headed(name, unit): cell for name, cell in zip(names, cells, strict=True)}
            if error is not None:
                row[headed(f"uncertainty of {label}", unit)] = quoted([error], None, digits=2)
        rows.append(row)
    heads = [*dict.fromkeys(name for row in rows for name in row), "warnings", "error", "folder"]
    with open(path, "w", newline="", encoding="utf-8", errors="replace") as stream:
        (table := csv.DictWriter(stream, heads)).writeheader()
        for row, point in zip(rows, record["points"], strict=True):
            notes = {"warnings": text(" | ".join(doubts(point))), "error": text(point["error"])}
            table.writerow(row | notes | {"folder": point["folder"]})

"""One self-contained page on a result."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .._outputs.case_file import case_text
from .._outputs.figure_convergence import convergence_figure
from .._outputs.figure_overview import overview_figure
from .._outputs.figure_sheet import sheet_figure
from .._outputs.headline import sheet_rows, target_rows, what_happened
from .._outputs.result import Result
from .written import Written, warnings_of

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1e21; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
td:last-child { overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5d8dc; }
img { display: block; max-width: 100%; height: auto; margin: 1rem auto; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.5rem .25rem 0;
         border-bottom: 1px solid #e8eaed; min-width: 3.5rem; }
pre { background: #f5f6f7; padding: 1rem; overflow: auto; max-height: 45rem; font-size: 14px; }
dl { display: flex; flex-wrap: wrap; gap: .7rem; }
dl div { background: #f5f6f7; padding: .6rem 1rem; border-radius: 6px; }
dt { color: #555; font-size: 14px; }
dd { margin: 0; font-size: 22px; }
.warning { background: #fff6e0; border-left: 4px solid #d98e04; padding: .5rem 1rem; }
.failed { color: #b2182b; font-weight: bold; }
@media print { pre { max-height: none; white-space: pre-wrap; } }
"""


def write_report(path: Path, result: Result, files: dict[str, Written]) -> Written:
    """Write the page, which lists the `files` of the same export."""
    summary, warnings = result.summary, [*result.warnings, *warnings_of(files)]
    masks = next((file.lead for file in files.values() if file.lead), None)
    kind = "design" if summary.get("command") == "design" else "solve"
    contents = [(name, "; ".join(file.lines)) for name, file in files.items()]
    limits = [{"name": name} | entry for name, entry in summary.get("limits", {}).items()]
    run = {key: summary.get(key, {}) for key in ("mesh", "counts", "timings_s", "versions")}
    sections = {
        "Warnings": "".join(f'<p class="warning">{escape(text)}</p>' for text in warnings)
        or "<p>None.</p>",
        "Field": _image(overview_figure(result), "Maps of the field and of what makes it")
        + _image(sheet_figure(result), "The deformed sheet, coloured by B")
        + _records(summary.get("targets", [])),
        "Height map": _values(summary.get("scan", {})),
        "Left out of the model": _left_out(summary),
        "Validity checks": _validity(summary.get("validity", [])),
        "Design limits": _records(limits),
        "Sensitivity": _table(("Change", "Misfit"), summary.get("sensitivity", {}).items()),
        "Errors of fabrication": _records(summary.get("errors", [])),
        "Roughness": _values(summary.get("roughness", {})),
        "Convergence": _image(
            convergence_figure(result), "The misfit and the residual at each iteration"
        ),
        "Controls": _values(summary.get("controls", {})),
        "Exported files": _table(("File", "Content"), contents),
        "Inputs": "<p>The case, with every default filled in and the controls in place.</p>"
        f"<pre>{escape(case_text(result.case))}</pre>",
        "Run": _values(run),
    }
    title = f"Pseudomagnetic field: {kind} report"
    body = "\n".join(f"<h2>{name}</h2>\n{html}" for name, html in sections.items() if html)
    path.write_text(
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{title}</h1>\n{_headline(result, masks)}\n{body}\n</body>\n</html>\n",
        encoding="utf-8",
    )
    return Written({}, ["inputs, figures, convergence, validity checks and warnings"])


def _headline(result: Result, masks: str | None) -> str:
    figures = {"misfit of the masks": masks} | dict(target_rows(result) + sheet_rows(result))
    if masks and not (result.case.process and result.case.process.level_set):
        figures["misfit of the ideal surface"] = figures.pop("verified misfit", None)
    if not result.summary["converged"]:
        figures["search"] = "NOT CONVERGED"
    cards = (f"<div><dt>{k}</dt><dd>{escape(v)}</dd></div>" for k, v in figures.items() if v)
    told = (f"<p>The sheet: {escape(text)}.</p>" for text in what_happened(result))
    return f"<dl>{''.join(cards)}</dl>{''.join(told)}"


def _left_out(summary: dict[str, Any]) -> str:
    notes = summary.get("left_out_notes", {})
    rows = [
        (k, notes.get(k) or f"{v:.0%}") for k, v in summary.get("left_out", {}).items() if v != 0
    ]
    return _table(("Effect", "About how much it would change the field"), rows)


def _validity(checks: list[dict[str, Any]]) -> str:
    rows = [
        (c["name"], c["value"], c["limit"], "passed" if c["passed"] else "FAILED") for c in checks
    ]
    table = _table(("Check", "Value", "Limit", "Result"), rows)
    return table.replace("<td>FAILED<", '<td class="failed">FAILED<') or "<p>None recorded.</p>"


def _values(entries: dict[str, Any]) -> str:
    return _table(("Name", "Value"), _flattened(entries))


def _flattened(entries: dict[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in entries.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}: ")
        else:
            yield f"{prefix}{key}", value


def _records(records: list[dict[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for record in records for key in record))
    rows = ([record.get(key) for key in keys] for record in records)
    return _table([key.replace("_", " ").capitalize() for key in keys], rows)


def _table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table with every cell escaped; nothing if there are no rows."""
    lines = ["".join(f"<td>{escape(_text(cell))}</td>" for cell in row) for row in rows]
    head = "".join(f"<th>{escape(name)}</th>" for name in heads)
    return f"<table><tr>{'</tr><tr>'.join([head, *lines])}</tr></table>" if lines else ""


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        if len(value) > 8:
            return f"{len(value)} entries; see the inputs"
        separator = "; " if value and isinstance(value[0], list | dict) else ", "
        return separator.join(map(_text, value))
    return "–" if value is None else str(value)


def _image(figure: Figure | None, alternative: str) -> str:
    if figure is None:
        return ""
    figure.savefig(buffer := io.BytesIO(), format="png")
    data, width = base64.b64encode(buffer.getvalue()).decode(), round(90 * figure.get_figwidth())
    return f'<img alt="{alternative}" width="{width}" src="data:image/png;base64,{data}">'

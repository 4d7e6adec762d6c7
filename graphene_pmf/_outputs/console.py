"""What the commands print."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from .headline import sheet_rows, target_rows, what_happened
from .left_out_line import left_out_line
from .result import Result

_MOST_TAGS = 12  # of a flake's edges, that are listed one by one


def result_lines(result: Result) -> Iterator[str]:
    """A result's main figures, the verified misfit first."""
    summary, material, rows = result.summary, result.case.sheet.material, target_rows(result)
    for point in summary.get("operating_points", []):
        load = "at {voltage_V:.3g} V" if "voltage_V" in point else "at {pressure_Pa:.3g} Pa"
        rows.append((load.format(**point), "{verified_misfit:.4f} for {amplitude}".format(**point)))
    if summary.get("mean_misfit") is not None:
        rows.append(("under the errors", f"{summary['mean_misfit']:.4f} on average"))
    if rough := summary.get("roughness"):
        added = "adds {raw_T:.2g} T; {averaged_T:.2g} T to electrons"
        rows.append(("roughness", added.format(**rough)))
    if scan := summary.get("scan"):
        width, height = scan["size_nm"]
        read = f"{width:g} × {height:g} nm, range {scan['range_nm']:.6g} nm"
        rows.append(("height map", f"{read}, channel {scan['channel'] or 'unnamed'}"))
        cut = f", no waves below {wave:.3g} nm" if (wave := scan.get("shortest_wave_nm")) else ""
        rows.append(("smoothing", f"{scan['smoothing_nm']:.3g} nm{cut}"))
        if mean := scan.get("averaged"):
            lengths = " and ".join(f"{math.hypot(*side):.4g}" for side in mean["lattice_nm"])
            rest = f"{mean['not_repeating']:.1%} of the relief does not repeat"
            rows.append(("averaged", f"{mean['periods']:.3g} periods of {lengths} nm; {rest}"))
        rows += [("caution", caveat) for caveat in scan_caveats(result)]
    rows += [("material", material)] * (material != "graphene")
    if (layers := result.case.sheet.layers) > 1:
        rows.append(("layers", f"{layers}, strained alike; the fields are those in one of them"))
    rows += sheet_rows(result) + [("the sheet", text) for text in what_happened(result)]
    for label, misfit in summary.get("sensitivity", {}).items():
        rows.append((label, "no equilibrium" if misfit is None else f"misfit {misfit:.4f}"))
    if line := left_out_line(result):
        rows.append(("left out", line))
    for name, keys in summary.get("kept_for", {}).items():
        rows.append((f"kept for {name}", ", ".join(keys)))
    return (f"{label:<17} {value}" for label, value in rows)


def scan_caveats(result: Result) -> list[str]:
    """What a reader of B must know about the height map that it came from."""
    scan, caveats = result.summary.get("scan", {}), []
    if scan.get("depends_on_smoothing"):
        change = scan["change_with_smoothing"]
        caveats.append(f"B depends on the smoothing: half as much again changes it by {change:.0%}")
    if scan.get("relief_lost"):
        caveats.append(f"the smoothed map keeps {scan['slope_kept']:.0%} of the scan's rms slope")
    if scan.get("share_that_may_peel"):
        caveats.append("the sheet is taken to touch everywhere, but may peel where it is hatched")
    return caveats


def report_lines(report: dict[str, Any], indent: str = "") -> Iterator[str]:
    """A nested report as an outline. What is empty is left out."""
    for key, value in report.items():
        label = f"{indent}{key.replace('_', ' ') if key != 'tags' else key}"
        if value is None or value in ([], {}):
            continue
        if key == "tags" and len(value) > _MOST_TAGS:  # neighbours with one condition share a line
            runs = [list(run) for _, run in groupby(value, value.get)]
            value = {" to ".join(dict.fromkeys((run[0], run[-1]))): value[run[0]] for run in runs}
        if isinstance(value, dict):
            yield label
            yield from report_lines(value, indent + "  ")
        elif isinstance(value, list) and isinstance(value[0], dict):
            for number, item in enumerate(value, 1):
                yield from report_lines({f"{key} {number}": item}, indent)
        else:
            items = value if isinstance(value, list | tuple) else [value]
            texts = (f"{item:.6g}" if isinstance(item, float) else str(item) for item in items)
            yield f"{label:<30} {', '.join(texts)}"

"""What the writer of each format returns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._outputs.figure_style import length_scale


class Written(NamedTuple):
    facts: dict[str, Any]  # for export.json
    lines: Sequence[str]  # what the file holds, in words: for the terminal and for the report
    warnings: Sequence[str] = ()
    lead: str | None = None  # the misfit to lead with, if these are masks for a target


def warnings_of(files: dict[str, Written]) -> list[str]:
    """Each once, though two files may give it."""
    return [*dict.fromkeys(text for file in files.values() for text in file.warnings)]


def extent(facts: dict[str, Any]) -> str:
    """The size of a substrate's file in words, with its pixels if it has any."""
    nm, unit = length_scale(max(facts["size_nm"]))
    size = " × ".join(f"{side / nm:.5g}" for side in facts["size_nm"]) + f" {unit}"
    return size + ", {} × {} pixels".format(*facts["pixels"]) if "pixels" in facts else size

"""Writing a case as TOML, with copies of the files that it names."""

import shutil
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tomli_w

from .._case.schema import Case
from .._readers.abaqus import whole_text
from .._readers.meshes import XDMF
from .._readers.xdmf import heavy_files
from .._setup.prepared import prepare
from .._units import working_unit

SUBSTRATE_FILE = "substrate.csv"
_SAMPLES = 256  # along each side, for a target that is a Python function


def case_text(case: Case) -> str:
    """The case with every default filled in. Files appear by name, and functions as a remark."""

    def shown(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: shown(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [shown(item) for item in value]
        if callable(value):
            return "(a Python function)"
        return Path(value).name if key.endswith("file") else value

    return _dumped(shown(case._tables(defaults=True)))


def write_case(case: Case, directory: Path) -> None:
    """Write case.toml and everything that it needs, so that the directory stands on its own."""
    tables = case._tables(defaults=True)
    _copy(tables["domain"], "file", directory, "input-mesh")
    if substrate := tables.get("substrate"):
        _copy(substrate, "file", directory, "input-scan")
        if (rows := substrate.pop("coefficients", None)) is not None:
            lines = ["m,n,cos_nm,sin_nm", *(",".join(map(repr, row)) for row in rows)]
            (directory / SUBSTRATE_FILE).write_text("\n".join(lines) + "\n")
            substrate["file"] = SUBSTRATE_FILE

    targets = tables["target"] if isinstance(tables["target"], list) else [tables["target"]]
    for index, target in enumerate(targets):
        _copy(target, "file", directory, f"input-target-{index}")
        _copy(target, "weight_file", directory, f"input-weight-{index}")
        if "function" in target or callable(target.get("weight")):
            _tabulate(case, index, target, directory)
    targets = [target for target in targets if isinstance(target["observable"], str)]
    tables["target"] = targets[0] if len(targets) == 1 else targets
    (directory / "case.toml").write_text(_dumped(tables), encoding="utf-8")


def _dumped(tables: dict[str, Any]) -> str:
    # An empty [substrate] or [adhesion] means something, but their defaults are filled in by now.
    return tomli_w.dumps({name: table for name, table in tables.items() if table != []})


def _copy(table: dict[str, Any], key: str, directory: Path, stem: str) -> None:
    if key in table:
        source = Path(table[key])
        table[key] = stem + "".join(source.suffixes[-2 if source.suffix == ".gz" else -1 :])
        copy = directory / table[key]
        if source.suffix.lower() in XDMF:
            _copy_xdmf(source, copy)
        elif source.suffix.lower() == ".inp":
            copy.write_text(whole_text(source)[0], encoding="utf-8")
        else:
            shutil.copyfile(source, copy)


def _copy_xdmf(source: Path, copy: Path) -> None:
    """Copy the XML and the files that hold its numbers, under names that follow the copy's."""
    ElementTree.register_namespace("xi", "https://www.w3.org/2001/XInclude")
    tree = ElementTree.parse(source)
    names: dict[str, str] = {}
    for item, file, inside in heavy_files(tree.getroot()):
        if file not in names:
            names[file] = f"{copy.stem}{len(names) or ''}{'.h5' if inside else '.bin'}"
            shutil.copyfile(source.parent / file, copy.with_name(names[file]))
        item.text = names[file] + inside
    tree.write(copy, encoding="utf-8", xml_declaration=True)


def _tabulate(case: Case, index: int, table: dict[str, Any], directory: Path) -> None:
    """Replace a target's Python functions by tables of their values."""
    spec = case.target[index]
    setup = prepare(case.replace(target=[spec.model_copy(update={"smoothing": 0.0})]))
    points, target = setup.samples(_SAMPLES), setup.targets[0]

    def write(key: str, name: str, column: str, values: np.ndarray) -> None:
        table[key] = f"input-{name}-{index}.csv"
        rows, header = np.column_stack([points, values]), f"x_nm,y_nm,{column}"
        np.savetxt(directory / table[key], rows, "%.10g", ",", header=header, comments="")

    if table.pop("function", None):
        unit = "" if spec.factor else working_unit(spec.kind)
        column = {"T": "B_T", "": "value"}.get(unit, f"value_{unit}")
        write("file", "target", column, target.values(points) / (spec.factor or 1))
    if target.weight and callable(table.get("weight")):
        del table["weight"]
        write("weight_file", "weight", "weight", target.weight(points))

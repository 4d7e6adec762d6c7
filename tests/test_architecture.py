"""The layout that docs/architecture.md describes, and that a new part is one file."""

import ast
import shutil
from pathlib import Path

import pytest
from cases import run

import graphene_pmf as pmf

PACKAGE = Path(pmf.__file__).parent
# From the top down. Every other module is a helper, which may import only helpers.
PARTS = """__main__ __init__ _cli _exports _electrons _runs _outputs _inverse _quantities _mechanics
_controls _setup _surfaces _targets _geometry _case _readers forms""".split()  # noqa: SIM905
SOURCES = sorted({*PACKAGE.rglob("*.py"), *(PACKAGE / "forms").glob("*.py")})


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_parts(path):
    """Those that the file imports anywhere, inside functions and for annotations too."""
    folder = path.relative_to(PACKAGE).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*folder[: len(folder) + 1 - node.level], *(node.module or "").split(".")]
            yield from base[:1] if base[0] else (alias.name for alias in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "graphene_pmf" not in ast.unparse(node), f"{path} must use a relative import"


def test_imports_run_downwards():
    import graphlib

    def depth(part):
        return PARTS.index(part) if part in PARTS else len(PARTS)

    graph = {}
    for path in SOURCES:
        graph.setdefault(part_of(path), set()).update(set(imported_parts(path)) - {part_of(path)})
    assert "_mechanics" in graph["_quantities"]
    assert [(a, b) for a in graph for b in graph[a] if depth(b) < depth(a)] == []
    graphlib.TopologicalSorter(graph).prepare()  # the helpers have no cycle either


def test_no_part_is_more_than_a_fifth():
    lines = dict.fromkeys(map(part_of, SOURCES), 0)
    for path in SOURCES:
        lines[part_of(path)] += path.read_text(encoding="utf-8").count("\n")
    assert max(lines.values()) <= sum(lines.values()) / 5


SPRINGS = """
from .base import EnergyTerm

class Springs(EnergyTerm):
    @classmethod
    def acts(cls, setup):
        return setup.case.load.springs > 0

    def energy(self):
        plate = self.plate
        unit = plate.scales.pressure / (1e-9 * plate.scales.height)
        stiffness = plate.setup.case.load.springs / unit
        return plate.constant(stiffness / 2) * plate.w**2 * plate.spaces.dx
"""
SAG = """
from .._mechanics.arrays import assemble_scalar
from .base import SingleNumber

class Sag(SingleNumber):
    observable, typical = "sag", 1.0

    def __init__(self, simulation, spec):
        super().__init__(simulation, spec)
        model = self.model
        self.form = model.constant(-model.scales.height) * model.plate.w * model.spaces.dx

    def number(self):
        return assemble_scalar(self.partials.form(self.form))

    def number_gradient(self):
        return self.partials.gradient(self.form)
"""
USE = """
import sys
import graphene_pmf as pmf
square = {"shape": "rectangle", "size": "20 um", "edge": "clamped", "element": "p1"}
square |= {"divisions": 32, "refine": False}
case = pmf.Case(domain=square, load={"pressure": "30 Pa", "springs": 1e12})
pmf.solve(case)
assert "graphene_pmf._inverse" not in sys.modules and "pyadjoint" not in sys.modules
wanted = {"target": {"observable": "sag", "value": "0.1 nm"}, "design": {"controls": ["pressure"]}}
result = pmf.design(case.replace(**wanted), progress=False)
result.save(sys.argv[1])
print(result.case.load.pressure, result.summary["targets"][0]["verified_value"])
"""


def test_a_new_load_and_a_new_objective_are_one_file_and_one_line_each(tmp_path):
    """A sheet on a bed of springs sinks by the pressure over their stiffness."""
    copy = shutil.copytree(PACKAGE, tmp_path / "graphene_pmf")
    (copy / "_mechanics/terms/springs.py").write_text(SPRINGS)
    (copy / "_quantities/sag.py").write_text(SAG)
    for file, after, line in [
        ("schema.py", "    pressure: Pressure = 0.0\n", "    springs: Number = 0.0\n"),
        ("observables.py", "OBSERVABLES = {\n", '    "sag": Observable("length", "sag"),\n'),
    ]:
        path = copy / "_case" / file
        path.write_text(path.read_text("utf-8").replace(after, after + line), "utf-8")
    done = run("-c", USE, tmp_path / "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    pascals, sag = map(float, done.stdout.split())
    assert sag == pytest.approx(0.1, rel=0.04)
    assert pascals == pytest.approx(1e12 * 0.1e-9, rel=0.06)  # the held edge carries a little

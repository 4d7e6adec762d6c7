"""The layout that docs/architecture.md describes, and that a new part is one file."""

import ast
import graphlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import run
from scipy.integrate import quad

import graphene_pmf as pmf

PACKAGE = Path(pmf.__file__).parent
# From the top down. Every other module is a helper, which may import only helpers.
PARTS = """__main__ __init__ _cli _sweeps _analyses _exports _electrons _runs _outputs _inverse
_quantities _mechanics _controls _setup _surfaces _targets _geometry _case _readers forms""".split()  # noqa: SIM905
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
    def depth(part):
        return PARTS.index(part) if part in PARTS else len(PARTS)

    graph = {}
    for path in SOURCES:
        graph.setdefault(part_of(path), set()).update(set(imported_parts(path)) - {part_of(path)})
    assert "_mechanics" in graph["_quantities"]
    assert [(a, b) for a in graph for b in graph[a] if depth(b) < depth(a)] == []
    graphlib.TopologicalSorter(graph).prepare()  # the helpers have no cycle either


def imported_files(path):
    """The package's files that this one names in an import, for annotations too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                named = (base / alias.name).with_suffix(".py"), base / alias.name / "__init__.py"
                files = (*named, base.with_suffix(".py"), base / "__init__.py")
                yield next(file for file in files if file.exists())


def mentioning(pattern, folder=PACKAGE):
    found = (path for path in SOURCES if re.search(pattern, path.read_text(encoding="utf-8")))
    return {path for path in found if path.is_relative_to(folder)}


def test_the_mechanics_has_no_circle_of_imports():
    mechanics = PACKAGE / "_mechanics"
    graph = {path: set(imported_files(path)) for path in mechanics.rglob("*.py")}
    assert mechanics / "view.py" in graph[mechanics / "terms/base.py"]
    graphlib.TopologicalSorter(graph).prepare()


def test_few_files_reach_into_the_adhesion():
    adhesion = PACKAGE / "_mechanics/contact/adhesion.py"
    users = {path for path in SOURCES if adhesion in imported_files(path)}
    users |= mentioning(r"plate\.adhesion\b|\badhesion_of\b")
    assert adhesion in users and len(users) <= 6, users


def test_few_files_of_the_mechanics_ask_whether_the_sheet_is_periodic():
    asking = mentioning(r"\.periodic\b|\.flake\b|region\.conditions", PACKAGE / "_mechanics")
    assert 0 < len(asking) <= 3, asking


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


def extended(folder, files, lines):
    """Copy the package, with some new files, and with new lines in `_case/`."""
    copy = shutil.copytree(PACKAGE, folder / "graphene_pmf")
    for name, source in files.items():
        (copy / name).write_text(source)
    for name, after, line in lines:
        text = (path := copy / "_case" / name).read_text("utf-8")
        place = re.search(after + ".*\n", text).end()
        path.write_text(text[:place] + line + "\n" + text[place:], "utf-8")


LOAD = r"class Load\(Table\):\n.*\n"


def test_a_new_load_and_a_new_objective_are_one_file_and_one_line_each(tmp_path):
    """A sheet on a bed of springs sinks by the pressure over their stiffness."""
    extended(
        tmp_path,
        {"_mechanics/terms/springs.py": SPRINGS, "_quantities/sag.py": SAG},
        [
            ("schema.py", LOAD, "    springs: Number = 0.0"),
            ("observables.py", "OBSERVABLES = {", '    "sag": Observable("length", "sag"),'),
        ],
    )
    done = run("-c", USE, tmp_path / "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    pascals, sag = map(float, done.stdout.split())
    assert sag == pytest.approx(0.1, rel=0.04)
    assert pascals == pytest.approx(1e12 * 0.1e-9, rel=0.06)  # the held edge carries a little


CASIMIR = """
import numpy as np
from .attraction import Attraction

class Casimir(Attraction):
    inputs, power = ("casimir",), 4  # load.casimir is its pull in Pa on a flat sheet 50 nm away

    @classmethod
    def acts(cls, setup):
        return setup.case.load.casimir > 0

    def __init__(self, plate):
        super().__init__(plate)
        self.distance = 50 / plate.scales.height

    def energy(self):
        plate, d = self.plate, self.plate.constant(self.distance)
        return plate.inputs["casimir"] * (1 / d**3 - 1 / (d + plate.w) ** 3) / 3 * plate.support.dx

    def sample(self, loads, points):
        pull = self.plate.setup.case.load.casimir / self.plate.scales.pressure
        return {"casimir": np.full(len(points), pull * self.distance**4)}
"""
PULL = """
import graphene_pmf as pmf
strip = {"shape": "rectangle", "size": ["20 um", "2 um"], "element": "p1", "divisions": 40}
strip |= {"edge": {"left": "simply-supported", "right": "simply-supported"}, "refine": False}
case = pmf.Case(domain=strip, sheet={"prestrain": [0.02, -0.02 * 0.169, 0]})
print(-pmf.solve(case.replace(load={"casimir": 500})).summary["deflection_nm"][0])
try:
    pmf.solve(case.replace(load={"casimir": 2000}))
except pmf.SolveError as error:
    print(error)
"""


def test_a_load_that_pulls_in_is_one_file_and_one_line(tmp_path):
    """A taut strip obeys T w″ = p (d / gap)⁴, whose first integral gives p from its least gap."""

    def pull(least):  # the gap is least + (1 − least) t², in units of d = 50 nm
        def slowness(t):
            return 2 * (1 - least) * t / (least**-3 - (least + (1 - least) * t * t) ** -3) ** 0.5

        tension = 358.1 * (1 - 0.169**2) * 0.02
        return 1.5 * tension * 50e-9 * (quad(slowness, 0, 1)[0] / 10e-6) ** 2

    files = {"_mechanics/terms/casimir.py": CASIMIR}
    extended(tmp_path, files, [("schema.py", LOAD, "    casimir: Number = 0.0")])
    done = run("-c", PULL, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    sag, message = done.stdout.splitlines()
    assert pull(1 - float(sag) / 50) == pytest.approx(500, rel=0.005)
    limit = max(pull(least) for least in np.linspace(0.6, 0.9, 100))
    share = re.fullmatch(r"pull-in at (\S+) of the load", message)[1]
    assert 2000 * float(share) == pytest.approx(limit, rel=0.005)

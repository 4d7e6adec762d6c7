"""The reference pages of the manual: their examples work, and they name every key and flag."""

import argparse
import re
import tomllib
import typing
from pathlib import Path

import numpy as np
import pytest
from cases import run
from layouts import by_ezdxf, by_klayout

import graphene_pmf as pmf
from graphene_pmf._case.values import Table
from graphene_pmf._cli import _parser

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {page.stem: page.read_text(encoding="utf-8") for page in sorted(DOCS.glob("*.md"))}
CODE = " ".join(re.findall(r"```.*?```|`[^`]+`", "\n".join(PAGES.values()), re.S))

CELL = {"domain": {"shape": "rectangle", "size": "2 um"}, "substrate": {}}
WAVE = {"expression": "sin(2*pi*xi2)", "amplitude": "0.1 T"}
PULLED = {"target": WAVE, "design": {"controls": ["edge_displacement"]}}
DESIGN = CELL | {"substrate": {"order": 2}, "target": WAVE}
DRUM = {"domain": {"shape": "disc", "size": "1 um"}}
# The rest of the case that each page's examples take for granted. An example replaces its keys.
AROUND = {
    "case-file": CELL,
    "contact": CELL,
    "controls": DRUM | PULLED | {"substrate": {}},
    "crystals": CELL | {"substrate": {"order": 3}},
    "design": DESIGN,
    "devices": DRUM,
    "electrons": {"domain": {"shape": "rhombus", "size": "60 nm"}, "substrate": {"order": 2}},
    "layouts": {},
    "masks": DESIGN,
    "meshes": {},
    "model": CELL,
    "scans": {},
    "targets": {"domain": {"shape": "rhombus", "size": "10 nm"}, "substrate": {"order": 2}},
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.S | re.M)


@pytest.fixture(scope="module")
def named_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    by_klayout(folder / "holes.gds")

    def washer(space):
        for radius in (100, 30):
            space.add_circle((0, 0), radius, {"layer": "outline"})

    by_ezdxf(folder / "flake.dxf", washer)
    bump = np.exp(-(np.linspace(-5, 5, 64) ** 2))
    header = b"Gwyddion Simple Field 1.0\nXRes = 64\nYRes = 64\nXReal = 5e-7\nYReal = 5e-7\n"
    header += b"XYUnits = m\nZUnits = m\n"
    heights = (3e-9 * np.outer(bump, bump)).astype("<f4").tobytes()
    (folder / "scan.gsf").write_bytes(header + bytes(4 - len(header) % 4) + heights)
    return folder


@pytest.mark.parametrize("page", AROUND)
def test_every_key_of_an_example_acts(page, named_files, monkeypatch):
    monkeypatch.chdir(named_files)
    assert blocks(page, "toml")
    for example in map(tomllib.loads, blocks(page, "toml")):
        around = AROUND[page]
        shared = {name: around[name] | example[name] for name in around.keys() & example}
        report = pmf.check(pmf.Case(**around | example | shared))
        assert not [text for text in report["warnings"] if "no effect" in text]


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        for name, field in annotation.model_fields.items():
            yield from (name, *keys_of(field.annotation))
    for argument in typing.get_args(annotation):
        yield from keys_of(argument)


def test_every_key_flag_and_function_is_named():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {f for sub in commands.choices.values() for a in sub._actions for f in a.option_strings}
    names = {*keys_of(pmf.Case), *commands.choices, *flags, *pmf.__all__}
    assert {"oxide_thickness", "--tiles", "load_result"} < names
    assert names - set(re.findall(r"[\w-]+", CODE)) <= {"-h", "--help", "__version__"}


@pytest.mark.thorough
def test_the_python_page_runs_from_top_to_bottom(tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join([*blocks("python", "python"), "print(solved.misfit)"]))
    done = run(script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr[-2000:]
    assert float(done.stdout.split()[-1]) < 0.6
    assert (tmp_path / "out/files/report.html").is_file()

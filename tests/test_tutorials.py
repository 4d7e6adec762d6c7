"""The tutorials' own commands run, and print what the pages say."""

import pytest
from tutorials import FOLDER, PAGES, Step, arguments, commands, follow, missing, save_files, steps

import graphene_pmf as pmf
from graphene_pmf._cli import _parser

README = FOLDER.parents[1] / "README.md"
QUICK = "first-design.md"


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.stem, marks=[pytest.mark.thorough] * (p.name != QUICK)) for p in PAGES],
)
def test_a_tutorial_prints_what_its_page_says(page, tmp_path):
    faults = follow(page, tmp_path)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.stem)
def test_the_cases_of_a_page_are_sound_and_its_commands_parse(page, tmp_path):
    save_files(page, tmp_path)
    cases = list(tmp_path.glob("*.toml"))
    for path in cases:
        assert pmf.check(pmf.load_case(path))["warnings"] == []
    for path in tmp_path.glob("*.py"):
        compile(path.read_text(encoding="utf-8"), path, "exec")
    shell = [s.text for s in steps(page) if s.kind.startswith("sh") or s.name.endswith(".sbatch")]
    lines = [words for block in shell for line in commands(block) if (words := arguments(line))]
    assert cases and lines
    for words in lines:
        if case := getattr(_parser().parse_args(words), "case", None):
            # A case in a folder is one that an earlier command has written.
            assert case.parent.name or (tmp_path / case).is_file()


@pytest.mark.parametrize(
    ("kind", "quoted", "true"),
    [
        ("text", "gap shift  -190 to -6 meV (± 5)\nmode 1: 0.35 GHz", True),
        ("text", "gap shift ... meV ...", True),
        ("text", "gap shift -180 to -6 meV (± 4)", False),
        ("text", "gap shift 192 to -6 meV (± 4)", False),
        ("text", "gap shift -192 to -6 meV (± 1)", False),
        ("text", "gap shift -192 to -6 eV (± 4)", False),
        ("text", "mode 2: 0.35 GHz", False),
        ("text", "mode 1: 0.350 GHz", False),
        ("text", "mode 1: 0.35 GHz\ngap shift ...", False),
        ("bold", "192", True),
        ("bold", "0.36", False),
    ],
)
def test_a_wrong_quotation_is_noticed(kind, quoted, true):
    printed = "gap shift         -192 to -6 meV (± 4)\nmode 1: 0.3537 GHz\n"
    assert (missing(Step(kind, quoted), printed) == []) == true

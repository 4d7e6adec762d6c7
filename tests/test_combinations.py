"""Every table and key, on every kind of case: it acts, or is warned of by name, or is refused.

Every pair is resolved here, and a seeded share of those that should act is solved too. With
EVERY_PAIR=1, as in `make accuracy`, all of them are.
"""

import contextlib
import functools
import itertools
import json
import os
import zlib
from pathlib import Path

import numpy as np
import pytest
from cases import design, run
from combinations import EXAMPLES, KEYS, KINDS, accepted, guesses, value_of, with_value, write_files

import graphene_pmf as pmf
from graphene_pmf._geometry import meshing
from graphene_pmf._runs.resolved import resolve

ONE_IN = 1 if os.environ.get("EVERY_PAIR") else 16
# These keys allow or limit something, or choose between ways to one answer. They change a result
# only if that comes up, as it does in their own tests.
CONDITIONAL = (
    "domain.refine",
    "solver.linear",
    "substrate.transfer_pressure",
    "substrate.placement",
)
CONDITIONAL += ("substrate.fill_holes", "design.bounds.", "design.max_", "design.min_feature")
CONDITIONAL += ("design.seed", "design.starts", "design.partial_contact", "process.min_line")
CONDITIONAL += ("solver.petsc_options",)
# The schema refuses these beside the other keys of their table in every kind. They stand in for
# one of those, and have tests of their own.
NOT_ALONE = {"domain.file", "target.file", "target.function", "target.goal", "features.shape"}
LATER = {
    "modes": lambda result: pmf.modes(result, count=1).summary,
    "bands": lambda result: pmf.bands(result, count=2, screening=1).summary,
    "ldos": lambda result: pmf.ldos(result, at=[(5, 5)], broadening="100 meV").summary,
    "optics": lambda result: pmf.optics(result, spot="5 nm").summary,
    "export": lambda result: pmf.export(result, "export", pixel="1 nm", format="stl"),
    "lattice": lambda result: pmf.export(result, "export", format="xyz"),
}


@pytest.fixture(scope="module", autouse=True)
def _files(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("combinations"))
    mesh = functools.cache(lambda text, gmsh=meshing._run_gmsh: gmsh(**json.loads(text)))
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr(meshing, "_run_gmsh", lambda **request: mesh(json.dumps(request)))
        yield


@functools.cache
def _result(text, designing):
    return (design if designing else pmf.solve)(pmf.Case(**json.loads(text)))


def result_of(tables, kind):
    return _result(json.dumps(tables), "design" in kind)


@functools.cache
def _prepared(text, designing):
    with contextlib.suppress(pmf.InputError):
        return resolve(pmf.Case(**json.loads(text)), designing=designing).setup


def prepared(tables, kind):
    """The case with its keys checked, or None if it is refused."""
    return _prepared(json.dumps(tables), "design" in kind)


def surroundings(kind, key):
    """The kind's case with each example that it can have of the table that holds the key."""
    tables, outer = KINDS[kind], key.rpartition(".")[0]
    if key.startswith("electrodes"):
        tables = with_value(tables, "gate", EXAMPLES["gate"][0])
    if outer not in EXAMPLES or value_of(tables, outer) is not None:
        return [tables]
    return (some for some in accepted(tables, outer, EXAMPLES[outer]) if prepared(some, kind))


def differ(one, other):
    figures = ("misfit", "roughness", "energies_J", "targets", "errors", "operating_points")
    if any(one.summary.get(name) != other.summary.get(name) for name in figures):
        return True
    return one.fields.keys() != other.fields.keys() or not all(
        np.array_equal(values, other.fields[name]) for name, values in one.fields.items()
    )


@functools.cache
def tried(kind, key):
    """The kind's case without a new value of the key, and with some that the schema takes."""
    for before in surroundings(kind, key):
        options = accepted(before, key, guesses(pmf.Case(**before), key))
        if options := list(itertools.islice(options, 3)):
            return before, options
    return None, []


def ignored(kind, key, solving):
    """Whether the key is taken without a word, and changes nothing."""
    before, options = tried(kind, key)
    if not (after := next((tables for tables in options if prepared(tables, kind)), None)):
        return False
    setup = prepared(after, kind)
    said = [*setup.idle.lacking, *setup.idle.later.get("design", [])]
    if named := [name for name in said if f"{key}.".startswith(f"{name}.")]:
        assert named[0] in " ".join(setup.notes + setup.idle.later.get("design", []))
        return False
    if not solving or key.startswith(CONDITIONAL):
        return False
    try:  # what is resolved is not refused later, though it may have no equilibrium
        one, other = result_of(before, kind), result_of(after, kind)
    except pmf.SolveError:
        return False
    for command in (c for c, keys in other.summary.get("kept_for", {}).items() if key in keys):
        with contextlib.suppress(pmf.InputError):  # its refusal says why the key has no use
            return LATER[command](one) == LATER[command](other)
        return False
    return not (differ(one, other) or any(key in text for text in other.warnings))


@pytest.mark.parametrize("kind", KINDS)
def test_no_key_is_ignored(kind):
    quick = kind != "design of masks"  # each of which takes seconds

    def sampled(key):  # by table, so that a table's forms are compiled for few kinds
        group = key if key.startswith(("sheet", "domain", "substrate")) else key.split(".")[0]
        return zlib.crc32(f"{kind} {group}".encode()) % ONE_IN == 0 and (ONE_IN == 1 or quick)

    assert [key for key in KEYS if ignored(kind, key, sampled(key))] == []


def test_every_key_gets_a_value_on_some_kind():
    """A new key that fails here needs an entry in EXAMPLES."""
    untried = {key for key in KEYS if not any(tried(kind, key)[1] for kind in KINDS)}
    assert {key for key in untried if not any(k.startswith(f"{key}.") for k in KEYS)} == NOT_ALONE


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_case_sets_no_key_that_is_then_warned_of(kind, tmp_path):
    result_of(KINDS[kind], kind).save(tmp_path, plots=False)
    saved = pmf.load_case(tmp_path / "case.toml")
    assert resolve(saved).setup.idle.lacking == {}
    assert pmf.check(saved)["commands"]["design"] == "ready" or "design" not in kind


@pytest.mark.parametrize("kind", KINDS)
def test_every_later_command_answers_or_refuses_and_repeats_the_warnings(kind, tmp_path):
    result = result_of(with_value(KINDS[kind], "sheet.thickness", "2 nm"), kind)
    result.save(tmp_path, plots=False)
    answered = 0
    for name, command in LATER.items():
        if zlib.crc32(f"{kind} {name}".encode()) % min(ONE_IN, 3) and name != "optics":
            continue
        with contextlib.suppress(pmf.InputError):
            warnings, answered = command(pmf.load_result(tmp_path))["warnings"], answered + 1
            assert any("of the result: sheet.thickness" in text for text in warnings), name
    assert answered


def test_the_manual_lists_what_the_schema_declares():
    top = Path(__file__).parent.parent
    table = run(top / "scripts/combinations.py").stdout
    assert "`load.stretch`" in table
    assert table in (top / "docs/combinations.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("domain", "margin", "cause"),
    [
        ({"size": "3 nm"}, None, "leave nothing of a flake"),
        ({}, "7 nm", "leave nothing of a flake"),
        ({"divisions": 5}, "6.99 nm", "covers every node"),
    ],
)
def test_a_margin_that_covers_a_flake_is_refused(domain, margin, cause):
    case = pmf.Case(**KINDS["measured sheet"]).replace(domain=domain, substrate={"margin": margin})
    with pytest.raises(pmf.InputError, match=cause):
        pmf.solve(case)

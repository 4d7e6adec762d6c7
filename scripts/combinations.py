"""Print the list of docs/combinations.md from what the schema and the controls declare.

With `--idle` it prints instead what each key needs in order to have an effect.
"""

import json
import sys
import typing
from collections import defaultdict

from graphene_pmf._case.needs import ActsWith, Needs
from graphene_pmf._case.schema import Case
from graphene_pmf._case.values import Table
from graphene_pmf._controls.registry import BUILT_IN


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables_in(argument)


def declared(table, prefix=""):
    """Each key with each of its needs."""
    for name, field in table.model_fields.items():
        inner = list(tables_in(field.annotation))
        for need in (mark for mark in field.metadata if isinstance(mark, Needs)):
            key = prefix + name + (f" = {json.dumps(need.when)}" if need.when else "")
            brackets = bool(inner) + (typing.get_origin(field.annotation) is list and bool(inner))
            yield f"`{'[' * brackets}{key}{']' * brackets}`", need
        for each in inner:
            yield from declared(each, f"{prefix}{name}.")


needs = list(declared(Case))
for kind in BUILT_IN:
    what = "masks" if kind.__name__ == "MaskSubstrate" else f"`{kind.key}`"
    # That a control needs its own table goes without saying.
    others = [need for need in kind.to_design if f"[{kind.key}]" not in need.wording]
    needs.append((f"designing {what}", Needs(*others)))
sort, keys = ActsWith if "--idle" in sys.argv else Needs, defaultdict(dict)
for key, need in needs:
    for condition in need.conditions if type(need) is sort else ():
        keys[condition.wording][key] = None
for wording, names in keys.items():
    print(f"- **{wording[0].upper()}{wording[1:]}**: {', '.join(names)}")

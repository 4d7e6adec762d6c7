"""Comparing the keys that a case sets with what each of them needs."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._case.needs import ActsWith, Condition, For, Needs, varied
from .._case.values import Table
from .._errors import InputError


class Idle(NamedTuple):
    """The keys that are set, but do not act in this command."""

    lacking: dict[str, Condition]  # what each of them would need
    later: dict[str, list[str]]  # those that are for another command, by its name

    def warnings(self) -> list[str]:
        groups = defaultdict(list)
        for key, condition in self.lacking.items():
            groups[condition].append(key)
        return [
            f"{', '.join(keys)}: no effect without {condition.wording}; "
            f"remove {'it' if len(keys) == 1 else 'them'}, or {condition.remedy}"
            for condition, keys in groups.items()
        ]


_TARGET = Condition("a target to design for", "add a [target]", lambda setup: setup.case.target)


def idle_keys(setup: Any) -> Idle:
    """Refuse a key that lacks what it needs, and find those that have no effect."""
    idle = Idle({}, {})

    def visit(table: Table, prefix: str, name: str) -> None:
        key, value = prefix + name, getattr(table, name)
        marks = type(table).model_fields[name].metadata
        command = next((mark.command for mark in marks if isinstance(mark, For)), None)
        if command == "design" and not setup.designing:
            keys = [f"{key}.{k}" for k in _changed(value)] if isinstance(value, Table) else [key]
            for inner in keys:
                if _TARGET.holds(setup):
                    idle.later.setdefault(command, []).append(inner)
                else:
                    idle.lacking[inner] = _TARGET
            return
        needs = [m for m in marks if isinstance(m, Needs) and m.when in (None, value)]
        if command == "design" and prefix:  # it says how its table's control is designed
            needs.append(ActsWith(varied(prefix.rstrip("."))))
        for need in needs:
            if not isinstance(need, ActsWith):
                named = key if need.when is None else f"{key} = {json.dumps(value)}"
                require(setup, named, need.conditions)
            elif lacking := unmet(setup, need.conditions):
                idle.lacking.setdefault(key, lacking)
        if key in idle.lacking:
            return
        if command not in (None, "design"):
            idle.later.setdefault(command, []).append(key)
        for item in value if isinstance(value, list) else [value]:
            for inner in _changed(item) if isinstance(item, Table) else ():
                visit(item, f"{key}.", inner)

    for name in _changed(setup.case):
        visit(setup.case, "", name)
    return idle


def unmet(setup: Any, conditions: Iterable[Condition]) -> Condition | None:
    """The first of the conditions that does not hold."""
    return next((condition for condition in conditions if not condition.holds(setup)), None)


def require(setup: Any, what: str, conditions: Iterable[Condition]) -> None:
    if lacking := unmet(setup, conditions):
        raise InputError(f"{what}: it needs {lacking.wording}; {lacking.remedy}")


def _changed(table: Table) -> list[str]:
    return [name for name in type(table).model_fields if table.changes(name)]

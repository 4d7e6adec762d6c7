"""The condition on each part of an outline, from the case's `edge` key."""

from collections.abc import Collection, Mapping

import numpy as np

from .._errors import InputError
from .._types import Array


def edge_conditions(
    edge: str | Mapping[str, str] | None,
    tags: Mapping[str, Array],
    count: int,
    interior: Collection[str] = (),
) -> Array:
    """The conditions of `count` edges. `tags` holds the numbers of each tag's edges.

    The tags in `interior` reach into the flake, where no condition can be set.
    """
    if edge is None or isinstance(edge, str):
        return np.full(count, edge or "clamped", dtype="U16")
    if not edge:
        raise InputError('domain.edge: the table is empty; write, for example, edge = "clamped"')
    conditions = np.full(count, "free", dtype="U16")
    set_by = np.full(count, "", dtype=object)
    defaults = {value for key, value in edge.items() if key.strip().lower() == "default"}
    if len(defaults) > 1:
        raise InputError("domain.edge: 'default' is given twice, in different letter case")
    for written, condition in edge.items():
        if written.strip().lower() == "default":
            continue
        tag = _find(written, [*tags, *interior])
        if tag in interior:
            raise InputError(
                f"domain.edge: the tag {tag!r} holds edges that are not on the outline; "
                "a condition can be set on the outline only"
            )
        for other in set_by[tags[tag]][conditions[tags[tag]] != condition]:
            if other:
                raise InputError(
                    f"domain.edge: {other!r} and {written!r} share edges but differ in condition"
                )
        conditions[tags[tag]], set_by[tags[tag]] = condition, written
    if defaults:
        conditions[set_by == ""] = defaults.pop()
    return conditions


def _find(written: str, known: list[str]) -> str:
    if written in known:
        return written
    alike = {tag for tag in known if tag.casefold() == written.strip().casefold()}
    if len(alike) == 1:
        return alike.pop()
    listed = ", ".join(known[:30]) + (f", … {known[-1]}" if len(known) > 30 else "")
    remedy = f"the tags are {listed} and default"
    if not known:
        remedy = (
            'this flake has no tagged edges, so give one condition, as edge = "clamped". '
            "(Gmsh 2.2 files lose their tags under Mesh.SaveAll; save with Mesh.SaveAll = 0.)"
        )
    raise InputError(f"domain.edge: unknown tag {written[:60]!r}; {remedy}")

"""Small cases of every kind, and a new value for any key, which is found from the schema."""

import copy
import os
import typing
import zlib

import gdstk
import numpy as np
from cases import ROWS

import graphene_pmf as pmf
from graphene_pmf._case.values import Table

SMALL = {"size": "20 nm", "divisions": 8, "element": "p1", "refine": False}
CELL = SMALL | {"shape": "rectangle"}
DRUM = {"domain": SMALL | {"shape": "disc"}, "sheet": {"prestrain": 0.002}}
WAVES = {"expression": "sin(2*pi*xi1) + sin(2*pi*(xi1 + xi2))", "amplitude": "0.3 T"}
PROCESS = {"levels": 2, "resolution": "12 nm"}
MASK = PROCESS | {
    "depth": "0.5 nm",
    "level_set": [[1, 0, 0.5, 0.1], [0, 1, 0.4, 0], [1, 1, 0, 0.2]],
}
MAP = {"file": "map.npy", "size": "20 nm", "unit": "nm", "smoothing": "0.5 nm"}
LAYOUT = {"file": "layout.gds", "layer": 1, "depth": "0.5 nm", "cell": "ONE"}
SHORT = {"max_iterations": 2, "starts": 1}
RIBBON = CELL | {"size": ["20 nm", "14 nm"], "edge": {"left": "clamped", "bottom": "clamped"}}
KINDS = {
    "cell": {"domain": CELL, "substrate": {"coefficients": ROWS}, "target": WAVES},
    "semiconductor": {
        "sheet": {"material": "MoS2", "model": "refined"},
        "domain": CELL,
        "substrate": {"coefficients": ROWS},
    },
    "masks": {"domain": CELL, "substrate": {}, "process": MASK},
    "scan": {"domain": CELL, "substrate": MAP},
    "measured sheet": {"domain": RIBBON, "substrate": MAP | {"placement": "measured"}},
    "free flake": {"domain": CELL | {"edge": "free"}, "substrate": {"coefficients": ROWS}},
    "held flake": {"domain": RIBBON, "substrate": {"coefficients": ROWS}},
    "drum": DRUM
    | {
        "domain": {"shape": "polygon", "unit": "nm", "divisions": 8, "element": "p1"}
        | {"vertices": [[0, 0], [20, 0], [20, 16], [0, 12]]},
        "load": {"pressure": "10 bar"},
        "target": {"observable": "frequency", "value": "100 GHz"},
    },
    "design of a cell": {
        "domain": CELL,
        "substrate": {"order": 1},
        "target": {"pattern": "triangles", "amplitude": "0.3 T"},
        "design": SHORT,
    },
    "design of masks": {
        "domain": CELL,
        "substrate": {},
        "process": MASK,
        "target": WAVES,
        "design": SHORT,
    },
    "design of a drum": DRUM
    | {
        "load": {"pressure": "10 bar"},
        "target": {"observable": "strain_xx", "expression": "1 + x/20", "amplitude": 0.004},
        "design": SHORT | {"controls": ["pressure"]},
    },
}

if os.environ.get("EVERY_PAIR"):
    KINDS["layout"] = {"domain": CELL, "substrate": LAYOUT, "process": {"resolution": "12 nm"}}

AT = {"x": "6 nm", "y": "5 nm"}
SERIES = {"coefficients": [[2, 0.02, 0.01, 0, 0.03]]}
# Values that cannot be guessed from their type. Any other key gets one from `guesses`.
EXAMPLES = {
    "substrate": [{}],
    "target": [WAVES | {"amplitude": "0.2 T"}],
    "pillars": [[AT | {"height": "0.2 nm", "radius": "6 nm"}]],
    "features": [
        [{"shape": "pillar", "diameter": "12 nm", "height": "0.1 nm", "edge_radius": "6 nm"}],
        [
            AT
            | {
                "shape": "trench",
                "angle": "45 deg",
                "width": "8 nm",
                "depth": "0.1 nm",
                "edge_radius": "9 nm",
            }
        ],
    ],
    "bubble": [{"volume": "100 nm^3"}],
    "tip": [AT | {"force": "0.5 nN"}],
    "edge_displacement": [SERIES],
    "outline": [SERIES],
    "cavity_shape": [{"coefficients": [[2, 0.05, 0]]}],
    "adhesion": [{"coefficients": [[1, 0, 0.3, 0.1]]}],
    "gate": [
        {"voltage": "1 V", "distance": "6 nm", "oxide_thickness": "3 nm", "oxide_permittivity": 4}
    ],
    "electrodes": [[AT | {"length": "9 nm", "width": "7 nm", "voltage": "2 V"}]],
    "actuators": [
        [{"x": "20 nm", "y": "7 nm", "width": "8 nm", "force": ["1 nN", "0.2 nN"]}],
        [{"x": "9 nm", "y": "4 nm", "width": "8 nm", "displacement": ["0.01 nm", "0.002 nm"]}],
    ],
    "process": [PROCESS | {"roughness": "0.05 nm"}],
    "design.errors": [{"angle": "2 deg"}],
    "design.operating_points": [[{"pressure": "90 bar", "amplitude": a}] for a in ("0.2 T", 0.003)],
    "design.controls": [["zigzag_angle"], ["pressure"], ["tip"]],
    "sheet.material": ["WS2"],
    "sheet.third_order_moduli": [["-900 N/m", "-800 N/m", "-100 N/m"]],
    "sheet.field_nonlinearity": [[1.5, 3.0]],
    "features.angle": ["0 deg"],
    "domain.unit": ["1.1 nm"],
    "domain.vertices": [[[0, 0], [20, 0], [20, 16], [0, 14]]],
    "domain.edge": ["simply-supported"],
    "substrate.file": ["map.npy", "other.npy"],
    "substrate.coefficients": [[[1, 0, 0.05, 0], [1, 1, 0, 0.07]]],
    "substrate.spline_nm": [np.diag([0, 0.3, 0.2, 0]).tolist()],
    "substrate.crop": [["1 nm", "2 nm", "19 nm", "19 nm"]],  # off centre, so that a layout moves
    "substrate.unit": ["angstrom"],
    "substrate.cell": ["TWO"],
    "domain.cell": ["TWO"],
    "substrate.channel": ["Height"],
    "process.rounding": ["reflow"],
    "process.level_set": [[[1, 0, 0.3, 0.3], [1, 1, 0.4, 0]]],
    "target.expression": ["cos(2*pi*xi2)"],
    "target.weight": ["xi1"],
    "target.weight_file": ["weight.npy"],
    "target.observable": ["strain_yy", "frequency"],
    "solver.petsc_options": [{"snes_stol": 0.5}],
    **{
        f"{name}.coefficients": [[[1, 0.01, 0, 0.02, 0]]]
        for name in ("outline", "edge_displacement")
    },
    "cavity_shape.coefficients": [[[3, 0, 0.04]]],
    "adhesion.coefficients": [[[0, 1, 0.4, 0]]],
}
TYPICAL = ["3 nm", "0.02 nm", "2 bar", "1.5 V", "11 deg", "0.4 nN", "250 N/m", "0.3 J/m^2", "3 eV"]
TYPICAL += ["1e-6 kg/m^2", "2e-10 C/m", "0.2 T", 0.003, 0.3, 2]


def write_files(folder):
    x, y = np.meshgrid(*[np.linspace(-1, 1, 40)] * 2)
    np.save(folder / "map.npy", 0.4 * np.exp(-9 * x**2 - 14 * y**2) + 0.002 * x + 0.02 * y**2)
    np.save(folder / "other.npy", 0.3 * np.exp(-12 * x**2 - 9 * y**2))
    np.save(folder / "weight.npy", 2 + x)
    layout = gdstk.Library(unit=1e-9, precision=1e-11)
    for name, side in ("ONE", 9), ("TWO", 12):
        layout.new_cell(name).add(*(gdstk.rectangle((2, 3), (side, 6 + 4 * k), k) for k in (1, 2)))
    layout.write_gds(folder / "layout.gds")


def _parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def keys(table=pmf.Case, prefix=""):
    """Every table and key of the schema, with its annotation."""
    for name, field in table.model_fields.items():
        if name != "format_version":
            yield prefix + name, field.annotation
        for part in _parts(field.annotation):
            if isinstance(part, type) and issubclass(part, Table):
                yield from keys(part, f"{prefix}{name}.")


KEYS = dict(keys())


def _holder(tables, key):
    """The table that holds a key. Of a list of tables it is the first."""
    for name in key.split(".")[:-1]:
        tables = tables.setdefault(name, {})
        tables = tables[0] if isinstance(tables, list) else tables
    return tables


def value_of(tables, key):
    return _holder(copy.deepcopy(tables), key).get(key.split(".")[-1])


def with_value(tables, key, value):
    tables = copy.deepcopy(tables)
    _holder(tables, key)[key.split(".")[-1]] = copy.deepcopy(value)
    return tables


def _scaled(value, factor):
    if isinstance(value, list | tuple):
        return [_scaled(item, factor) for item in value]
    if isinstance(value, str):
        number, _, unit = value.partition(" ")
        return f"{factor * float(number)} {unit}" if unit else value
    return value + 1 if isinstance(value, int) else factor * value


def guesses(case, key):
    """Values for a key that differ from the case's, the likeliest first. They are seeded."""
    factor = np.random.default_rng(zlib.crc32(key.encode())).uniform(1.1, 1.25)
    now, parts = value_of(case._tables(defaults=True), key), list(_parts(KEYS[key]))
    if key in EXAMPLES:
        return EXAMPLES[key]
    if bool in parts:
        return [not now]
    if words := [w for p in parts if typing.get_origin(p) is typing.Literal for w in p.__args__]:
        return [word for word in words if word != now]
    for table in (p for p in parts if isinstance(p, type) and issubclass(p, Table)):
        required = [name for name, field in table.model_fields.items() if field.is_required()]
        assert not required, f"add an example of [{key}] to EXAMPLES"
        return []  # a table of defaults, whose keys are tried one by one
    pairs = [[_scaled(typical, 0.5), typical] for typical in TYPICAL]
    first = [] if now is None else [_scaled(now, factor)]
    return [*first, *TYPICAL, *pairs]


def accepted(tables, key, values):
    """The tables with each of the values that the schema takes, and that is new."""
    before = pmf.Case(**tables)._tables(defaults=True)
    for value in values:
        try:
            after = pmf.Case(**(changed := with_value(tables, key, value)))
        except pmf.InputError:
            continue
        if after._tables(defaults=True) != before:
            yield changed

"""Cases for `left_out`, and what switching each effect on really does to their main field."""

import numpy as np
from cases import ROWS, cell, disc, scaled
from contact_cases import feature
from scan_cases import egg_crate, scanned

import graphene_pmf as pmf
from graphene_pmf._outputs.main_field import main_field
from graphene_pmf._outputs.nodes import node_areas, untrusted

SWITCHES = {
    "nonlinearity": {"sheet": {"model": "refined", "field_factor": 1}},
    "friction": {"substrate": {"shear_strength": "1.64 MPa"}},
}


def three_waves(nm, height, divisions=None, **tables):
    rows = [[1, 0, height, 0], [0, 1, height, 0], [1, 1, height, 0]]
    case = cell(divisions, domain={"size": f"{nm} nm"}, load=None, substrate={"coefficients": rows})
    return case.replace(**tables)


def pillar(nm, height, edge, **tables):
    bump = {"x": f"{nm / 20} nm", "y": "0 nm", "height": f"{height} nm", "radius": f"{nm / 6} nm"}
    case = disc(nm, 12, domain={"edge": edge}, substrate={}, pillars=[bump])
    return case.replace(**tables)


def drum(nm, bar, **tables):
    return disc(nm, 12, load={"pressure": f"{bar} bar"}).replace(**tables)


def true_share(result, effect):
    """The rms change over the area where both results are reliable, from a second solve."""
    if result.summary["mesh"].get("graded"):  # a small change shows only on one and the same mesh
        result = pmf.solve(result.case.replace(domain={"refine": False}))
    other, name = pmf.solve(result.case.replace(**SWITCHES[effect])), main_field(result).name
    if effect == "friction" and (result.summary["contact_fraction"] or 1) < 1:
        # Any friction at all sharpens the recovery of B, which shows at a contact line.
        result = pmf.solve(result.case.replace(substrate={"shear_strength": "1 kPa"}))
    field, xy = result.fields[name], result.fields["xy_nm"]
    assert np.array_equal(xy, other.fields["xy_nm"])
    weights = node_areas(result)
    for doubtful in untrusted(result), untrusted(other):
        weights = weights if doubtful.all() else weights * ~doubtful
    return float(np.sqrt(weights @ (other.fields[name] - field) ** 2 / (weights @ field**2)))


def every_case(folder):
    """Each with its name. A scan's file is in `folder` until the next is made."""
    square = {"shape": "rectangle", "size": "1 um", "divisions": 64}
    hole = feature("hole", diameter=500, depth=200, edge_radius=80)
    yield "10 nm cell", cell(substrate={"coefficients": ROWS})
    yield "10 nm cell, steep", cell(substrate={"coefficients": scaled(3.5)})
    yield "1 µm cell", three_waves(1000, 6)
    yield "1 µm cell, steep", three_waves(1000, 22)
    yield "5 µm cell", three_waves(5000, 15)
    yield "1 µm cell, prestrained", three_waves(1000, 6, sheet={"prestrain": [0.01, 0.002, 0]})
    yield "1 µm cell, three layers", three_waves(1000, 6, sheet={"layers": 3})
    yield "1 µm cell, refined", three_waves(1000, 12, sheet={"model": "refined"})
    yield "5 µm cell with friction", three_waves(5000, 15, **SWITCHES["friction"])
    yield "1 µm cell of MoS2", three_waves(1000, 12, sheet={"material": "MoS2"})
    yield "1 µm cell of hBN", three_waves(1000, 12, sheet={"material": "hBN"})
    yield "Scan", scanned(folder, egg_crate(3, 435)[0], 1000, 96, 0.02)
    yield "Measured sheet", scanned(folder, egg_crate(8, 435)[0], 1000, 96, placement="measured")
    yield "Clamped flake", pillar(1000, 25, "clamped")
    yield "Free flake", pillar(1000, 25, "free")
    yield "Large clamped flake", pillar(10000, 60, "clamped")
    yield "Stretched flake", pillar(1000, 15, "clamped", load={"stretch": [0.005, 0, 0]})
    yield "Drum, 20 nm", drum(20, 30)
    yield "Drum, 1 µm", drum(1000, 1)
    yield "Drum, 1 µm, 30 bar", drum(1000, 30)
    yield "Drum, prestrained", drum(1000, 10, sheet={"prestrain": [0.004, 0.001, 0]})
    yield "Square drum", drum(1000, 3, domain={"shape": "rectangle", "edge": "clamped"})
    yield "Partial contact, 200 nm", three_waves(200, 7.5, 64)
    yield "Partial contact, 2 µm", three_waves(2000, 75, 64)
    yield "Hole", pmf.Case(domain=square, substrate={}, features=hole)
    yield "Bubble", pmf.Case(domain=square, substrate={}, bubble={"volume": "2e6 nm^3"})

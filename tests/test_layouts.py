"""GDSII, OASIS and DXF files as substrates and as flakes, and pictures as height maps."""

import shutil
import struct

import gdstk
import numpy as np
import pytest
import shapely
from cases import error
from collocation import Collocation, rhombus
from layouts import (
    CELL,
    PATTERN,
    apart,
    by_ezdxf,
    by_klayout,
    disc_waves,
    etched_area,
    on_layout,
)
from PIL import Image
from synthetic import corrugated

import graphene_pmf as pmf
from graphene_pmf._controls.registry import ControlSet
from graphene_pmf._exports import etch
from graphene_pmf._readers import layouts
from graphene_pmf._setup.prepared import prepare


@pytest.fixture
def quickly(monkeypatch):
    """Read in this process, which saves starting one for each sound file."""
    monkeypatch.setattr(layouts, "in_own_process", lambda function, *limits: function())


def gds(path, *shapes, cells=()):
    library = gdstk.Library(unit=1e-9, precision=1e-10)
    library.add(gdstk.Cell("TOP").add(*shapes), *cells).write_gds(path)
    return path


def holes(path, pitch, count, corner=(0, 0)):
    cell = gdstk.Cell("HOLE").add(gdstk.ellipse((0, 0), 80, tolerance=0.02, layer=1))
    array = gdstk.Reference(cell, corner, columns=count, rows=count, spacing=(pitch, pitch))
    return gds(path, array, cells=[cell])


def surface(case):
    setup = prepare(case)
    return ControlSet(setup, setup.scales()).loads(np.empty(0)).surface


def test_the_field_on_a_layout_is_the_independent_solvers_and_the_result_can_move(tmp_path):
    domain = {"shape": "rhombus", "size": "400 nm"}
    file = holes(tmp_path / "holes.gds", 0, 1, (30, 50))
    result = pmf.solve(on_layout(file, domain).replace(process={"resolution": "160 nm"}))
    truth = Collocation(disc_waves((30, 50), 80, 12, 160, rhombus(400)), rhombus(400), 0)
    assert error(result.fields["B_T"], truth(*result.fields["xy_nm"].T)) < 0.01
    assert not result.warnings

    result.save(tmp_path / "first", plots=False)
    file.unlink()
    moved = pmf.load_result(shutil.move(tmp_path / "first", tmp_path / "moved"))
    pmf.export(moved, tmp_path / "out", format="gds,png,report", tiles=2)
    points = result.fields["xy_nm"]
    for exported in {"file": tmp_path / "out/substrate.gds"}, {}:
        again = surface(moved.case.replace(substrate=exported))(points)[:, 0]
        assert abs(again - result.fields["substrate_nm"]).max() < 0.01


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.gds", {}),
        ("B.GDS", {"dbu": 0.00025, "periods": 3, "gds2_max_vertex_count": 20}),
        ("c.gds.gz", {"gds2_user_units": 1000, "gds2_write_cell_properties": True}),
        ("d.oas", {"periods": 4}),
        ("E.OAS", {"dbu": 0.0001, "oasis_write_cblocks": False, "oasis_strict_mode": False}),
        *((f"f{mode}.dxf", {"dxf_polygon_mode": mode}) for mode in range(5)),
    ],
)
def test_a_layout_is_the_same_however_klayout_saves_it(name, options, tmp_path, quickly):
    unit = "um" if name.endswith("dxf") else None
    setup = prepare(on_layout(by_klayout(tmp_path / name, **options), unit=unit))
    assert apart(setup.layout.masks.layers[0], PATTERN) < 0.1 and not setup.notes


def test_the_records_of_older_programs_are_read(tmp_path, quickly):
    """A BOX with flags, a NODE, a path with round ends, and padding to a block of tape."""

    def record(kind, form="", *values):
        data = struct.pack(f">{form}", *values)
        return struct.pack(">HBB", 4 + len(data), kind, {"h": 2, "i": 3}.get(form[-1:], 0)) + data

    corners = record(0x10, "10i", 0, 0, 900, 0, 900, 500, 0, 500, 0, 0)
    on_one, end = record(0x0D, "h", 1), record(0x11)
    box = record(0x2D) + record(0x26, "h", 0) + on_one + record(0x2E, "h", 0) + corners + end
    node = record(0x15) + on_one + record(0x2A, "h", 0) + record(0x10, "2i", 5, 5) + end
    line = gdstk.FlexPath([(100, 200), (300, 200)], 40, ends="round", simple_path=True, layer=1)
    data = (file := gds(tmp_path / "a.gds", line)).read_bytes()
    file.write_bytes((data[:-8] + box + node + data[-8:]).ljust(2048, b"\0"))
    area = 90 * 50 + 200 * 40 + np.pi * 20**2
    assert etched_area(on_layout(file)).area == pytest.approx(area, rel=1e-3)


def test_the_frame_gives_the_cell_and_a_cell_or_a_crop_a_part(tmp_path, quickly):
    file = by_klayout(tmp_path / "a.gds", periods=2)
    assert prepare(on_layout(file, {})).frame.sides == pytest.approx([800, 800])
    assert apart(etched_area(on_layout(file, {}, cell="period", layer="1/0")), PATTERN) < 0.1
    crop = ["400 nm", "450 nm", "600 nm", "650 nm"]
    disc = shapely.Point(100, 70).buffer(60, 64)
    assert apart(etched_area(on_layout(file, {}, crop=crop)), disc) < 0.3
    flake = on_layout(file, {"shape": "disc", "size": "100 nm"}, crop=crop)
    points = np.array([[0.0, -30], [40, 10]])
    assert surface(flake)(points) == pytest.approx(
        surface(on_layout(file))(np.add(points, (100, 150))), abs=0.02
    )


@pytest.mark.parametrize(
    ("count", "corner"), [(1, (0, 0)), (2, (0, 0)), (9, (350, 350)), (5, (8000, -4000))]
)
def test_an_array_gives_its_period_wherever_it_lies(count, corner, tmp_path, quickly):
    setup = prepare(on_layout(holes(tmp_path / "a.gds", 400, count, corner)))
    layer = setup.layout.masks.layers[0]
    assert layer.area == pytest.approx(np.pi * 80**2, rel=1e-3) and not setup.notes
    assert layer.intersects(shapely.Point(np.mod(corner, 400)))


def test_what_does_not_repeat_or_is_not_rounded_is_warned_of(tmp_path, quickly):
    case = on_layout(holes(tmp_path / "a.gds", 430, 5)).replace(process=None)
    rounded, repeats = prepare(case).notes
    assert "process.resolution" in rounded and "does not repeat" in repeats


def test_overlapping_layers_add_their_depths_in_any_order(tmp_path, quickly):
    boxes = gdstk.rectangle((0, 0), (200, 400), 1), gdstk.rectangle((100, 0), (300, 400), 2)
    case = on_layout(gds(tmp_path / "a.gds", *boxes), layer=[1, 2])
    points = np.array([[50.0, 0], [150, 0], [250, 0], [350, 0]])
    for rounding in "gaussian", "coating":
        sharp = case.replace(process={"resolution": "15 nm", "rounding": rounding})
        assert surface(sharp)(points)[:, 0] == pytest.approx([-12, -24, -12, 0], abs=0.05)


def nested(path, depth, times=1, cycle=False):
    cells = [gdstk.Cell("C0").add(gdstk.rectangle((0, 0), (9, 9), 1))]
    for k in range(1, depth):
        array = gdstk.Reference(cells[-1], columns=times, rows=times, spacing=(10, 10))
        cells.append(gdstk.Cell(f"C{k}").add(array))
    cells[0].add(*[gdstk.Reference(cells[-1].name)] * cycle)
    return gds(path, gdstk.Reference(cells[-1]), cells=cells)


@pytest.mark.parametrize(
    ("make", "keys", "words"),
    [
        (by_klayout, {"layer": None}, r"layers are 0/0 \(1 shape\), 1/0 \(3 shapes\)"),
        (by_klayout, {"layer": 5}, "nothing is drawn on layer 5"),
        (by_klayout, {"depth": None}, "substrate.depth is missing"),
        (by_klayout, {"layer": 0}, "no edge under the sheet"),
        (by_klayout, {"cell": "chip"}, "name one of its cells .*Period"),
        (lambda path: nested(path, 4, 30000), {}, "the limit is 200,000"),
        (lambda path: nested(path, 2000), {}, "nested over 64 deep"),
        (lambda path: nested(path, 3, cycle=True), {}, "contains itself"),
        (lambda path: gds(path, gdstk.Reference("LOST")), {}, "'LOST' is used, but is not"),
    ],
)
def test_what_cannot_be_read_is_refused(make, keys, words, tmp_path, quickly):
    with pytest.raises(pmf.InputError, match=words):
        prepare(on_layout(make(tmp_path / "a.gds"), **keys))


@pytest.mark.parametrize("name", ["a.gds", "a.oas", "a.dxf"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    data = by_klayout(file := tmp_path / name).read_bytes()
    file.write_bytes(data[: len(data) // 2])
    with pytest.raises(pmf.InputError, match="check that it is complete"):
        prepare(on_layout(file))


def bulged(space, size=1.0):
    """A stadium 4 long and 2 wide, with a round hole."""
    space.add_polyline2d(
        [(0, 0, 0), (2 * size, 0, 1), (2 * size, 2 * size, 0), (0, 2 * size, 1)], "xyb", close=True
    )
    space.add_circle((size, size), size / 2)


def loose(space):
    space.add_arc((2, 1), 1, -90, 90)
    space.add_line((0, 2), (2, 2.00001))
    space.add_arc((0, 1), 1, -90, 90, dxfattribs={"extrusion": (0, 0, -1)})  # seen from below
    space.add_line((0, 0), (2, 0))
    space.add_ellipse((1, 1), (0.5, 0), 1)
    space.add_text("flake", dxfattribs={"layer": "notes"})


def in_blocks(space):
    block = space.doc.blocks.new("Stadium", base_point=(2, 2))
    block.add_lwpolyline([(0, 0, 0), (4, 0, 1), (4, 4, 0), (0, 4, 1)], "xyb", close=True)
    block.add_circle((2, 2), 1).to_spline()
    attributes = {"xscale": -0.5, "yscale": 0.5, "rotation": 180, "layer": "Flake"}
    space.add_blockref("STADIUM", (1, 1), attributes)
    space.add_line((0, 0), (9, 9), dxfattribs={"layer": "axes"})


@pytest.mark.parametrize(
    ("draw", "options", "keys"),
    [
        (bulged, {}, {}),
        (bulged, {"version": "R12"}, {"unit": "um"}),
        (lambda space: bulged(space, 1e-3), {"version": "R2018", "units": 4, "fmt": "bin"}, {}),
        (loose, {"version": "R2000"}, {}),
        (in_blocks, {}, {"layer": "FLAKE"}),
    ],
)
def test_a_flake_is_the_same_however_it_is_drawn(draw, options, keys, tmp_path, quickly):
    file = by_ezdxf(tmp_path / "Flake.DXF", draw, **options)
    if "fmt" not in options:
        file.write_bytes(file.read_bytes().replace(b"\n", b" \r\n"))
    flake = prepare(pmf.Case(domain={"file": file} | keys)).flake
    assert flake.area == pytest.approx(1e6 * (4 + 0.75 * np.pi), rel=1e-4) and not flake.notes
    assert flake.frame.bounds == pytest.approx(np.array([[-1e3, 0], [3e3, 2e3]]), abs=0.5)
    assert list(flake.description["tags"]) == ["1", "2", "3", "4", "holes"]
    if draw is loose:
        assert flake.mesh(8).area == pytest.approx(flake.area, rel=1e-4)


def test_a_drawn_circle_is_the_disc(tmp_path, quickly):
    circle = gdstk.regular_polygon((0, 0), 2 * 50 * np.sin(np.pi / 64), 64)
    tables = {"load": {"pressure": "1 bar"}, "sheet": {"prestrain": 0.002}}
    drawn, built_in = (
        pmf.solve(pmf.Case(domain=domain | {"divisions": 10}, **tables))
        for domain in (
            {"file": gds(tmp_path / "a.gds", circle)},
            {"shape": "disc", "size": "100 nm"},
        )
    )
    for key in "deflection_nm", "max_strain":
        assert drawn.summary[key] == pytest.approx(built_in.summary[key], rel=0.01, abs=1e-6)


@pytest.mark.parametrize(
    ("draw", "units", "words"),
    [
        (bulged, 0, "does not state its unit"),
        (lambda space: space.add_lwpolyline([(0, 0), (1, 0), (1, 1)]), 13, "a line ends at"),
        (lambda space: [space.add_circle((x, 0), 1) for x in (0, 3)], 13, "2 separate shapes"),
        (in_blocks, 13, "layers are AXES .* FLAKE"),
    ],
)
def test_what_is_no_outline_is_refused(draw, units, words, tmp_path, quickly):
    with pytest.raises(pmf.InputError, match=words):
        prepare(pmf.Case(domain={"file": by_ezdxf(tmp_path / "a.dxf", draw, units=units)}))


def test_exports_read_back_as_their_surface(tmp_path, quickly, monkeypatch):
    monkeypatch.setattr(etch.Etch, "solve", lambda *arguments: {"warnings": []})
    result = corrugated((400.0, 300.0))
    points = result.fields["xy_nm"]
    wanted = surface(result.case)(points)[:, 0]
    facts = pmf.export(result, tmp_path, format="png,stl,gds", levels=16, invert=True)["files"]
    bare = result.case.replace(substrate=None)
    for name in "png", "stl":
        read = {"file": tmp_path / f"substrate.{name}", "periodic": True, "level": "none"}
        assert np.std(surface(bare.replace(substrate=read))(points)[:, 0] - wanted) < 0.02
    step = facts["substrate.gds"]["step_nm"]
    read = {"file": tmp_path / "substrate.gds", "layer": [*range(1, 16)], "depth": f"{step} nm"}
    stepped = surface(bare.replace(substrate=read, process={"resolution": "15 nm"}))
    assert np.std(stepped(points)[:, 0] - wanted) < 0.1 * step


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "I;16"])
def test_a_grey_png_is_the_map_that_a_tiff_is(mode, tmp_path):
    grey = np.random.default_rng(0).integers(0, 256, (40, 50), dtype=np.uint8)
    Image.fromarray(grey).save(tmp_path / "a.tif")
    image = Image.fromarray(grey.astype(np.uint16) if mode == "I;16" else grey).convert(mode)
    image.save(tmp_path / "A.PNG")
    keys = {"size": ["500 nm", "400 nm"], "unit": "0.001 nm"}
    png, tiff = (
        prepare(pmf.Case(domain=CELL, substrate=keys | {"file": tmp_path / name})).height_map
        for name in ("A.PNG", "a.tif")
    )
    assert np.array_equal(png.heights, tiff.heights) and png.size == tiff.size

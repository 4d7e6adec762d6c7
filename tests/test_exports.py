"""Each substrate file, read back by a reader that shares no code with its writer."""

import json
import struct

import klayout.db as klayout
import meshio
import numpy as np
import pytest
from matplotlib.path import Path as Outline
from PIL import Image
from synthetic import MODES, corrugated, triaxial

from graphene_pmf import InputError, Result
from graphene_pmf._case.process import Process
from graphene_pmf._exports import etch, report
from graphene_pmf._exports.export import export
from graphene_pmf._exports.height_map import Raster
from graphene_pmf._exports.request import Request
from graphene_pmf._geometry import drawing
from graphene_pmf._geometry.frame import Frame
from graphene_pmf._surfaces.relief import etched

CELLS = {"rhombus": (10.0, (10, 10 * 3**0.5)), "rectangle": ((3000, 2000), (3000, 2000))}


def height(size, x, y):
    """The Fourier sum, term by term."""
    if np.isscalar(size):
        first, second = (y / 3**0.5 + x) / size, (y / 3**0.5 - x) / size
    else:
        first, second = x / size[0], y / size[1]
    phases = [(2 * np.pi * (m * first + n * second), c, s) for m, n, c, s in MODES]
    return np.max(size) / 10 * sum(c * np.cos(phase) + s * np.sin(phase) for phase, c, s in phases)


def image_of(size, shape, extent):
    x, y = ((np.arange(n) + 0.5) / n * side for n, side in zip(shape[::-1], extent, strict=True))
    return height(size, x[None], y[::-1, None])


@pytest.fixture(scope="module", params=CELLS)
def exported(request, tmp_path_factory):
    size, period = CELLS[request.param]
    directory = tmp_path_factory.mktemp("export")
    options = Request(("gsf", "tiff", "stl", "gds"), (3, 2), period[0] / 60, levels=5)
    with pytest.MonkeyPatch.context() as patch:  # test_export_command.py solves on the steps
        patch.setattr(etch.Etch, "solve", lambda *arguments: {"warnings": []})
        export(corrugated(size), directory, options)
    return directory, size, np.multiply(period, (3, 2))


def test_gsf(exported):
    directory, size, extent = exported
    data = (directory / "substrate.gsf").read_bytes()
    end = data.index(0)
    magic, *lines = data[:end].decode().splitlines()
    header = dict(line.split(" = ") for line in lines)
    assert magic == "Gwyddion Simple Field 1.0"
    assert header["XYUnits"] == header["ZUnits"] == "m"
    assert [1e9 * float(header[key]) for key in ("XReal", "YReal")] == pytest.approx(extent)
    shape = int(header["YRes"]), int(header["XRes"])
    image = 1e9 * np.frombuffer(data[end + 4 - end % 4 :], "<f4").reshape(shape)
    assert shape[1] == 180
    assert np.abs(image - image_of(size, shape, extent)).max() < 1e-6 * np.ptp(image)


def test_tiff(exported):
    directory, size, extent = exported
    with Image.open(directory / "substrate.tiff") as image:
        grey, tags = np.asarray(image), dict(image.tag_v2)
    scale = json.loads(tags[270])
    assert (grey.dtype, grey.min(), grey.max()) == (np.uint16, 0, 65535)
    assert scale["size_nm"] == pytest.approx(extent)
    assert tags[296] == 3  # centimetres
    per_nm = np.array([float(tags[282]), float(tags[283])]) / 1e7
    assert grey.shape[::-1] / per_nm == pytest.approx(extent)
    heights = scale["z_offset_nm"] + scale["z_step_nm"] * grey
    assert np.abs(heights - image_of(size, grey.shape, extent)).max() < 0.51 * scale["z_step_nm"]


@pytest.mark.filterwarnings("ignore:overflow")
def test_stl_is_a_closed_solid_with_the_substrate_on_top(exported):
    directory, size, extent = exported
    mesh = meshio.read(directory / "substrate.stl")
    points, triangles = mesh.points.astype(float), mesh.cells_dict["triangle"].astype(np.int64)
    start, end = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    forward, backward = np.sort(start * len(points) + end), np.sort(end * len(points) + start)
    assert np.array_equal(forward, backward) and np.diff(forward).all()
    base = points[:, 2].min()
    assert np.linalg.det(points[triangles]).sum() / 6 == pytest.approx(-base * extent.prod(), 1e-4)
    x, y, z = points[points[:, 2] > base].T
    assert [np.ptp(x), np.ptp(y)] == pytest.approx(extent)
    assert np.abs(z - height(size, x, y)).max() < 1e-5 * np.ptp(z)


def read_gds(path):
    """The database unit in nm, the polygons (layer, points), and the array's counts and corners."""
    data, at, polygons, record = path.read_bytes(), 0, [], {}
    while at < len(data):
        length, kind = struct.unpack_from(">HB", data, at)
        record[kind], at = data[at + 4 : at + length], at + length
        if kind == 0x03:  # UNITS, as base-16 floats
            number = record[kind][8:]
            unit = 1e9 * int.from_bytes(number[1:]) / 2**56 * 16.0 ** (number[0] - 64)
        if kind == 0x11:  # ENDEL
            points = unit * np.frombuffer(record[0x10], ">i4").reshape(-1, 2)
            if 0x13 in record:
                array = struct.unpack(">2h", record[0x13]), points
            else:
                polygons.append((int.from_bytes(record[0x0D]), points))
            record = {}
    return unit, polygons, array


def test_gds_masks_etch_the_substrate_to_within_half_a_step(exported):
    directory, size, extent = exported
    unit, polygons, (counts, corners) = read_gds(directory / "substrate.gds")
    facts = json.loads((directory / "export.json").read_text())["substrate.gds"]
    assert counts == (3, 2)
    assert corners[1:] - corners[0] == pytest.approx(np.diag(extent), abs=2 * unit)
    assert {layer for layer, _ in polygons} == set(range(5))
    assert max(len(points) for _, points in polygons) <= 200
    points = np.random.default_rng(0).random((3000, 2)) * extent / counts
    depth = sum(Outline(outline).contains_points(points) for _, outline in polygons) - 1
    assert (depth.min(), depth.max()) == (0, 4)
    wanted, step = height(size, *points.T), facts["step_nm"]
    assert step == pytest.approx(np.ptp(wanted) / 5, rel=0.01)
    assert np.abs(np.array(facts["layer_heights_nm"])[depth] - wanted).max() < 0.52 * step


@pytest.mark.parametrize("periodic", [True, False])
def test_a_rounded_step_is_an_error_function(periodic):
    from scipy.special import erf

    def wave(points):
        return np.cos(2 * np.pi * (points[:, :1] - 0.37) / 100)

    frame = Frame.box((0, 0), (100, 40), periodic)
    process, raster = Process(resolution="8 nm"), Raster.over(frame, 0.05, (1, 1), periodic)
    masks, step, top = etch.Etch.cut(wave, raster, 2, process, undo=True)
    made = etched(masks, step, frame, process)
    points = made.frame.grid(*made.heights.shape[::-1])
    inside = (abs(frame.fractional(points) - 0.5) < 0.5).all(axis=1)
    heights, x = top + made.heights.T.ravel()[inside], points[inside, 0] - 0.37
    edge = erf((np.abs(x - 50) - 25) / (8 / 2.35482 * 2**0.5)) / 2
    assert np.abs(heights - edge).max() < 1e-3


def test_by_default_what_is_too_large_or_absent_is_skipped(tmp_path, monkeypatch):
    for figure in "overview_figure", "sheet_figure":  # test_report.py draws them
        monkeypatch.setattr(report, figure, lambda result: None)
    outcome = export(corrugated(2000.0), tmp_path, Request(tiles=(200, 200)))
    assert list(outcome["files"]) == ["report.html"]
    assert "more than the limit" in outcome["skipped"]["tiff"]
    assert "more than the limit" in outcome["skipped"]["xyz"]
    assert "--levels" in outcome["skipped"]["gds"]


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (corrugated(), Request(("gsf",), (3000, 3000)), "more than the limit"),
        (corrugated(), Request(("stl",), pixel=1e-4), "larger --pixel"),
        (corrugated(), Request(pixel=5), "--pixel must be at most 2.5 nm"),
        (corrugated(), Request(resolution=0.001), "--resolution"),
        (corrugated(1e6), Request(("gds",), (3000, 3000)), "32-bit"),
        (triaxial(1e-4), Request(("tiff",)), "suspended"),
        (triaxial(1e-4), Request(levels=4), "suspended"),
        (triaxial(1e-4), Request(tiles=(2, 2)), "only a periodic cell"),
    ],
)
def test_what_cannot_be_done_is_refused_and_nothing_is_written(result, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export(result, tmp_path / "out", options)
    assert not list(tmp_path.iterdir())


def with_masks(result, **process):
    """The result as if masks had made it, for files that need no solve."""
    case = result.case.replace(substrate={"coefficients": None}, process=process)
    return Result(case, result.summary, result.fields)


@pytest.mark.parametrize(("size", "levels", "line"), [((400, 400), 3, 20), (333.3, 2, 15)])
def test_klayout_finds_no_fault_in_tiled_masks(size, levels, line, tmp_path, monkeypatch):
    random = np.random.default_rng(line)
    rows = [[m, n, *0.08 * random.standard_normal(2)] for m in range(1, 4) for n in range(-3, 4)]
    process = {"resolution": "160 nm", "min_line": f"{line} nm", "depth": "10 nm"}
    result = with_masks(corrugated(size), levels=levels, level_set=rows, **process)
    assert not export(result, tmp_path, Request(("gds",), (3, 3)))["warnings"]
    layout = klayout.Layout()
    layout.read(tmp_path / "substrate.gds")
    top, least = layout.top_cell(), round(0.65 * line)
    assert layout.dbu == pytest.approx(0.001)
    interior = klayout.Region(top.bbox().enlarged(-2 * line, -2 * line))
    for number in range(1, levels):
        drawn = klayout.Region(top.begin_shapes_rec(layout.layer(number, 0)))
        assert max(polygon.num_points() for polygon in drawn.each()) <= 199
        merged = drawn.merged()
        assert merged.area() == pytest.approx(sum(p.area() for p in drawn.each()), rel=1e-3)
        assert merged.edges().length() / merged.edges().count() > 6  # nm: there are few vertices
        for width, passes in (least, True), (2 * line, False):
            markers = merged.width_check(width) + merged.space_check(width)
            assert markers.polygons().inside(interior).is_empty() is passes
    if levels == 2:
        monkeypatch.setattr(drawing, "_TRIES", 0)
        (warning,) = export(result, tmp_path, Request(("gds",)))["warnings"]
        assert "design-rule check will flag" in warning


def test_masks_for_a_wanted_surface_are_narrower_by_the_bias_and_shallower_by_the_ratio():
    def wave(points):
        return np.cos(2 * np.pi * points[:, :1] / 400)

    raster = Raster.over(Frame.box((0, 0), (400, 400), True), 2, (1, 1), True)
    process = Process(resolution="80 nm", bias="10 nm", depth_ratio=1.25)
    masks, step, _ = etch.Etch.cut(wave, raster, 2, process, undo=True)
    assert masks.layers[0].bounds == (105, 0, 295, 400) and step == pytest.approx(0.8)


@pytest.mark.parametrize("levels", [2, 8])
@pytest.mark.parametrize("height", [50, -50])
def test_masks_of_a_pillar_or_a_hole_keep_its_height(levels, height):
    def feature(points):
        return height / 2 * (1 + np.tanh((100 - np.hypot(*(points - 300).T)) / 10))[:, None]

    raster = Raster.over(Frame.box((0, 0), (600, 600), True), 2, (1, 1), True)
    _, step, top = etch.Etch.cut(feature, raster, levels, Process(resolution="20 nm"), undo=False)
    assert (step * (levels - 1), top) == pytest.approx((50, max(height, 0)), abs=1e-4)


def test_an_inverted_bitmap_is_the_negative(tmp_path):
    images = []
    for invert in False, True:
        facts = export(corrugated(400.0), tmp_path, Request(("png",), invert=invert))["files"]
        assert facts["substrate.png"]["inverted"] is invert
        images.append(np.array(Image.open(tmp_path / "substrate.png")))
    assert np.array_equal(images[0], 255 - images[1])

"""The figures show the right values, in the right place, with their units."""

import numpy as np
import pytest
from PIL import Image
from synthetic import corrugated, triaxial

from graphene_pmf import Result
from graphene_pmf._outputs.figure_overview import overview_figure
from graphene_pmf._outputs.figure_sheet import sheet_figure


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.images}


def shown(axes, x, y):
    """The value of the pixel at a point."""
    (left, right, bottom, top), pixels = axes.images[0].get_extent(), axes.images[0].get_array()
    row = int((y - bottom) / (top - bottom) * pixels.shape[0])
    return pixels[row, int((x - left) / (right - left) * pixels.shape[1])]


def test_a_design_shows_target_field_and_substrate_on_a_tiling():
    result = corrugated((30, 20), (45, 30), targets=1, summary={"verified_misfit": 0.4012})
    figure = overview_figure(result)
    drawn = panels(figure)
    assert list(drawn) == ["Target", "Achieved", "Substrate", "Largest principal strain"]
    assert "Verified misfit 0.401" in figure.get_suptitle()
    labels = [axes.images[0].colorbar.ax.get_ylabel() for axes in drawn.values()]
    assert labels == ["B (T)", "B (T)", "height (nm)", "|strain| (%)"]
    (low, high), other = (drawn[name].images[0].get_clim() for name in ("Target", "Achieved"))
    assert (low, high) == other == (-high, high)
    for node in (10, 200, 777):
        x, y = result.fields["xy_nm"][node]
        for name, key in (("Achieved", "B_T"), ("Substrate", "substrate_nm")):
            values = result.fields[key]
            for image in (y, y + 20 if y < 10 else y - 20):
                seen = shown(drawn[name], x, image)
                assert seen == pytest.approx(values[node], abs=0.03 * np.ptp(values))
    assert set(np.unique(drawn["Target"].images[0].get_array())) == {-10, 10}  # sharp


def test_a_target_given_as_a_function_is_drawn_from_the_nodes():
    result = corrugated((3000, 2000), targets=2)
    case = result.case.replace(target=[{"function": lambda x, y: 1 / 0}] * 2)
    drawn = panels(overview_figure(Result(case, result.summary, result.fields)))
    assert shown(drawn["Target 2 of 2"], 0.7, 1) == pytest.approx(10)
    assert drawn["Substrate"].get_xlabel() == "x (µm)"


def test_a_flake_keeps_its_hole_and_shows_its_stretching():
    result = triaxial(1e-4, hole=3)
    field = panels(overview_figure(result))["Pseudomagnetic field"]
    assert shown(field, 0, 0) is np.ma.masked
    assert shown(field, 19, 19) is np.ma.masked
    assert shown(field, 10, 0) == pytest.approx(result.fields["B_T"][0])
    figure = sheet_figure(result)
    assert "exaggerated 50 times" in figure.get_suptitle()
    deformed = np.concatenate(figure.axes[0].collections[1].get_segments())
    assert deformed[:, 1].min() == pytest.approx(-20 - 50 * 1e-4 * 20**2, abs=0.05)


def test_the_margin_of_a_scan_is_marked_and_sets_no_scale():
    result = corrugated((100, 70), (50, 35))
    margin = result.fields["margin"] = (np.abs(result.fields["xy_nm"] - [50, 35]) > 27).any(axis=1)
    result.fields["B_T"][result.fields["xy_nm"][:, 0] < 10] = 1000
    figure = overview_figure(result)
    limit = panels(figure)["Pseudomagnetic field"].images[0].get_clim()[1]
    assert limit == pytest.approx(np.abs(result.fields["B_T"][~margin]).max(), rel=0.1)
    assert shown(panels(figure)["Substrate"], -2, 35) is np.ma.masked  # a scan is not tiled
    assert "margin" in figure.get_supxlabel()
    assert "margin" in sheet_figure(result).get_suptitle()


@pytest.mark.parametrize("result", [corrugated(targets=1), triaxial(0.0)], ids=["cell", "at rest"])
def test_both_files_are_written(result, tmp_path):
    result.save(tmp_path)
    for name in ("overview.png", "sheet.png"):
        with Image.open(tmp_path / name) as image:
            assert np.asarray(image.convert("L")).std() > 10


def test_the_exaggeration_that_is_stated_is_the_one_that_is_drawn():
    figure = sheet_figure(corrugated())
    axes = figure.axes[0]
    per_nm = axes.get_box_aspect() / np.ptp(np.reshape(axes.get_w_lims(), (3, 2)), axis=1)
    assert "exaggerated 10 times" in figure.get_suptitle()
    assert per_nm / per_nm[0] == pytest.approx([1, 1, 10])

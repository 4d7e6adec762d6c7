"""A result from Python: its fields at points, its displays, `export` and `ldos`."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from synthetic import corrugated, triaxial

import graphene_pmf as pmf
from graphene_pmf._cli import main

NOTEBOOK = Path(__file__).parents[1] / "demos" / "pressure_sweep.ipynb"


def test_fields_at_points_repeat_with_the_cell():
    result, fine = corrugated(divisions=(48, 48)), corrugated(divisions=(35, 35))
    shifted = fine.fields["xy_nm"] + [-20, 0]
    found = result.at(shifted.reshape(36, 36, 2))
    assert found["strain"].shape == (36, 36, 3) and "triangles" not in found
    exact = fine.fields["B_T"]
    assert found["B_T"].ravel() == pytest.approx(exact, abs=0.02 * abs(exact).max())
    assert result.at(result.fields["xy_nm"][77])["B_T"] == pytest.approx(result.fields["B_T"][77])


def test_a_line_cut_is_exact_for_a_linear_field_and_nan_off_the_flake():
    result = triaxial(1e-4, hole=3)
    xy = result.fields["xy_nm"]
    result.fields.update(B_T=xy @ [2, 3], margin=xy[:, 0] > -99)
    cut = result.line_cut(("-0.018 um", "0 nm"), (27, 0), samples=6)
    assert cut["distance_nm"] == pytest.approx([0, 9, 18, 27, 36, 45])
    assert cut["B_T"] == pytest.approx([-36, -18, np.nan, 18, 36, np.nan], nan_ok=True)
    assert cut["margin"].tolist() == [True, True, False, True, True, False]
    rim = (xy[-72:-1] + xy[-71:]) / 2
    assert result.at(rim)["B_T"] == pytest.approx(rim @ [2, 3], abs=1e-6)


def test_the_display_escapes_text_and_the_figure_needs_no_pyplot():
    result = corrugated(summary={"warnings": ["<script>x</script>"]})
    scan = {"size_nm": [1, 1], "range_nm": 1, "channel": "<img>", "smoothing_nm": 0}
    html = replace(result, summary=result.summary | {"scan": scan})._repr_html_()
    assert "&lt;script&gt;" in html and "&lt;img&gt;" in html and "largest strain" in html
    assert "<script" not in html and "<img" not in html
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_functions_write_what_the_commands_do(tmp_path):
    result = corrugated(summary={"format_version": 1})
    result.save(tmp_path, plots=False)
    flags = "--format", "gsf,stl", "--tiles", "3x2", "--pixel", "0.5 nm"
    assert main(["export", str(tmp_path), *flags]) == 0
    assert main(["ldos", str(tmp_path), "--at", "2,-1", "--broadening", "150 meV"]) == 0
    mine = tmp_path / "mine"
    outcome = pmf.export(result, str(mine), format=["gsf", "stl"], tiles=(3, 2), pixel="5 Å")
    spectrum = pmf.ldos(result, np.array([2, -1]), broadening="0.15 eV", out=mine)
    for name in ("export/substrate.gsf", "export/substrate.stl", "ldos/ldos.csv"):
        assert (mine / Path(name).name).read_bytes() == (tmp_path / name).read_bytes()
    assert list(outcome["files"]) == ["substrate.gsf", "substrate.stl"]
    assert spectrum.summary == json.loads((tmp_path / "ldos/ldos.json").read_text())
    assert spectrum.densities.shape == (2, len(spectrum.energies))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r, out: pmf.export(r, out, pixel=2), "^pixel: 2 has no unit"),
        (lambda r, out: pmf.export(r, out, levels=2.5), "^levels must be"),
        (lambda r, out: pmf.export(r, out, tiles=(2, 2)), "^tiles: only a periodic cell"),
        (lambda r, out: pmf.export(out, out), "load_result"),
        (lambda r, out: pmf.ldos(r, (99, 0), out=out), "^at: .* not on the sheet"),
        (lambda r, out: pmf.ldos(r, 3), "^at: 3 is not X,Y"),
        (lambda r, out: pmf.ldos(r, (0, 0), broadening=0.01), "^broadening: 0.01 has no unit"),
        (lambda r, out: r.at([1, 2, 3]), "^points"),
        (lambda r, out: r.line_cut((0, "1 nm"), (1, 1)), "^start: 0 has no unit"),
        (lambda r, out: r.line_cut((0, 0), (1, 1), samples=10**12), "^samples"),
    ],
)
def test_a_bad_argument_is_named_as_a_keyword(tmp_path, call, words):
    with pytest.raises(pmf.InputError, match=words):
        call(triaxial(1e-4, rings=3), tmp_path / "out")
    assert not any(tmp_path.iterdir())


def test_the_notebook_runs_and_shows_what_is_stored(tmp_path):
    def shown(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return [sorted(output.data) for output in outputs if "data" in output]

    stored = nbformat.read(NOTEBOOK, 4)
    client = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=600)
    # A kernel that the user has registered might belong to another environment.
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"]
    fresh = client.execute(cwd=tmp_path, cleanup_kc=True)
    assert shown(fresh) == shown(stored)
    assert {"image/png", "text/html"} <= {kind for kinds in shown(fresh) for kind in kinds}

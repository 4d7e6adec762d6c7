"""Remake the pictures of the tutorials, the gallery and the README: `make gallery`.

`python scripts/gallery.py drum.md holes.toml tip.py` remakes only those. It also writes
docs/gallery.md from the demos' first lines, and prints what a tutorial quotes wrongly.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import graphene_pmf as pmf

# isort: split
import gdstk
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import tutorials  # noqa: E402

PICTURES = ROOT / "docs/gallery"
THUMBNAIL, FIGURE = (900, 600), (1100, 800)  # the most pixels in the gallery and in a tutorial
HEAD = """# Gallery

Start from the demo that is nearest to your task. Its first lines say why you would run it.
A case file also gives its command there. Run a script as `python demos/NAME.py`; it checks its own
answer and writes under `out/`. Most take less than a minute.
"""
GROUPS = {
    "The field of a device": "forward.py scan_to_field.py tents.toml holes.toml spheres.toml "
    "bubble.toml buckled.toml ribbon.toml gated_drum.toml",
    "Designs of a substrate": "kagome.toml design.py paper.py micrometre.py one_mask.toml "
    "image_to_gds.py flake_substrate.py pillars.py adhesion.py funnel.py flat_band.toml "
    "flat_band.py",
    "Designs of a load or an outline": "cavity_shape.py shaped_ribbon.toml edge_displacement.py "
    "tip.py own_control.py taylor_test.py",
}


def thumbnail(name: str) -> Path:
    return PICTURES / f"{name.replace('.', '_')}.webp"


def gallery_page() -> str:
    page = HEAD
    for heading, names in GROUPS.items():
        page += f"\n## {heading}\n\n| Demo | Result |\n|---|---|\n"
        for name in names.split():
            title = (ROOT / "demos" / name).read_text().splitlines()[0].strip('#" ')
            shown = f"![](gallery/{thumbnail(name).name})" * thumbnail(name).exists()
            page += f"| [`{name}`](../demos/{name}): {title} | {shown} |\n"
    return page


def run_demo(demo: Path, out: Path) -> None:
    command = [sys.executable, str(demo)]
    if demo.suffix == ".toml":
        verb = "design" if "[target]" in demo.read_text() else "solve"
        command = [sys.executable, "-m", "graphene_pmf", verb, str(demo), "--out", str(out)]
    subprocess.run(command, check=True, env=os.environ | {"DEMO_OUT": str(out)})
    if pictures := sorted(out.rglob("overview.png")) or sorted(out.rglob("*.png")):
        with Image.open(pictures[-1]) as picture:
            picture.thumbnail(THUMBNAIL)
            picture.save(thumbnail(demo.name), quality=70)
    if demo.name == "one_mask.toml":
        front_page(out)


def run_tutorial(page: Path, out: Path) -> None:
    for fault in tutorials.follow(page, out):
        print(fault)
    for step in tutorials.steps(page):
        if step.kind == "picture":
            with Image.open(out / step.text) as picture:
                small = picture.convert("RGB")
            small.thumbnail(FIGURE, Image.Resampling.LANCZOS)
            # A palette keeps the file small. Without dithering, it would draw false contours.
            palette = small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
            small.quantize(palette=palette).save(page.with_name(step.name), optimize=True)


def front_page(out: Path) -> None:
    """What a lab gets from one case: the field, the mask and the bands."""
    result = pmf.load_result(out)
    pmf.export(result, out / "masks", format=["gds"])
    bands = pmf.bands(result, count=24)
    figure = Figure((13, 3), 110, layout="constrained")
    wanted, mask, achieved, spectrum = figure.subplots(1, 4)
    cells = {cell.name: cell for cell in gdstk.read_gds(out / "masks/substrate.gds", 1e-9).cells}
    period = cells["PERIOD"].polygons
    low, high = np.array(next(p for p in period if p.layer == 0).bounding_box())
    for polygon in (p for p in period if p.layer == 1):
        for shift in (0, high[0] - low[0]):
            mask.fill(*(polygon.points + np.array([shift, 0])).T, color="0.25", antialiased=False)
    extent = low[0], 2 * high[0] - low[0], low[1], high[1]
    x, y = np.meshgrid(np.linspace(*extent[:2], 240), np.linspace(*extent[2:], 210))
    fields = result.at(np.stack([x, y], axis=-1))
    for axes, name in (wanted, "target_0"), (achieved, "B_T"):
        peak = abs(fields["target_0"]).max()
        image = axes.imshow(
            fields[name], "RdBu_r", origin="lower", extent=extent, clim=(-peak, peak)
        )
        figure.colorbar(image, label="B (T)", shrink=0.7)
    titles = "1. The wanted field", "2. The mask: dark is etched"
    titles += (f"3. Its field (misfit {result.verified_misfit:.3f})",)
    for axes, title in zip((wanted, mask, achieved), titles, strict=True):
        axes.set(title=title, xlim=extent[:2], ylim=extent[2:], aspect="equal")
        axes.set(xlabel="x (nm)", ylabel="y (nm)")
    spectrum.plot(bands.path, 1e3 * bands.energies, color="C0")
    spectrum.set(title="4. Its minibands", xlabel="k along the symmetry lines", ylabel="E (meV)")
    spectrum.set(xticks=[], xlim=bands.path[[0, -1]])
    figure.savefig(PICTURES / "front.png")


if __name__ == "__main__":
    everything = [page.name for page in tutorials.PAGES] + " ".join(GROUPS.values()).split()
    for name in sys.argv[1:] or everything:
        with tempfile.TemporaryDirectory() as folder:
            if name.endswith(".md"):
                run_tutorial(tutorials.FOLDER / name, Path(folder))
            else:
                run_demo(ROOT / "demos" / name, Path(folder))
    (ROOT / "docs/gallery.md").write_text(gallery_page())

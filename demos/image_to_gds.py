"""From a drawing to etch masks.

Start here if your field is easier to draw than to write down. The picture is a red disc and a blue
bar on white: +0.2 T, −0.2 T and no field. Both have about the same area, because a periodic field
has no mean. Run it with `python`; the commands that it shows also run under `mpiexec`.
"""

import json
import subprocess
import sys

from common import OUT
from PIL import Image, ImageDraw

CASE = """\
[domain]
shape = "rectangle"
size = "1 um"

[sheet]
zigzag_angle = "40 deg"  # what `check` advises; at 15 deg the misfit floor is 0.40

[substrate]

[process]
levels = 4
resolution = "160 nm"
min_line = "30 nm"

[target]
file = "drawing.png"
amplitude = "0.2 T"
smoothing = "50 nm"

[design]
max_slope = 0.3
"""

folder = OUT / "image"
folder.mkdir(parents=True, exist_ok=True)
picture = Image.new("RGB", (256, 256), "white")
pen = ImageDraw.Draw(picture)
pen.ellipse((30, 40, 130, 140), fill="red")
pen.rectangle((160, 80, 215, 222), fill="blue")
picture.save(folder / "drawing.png")
(folder / "drawing.toml").write_text(CASE)

for command in (
    "check drawing.toml",
    "design drawing.toml --out result",
    "export result --format gds,report --tiles 3x3",
):
    print(f"$ graphene-pmf {command}", flush=True)
    subprocess.run([sys.executable, "-m", "graphene_pmf", *command.split()], cwd=folder, check=True)

summary = json.loads((folder / "result/summary.json").read_text())
assert summary["verified_misfit"] < 0.2
assert {".gds", ".html"} < {file.suffix for file in (folder / "result/export").iterdir()}

"""From an AFM scan to its field.

Run it to see how much of B survives a scan's noise. The scan is made up here, as Gwyddion would
export it: a tilted, noisy map of one pillar. The field that is found from it is compared with that
of the pillar itself.
"""

import numpy as np
from common import FIRST_RANK, MPI, OUT, field_of, say

import graphene_pmf as pmf

folder = OUT / "scan"
if FIRST_RANK:
    centres = (np.arange(200) + 0.5) * 5  # nm
    x, y = np.meshgrid(centres, centres[::-1])  # the first row is the top
    height = 20 * np.exp(-((x - 450) ** 2 + (y - 550) ** 2) / 120**2) + 0.01 * x
    height += 0.1 * np.random.default_rng(0).standard_normal(x.shape)
    folder.mkdir(parents=True, exist_ok=True)
    header = "Channel: Height\nWidth: 1.000 µm\nHeight: 1.000 µm\nValue units: m"
    np.savetxt(folder / "pillar.txt", 1e-9 * height, "%.5e", "\t", header=header, encoding="utf-8")
MPI.COMM_WORLD.barrier()

result = pmf.solve(pmf.Case(substrate={"file": folder / "pillar.txt"}), progress=True)
result.save(folder / "result")

pillar = {"x": "450 nm", "y": "550 nm", "height": "20 nm", "radius": "120 nm"}
exact = pmf.solve(
    pmf.Case(domain={"shape": "rectangle", "size": "1 um"}, substrate={}, pillars=[pillar])
)
inside = ~result.fields["margin"]
truth = field_of(exact)(*result.fields["xy_nm"][inside].T)
error = np.linalg.norm(result.fields["B_T"][inside] - truth) / np.linalg.norm(truth)
say(f"peak field {abs(truth).max():.2f} T; the scan gives B to {error:.1%} inside its margin")
assert error < 0.05

"""A disc, pulled into a uniform field.

Run it to see a design find a known answer. That of Guinea, Katsnelson and Geim is
v = k (2xy, x² − y²), with B = 4k ħc/(ae). It turns the disc into a rounded triangle, which
sheet.png shows.
"""

import numpy as np
from common import OUT, say

import graphene_pmf as pmf

case = pmf.Case(
    domain={"shape": "disc", "size": "100 nm"},
    substrate={},
    target={"pattern": "uniform", "amplitude": "10 T"},
    design={"controls": ["edge_displacement"]},
)
result = pmf.design(case)
result.save(OUT / "edge_displacement")

(x, y), field = result.fields["xy_nm"].T, result.fields["B_T"]
guinea = 10 / (4 * 658.212 * 3.37 / 0.142) * np.column_stack([2 * x * y, x**2 - y**2])
difference = abs(result.fields["displacement_nm"][:, :2] - guinea).max() / abs(guinea).max()
say(f"B lies from {field.min():.4f} to {field.max():.4f} T; v is Guinea's to {difference:.0e}")
assert abs(field - 10).max() < 0.2 and difference < 0.01

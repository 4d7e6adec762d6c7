"""A pattern of adhesion, found from its field.

Run it to see whether a surface treatment could shape B. Adhesion matters only where the sheet is
about to let go, so the substrate here is weak and steep.
"""

from common import recover, say

import graphene_pmf as pmf

rows = [[1, 0, 0.12, 0.04], [0, 1, 0.10, -0.06], [1, 1, -0.08, 0.02]]
case = pmf.Case(
    domain={"shape": "rhombus", "size": "10 nm"},
    substrate={"coefficients": rows, "adhesion_energy": "0.15 J/m^2"},
)
hidden = [[0, 1, -0.8, 0.6], [1, 0, 0.9, -0.7]]
found = recover("adhesion", case, adhesion={"coefficients": hidden}).summary["controls"]["adhesion"]
say(f"hidden: {hidden}\nfound: {[[round(value, 2) for value in row] for row in found]}")

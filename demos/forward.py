"""The field of a given substrate, from Python.

Run it to check an installation, also as `mpiexec -n 2 python demos/forward.py`. For a sheet that
follows the substrate, B is a quadratic form of the height: twice the relief gives four times the
field.
"""

from common import OUT, say

import graphene_pmf as pmf


def solve(height: float) -> pmf.Result:
    rows = [[1, 0, height, 0.0], [0, 1, height, 0.0], [1, 1, height, 0.0]]  # m, n, cos_nm, sin_nm
    case = pmf.Case(
        domain={"shape": "rhombus", "size": "10 nm"},
        substrate={"coefficients": rows},
        load={"pressure": "100 bar"},
    )
    return pmf.solve(case)


low, high = solve(0.02), solve(0.04)
high.save(OUT / "forward")
peaks = [abs(result.fields["B_T"]).max() for result in (low, high)]
say(f"peak field {peaks[0]:.3f} T, and {peaks[1]:.3f} T at twice the height")
assert abs(peaks[1] / peaks[0] - 4) < 0.1

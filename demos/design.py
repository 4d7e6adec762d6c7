"""The paper's kagome field, from Python.

Start here to script designs of your own. It minimises ∫ (B − target)² + η mean |∇z|² over the 24
Fourier coefficients of order 2. No such substrate can do better than the target's misfit floor,
which `check` finds with no solve.
"""

from common import HERE, OUT, say

import graphene_pmf as pmf

case = pmf.load_case(HERE / "kagome.toml")
floor = pmf.check(case)["target"]["misfit_floor"]
result = pmf.design(case)
result.save(OUT / "design")

say(f"verified misfit {result.verified_misfit:.3f}, against a floor of {floor:.3f}")
say(f"the paper's alpha[k, l] in nm:\n{result.paper_coefficients()['alpha'].round(4)}")
assert floor < result.verified_misfit < 1.15 * floor

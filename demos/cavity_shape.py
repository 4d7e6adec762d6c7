"""The outline of a drum with a uniform field.

Start here to design the shape of a pressurised cavity. A circular drum's field goes as sin 3θ. It
has no part along a uniform field, so no radius or pressure brings its misfit below 1. A slightly
triangular drum does.
"""

from common import OUT, say

import graphene_pmf as pmf

case = pmf.Case(
    domain={"shape": "disc", "size": "1 um"},
    load={"pressure": "10 bar"},
    target={"pattern": "uniform", "amplitude": "0.05 T", "weight": "r < 150"},
    design={"controls": ["cavity_shape"]},
)
circle, shaped = pmf.solve(case), pmf.design(case)
shaped.save(OUT / "cavity_shape")

say(f"misfit {shaped.verified_misfit:.3f}; the circle has {circle.verified_misfit:.3f}")
assert shaped.verified_misfit < 0.05 and circle.verified_misfit > 0.999

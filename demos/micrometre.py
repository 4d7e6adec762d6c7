"""The kagome field on a 1 µm cell.

Run it to see how a design carries over to sizes that lithography can make, here at 0.5 T and with
no pressure. The sheet slides by many times the adhesion gap, which is where the paper's solver
stops. The design is as good as the one at 10 nm.
"""

from common import HERE, OUT, say

import graphene_pmf as pmf

small = pmf.load_case(HERE / "kagome.toml")
large = small.replace(
    domain={"size": "1 um"},
    load={"pressure": "0 Pa"},
    target={"amplitude": "0.5 T"},
    design={"max_slope": 0.3, "min_feature": "100 nm"},
)
reference, result = pmf.design(small), pmf.design(large)
result.save(OUT / "micrometre")

relief = result.fields["substrate_nm"].max() - result.fields["substrate_nm"].min()
say(f"misfit {result.verified_misfit:.3f} at 1 µm, {reference.verified_misfit:.3f} at 10 nm")
say(f"the substrate is {relief:.0f} nm deep, with slopes up to {result.summary['max_slope']:.2f}")
assert result.verified_misfit < 1.02 * reference.verified_misfit

"""An exciton funnel in MoS2.

Start here to design for a shift of the band gap. The target is the shift that a hidden substrate
makes, so an exact answer exists. The design sees only that map, and may return the hidden hill or
its mirror image, a pit, which stretches the sheet alike. The last step shows what a luminescence
microscope would see of the result.
"""

from common import OUT, field_of, say

import graphene_pmf as pmf

case = pmf.Case(
    sheet={"material": "MoS2"},
    domain={"shape": "rhombus", "size": "2 um"},
    substrate={"order": 2, "adhesion_energy": "0.22 J/m^2"},
)
# Waves that all crest at the middle of the cell make a hill there, whose top is stretched.
hill = [[1, 0, -20, 0], [0, 1, -20, 0], [1, 1, 20, 0], [1, -1, 6, 0], [2, 1, -6, 0], [1, 2, -6, 0]]
hidden = pmf.solve(case.replace(substrate={"coefficients": hill}))
target = {"observable": "band_gap_shift", "function": field_of(hidden, "band_gap_shift_eV")}

result = pmf.design(case.replace(target=target))
result.save(OUT / "funnel")
seen = pmf.optics(result, spot="500 nm", out=OUT / "funnel/optics").summary["lines"]["PL_shift_meV"]

deepest = 1e3 * result.fields["band_gap_shift_eV"].min()
say(f"verified misfit {result.verified_misfit:.4f}; figures in {OUT / 'funnel'}")
say(f"the gap shifts by up to {deepest:.0f} meV; a 500 nm spot sees {seen['range'][0]:.0f} meV")
assert result.verified_misfit < 0.05 and deepest < seen["range"][0] < 0

"""A flat, topological miniband.

Start here if you want a band structure and do not mind which field gives it. On a 60 nm cell with
at most 1 % of strain, the best substrate of three plain waves leaves the first band 18.2 meV wide.
The design does better. An electric field then parts the band from the one below it, which gives it
a valley Chern number.
"""

from common import HERE, OUT, say

import graphene_pmf as pmf

result = pmf.design(pmf.load_case(HERE / "flat_band.toml"))
result.save(OUT / "flat_band")
plain = pmf.bands(result, out=OUT / "flat_band/bands").summary
say(f"the first band is {plain['bandwidth_meV']:.1f} meV wide; figures in {OUT / 'flat_band'}")
assert plain["bandwidth_meV"] < 15.2 and result.summary["limited_by"] == ["max_strain"]

# One direction of the field makes the first band topological, and the other the band below it.
for field in ("0.002 V/nm", "-0.002 V/nm"):
    gated = pmf.bands(result, count=2, electric_field=field, out=OUT / "flat_band/gated")
    chern = next(band["chern"] for band in gated.summary["bands"] if band["band"] == 1)
    if chern:
        break
say(f"in a field of {field} its valley Chern number is {chern}")
assert abs(chern) == 1

"""A control of your own.

Start here to design a load that is not built in. This one is a ring of pressure, as from a gate
under a drum.
"""

import numpy as np
from common import OUT, field_of, say

import graphene_pmf as pmf


class RingGate(pmf.Control):
    """The values are the ring's radius in nm and its pull in Pa."""

    def __init__(self, radius, pull):
        super().__init__("ring", [radius, pull], scale=[100, 1e6], lower=[0, 0], upper=[400, 1e7])

    def apply(self, values, loads):
        radius, pull = values

        def pressure(points):
            return pull * np.exp(-(((np.hypot(*points.T) - radius) / 150) ** 2))

        return loads.add(local_pressure=pressure)


drum = pmf.Case(domain={"shape": "disc", "size": "1 um"}, load={"pressure": "5 bar"})
wanted = field_of(pmf.solve(drum, controls=[RingGate(300, 2e6)]))
case = drum.replace(target={"function": wanted, "weight": "r < 400"})
result = pmf.design(case, controls=[RingGate(250, 1e6)])
result.save(OUT / "own_control")

say(f"found {result.summary['controls']['ring']}, with a misfit of {result.verified_misfit:.4f}")
assert np.allclose(result.summary["controls"]["ring"], [300, 2e6], rtol=0.02)

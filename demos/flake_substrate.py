"""The substrate under a finite flake.

Start here if your device does not repeat. The substrate is then a B-spline. The target is the field
of a hidden one, so an exact answer exists.
"""

import numpy as np
from common import recover

import graphene_pmf as pmf

case = pmf.Case(domain={"shape": "disc", "size": "100 nm"}, substrate={"order": 1})
heights = 1.5 * np.random.default_rng(1).standard_normal((5, 5))
recover("substrate", case, substrate={"spline_nm": heights.tolist()})

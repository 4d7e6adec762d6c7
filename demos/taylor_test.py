"""The Taylor test of the adjoint gradient.

Copy it to check the gradient of a case or a control of your own. If the gradient is right,
|J(m + h) − J(m) − ∇J · h| falls as |h|². It is tried at 10 T and at 100 T.
"""

import contextlib
import io

import numpy as np
import pyadjoint
from common import HERE, say

import graphene_pmf as pmf

for amplitude in ("10 T", "100 T"):
    case = pmf.load_case(HERE / "kagome.toml").replace(target={"amplitude": amplitude})
    functional = pmf.reduced_functional(case)
    start = functional.controls[0].control
    direction = start.like(0.1 * np.random.default_rng(0).standard_normal(len(start.values)))
    with contextlib.redirect_stdout(io.StringIO()):  # pyadjoint prints from every rank
        rate = pyadjoint.taylor_test(functional, start, direction)
    say(f"{amplitude}: rate {rate:.4f}")
    assert rate > 1.95

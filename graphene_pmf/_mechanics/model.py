"""The forward model on one mesh: from loads to the recovered strain and B."""

from collections import Counter
from typing import Any

import ufl

from .. import forms
from .._case.loads import Loads
from .._case.scales import Scales
from .._parallel import Comm
from .._setup.prepared import PreparedCase
from .._setup.resolution import Resolution
from .._types import Array
from .arrays import assign, reclaim
from .discretisations import discretise
from .discretisations.recovery import Recovery
from .newton import Newton
from .paths.pressed import press
from .plate import DiscretePlate


class ForwardModel:
    """A plate with its solver and its recovered strain. Every method is collective."""

    def __init__(
        self,
        setup: PreparedCase,
        scales: Scales,
        resolution: Resolution,
        comm: Comm,
        counts: Counter[str],
    ) -> None:
        self.setup, self.scales, self.resolution, self.comm = setup, scales, resolution, comm
        reclaim(comm, thorough=resolution.unknowns(setup) > 50_000)
        self.smoother = discretise(setup, resolution, comm)
        self.spaces = self.smoother.spaces
        self.plate = plate = DiscretePlate(setup, scales, self.spaces)
        self.newton, self.constant = Newton(plate, counts), plate.constant
        eps = forms.strain(plate.v, plate.w)
        self.strain = Recovery(self.smoother, ufl.as_vector([eps[0, 0], eps[1, 1], eps[0, 1]]))
        # The recovered strain itself, not in units of ε; and its curl, which is B in tesla.
        self.true_strain = plate.epsilon * forms.symmetric(*self.strain.field)
        tesla = self.constant(scales.field / scales.strain)
        self.field = tesla * forms.pseudomagnetic_field(self.true_strain, plate.angle)

    def solve(self, loads: Loads, patient: bool = True, known: Array | None = None) -> None:
        """Go to the equilibrium under these loads. If it is `known`, nothing is solved."""
        if known is None:
            self.newton.counts["solves"] += 1
            self.newton.residuals = []
            press(self.newton, loads, patient)
        else:
            assign(self.plate.state, known)
            self.plate.apply(loads)
        if loads.shape is not None:
            self.smoother.refresh()

    def recovery(self, expression: Any, unit: float = 1.0) -> Recovery:
        """What makes a nodal field of a scalar expression, in multiples of `unit`."""
        return Recovery(self.smoother, expression / self.constant(unit))

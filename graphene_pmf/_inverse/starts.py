"""Where the finite-element minimisations start. The same for a seed on any number of ranks."""

import numpy as np

from .._controls.base import Control
from .._controls.registry import ControlSet
from .._types import Array

_FAINT = 0.1  # what is left of the other waves, so that no symmetry keeps them from growing


def drawn(controls: ControlSet, count: int) -> list[Array]:
    """The case's own values, then seeded ones."""
    random = np.random.default_rng(controls.setup.case.design.seed)
    starts = [controls.pack(lambda control: control._start(random))]
    # Unless many starts are asked for, controls that have one minimum stay where they are.
    every = all(control.starts == 1 for control in controls.designed)

    def another(control: Control) -> Array:
        return control._draw(random) if every or control.starts > 1 else control._start(random)

    return starts + [controls.pack(another) for _ in range(count - 1)]


def lengthened(controls: ControlSet, x: Array) -> Array:
    """A random start with most of its slope moved into the substrate's longest waves.

    Those make the sheet slide furthest, which can give a field that no sheet has if it only
    follows. Among random starts they are otherwise outnumbered.
    """
    assert controls.spectral is not None
    x, weights = x.copy(), controls.spectral.scale**2
    x[controls.slices[controls.spectral]] *= weights / np.sqrt(np.mean(weights**2))
    return x


def sparse(controls: ControlSet, x: Array, count: int) -> Array:
    """A random start with nearly all of its slope in its `count` largest waves.

    Many of the best designs are one or two large waves with small corrections, and a start with
    every wave seldom leads to them.
    """
    assert controls.spectral is not None
    x = x.copy()
    waves = x[controls.slices[controls.spectral]][: controls.spectral.labels.size].reshape(-1, 2)
    slope = np.linalg.norm(waves)
    waves[np.argsort(np.hypot(*waves.T))[:-count]] *= _FAINT
    waves *= slope / np.linalg.norm(waves)
    return x

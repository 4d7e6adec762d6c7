"""What is computed from the state, with its derivatives. An objective sums a list of these."""

from .. import _mechanics  # noqa: F401  (it loads DOLFINx in the order that DOLFINx needs)

"""The terms of the energy, one file each. The plate sums those that act in its case."""

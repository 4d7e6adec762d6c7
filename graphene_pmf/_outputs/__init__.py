"""A result, its output directory and its figures."""

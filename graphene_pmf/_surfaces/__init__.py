"""Substrates as smooth functions: Fourier series, shapes and measured maps."""

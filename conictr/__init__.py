"""Conic trust-region minimization that drops into SciPy."""

__version__ = "0.1.0"

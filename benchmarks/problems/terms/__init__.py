"""Fits whose terms the solver may see: curves by their residuals, likelihoods by observation."""

from .fit import Fit

__all__ = ["Fit"]

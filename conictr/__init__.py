"""Conic trust-region minimization that drops into SciPy."""

from conictr.components import ModelUpdate, RadiusRule, Safeguard
from conictr.interface import method, minimize
from conictr.radius import InterpolatingRadius, TextbookRadius
from conictr.reasons import Reason
from conictr.safeguard import AdaptiveBeta, FixedBeta, ShortenHorizon
from conictr.shgo import shgo_method
from conictr.subproblem import SubproblemResult, solve_ctrs, solve_etrs

__version__ = "0.1.0"

__all__ = [
    "AdaptiveBeta",
    "FixedBeta",
    "InterpolatingRadius",
    "ModelUpdate",
    "RadiusRule",
    "Reason",
    "Safeguard",
    "ShortenHorizon",
    "SubproblemResult",
    "TextbookRadius",
    "method",
    "minimize",
    "shgo_method",
    "solve_ctrs",
    "solve_etrs",
]

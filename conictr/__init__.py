"""Conic trust-region minimization that drops into SciPy."""

from conictr.components import ModelUpdate, RadiusRule, Safeguard
from conictr.interface import method, minimize
from conictr.radius import InterpolatingRadius, TextbookRadius
from conictr.reasons import Reason
from conictr.safeguard import AdaptiveBeta, FixedBeta, ShortenHorizon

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
    "TextbookRadius",
    "method",
    "minimize",
]

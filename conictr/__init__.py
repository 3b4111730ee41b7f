"""Conic trust-region minimization that drops into SciPy."""

import importlib
from typing import TYPE_CHECKING, Any

from conictr import adapters
from conictr._precompile import precompile
from conictr._version import __version__ as __version__
from conictr.adapters.shgo import shgo_method
from conictr.components import ModelUpdate, RadiusRule, Safeguard, StepSolver
from conictr.interface import method, minimize
from conictr.radius import InterpolatingRadius, TextbookRadius
from conictr.reasons import Reason
from conictr.safeguard import AdaptiveBeta, FixedBeta, ShortenHorizon
from conictr.subproblem import SubproblemResult, solve_ctrs, solve_etrs

if TYPE_CHECKING:
    from conictr import plot
    from conictr.fitting.interface import curve_fit
    from conictr.many.interface import minimize_many
    from conictr.many.result import ManyResult
    from conictr.optimizer import Optimizer

__all__ = [
    "AdaptiveBeta",
    "FixedBeta",
    "InterpolatingRadius",
    "ManyResult",
    "ModelUpdate",
    "Optimizer",
    "RadiusRule",
    "Reason",
    "Safeguard",
    "ShortenHorizon",
    "StepSolver",
    "SubproblemResult",
    "TextbookRadius",
    "adapters",
    "curve_fit",
    "method",
    "minimize",
    "minimize_many",
    "plot",
    "precompile",
    "shgo_method",
    "solve_ctrs",
    "solve_etrs",
]

# These are imported at their first use, so that a plain `minimize` does not wait for them.
_HOMES = {
    "ManyResult": "conictr.many.result",
    "Optimizer": "conictr.optimizer",
    "curve_fit": "conictr.fitting.interface",
    "minimize_many": "conictr.many.interface",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("conictr.plot")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'conictr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

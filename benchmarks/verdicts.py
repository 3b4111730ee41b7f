"""Runs with default options, in which the solver decides when to stop and what to claim."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

import conictr

from .problems import Array, Problem

# For each kind of derivative that a user may give, the SciPy methods that take it.
METHODS = {
    "gradient": ("BFGS", "L-BFGS-B", "trust-constr"),
    "differences": ("BFGS", "L-BFGS-B"),
    "hessian": ("trust-exact",),
    "products": ("Newton-CG", "trust-krylov"),
}


@dataclass(frozen=True)
class Verdict:
    """What a solver claimed, beside what the harness finds at the point that it returned."""

    success: bool
    message: str
    x: Array
    f: float
    g: Array
    calls: int
    """Calls of the objective, those for differences included."""


def verdict(problem: Problem, method: str, mode: str, options: Mapping[str, Any]) -> Verdict:
    """Run "conictr" with `options`, or a SciPy method with none. `mode` is a key of `METHODS`."""
    outside = []  # for each call

    def fg(x: Array) -> tuple[float, Array]:
        outside.append(problem.is_outside(x))
        return problem.fg(x)

    def value(x: Array) -> float:
        outside.append(problem.is_outside(x))
        return problem.value(x)

    given = {
        "differences": {"fun": value},
        "gradient": {"fun": fg, "jac": True},
        "hessian": {"fun": fg, "jac": True, "hess": problem.hess},
        "products": {"fun": fg, "jac": True, "hessp": problem.hessp},
    }[mode] | problem.box
    with warnings.catch_warnings(action="ignore"):
        if method == "conictr":
            result = conictr.minimize(x0=problem.x0.copy(), **given, **options)
        else:
            result = _scipy(problem, method, given)
    f, g = problem.fg(result.x)
    if any(outside):
        return Verdict(False, "It evaluated outside the box.", result.x, f, g, len(outside))
    return Verdict(bool(result.success), str(result.message), result.x, f, g, len(outside))


def _scipy(problem: Problem, method: str, given: Mapping[str, Any]) -> Any:
    try:
        return scipy.optimize.minimize(x0=problem.x0.copy(), method=method, **given)
    except (ArithmeticError, ValueError) as error:  # some methods raise on meeting NaN
        nowhere = np.full(problem.n, np.nan)
        return scipy.optimize.OptimizeResult(x=nowhere, success=False, message=repr(error))

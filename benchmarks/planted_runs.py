"""Whole runs on planted problems, judged by the value that is known to be least."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import optimize

import conictr

from .cache import remembered, source_digest
from .counting import Finished
from .outcomes import Outcome
from .problems import Array, planted
from .problems.planted import Planted
from .whole_runs import NUMERICAL_ERRORS

PEERS = ("L-BFGS-B", "SLSQP")
LIMIT = 50_000  # calls; a run that takes more is as good as hung


class Run(NamedTuple):
    outcome: Outcome
    calls: int
    excess: float
    """What the answer leaves, in natural units."""
    message: str


def attempt(
    problem: Planted | int, method: str = "conictr", options: Mapping[str, Any] | None = None
) -> Run:
    """Run a problem or a seed: "conictr" with `options`, or one of `PEERS`, which is remembered."""
    problem = problem if isinstance(problem, Planted) else planted.draw(problem)
    if method == "conictr":
        return _attempt(problem, conictr.minimize, {**problem.keywords, **(options or {})})

    def measure() -> list[Any]:
        given = {"jac": problem.keywords.get("jac"), "bounds": problem.bounds, "method": method}
        outcome, *rest = _attempt(problem, optimize.minimize, given)
        return [outcome.value, *rest]

    source = source_digest(__file__, planted.__path__[0])
    outcome, *rest = remembered((problem.seed, method, scipy.__version__, source), measure)
    return Run(Outcome(outcome), *rest)


def _attempt(problem: Planted, minimize: Any, given: Mapping[str, Any]) -> Run:
    """A restart follows only a right run. Then its verdict counts, and the calls of both."""
    calls, left_box, box = 0, False, problem.bounds

    def fun(x: Array) -> float:
        nonlocal calls, left_box
        if calls == LIMIT:
            raise Finished
        calls += 1
        left_box |= box is not None and bool(((x < box.lb) | (x > box.ub)).any())
        return problem.fun(x)

    def solve(x0: Array, prefix: str) -> tuple[Run, Array]:
        try:
            result = minimize(fun, x0.copy(), **given)
        except Finished:
            return Run(Outcome.CUT_OFF, calls, np.nan, f"{prefix}Cut off."), x0
        except NUMERICAL_ERRORS as error:
            return Run(Outcome.RAISED, calls, np.nan, f"{prefix}{error!r}"), x0
        excess = problem.excess(result.x)
        if excess <= problem.tolerance:
            outcome = Outcome.RIGHT if result.success else Outcome.FALSE_FAILURE
        else:
            outcome = Outcome.FALSE_SUCCESS if result.success else Outcome.HONEST_FAILURE
        if left_box and outcome is not Outcome.FALSE_SUCCESS:
            outcome = Outcome.LEFT_BOX
        return Run(outcome, calls, excess, f"{prefix}{result.message}"), result.x

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        run, x = solve(problem.x0, "")
        if problem.restart and run.outcome is Outcome.RIGHT:
            run, _ = solve(x, "On the restart: ")
    return run

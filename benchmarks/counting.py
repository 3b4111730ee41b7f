"""The counting rule: what a solver pays, in evaluations, to solve a problem.

Solvers stop by different tests, so the count is taken from outside. The solver's tolerances are
set out of reach, the objective is wrapped, and the wrapper ends the run.

One evaluation is f and g at one point; asking again for the point just evaluated is free. A
Hessian-vector product counts as one more evaluation. A dense Hessian is free.

The *cost* depends on the problem's goal:

``Goal.STATIONARY`` (CUTEst)
    The count at the first point with ‖g‖∞ ≤ 1e-6 and f ≤ f(x0), or with
    f − f_ref ≤ 1e-9·|f_ref| where the problem has an f_ref.

``Goal.FALL`` (random starts, from which solvers may reach different minima)
    The solver runs to its end, and the cost is the count at which all but 1e-8 of that run's
    total fall was made. Giving up early must not look cheap, so the run counts only if, at the
    bottom of its fall, ‖g‖∞ came down to 1e-5 of its first value.

With bounds, clip(x − g) − x stands for g, and a run that asks for anything outside the box, if only
by one rounding, is unsolved.

A run that does not reach the goal within the problem's budget has the cost None. With products the
budget is four times as large.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np

from .problems import Array, Goal, Problem
from .problems.problem import slope

Mode = Literal["gradient", "hessian", "products"]
Cost = int | None

GRADIENT_TOLERANCE = 1e-6
VALUE_TOLERANCE = 1e-9
FALL_TOLERANCE = 1e-8
AT_REST = 1e-5
PRODUCT_ALLOWANCE = 4


class Finished(Exception):
    """Raised through the solver to end its run."""


def budget(problem: Problem, mode: Mode) -> int:
    """The most that a run may count."""
    return problem.budget * (PRODUCT_ALLOWANCE if mode == "products" else 1)


def cost(problem: Problem, solver: Callable[..., object], mode: Mode = "gradient") -> Cost:
    """Run ``solver(fg, x0)`` and return its cost.

    In the mode "hessian" the solver also gets ``hess=``, and in "products" ``hessp=``. If the
    problem has bounds, it gets ``bounds=``.
    """
    meter = _Meter(problem, budget(problem, mode))
    given = {"gradient": {}, "hessian": {"hess": meter.hess}, "products": {"hessp": meter.hessp}}
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Finished):
        solver(meter.fg, problem.x0.copy(), **given[mode], **problem.box)
    return meter.cost()


class _Meter:
    """The objective as one run sees it."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self._problem = problem
        self._limit = limit
        self._count = 0
        self._solved = False
        self._strayed = False
        self._x: Array | None = None
        self._f, self._g = problem.fg(problem.x0)
        self._f0, self._slope0 = self._f, slope(problem.x0, self._g, problem.bounds)
        self._trace: list[tuple[int, float, float]] = []  # count, f, ‖g‖∞

    def fg(self, x: Array) -> tuple[float, Array]:
        if self._x is None or not np.array_equal(x, self._x):
            self._check(x)
            self._charge()
            self._x = np.array(x, dtype=float)
            self._f, self._g = self._problem.fg(self._x)
            self._record(self._f, slope(self._x, self._g, self._problem.bounds))
        return self._f, self._g.copy()

    def hess(self, x: Array) -> Array:
        self._check(x)
        return self._problem.hess(x)

    def hessp(self, x: Array, v: Array) -> Array:
        self._check(x)
        self._charge()
        return self._problem.hessp(x, v)

    def cost(self) -> Cost:
        if self._strayed:
            return None
        if self._problem.goal is Goal.STATIONARY:
            return self._count if self._solved else None
        if not self._trace:
            return None
        counts, values, slopes = np.array(self._trace).T
        least = values.min()
        at_bottom = values - least <= FALL_TOLERANCE * (self._f0 - least)
        at_rest = (slopes[at_bottom] <= AT_REST * self._slope0).any()
        return int(counts[at_bottom][0]) if at_rest else None

    def _check(self, x: Array) -> None:
        if self._problem.is_outside(x):
            self._strayed = True
            raise Finished

    def _charge(self) -> None:
        if self._solved or self._count == self._limit:
            raise Finished
        self._count += 1

    def _record(self, f: float, slope: float) -> None:
        if not np.isfinite(f):
            return
        self._trace.append((self._count, f, slope))
        if self._problem.goal is Goal.STATIONARY and self._is_stationary(f, slope):
            self._solved = True
            raise Finished

    def _is_stationary(self, f: float, slope: float) -> bool:
        f_ref = self._problem.f_ref
        if f_ref is not None and f - f_ref <= VALUE_TOLERANCE * abs(f_ref):
            return True
        return slope <= GRADIENT_TOLERANCE and f <= self._f0

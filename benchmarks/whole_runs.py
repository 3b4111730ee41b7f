"""Whole runs with default options, as a user makes them, with every call watched."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np
import scipy.optimize

import conictr

from .counting import Finished
from .problems import Array

# What objectives raise far from home: OverflowError, LinAlgError, math's domain error.
NUMERICAL_ERRORS = (ArithmeticError, ValueError)


@dataclass(frozen=True)
class End:
    """How a run ended. One that raised or was cut off ends at the lowest point that it saw."""

    x: Array
    success: bool
    message: str
    calls: int
    raised: bool
    furthest: float
    """The greatest distance from the start to a point evaluated."""
    left_box: bool


def version(method: str) -> str | None:
    """The version of a peer's package, or None if that is not installed."""
    try:
        return metadata.version("iminuit" if method == "MIGRAD" else "scipy")
    except metadata.PackageNotFoundError:
        return None


def offers(method: str, *, bounded: bool) -> bool:
    """Whether `run` can use a peer here."""
    if method == "MIGRAD":
        return version(method) is not None and not bounded
    try:
        scipy.optimize.show_options("minimize", method, disp=False)
    except ValueError:  # COBYQA came with SciPy 1.14
        return False
    return True


def run(
    method: str,
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    gradient: bool,
    limit: int,
    hess: Callable[[Array], Array] | None = None,
    bounds: scipy.optimize.Bounds | None = None,
    options: Mapping[str, Any] | None = None,
) -> End:
    """Run "conictr" with `options`, or "MIGRAD" or a method of SciPy's, for at most `limit` calls.

    With `gradient`, `fun` returns the gradient beside the value.
    """
    watch = _Watch(fun, x0, limit, bounds)
    given = {"jac": gradient or None, "hess": hess, "bounds": bounds}
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if method == "conictr":
                result = conictr.minimize(watch, x0.copy(), **given, **(options or {}))
            elif method == "MIGRAD":
                result = _migrad(watch, x0)
            else:
                result = scipy.optimize.minimize(watch, x0.copy(), method=method, **given)
    except Finished:
        return watch.end(watch.best, False, f"Cut off after {limit:,} calls.")
    except NUMERICAL_ERRORS as error:
        if method == "conictr" and not watch.calls:
            raise  # it has refused its arguments
        return watch.end(watch.best, False, f"{type(error).__name__}: {error}", raised=True)
    return watch.end(result.x, bool(result.success), str(result.message))


def _migrad(fun: Callable[[Array], float], x0: Array) -> scipy.optimize.OptimizeResult:
    from iminuit import Minuit

    minuit = Minuit(fun, x0, name=[f"x{i}" for i in range(x0.size)]).migrad()
    return scipy.optimize.OptimizeResult(
        x=np.array(minuit.values), success=minuit.valid, message=""
    )


class _Watch:
    def __init__(
        self,
        fun: Callable[[Array], Any],
        x0: Array,
        limit: int,
        bounds: scipy.optimize.Bounds | None,
    ) -> None:
        self._fun, self._x0, self._limit, self._bounds = fun, x0, limit, bounds
        self._least, self._furthest, self._left_box = np.inf, 0.0, False
        self.calls, self.best = 0, x0

    def __call__(self, x: Array) -> Any:
        if self.calls == self._limit:
            raise Finished
        self.calls += 1
        x = np.array(x, dtype=float)
        step = x - self._x0
        self._furthest = max(self._furthest, float(step @ step) ** 0.5)
        if self._bounds is not None:
            self._left_box |= bool(np.any((x < self._bounds.lb) | (x > self._bounds.ub)))
        answer = self._fun(x)
        if (f := answer[0] if isinstance(answer, tuple) else answer) < self._least:
            self._least, self.best = f, x
        return answer

    def end(self, x: Array, success: bool, message: str, raised: bool = False) -> End:
        return End(x, success, message, self.calls, raised, self._furthest, self._left_box)

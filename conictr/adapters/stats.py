"""A way into the `fit` of SciPy's distributions."""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from conictr._jit import Array
from conictr.interface import minimize
from conictr.objective.checks import scalar
from conictr.reasons import Reason

# `fit` adds twice this for each datum outside the support.
JUMP = 50.0 * math.log(sys.float_info.max)
MOST_JUMPS = 6  # a run that meets more is pressing on the support's edge, and seldom converges
CALLS_PER_PARAMETER = 100  # half of what SciPy allows Nelder-Mead
RUNAWAY = 1e3  # a parameter that grows so many times may be best at infinity, as t's df can be


class _AtTheEdgeError(Exception):
    """The run keeps leaving the support."""


class _Watched:
    """An objective that remembers its least value, and gives up after too many jumps."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self.func, self.jumps = func, 0
        self.least, self.best = math.inf, np.empty(0)

    def __call__(self, x: Array, *args: Any) -> float:
        value = scalar(self.func(x.copy(), *args))
        if value < self.least:
            self.least, self.best = value, x
        self.jumps += not value < self.least + JUMP
        if self.jumps > MOST_JUMPS:
            raise _AtTheEdgeError
        return value


def fmin(func: Callable[..., Any], x0: ArrayLike, args: Any = (), disp: int = 0) -> Array:
    """The ``optimizer`` to give the ``fit`` of a distribution in `scipy.stats`.

    It returns conictr's answer if that is plainly a minimizer. Otherwise it also runs SciPy's
    default, Nelder-Mead from `x0`, and returns the lower of the two.

    Parameters
    ----------
    func, x0, args
        The objective ``func(x, *args)`` and the start, as for `scipy.optimize.fmin`.
    disp : int
        If not 0, print how each run ends.

    Returns
    -------
    ndarray
        The parameters.
    """
    watched = _Watched(func)
    # An error that a far trial point causes is no error of the fit. Any other is raised below.
    with suppress(_AtTheEdgeError, ValueError, ArithmeticError), np.errstate(all="ignore"):
        result = minimize(watched, x0, args, maxfun=CALLS_PER_PARAMETER * np.size(x0))
        if disp:
            print(result.message)
        if _is_plain(result, x0):
            return result.x
    x, value, *_ = scipy.optimize.fmin(func, x0, args, disp=disp, full_output=True)
    return watched.best if watched.least < value else x


def _is_plain(result: scipy.optimize.OptimizeResult, x0: ArrayLike) -> bool:
    """Say whether a run leaves no cause to think that Nelder-Mead would end lower."""
    inside = abs(result.fun) < JUMP  # otherwise it may be least on a plateau outside the support
    near = np.all(np.abs(result.x) < RUNAWAY * np.maximum(np.abs(x0), 1.0))
    return bool(result.reason == Reason.CONVERGED and inside and near)

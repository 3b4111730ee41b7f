"""A way into the `fit` of SciPy's distributions."""

import inspect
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
AGREEMENT = 1e-10  # two sums of the same terms, in another order
RUNAWAY = 1e3  # a parameter that grows so many times may be best at infinity, as t's df can be


class _AtTheEdgeError(Exception):
    """The run keeps leaving the support."""


class _Watched:
    """An objective that remembers its least value, and gives up after too many jumps."""

    def __init__(self, func: Callable[..., Any], by_terms: bool) -> None:
        self.func, self.by_terms, self.jumps = func, by_terms, 0
        self.least, self.best = math.inf, np.empty(0)

    def __call__(self, x: Array, *args: Any) -> Any:
        returned = self.func(x.copy(), *args)
        value = scalar(returned.sum() if self.by_terms else returned)
        if value < self.least:
            self.least, self.best = value, x
        self.jumps += not value < self.least + JUMP
        if self.jumps > MOST_JUMPS:
            raise _AtTheEdgeError
        return returned


def fmin(func: Callable[..., Any], x0: ArrayLike, args: Any = (), disp: int = 0) -> Array:
    """The ``optimizer`` to give the ``fit`` of a distribution in `scipy.stats`.

    It fits the likelihood from its observations, where it can reach them. It returns conictr's
    answer if that is plainly a minimizer. Otherwise it also runs SciPy's default, Nelder-Mead from
    `x0`, and returns the lower of the two.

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
    terms = _observations(func, x0, args)
    watched = _Watched(terms or func, terms is not None)
    kind, most = "likelihood" if terms else None, CALLS_PER_PARAMETER * np.size(x0)
    # An error that a far trial point causes is no error of the fit. Any other is raised below.
    with suppress(_AtTheEdgeError, ValueError, ArithmeticError), np.errstate(all="ignore"):
        result = minimize(watched, x0, args, terms=kind, maxfun=most)
        if disp:
            print(result.message)
        # A large sum may be least on a plateau outside the support, where a term would be inf.
        if _is_plain(result, x0) and (terms or abs(result.fun) < JUMP):
            return result.x
    x, value, *_ = scipy.optimize.fmin(func, x0, args, disp=disp, full_output=True)
    return watched.best if watched.least < value else x


@np.errstate(all="ignore")
def _observations(func: Any, x0: ArrayLike, args: Any) -> Callable[..., Array] | None:
    """Return the terms of `fit`'s likelihood, if they are within reach and finite at the start.

    `func` is a method of the distribution, or a closure around that if a parameter is fixed. None
    of this is promised by SciPy, so the terms are used only if they add up to `func`'s value.
    """
    cells = inspect.getclosurevars(func).nonlocals if inspect.isfunction(func) else {}
    method = cells.get("objective", func)
    if getattr(method, "__name__", None) != "_penalized_nnlf":
        return None

    def terms(x: Array, data: Array) -> Array:
        *shapes, loc, scale = cells["restore"](list(cells["args"]), x) if cells else x
        family, z = method.__self__, (data - loc) / scale
        # The public logpdf takes several times as long as the function that it would replace.
        if scale > 0 and family._argcheck(*shapes) and family._support_mask(z, *shapes).all():
            return math.log(scale) - family._logpdf(z, *shapes)
        return np.full(z.shape, math.inf)

    with suppress(LookupError, AttributeError, TypeError, ValueError, ArithmeticError):
        start = np.asarray(x0, dtype=float)
        if math.isclose(terms(start, *args).sum(), func(start, *args), rel_tol=AGREEMENT):
            return terms
    return None


def _is_plain(result: scipy.optimize.OptimizeResult, x0: ArrayLike) -> bool:
    """Say whether a run leaves no cause to think that Nelder-Mead would end lower."""
    near = np.all(np.abs(result.x) < RUNAWAY * np.maximum(np.abs(x0), 1.0))
    return bool(result.reason == Reason.CONVERGED and near)

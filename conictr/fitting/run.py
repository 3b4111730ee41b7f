"""The minimization behind `curve_fit`, which also ends where SciPy's `ftol` has long been met.

A model with more parameters than its data can tell apart often has a valley without an end.
`minimize` follows that to its limit and reports a failure. Callers of `curve_fit` expect a fit with
wide errors, which SciPy returns after a single step that gains less than `ftol`.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.checks.survey import LARGEST_MEASURED
from conictr.interface import minimize, wants_result

PATIENCE = 50  # iterations, which must gain less than `ftol` on average
CREEPING = (
    f"The last {PATIENCE} iterations have each lowered the sum by less than the share `ftol`, on "
    "average. The fit was creeping along a valley, so the data hardly determine some parameters."
)


class _Progress:
    """Passes each iterate on to the user's callback, and stops a run that only creeps."""

    def __init__(self, ftol: float, callback: Any, residuals: Callable[[Array], Array]) -> None:
        if not (callback is None or callable(callback)):
            raise TypeError(f"`callback` must be callable, not {type(callback).__name__}.")
        self._ftol, self._callback, self._residuals = ftol, callback, residuals
        self._values: deque[float] = deque(maxlen=PATIENCE + 1)
        self.creeps = False

    def notify(self, now: OptimizeResult) -> None:
        values = self._values
        values.append(now.fun)
        if self._callback is not None and wants_result(self._callback):
            now.cost, now.fun = now.fun / 2, self._residuals(now.x)  # as `least_squares` has them
            self._callback(intermediate_result=now)
        elif self._callback is not None:
            self._callback(now.x)
        if len(values) > PATIENCE and values[0] - values[-1] < PATIENCE * self._ftol * values[-1]:
            self.creeps = True
            raise StopIteration


def least_sum(
    fun: Callable[[Array], Array],
    start: Array,
    plain: Callable[[Array], Array],
    *,
    ftol: float,
    callback: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimize the squares of `fun`. A callback is shown the residuals of `plain`."""
    progress = _Progress(ftol, callback, plain)
    # For squares, the Hessian comes from the Jacobian that the run has.
    options |= {"terms": "squares", "measure_hessian": start.size <= LARGEST_MEASURED}
    fit = minimize(
        fun,
        start,
        callback=lambda intermediate_result: progress.notify(intermediate_result),
        **options,
    )
    if not progress.creeps:
        return fit
    # A run that is over before its first step takes a fresh Jacobian, and inverts it.
    options.update(gtol=math.inf, disp=False)
    last = minimize(fun, fit.x, **options)
    last.nfev += fit.nfev
    last.message = CREEPING if last.success else last.message
    return last

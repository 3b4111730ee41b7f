"""The `OptimizeResult` of a run."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from conictr._jit import Array, jitable
from conictr.checks.outcome import Verdict
from conictr.engine.box import LOWER, UPPER
from conictr.engine.protocol import Model
from conictr.engine.state import BEST_JAC, BEST_X, JAC, Record, Run, X
from conictr.engine.stencil import NEARBY_X
from conictr.messages import message
from conictr.reasons import Reason
from conictr.view import stretches, user_inverse, user_view

AT_CENTRE, AT_BEST, AT_NEARBY = range(3)  # the iterate, the best trial, the best difference point

SUCCESSES = tuple(reason.value for reason in Reason if reason.status == 0)
_ABOUT_THE_CENTRE = (*SUCCESSES, Reason.NOT_FINITE_AT_START.value)
# A run that these end may be half way through a difference gradient.
_AT_ANY_EVALUATION = (Reason.MAXFUN.value, Reason.MAX_TIME.value, Reason.RUNNING.value)


@jitable
def locate_answer(s: Record, differences: Record, reason: int) -> tuple[int, float]:
    """Return which point a run reports after at least one evaluation, and the value there."""
    if reason in _ABOUT_THE_CENTRE or s["best_at_centre"]:
        return AT_CENTRE, s["f"]
    if reason in _AT_ANY_EVALUATION and differences["f_nearby"] < s["f_best"]:
        return AT_NEARBY, differences["f_nearby"]
    return AT_BEST, s["f_best"]


def answer(run: Run, reason: Reason) -> tuple[Array, float, Array]:
    """Return the x, value and gradient to report, as views. An unknown gradient is NaN."""
    run = user_view(run)
    s, v = run.progress[0], run.vectors
    if s["nfev"] == 0:
        return v[X], math.nan, np.full_like(v[X], math.nan)
    place, value = locate_answer(s, run.differences[0], reason)
    if place == AT_CENTRE:
        return v[X], float(value), v[JAC]
    return v[BEST_X] if place == AT_BEST else run.stencil[NEARBY_X], float(value), v[BEST_JAC]


def iterate(run: Run) -> OptimizeResult:
    """Return the present iterate, as a callback gets it."""
    s, v = run.progress[0], user_view(run).vectors
    return OptimizeResult(
        x=v[X].copy(), fun=float(s["f"]), jac=v[JAC].copy(), nit=int(s["nit"]), nfev=int(s["nfev"])
    )


def measured_hessian(run: Run, verdict: Verdict | None) -> dict[str, Array]:
    """Return ``hess_inv`` and ``hess``, if the run has ended with a check that measured them."""
    if verdict is None or verdict.matrices is None:
        return {}
    inverse, hessian = verdict.matrices
    both = np.outer(*[stretches(run, run.vectors[X])] * 2)
    return {"hess_inv": inverse * both, "hess": hessian / both}


def make_result(run: Run, model: Model, reason: Reason, verdict: Verdict | None) -> OptimizeResult:
    """Return a result that the run will not change."""
    s = run.progress[0]
    x, value, gradient = answer(run, reason)
    # An operator shares the model's pairs, because a copy would double the peak memory.
    measured = measured_hessian(run, verdict)
    inverse = measured.pop("hess_inv") if measured else user_inverse(run, model)
    return OptimizeResult(
        message=message(run, verdict or Verdict(reason)),
        success=reason.status == 0,
        status=reason.status,
        reason=reason,
        fun=value,
        x=x.copy(),
        nit=int(s["nit"]),
        jac=gradient.copy(),
        hess_inv=copy.deepcopy(inverse) if reason is Reason.RUNNING else inverse,
        nfev=int(s["nfev"]),
        njev=int(s["njev"]),
        **measured,
    )


class DenseInverse(np.ndarray):
    """An array with the methods that callers of L-BFGS-B use on its ``hess_inv``."""

    def todense(self) -> Array:
        """Return the plain array."""
        return np.asarray(self)

    def matvec(self, vectors: Any) -> Array:
        """Return the product with a vector, or with the columns of a matrix."""
        return self.todense() @ vectors

    matmat = rmatvec = matvec

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # what is computed from it is a plain array


def active_mask(x: Array, jac: Array, box: Array) -> NDArray[np.int64]:
    """Return −1 where x is on its lower bound and 1 on its upper. If on both, jac decides."""
    on_upper = (x == box[UPPER]) & ((x != box[LOWER]) | (jac < 0.0))
    return np.where(on_upper, 1, np.where(x == box[LOWER], -1, 0))


def add_bounds(result: OptimizeResult, box: Array, differenced: bool) -> None:
    """Give a result what callers that pass bounds expect of it."""
    if differenced:
        result.jac[box[LOWER] == box[UPPER]] = math.nan
    result.active_mask = active_mask(result.x, result.jac, box)
    if isinstance(result.hess_inv, np.ndarray):
        result.hess_inv = result.hess_inv.view(DenseInverse)

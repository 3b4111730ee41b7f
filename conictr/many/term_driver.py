"""`driver`, for a function that returns its terms. It runs the seeded model alone.

A row that needs a check goes to Python, as there. One that is handed over stays in Python.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr._blas import assign
from conictr._jit import Array, jitable, kernel
from conictr.components import RadiusRule, Safeguard
from conictr.engine.state import CENTRE, DONE, TRIAL_X, Run
from conictr.engine.variables import to_user
from conictr.many import driver
from conictr.many.driver import (
    CHECK_DUE,
    FAILED,
    GAVE_GRADIENT,
    GRADIENT,
    REQUESTS,
    VALUE,
    Call,
    Outcomes,
)
from conictr.reasons import Reason
from conictr.result import SUCCESSES
from conictr.terms import covariance, ending, jacobian
from conictr.terms import model as seeded
from conictr.terms.model import Seeded
from conictr.terms.state import NEW, UPDATED, Fit, renew, slope, value_of


@jitable
def _evaluate(call: Call, row: int, request: int, x: Array, fit: Fit, columns: Array) -> int:
    """Call the adapter on a point that it may change. The terms land in NEW."""
    request = np.intp(request + REQUESTS * fit.terms.shape[1])  # type: ignore[assignment]
    point, terms = np.intp(x.ctypes.data), np.intp(fit.terms[NEW].ctypes.data)
    arguments = (call.arguments, row, request, x.size, point, terms, np.intp(columns.ctypes.data))
    return driver.call_address(call.adapter, arguments)  # type: ignore[call-arg]


@jitable
def _evaluate_trial(
    call: Call, row: int, request: int, run: Run, fit: Fit, x: Array, columns: Array
) -> int:
    assign(1.0, run.vectors[TRIAL_X], x)
    if run.progress[0].has_poles:
        to_user(run.box, x)
    return _evaluate(call, row, request, x, fit, columns)


@jitable
def _copy(columns: Array, out: Array) -> None:
    for i in range(len(columns)):
        assign(1.0, columns[i], out[i])


@jitable
def _solve(
    call: Call,
    row: int,
    run: Run,
    model: Seeded,
    rule: RadiusRule,
    safeguard: Safeguard,
    x: Array,
    columns: Array,
    stop: NDArray[np.bool_],
) -> int:
    """As `TermSolver` does, run one problem to its end or its next check. Return the reason."""
    s, fit, own = run.progress[0], model.fit, model.fit.record[0]
    while seeded.ask(run, model, safeguard):
        if stop[0]:
            return Reason.RUNNING.value
        if s.nfev >= run.settings[0].maxfun:
            return Reason.MAXFUN.value
        status, value, wanted = GAVE_GRADIENT, s.f, True
        if s.phase == CENTRE and call.separate_jac:
            s.nfev -= 1  # the value is known
        else:
            status, wanted = _evaluate_trial(call, row, VALUE, run, fit, x, columns), False
            if own.count == 0 and status != FAILED:
                value, wanted = jacobian.receive(run, fit)
        spare = fit.jacobians[1 - own.slot]
        if wanted and call.separate_jac:
            status = _evaluate_trial(call, row, GRADIENT, run, fit, x, spare)
        elif wanted and status == GAVE_GRADIENT:
            _copy(columns, spare)
        if status == FAILED:
            return Reason.RAISED.value
        given = status == GAVE_GRADIENT and math.isfinite(value)
        unasked = given and own.plan == UPDATED
        if seeded.tell(run, model, rule, value, given) and unasked:
            _copy(columns, fit.jacobians[own.slot])
            own.kept = True
    return s.reason if s.phase == DONE else CHECK_DUE


@kernel
def solve_rows(
    call: Call,
    first: int,
    last: int,
    resume: bool,
    glancing: bool,
    run: Run,
    block: NDArray[np.int64],
    blank: NDArray[np.int64],
    model: Seeded,
    rule: RadiusRule,
    safeguard: Safeguard,
    scratch: Array,
    out: Outcomes,
    stop: NDArray[np.bool_],
    new_record: Any,
    columns: Array,
    cov: Array,
    robust_cov: Array,
) -> int:
    """As `driver.solve_rows`. A row that awaits its Hessian has G in `robust_cov`.

    A sum of squares gets its covariances here, unless its Jacobian leaves something in doubt.
    """
    fit, s = model.fit, run.progress[0]
    for row in range(first, last):
        reason, going = Reason.NOT_FINITE_AT_START.value, resume and row == first
        if not going:
            renew(fit, new_record)
            going = driver.begin_row(run, block, blank, out.x[row])
        if going:
            reason = _solve(call, row, run, model, rule, safeguard, scratch[:-1], columns, stop)
        if reason == CHECK_DUE:
            if not (glancing and driver.lacks_only_hessian(run)):
                return row
            reason = driver.await_glance(run, model, scratch, out.hess[row])
            covariance.outer_gradients(fit, robust_cov[row])
        elif len(cov) > 0 and reason in SUCCESSES:
            if s.has_poles or not (fit.record[0].squares and ending.is_plain(run, fit)):
                return row
            covariance.invert_seed(run, fit, out.hess_inv[row], out.hess[row])
            covariance.outer_gradients(fit, robust_cov[row])
            factor = covariance.variance_factor(run, fit)
            covariance.sandwich(out.hess_inv[row], factor, cov[row], robust_cov[row])
        driver.report_row(run, reason, out, row)
    return last


@kernel
def evaluate_points(
    call: Call,
    rows: NDArray[np.int64],
    points: Array,
    values: Array,
    gradients: Array,
    scratch: Array,
    stop: NDArray[np.bool_],
    fit: Fit,
    columns: Array,
) -> None:
    """As `driver.evaluate_points`, with the sum and its gradient."""
    x, terms, squares = scratch[:-1], fit.terms[NEW], fit.record[0].squares
    for j in range(rows.size):
        for k in range(points.shape[1]):
            status, value = FAILED, math.nan
            if rows[j] >= 0 and not stop[0]:
                assign(1.0, points[j, k], x)
                status = _evaluate(call, rows[j], VALUE, x, fit, columns)
                value = value_of(squares, terms)
            if status != FAILED and call.separate_jac and math.isfinite(value):
                assign(1.0, points[j, k], x)
                status = _evaluate(call, rows[j], GRADIENT, x, fit, columns)
            for i in range(x.size if status == GAVE_GRADIENT else 0):
                gradients[j, k, i] = slope(squares, terms, columns[i])
            values[j, k] = math.nan if status == FAILED else value

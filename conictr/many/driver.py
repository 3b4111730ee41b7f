"""The loop of `minimize`, compiled, over the rows of a batch.

The driver gets the objective as an address. So it is compiled once for each combination of
components and cached on disk, and a new objective costs only its small `adapter`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from conictr._blas import assign
from conictr._jit import Array, jitable, kernel
from conictr.checks.glance import model_curvature
from conictr.components import RadiusRule, Safeguard
from conictr.engine import loop
from conictr.engine.box import clip
from conictr.engine.convergence import is_on_request
from conictr.engine.protocol import Model
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    DONE,
    JAC,
    START_X,
    TRIAL_JAC,
    TRIAL_X,
    UNMEASURED,
    Run,
    X,
)
from conictr.engine.stencil import COMPLEX_STEP, NEARBY_X
from conictr.engine.trial import wants_gradient
from conictr.engine.variables import from_user, outer, stretch, to_user
from conictr.options import RADIUS_RULES, SAFEGUARDS
from conictr.radius import CheckedRule
from conictr.reasons import Reason
from conictr.result import AT_BEST, AT_CENTRE, locate_answer
from conictr.safeguard import CheckedSafeguard
from conictr.solver import Solver

# An adapter is the C function  status(arguments, row, request, n, x, value, gradient).
_POINTER = types.CPointer(types.float64)
SIGNATURE = types.intp(types.intp, types.intp, types.intp, types.intp, _POINTER, _POINTER, _POINTER)
VALUE, GRADIENT, REQUESTS = range(3)  # one for m terms has m times REQUESTS added
FAILED, GAVE_VALUE, GAVE_GRADIENT = 0, 1, 2  # statuses
# In place of a reason: a row needs a check. Or it has converged and awaits its Hessian, by the
# default test or by the user's own.
CHECK_DUE, EXACTING, CONTENT = -1, -2, -3

_BUILT_IN = {type(component) for component in (RADIUS_RULES | SAFEGUARDS).values()}


class Call(NamedTuple):
    """The addresses of an adapter and of its arguments, and whether `jac` is a function apart."""

    adapter: int
    arguments: int
    separate_jac: bool


class Outcomes(NamedTuple):
    """The arrays of a `ManyResult`. `x` holds a problem's start until it is solved."""

    x: Array
    fun: Array
    jac: Array
    reason: NDArray[np.int64]
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]
    njev: NDArray[np.int64]
    hess_inv: Array  # this and the next have no rows unless the Hessian is to be measured
    hess: Array


def supports(solver: Solver) -> bool:
    """Say whether a run needs nothing of Python: no clock, complex numbers or user's objects."""
    options = solver.options
    return (
        solver.second is None
        and isinstance(options.model, str)
        and isinstance(solver.model, tuple)
        and {type(bare(options.radius_rule)), type(bare(options.safeguard))} <= _BUILT_IN
        and options.step == "auto"
        and options.max_time == math.inf
        and solver.run.differences[0]["order"] != COMPLEX_STEP
    )


def bare(component: Any) -> Any:
    """Return a component without the wrapper that checks its answers."""
    return component[0] if isinstance(component, CheckedRule | CheckedSafeguard) else component


@intrinsic
def call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the adapter at an address. The last three arguments are addresses of floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in SIGNATURE.args]
        function = ir.FunctionType(context.get_value_type(SIGNATURE.return_type), kinds)
        given = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        given[-3:] = [builder.inttoptr(value, kinds[-1]) for value in given[-3:]]
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), given)

    return types.intp(types.intp, types.UniTuple(types.intp, len(SIGNATURE.args))), generate


@jitable
def _evaluate(call: Call, row: int, request: int, jac: Array, scratch: Array) -> int:
    """Call the adapter on the point in `scratch`, which it may change. The value lands last."""
    n = scratch.size - 1
    x, value = np.intp(scratch.ctypes.data), np.intp(scratch[n:].ctypes.data)
    gradient = np.intp(jac.ctypes.data)
    arguments = (call.arguments, row, np.intp(request), n, x, value, gradient)
    return call_address(call.adapter, arguments)  # type: ignore[call-arg]


@jitable
def _evaluate_trial(call: Call, row: int, request: int, run: Run, scratch: Array) -> int:
    """Evaluate the waiting point, in the user's variables."""
    point, jac, has_poles = run.vectors[TRIAL_X], run.vectors[TRIAL_JAC], run.progress[0].has_poles
    assign(1.0, point, scratch)
    if has_poles:
        to_user(run.box, scratch)
    status = _evaluate(call, row, request, jac, scratch)
    if has_poles and status == GAVE_GRADIENT:
        from_user(run.box, point, jac)
    return status


@jitable
def _solve(
    call: Call,
    row: int,
    run: Run,
    model: Model,
    rule: RadiusRule,
    safeguard: Safeguard,
    scratch: Array,
    stop: NDArray[np.bool_],
) -> int:
    """Run one problem to its end, or to its next check, and return the reason."""
    s = run.progress[0]
    while loop.ask(run, model, safeguard):
        if stop[0]:
            return Reason.RUNNING.value
        if s.nfev >= run.settings[0].maxfun:
            return Reason.MAXFUN.value
        status = _evaluate_trial(call, row, VALUE, run, scratch)
        value = scratch[-1]
        if (
            status != FAILED
            and call.separate_jac
            and wants_gradient(run.settings, run.progress, run.last, value)
        ):
            status = _evaluate_trial(call, row, GRADIENT, run, scratch)
        if status == FAILED:
            return Reason.RAISED.value
        loop.tell(run, model, rule, value, status == GAVE_GRADIENT)
    return s.reason if s.phase == DONE else CHECK_DUE


@jitable
def begin_row(run: Run, block: NDArray[np.int64], blank: NDArray[np.int64], start: Array) -> bool:
    """Make a used run new, and say whether its start is finite. `loop.ask` resets the model."""
    for k in range(block.size):
        block[k] = blank[k]
    v, finite = run.vectors, True
    for i in range(start.size):
        v[X, i] = v[TRIAL_X, i] = v[START_X, i] = clip(run.box, i, start[i])
        finite &= math.isfinite(start[i])
    assign(1.0, v[X, : run.trail.size], run.trail)
    return finite


@jitable
def report_row(run: Run, reason: int, out: Outcomes, row: int) -> None:
    s, v = run.progress[0], run.vectors
    out.reason[row], out.nit[row], out.nfev[row], out.njev[row] = reason, s.nit, s.nfev, s.njev
    if s.nfev > 0:
        place, out.fun[row] = locate_answer(
            s, run.differences[0], reason if reason >= 0 else Reason.CONVERGED.value
        )
        x = v[X] if place == AT_CENTRE else v[BEST_X] if place == AT_BEST else run.stencil[NEARBY_X]
        assign(1.0, x, out.x[row])
        assign(1.0, v[JAC] if place == AT_CENTRE else v[BEST_JAC], out.jac[row])
        for i in range(x.size if s.has_poles else 0):
            out.x[row, i] = outer(run.box, i, x[i])
            out.jac[row, i] /= stretch(run.box, i, v[X if place == AT_CENTRE else BEST_X, i])


@jitable
def lacks_only_hessian(run: Run) -> bool:
    """Say whether the check that is due could be a glance, in the user's own variables."""
    return run.progress[0].phase == UNMEASURED and not run.progress[0].has_poles


@jitable
def await_glance(run: Run, model: Model, scratch: Array, hessian: Array) -> int:
    """Write the model's Hessian, and return the reason that marks the row for a glance."""
    model_curvature(run, model, scratch[:-1], hessian)
    return CONTENT if is_on_request(run.stopping[0]) else EXACTING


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
    model: Model,
    rule: RadiusRule,
    safeguard: Safeguard,
    scratch: Array,
    out: Outcomes,
    stop: NDArray[np.bool_],
) -> int:
    """Solve rows until one needs a check, and return that one, or `last`.

    `resume` says that the first is under way. With `glancing`, a row that needs nothing but its
    Hessian is reported, with the model's in `out.hess`.
    """
    for row in range(first, last):
        reason = Reason.NOT_FINITE_AT_START.value
        if (resume and row == first) or begin_row(run, block, blank, out.x[row]):
            reason = _solve(call, row, run, model, rule, safeguard, scratch, stop)
        if reason == CHECK_DUE:
            if not (glancing and lacks_only_hessian(run)):
                return row
            reason = await_glance(run, model, scratch, out.hess[row])
        report_row(run, reason, out, row)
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
) -> None:
    """Evaluate some points for each row that is not negative. What fails is NaN."""
    for j in range(rows.size):
        for k in range(points.shape[1]):
            status, x, jac = FAILED, points[j, k], gradients[j, k]
            if rows[j] >= 0 and not stop[0]:
                assign(1.0, x, scratch)
                status = _evaluate(call, rows[j], VALUE, jac, scratch)
            value = scratch[-1]
            if status != FAILED and call.separate_jac and math.isfinite(value):
                assign(1.0, x, scratch)
                status = _evaluate(call, rows[j], GRADIENT, jac, scratch)
            values[j, k] = math.nan if status == FAILED else value

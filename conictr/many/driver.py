"""The loop of `minimize`, compiled, over the rows of a batch.

The driver gets the objective as an address. So it is compiled once for each combination of
components and cached on disk, and a new objective costs only its small `adapter`.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from conictr._blas import assign
from conictr._jit import Array, jitable, kernel
from conictr.components import RadiusRule, Safeguard
from conictr.engine import loop
from conictr.engine.box import clip
from conictr.engine.drift import UNMARKED
from conictr.engine.errands.stencil import COMPLEX_STEP, NEARBY_X
from conictr.engine.errands.survey.findings import covariance
from conictr.engine.protocol import Model
from conictr.engine.state import BEST_JAC, BEST_X, JAC, START_X, TRIAL_JAC, TRIAL_X, Run, X
from conictr.engine.trial import wants_gradient
from conictr.many.methods import with_methods
from conictr.many.result import ManyResult
from conictr.options import RADIUS_RULES, SAFEGUARDS
from conictr.radius import CheckedRule
from conictr.reasons import Reason
from conictr.result import AT_BEST, AT_CENTRE, SUCCESSES, locate_answer
from conictr.safeguard import CheckedSafeguard
from conictr.solver import Solver

# An adapter is the C function  status(arguments, row, request, n, x, value, gradient).
_POINTER = types.CPointer(types.float64)
SIGNATURE = types.intp(types.intp, types.intp, types.intp, types.intp, _POINTER, _POINTER, _POINTER)
VALUE, GRADIENT = 0, 1  # requests
FAILED, GAVE_VALUE, GAVE_GRADIENT = 0, 1, 2  # statuses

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
        and {type(_bare(options.radius_rule)), type(_bare(options.safeguard))} <= _BUILT_IN
        and options.step == "auto"
        and options.max_time == math.inf
        and solver.run.differences[0]["order"] != COMPLEX_STEP
    )


def _bare(component: Any) -> Any:
    return component[0] if isinstance(component, CheckedRule | CheckedSafeguard) else component


class Workspace:
    """The arrays in which one thread solves problem after problem, taken from a new run."""

    def __init__(self, solver: Solver, result: ManyResult, stop: NDArray[np.bool_]) -> None:
        run, options = solver.run, solver.options
        blank = copy.deepcopy(run)
        # A parameter given as an int would make a new type, and so a new compilation.
        components = map(_bare, (options.radius_rule, options.safeguard))
        rule, safeguard = (with_methods(c._make(map(float, c))) for c in components)
        model = with_methods(solver.model)
        arrays = (getattr(result, name) for name in Outcomes._fields)
        outcomes = Outcomes._make(
            np.empty((0, 0, 0)) if array is None else array for array in arrays
        )
        scratch = np.empty(run.vectors.shape[1] + 1)
        self._arguments = run, blank, model, rule, safeguard, scratch, outcomes, stop

    def solve(self, call: Call, first: int, last: int) -> None:
        """Solve the rows from `first` up to `last`, or until `stop` is set."""
        _solve_rows(call, first, last, *self._arguments)


@intrinsic
def _call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the adapter at an address. The last three arguments are addresses of floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in SIGNATURE.args]
        function = ir.FunctionType(context.get_value_type(SIGNATURE.return_type), kinds)
        given = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        given[-3:] = [builder.inttoptr(value, kinds[-1]) for value in given[-3:]]
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), given)

    return types.intp(types.intp, types.UniTuple(types.intp, len(SIGNATURE.args))), generate


@jitable
def _evaluate(call: Call, row: int, request: int, run: Run, scratch: Array) -> int:
    """Call the adapter on a copy of the waiting point. The value lands at the end of `scratch`."""
    n = scratch.size - 1
    assign(1.0, run.vectors[TRIAL_X], scratch)
    x, value = np.intp(scratch.ctypes.data), np.intp(scratch[n:].ctypes.data)
    gradient = np.intp(run.vectors[TRIAL_JAC].ctypes.data)
    arguments = (call.arguments, row, np.intp(request), n, x, value, gradient)
    return _call_address(call.adapter, arguments)  # type: ignore[call-arg]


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
    """Run one problem to its end, and return the reason."""
    s = run.progress[0]
    while loop.ask(run, model, safeguard):
        if stop[0]:
            return Reason.RUNNING.value
        if s.nfev >= run.settings[0].maxfun:
            return Reason.MAXFUN.value
        status = _evaluate(call, row, VALUE, run, scratch)
        value = scratch[-1]
        if (
            status != FAILED
            and call.separate_jac
            and wants_gradient(run.settings, run.progress, run.last, run.queue, value)
        ):
            status = _evaluate(call, row, GRADIENT, run, scratch)
        if status == FAILED:
            return Reason.RAISED.value
        loop.tell(run, model, rule, value, status == GAVE_GRADIENT)
    return s.reason


@jitable
def _begin(run: Run, blank: Run, start: Array) -> bool:
    """Make a used run new, and say whether its start is finite.

    `loop.ask` resets the model, and the other errands set their own records as they begin.
    """
    run.progress[0], run.last[0] = blank.progress[0], blank.last[0]
    run.stopping[0] = blank.stopping[0]
    run.queue[0], run.differences[0] = blank.queue[0], blank.differences[0]
    run.drift[0], run.verdict[0] = blank.drift[0], blank.verdict[0]
    run.noise[0], run.survey[0] = blank.noise[0], blank.survey[0]
    for k in range(len(run.vectors)):
        assign(1.0, blank.vectors[k], run.vectors[k])
    for k in range(len(run.stencil)):
        assign(1.0, blank.stencil[k], run.stencil[k])
    finite = True
    for i in range(start.size):
        run.vectors[X, i] = run.vectors[TRIAL_X, i] = clip(run.box, i, start[i])
        run.vectors[START_X, i], run.marks[i] = run.vectors[X, i], UNMARKED
        finite &= math.isfinite(start[i])
    for i in range(run.trail.size):
        run.trail[i] = run.vectors[X, i]
    return finite


@jitable
def _report(run: Run, reason: int, out: Outcomes, row: int) -> None:
    s, v = run.progress[0], run.vectors
    out.reason[row], out.nit[row], out.nfev[row], out.njev[row] = reason, s.nit, s.nfev, s.njev
    if s.nfev > 0:
        place, out.fun[row] = locate_answer(s, run.differences[0], reason)
        x = v[X] if place == AT_CENTRE else v[BEST_X] if place == AT_BEST else run.stencil[NEARBY_X]
        assign(1.0, x, out.x[row])
        assign(1.0, v[JAC] if place == AT_CENTRE else v[BEST_JAC], out.jac[row])
    if len(out.hess) > 0 and reason in SUCCESSES and run.verdict[0].measured:
        covariance(run.survey, v, run.axes, run.table, run.marks, out.hess_inv[row], out.hess[row])


@kernel
def _solve_rows(
    call: Call,
    first: int,
    last: int,
    run: Run,
    blank: Run,
    model: Model,
    rule: RadiusRule,
    safeguard: Safeguard,
    scratch: Array,
    out: Outcomes,
    stop: NDArray[np.bool_],
) -> None:
    for row in range(first, last):
        reason = Reason.NOT_FINITE_AT_START.value
        if _begin(run, blank, out.x[row]):
            reason = _solve(call, row, run, model, rule, safeguard, scratch, stop)
        _report(run, reason, out, row)

"""The gradient at the trial point, by central differences along the axes of a survey.

In a narrow valley, a difference in any one variable is mostly wall, and its error hides the slope
of the floor. The surveyed axes run along the floor and across it, each at its own length.

This is the other form of `differences`, whose record and stencil it shares. If an axis does not fit
into the box or the domain, it hands the gradient back to that.
"""

import math

from conictr._blas import assign, axpy, fill
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.engine.errands import line
from conictr.engine.errands.differences import DONE, note_nearby
from conictr.engine.errands.queue import AXIAL, UNDER_WAY, close, open_round
from conictr.engine.errands.stencil import BASE, LENGTH, SIDE, VALUES
from conictr.engine.errands.survey.axis import AXIS, DUAL
from conictr.engine.state import TRIAL_JAC, TRIAL_X, State

UNFIT = 1  # the finding besides DONE


@kernel
def begin(
    last: State,
    queue: State,
    record: State,
    survey: State,
    v: Array,
    stencil: Array,
    box: Array,
    axes: Array,
) -> int:
    """Ask for a pair of nodes on each axis."""
    x, own, count = v[TRIAL_X], record[0], survey[0].count
    for k in range(count):
        sign = 1.0 if line.reach(x, 1.0, axes[AXIS, k], box) >= 1.0 else -1.0
        if line.reach(x, sign, axes[AXIS, k], box) < 1.0:
            return UNFIT
        stencil[LENGTH, k] = sign
        stencil[SIDE, k] = line.second_node(x, 1.0, axes[AXIS, k], box) if sign > 0.0 else 0.5
    own.f_base, own.error, own.rough, own.wide, own.refinable = (
        last[0].f_trial,
        0.0,
        False,
        False,
        False,
    )
    own.blurred = own.stepped = False
    assign(1.0, x, stencil[BASE])
    open_round(queue[0], AXIAL, 2 * count)
    point(queue, stencil, box, axes, 0, x)
    return UNDER_WAY


@kernel
def point(queue: State, stencil: Array, box: Array, axes: Array, ahead: int, out: Array) -> None:
    """Write a point of the round."""
    k, second = (queue[0].answered + ahead) // 2, (queue[0].answered + ahead) % 2
    factor = stencil[LENGTH, k] * (stencil[SIDE, k] if second else 1.0)
    line.place(stencil[BASE], factor, axes[AXIS, k], box, out)


@step_kernel
def take(
    queue: State, record: State, v: Array, stencil: Array, box: Array, axes: Array, value: float
) -> int:
    """Take a value. At the end, the trial rows hold the point and its gradient."""
    q, own = queue[0], record[0]
    stencil[VALUES + q.answered % 2, q.answered // 2] = value - own.f_base
    note_nearby(own, v, stencil, value)
    q.answered += 1
    if q.answered < q.count:
        point(queue, stencil, box, axes, 0, v[TRIAL_X])
        return UNDER_WAY
    finding = _assemble(stencil, axes, q.count // 2, v[TRIAL_JAC])
    close(q)
    assign(1.0, stencil[BASE], v[TRIAL_X])
    return finding


@jitable
def _assemble(stencil: Array, axes: Array, count: int, jac: Array) -> int:
    fill(0.0, jac)
    for k in range(count):
        odd, _ = line.parabola(stencil[VALUES, k], stencil[VALUES + 1, k], stencil[SIDE, k])
        if not math.isfinite(odd):
            return UNFIT
        axpy(stencil[LENGTH, k] * odd, axes[DUAL, k], jac)
    return DONE

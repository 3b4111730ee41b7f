"""The survey's form for many variables: one axis at a time, each conjugate to those before.

That is conjugate gradients on the Newton equations, with the Hessian's products measured as in the
full survey. The residual is kept in the plane of the duals, in scaled terms, and the step so far in
its own row. From an arbitrary residual, the same iteration searches for negative curvature.
"""

import math

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable
from conictr.engine.box import Held, is_held, room
from conictr.engine.errands import line
from conictr.engine.errands.survey.axis import AXIS, CHANGE, CURVED, DUAL, EVEN, KIND, share
from conictr.engine.sizes import is_still, size
from conictr.engine.state import JAC, SCALE, STEP_ROW, Record, X

SOLVED = 1e-7  # the share of the residual that ends a solve; a valley's slope may be that small
SEARCHED = 1e-3  # and a search


@jitable
def _takes_part(own: Record, v: Array, box: Array, held: Held, i: int) -> bool:
    """After the first, an axis may point either way. So it keeps clear of the bounds."""
    free = min(room(box, i, v[X, i], 1.0), room(box, i, v[X, i], -1.0))
    clear = own.passes == 0 or free > 1e-4 * size(v, i)
    return (
        clear and (own.auditing or not is_held(held, i)) and (is_still(v, i) or not own.still_only)
    )


@jitable
def first_axis(
    p: Record, own: Record, v: Array, box: Array, held: Held, axes: Array, length: float
) -> None:
    """Point the axis downhill, or in an arbitrary direction if the gradient has no say."""
    axis, residual = axes[AXIS, 0], axes[DUAL, 0]
    for i in range(axis.size):
        downhill = -v[JAC, i] * p.unit * v[SCALE, i] * v[SCALE, i]
        axis[i] = downhill if own.solving else line.arbitrary(v, box, i)
        axis[i] = axis[i] if _takes_part(own, v, box, held, i) else 0.0
        residual[i] = -axis[i] / v[SCALE, i]
    own.first_residual = dot(residual, residual)
    assign(length / share(v, axis), axis, axis)
    fill(0.0, v[STEP_ROW])


@jitable
def next_axis(
    p: Record, own: Record, v: Array, box: Array, held: Held, axes: Array, table: Array
) -> bool:
    """Go to the least point along the axis, and make the next. Return False if none is due."""
    axis, residual, change = axes[AXIS, 0], axes[DUAL, 0], axes[CHANGE, 0]
    curvature, slope = dot(axis, change) * p.unit, 0.0
    for i in range(axis.size):
        slope += residual[i] * (axis[i] / v[SCALE, i])
    if table[KIND, 0] != CURVED:
        return False
    if not (curvature > 0.0 and table[EVEN, 0] > 0.0):
        assign(-2.0 if dot(v[JAC], axis) > 0.0 else 2.0, axis, v[STEP_ROW])
        own.offered = 2.0 * abs(table[EVEN, 0])
        return False
    if own.solving:
        axpy(-slope / curvature, axis, v[STEP_ROW])
        own.offered += 0.5 * slope / curvature * slope / p.unit
    overlap, length = 0.0, share(v, axis)
    for i in range(axis.size):
        image = change[i] * p.unit * v[SCALE, i]
        residual[i] -= slope / curvature * image
        residual[i] = residual[i] if _takes_part(own, v, box, held, i) else 0.0
        overlap += residual[i] * image
    for i in range(axis.size):
        turned = overlap / curvature * axis[i] - residual[i] * v[SCALE, i]
        axis[i] = turned if _takes_part(own, v, box, held, i) else 0.0
    assign(length / share(v, axis), axis, axis)
    left = math.sqrt(dot(residual, residual) / own.first_residual)
    return (SOLVED if own.solving else SEARCHED) < left < math.inf

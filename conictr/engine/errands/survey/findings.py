"""What the axes of a finished survey say about the centre, and about each variable."""

import math

from conictr._blas import axpy, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, is_held
from conictr.engine.drift import IS_FLAT, RUNS_OFF, UNDETERMINED, UNMARKED, Marks
from conictr.engine.errands.survey.axis import (
    AXIS,
    CURVED,
    DUAL,
    EVEN,
    KIND,
    ON_BOUND,
    is_flat,
    share,
)
from conictr.engine.sizes import is_still, size
from conictr.engine.state import Record, State, noise_band, whole_fall

INVOLVED = 1e-3  # of the greatest share in an axis: a variable with less is there by error


@jitable
def is_concave(own: Record, table: Array) -> bool:
    """Say whether f curves down along some axis."""
    concave = False
    for k in range(own.count):
        concave |= table[KIND, k] == CURVED and table[EVEN, k] < 0.0
    return concave


@jitable
def has_flat_axis(own: Record, table: Array) -> bool:
    """Say whether some axis has shown neither a slope nor a curvature."""
    flat = False
    for k in range(own.count):
        flat |= is_flat(table, k)
    return flat


@jitable
def _mark_undetermined(v: Array, axis: Array, marks: Marks) -> None:
    least = INVOLVED * share(v, axis)
    for i in range(axis.size):
        if abs(axis[i]) > least * size(v, i):
            marks[i] = UNDETERMINED


@jitable
def mark_flat(p: Record, own: Record, v: Array, held: Held, table: Array, marks: Marks) -> bool:
    """Say whether the run has stayed on a plateau, and if so mark the variables that never moved.

    It is if nothing has ever changed f, or if something that never moved changes it farther out.
    A variable that changes f nowhere is only unused, and a loss of exactly 0 is at its floor.
    """
    all_flat = own.count > 0 and whole_fall(p) <= noise_band(p)
    for k in range(own.count):
        all_flat &= is_flat(table, k)
    if not (p.f != 0.0 if own.plateau else all_flat):
        return False
    for i in range(marks.size):
        marks[i] = IS_FLAT if is_still(v, i) and not is_held(held, i) else UNMARKED
    return True


@kernel
def covariance(
    record: State, v: Array, axes: Array, table: Array, marks: Marks, inverse: Array, hessian: Array
) -> None:
    """Write the Hessian and its inverse, and mark the variables that they do not determine.

    Those have an infinite variance and no covariances. A variable that a bound holds has a
    variance of 0, and no entries in the Hessian.
    """
    own, n = record[0], v.shape[1]
    for i in range(n):
        fill(0.0, inverse[i])
        fill(0.0, hessian[i])
        marks[i] = UNDETERMINED if marks[i] == RUNS_OFF else UNMARKED
    for k in range(own.count):
        if table[KIND, k] == CURVED and table[EVEN, k] > 0.0:
            root = math.sqrt(2.0 * table[EVEN, k])
            for i in range(n):
                axpy(axes[AXIS, k, i] / root / root, axes[AXIS, k], inverse[i])
                axpy(axes[DUAL, k, i] * root * root, axes[DUAL, k], hessian[i])
        elif table[KIND, k] != ON_BOUND:
            _mark_undetermined(v, axes[AXIS, k], marks)
    for i in range(n):
        undetermined, held = marks[i] == UNDETERMINED, inverse[i, i] == 0.0
        for j in range(n):
            hessian[j, i] = math.nan if held and not undetermined else hessian[j, i]
            inverse[j, i] = math.nan if undetermined else inverse[j, i]
        inverse[i, i] = math.inf if undetermined else inverse[i, i]
    for i in range(n):
        for j in range(i):  # symmetric to the last bit, and in its NaNs
            inverse[i, j] = inverse[j, i] = 0.5 * inverse[i, j] + 0.5 * inverse[j, i]
            hessian[i, j] = hessian[j, i] = 0.5 * hessian[i, j] + 0.5 * hessian[j, i]

"""What the axes of a finished survey say about the centre, and about each variable."""

import math

from conictr._blas import axpy, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.drift import IS_FLAT, RUNS_OFF, UNDETERMINED, UNMARKED, Marks
from conictr.engine.errands.survey.axis import (
    AXIS,
    CURVED,
    DUAL,
    EVEN,
    KIND,
    ON_BOUND,
    PLATEAU,
    is_flat,
    is_unmoved,
    share,
)
from conictr.engine.sizes import size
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
def _mark(v: Array, axis: Array, marks: Marks, mark: int) -> None:
    least = INVOLVED * share(v, axis)
    for i in range(axis.size):
        if abs(axis[i]) > least * size(v, i) and marks[i] != RUNS_OFF:
            marks[i] = mark


@jitable
def mark_flat(p: Record, own: Record, v: Array, axes: Array, table: Array, marks: Marks) -> bool:
    """Mark the variables that f does not depend on here. Return True if the start is a plateau.

    It is if nothing has ever changed f, or if something that never moved changes it farther out.
    A variable that changes f nowhere is only unused, and a loss of exactly 0 is at its floor.
    """
    for i in range(marks.size):
        marks[i] = marks[i] if marks[i] == RUNS_OFF else UNMARKED
    all_flat, plateau = own.count > 0, False
    for k in range(own.count):
        flat = is_flat(table, k)
        all_flat &= flat
        if flat and is_unmoved(v, axes[AXIS, k]):
            plateau |= table[KIND, k] == PLATEAU
            _mark(v, axes[AXIS, k], marks, IS_FLAT)
    if plateau:
        return p.f != 0.0
    return all_flat and whole_fall(p) <= noise_band(p)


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
            _mark(v, axes[AXIS, k], marks, UNDETERMINED)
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

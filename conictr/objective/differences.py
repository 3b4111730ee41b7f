"""Gradients by differences, as a queue of points so that ask and tell can serve them.

A gradient takes one or more *rounds*. Each round queues a stencil for every variable that is still
open. A variable stays open if its step changed f too little to measure, or left the domain.

A formula of order p has the step  size·ε^(1/(p+1)),  where ε is the error in f over the change in
f across the variable's size. ε starts at the precision of f and is learnt for each variable.
"""

import math

import numpy as np

from conictr._blas import assign
from conictr._jit import Array, jitable, kernel
from conictr.state import (
    BEST_JAC,
    BEST_X,
    COMPLEX_STEP,
    SCALE,
    SINGLE_EPS,
    START,
    TRIAL_JAC,
    TRIAL_X,
    Record,
    State,
)
from conictr.trial import needs_gradient

# The rows of a run's stencil.
ERROR = 0  # ε as learnt, or 0
ORDER = 1  # the order that it was learnt for
ABSOLUTE, RELATIVE = 2, 3  # the user's steps, or 0
LENGTH = 4  # the step of this round
SIDE = 5  # 0, or ±1 to stay on one side
NEARBY_X = 6  # the best difference point
OPEN = 7  # the variables of this round, in its first entries
NARROWED = 8  # how often the size was cut, since f bends on a shorter length
VALUES = 9  # four rows
STENCIL_ROWS = 13

MEASURABLE = 30.0  # roundings of f
LENGTHEN, SHORTEN = 100.0, 1e-3
SHORTEST = 0.1  # of the step for ε = precision: x may be rounded more coarsely inside f
LONGEST = 0.1  # of the variable's size
COARSE = 3e-4  # past this share of the size, a central difference is off in the seventh digit
STEEP = 1e-6  # and so it may be where its second difference is this share of f
UNEVEN = 1e-3  # curvatures that differ this much within a stencil show that it is too wide
NARROW, MOST_NARROWED = 0.03, 3
MOST_ROUNDS = 8
WALL = 1e3  # a change this many times f, over so short a step, is a penalty and not a slope
IMAGINARY_STEP = 1e-20


def new_stencil(n: int) -> Array:
    """Return the workspace for differences in n variables."""
    return np.zeros((STENCIL_ROWS, n))


@jitable
def _offset(s: Record, stencil: Array, i: int, node: int) -> float:
    """Return a node's nominal distance from the point."""
    if stencil[SIDE, i] != 0.0:  # at half steps, which repeat no node of the first try
        return stencil[SIDE, i] * (node + 0.5) * stencil[LENGTH, i]
    return (1 - 2 * (node % 2)) * (1 + node // 2) * stencil[LENGTH, i]


@kernel
def queued_point(state: State, v: Array, stencil: Array, ahead: int) -> tuple[int, float]:
    """Return which variable the next point, or one `ahead` of it, moves, and by how much."""
    s = state[0]
    position, nodes = s.answered + ahead, abs(s.order)
    i = int(stencil[OPEN, position // nodes])
    return i, _offset(s, stencil, i, position % nodes)


@jitable
def _size(s: Record, v: Array, stencil: Array, i: int) -> float:
    size = abs(v[TRIAL_X, i])
    if s.phase == START and not s.scale_given:  # the scale waits for this very gradient
        return size if size > 1e-150 else 1.0
    return max(size, v[SCALE, i]) * NARROW ** stencil[NARROWED, i]


@jitable
def _begin(s: Record, v: Array, stencil: Array) -> None:
    n = v.shape[1]
    # A restart asks at the same point again. Other lengths give it news, not the same values.
    variety = 1.0 + (s.restarts % 8) / 16.0
    for i in range(n):
        if stencil[ORDER, i] < 2.0 <= s.order or s.nit == 0:
            stencil[ERROR, i] = 0.0
        if s.restarting or s.order < 4:
            stencil[NARROWED, i] = 0.0
        if stencil[ABSOLUTE, i] > 0.0:
            length = stencil[ABSOLUTE, i]
        elif stencil[RELATIVE, i] > 0.0:
            length = stencil[RELATIVE, i] * _size(s, v, stencil, i)
        elif s.order == COMPLEX_STEP:
            length = IMAGINARY_STEP * _size(s, v, stencil, i)
        else:
            power = 1.0 / (s.order + 1)
            share = max((stencil[ERROR, i] or s.precision) ** power, SHORTEST * s.precision**power)
            length = min(variety * share, LONGEST) * _size(s, v, stencil, i)
        stencil[LENGTH, i], stencil[SIDE, i], stencil[OPEN, i] = length, 0.0, i
        stencil[ORDER, i] = s.order
    s.round, s.answered, s.queued = 0, 0, n * abs(s.order)
    s.coarse = s.order == 1


@jitable
def _slope(s: Record, v: Array, stencil: Array, i: int) -> float:
    """Differentiate the polynomial through the point and its nodes, as they were rounded."""
    x, slope = v[TRIAL_X, i], 0.0
    for node in range(s.order):
        offset = (x + _offset(s, stencil, i, node)) - x
        term = (stencil[VALUES + node, i] - s.f_trial) / offset
        for other in range(s.order):
            if other != node:
                other_offset = (x + _offset(s, stencil, i, other)) - x
                term *= other_offset / (other_offset - offset)
        slope += term
    return slope


@jitable
def _learn_error(s: Record, v: Array, stencil: Array, i: int, signal: float, noise: float) -> None:
    share = stencil[LENGTH, i] / _size(s, v, stencil, i)
    if s.order == 1:
        # One node shows no curvature. So keep a lengthened step, unless it is far too long.
        if s.round > 0:
            stencil[ERROR, i] = share * share
        elif signal > 1e6 * noise and stencil[ERROR, i] > 2.0 * LENGTHEN**2 * s.precision:
            stencil[ERROR, i] /= LENGTHEN**2
    elif stencil[SIDE, i] == 0.0:
        bend = abs(stencil[VALUES, i] + stencil[VALUES + 1, i] - 2.0 * s.f_trial)
        variation = max(bend / share, signal) / share
        # A sum of squares near its minimum has the rounding of its residuals, not of its value.
        error = max(noise / variation, s.precision * math.sqrt(abs(s.f_trial) / variation))
        stencil[ERROR, i] = min(max(error, s.precision**2), 1.0) if variation > 0.0 else 1.0
        if s.order == 2 and signal > 0.0 and (share > COARSE or bend > STEEP * abs(s.f_trial)):
            s.coarse = True


@jitable
def _too_wide(s: Record, v: Array, stencil: Array, i: int, noise: float) -> bool:
    """Say whether the inner and the outer nodes of a five-point stencil see unlike curvatures."""
    inner = stencil[VALUES, i] + stencil[VALUES + 1, i] - 2.0 * s.f_trial
    outer = stencil[VALUES + 2, i] + stencil[VALUES + 3, i] - 2.0 * s.f_trial
    allowed = max(UNEVEN, 3.0 * SINGLE_EPS * abs(v[TRIAL_X, i]) / stencil[LENGTH, i])
    uneven = abs(0.25 * outer - inner) > max(allowed * abs(inner), MEASURABLE**4 * noise)
    return uneven and stencil[SIDE, i] == 0.0 and stencil[NARROWED, i] < MOST_NARROWED


@jitable
def _settle(s: Record, v: Array, stencil: Array, i: int) -> bool:
    """Write a variable's derivative. Return False after planning a better try for it."""
    if s.order == COMPLEX_STEP:
        v[TRIAL_JAC, i] = stencil[VALUES, i] / stencil[LENGTH, i]
        return True
    wall = WALL * abs(s.f_trial) if s.phase == START else WALL * max(abs(s.f), s.f_start - s.f)
    signal, undefined, above, below = 0.0, False, False, False
    for node in range(s.order):
        change = abs(stencil[VALUES + node, i] - s.f_trial)
        signal = max(signal, change)
        undefined |= not math.isfinite(change)
        if not change <= wall:
            above |= _offset(s, stencil, i, node) > 0.0
            below |= _offset(s, stencil, i, node) < 0.0
    slope = _slope(s, v, stencil, i)
    if s.round == 0 or math.isfinite(slope):
        v[TRIAL_JAC, i] = slope
    if s.round == MOST_ROUNDS:
        return True
    if above != below and stencil[SIDE, i] == 0.0:
        stencil[SIDE, i] = -1.0 if above else 1.0
        return False
    if undefined:
        stencil[LENGTH, i] *= SHORTEN
        stencil[SIDE, i] = 0.0
        return math.isfinite(v[TRIAL_JAC, i]) and s.round > 1
    noise = max(s.precision * abs(s.f_trial), s.noise)
    size = _size(s, v, stencil, i)
    # At the start, a tiny entry may be dust on a variable of size 1.
    dusty = s.phase == START and not s.scale_given and size < 1.0
    longest = LONGEST * (1.0 if dusty else size)
    given = stencil[ABSOLUTE, i] + stencil[RELATIVE, i] > 0.0
    lost = not signal > (0.0 if given else MEASURABLE * noise) or math.isnan(slope)
    if lost and stencil[LENGTH, i] < 0.99 * longest:  # not yet the longest, rounding aside
        least = math.sqrt(s.precision) if dusty and s.round > 2 else 0.0
        stencil[LENGTH, i] = min(max(LENGTHEN * stencil[LENGTH, i], least), longest)
        return False
    if s.order == 4 and not given and _too_wide(s, v, stencil, i, noise):
        stencil[NARROWED, i] += 1.0
        stencil[LENGTH, i] *= NARROW
        return False
    _learn_error(s, v, stencil, i, signal, noise)
    return True


@kernel
def resume(state: State, v: Array, stencil: Array) -> None:
    """Queue the points for the gradient at the centre, unless they are queued already."""
    s = state[0]
    if s.answered == s.queued:
        _begin(s, v, stencil)


@kernel
def under_way(state: State, v: Array, stencil: Array, value: float) -> bool:
    """Take a value, and say whether a gradient still waits for more."""
    s = state[0]
    if s.answered == s.queued:  # the value is the trial point's own
        if not needs_gradient(s, value):
            return False
        _begin(s, v, stencil)
        return True
    i, offset = queued_point(state, v, stencil, 0)
    nodes = abs(s.order)
    stencil[VALUES + s.answered % nodes, i] = value
    s.answered += 1
    if s.order != COMPLEX_STEP and -math.inf < value < s.f_nearby:
        s.f_nearby = value
        assign(1.0, v[TRIAL_X], stencil[NEARBY_X])
        stencil[NEARBY_X, i] += offset
    if s.answered < s.queued:
        return True
    still_open = 0
    for position in range(s.queued // nodes):
        i = int(stencil[OPEN, position])
        if not _settle(s, v, stencil, i):
            stencil[OPEN, still_open] = i
            still_open += 1
    s.round, s.answered, s.queued = s.round + 1, 0, still_open * nodes
    if still_open:
        return True
    s.has_gradient = True
    s.njev += 1
    if s.f_trial == s.f_best:
        assign(1.0, v[TRIAL_X], v[BEST_X])
        assign(1.0, v[TRIAL_JAC], v[BEST_JAC])
    return False

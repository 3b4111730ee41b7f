"""Gradients by differences, as a queue of points so that ask and tell can serve them.

A gradient takes one or more *rounds*. Each round queues a stencil for every variable that is still
open. A variable stays open if its step changed f too little to measure, or left the domain.

A formula of order p has the step  size·ε^(1/(p+1)),  where ε is the error in f over the change in
f across the variable's size. ε starts at the precision of f and is learnt for each variable.
"""

import math

import numpy as np

from conictr._blas import assign, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import clip, is_fixed, room, width
from conictr.engine.errands.queue import DIFFERENCES, UNDER_WAY, close, open_round
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    ERRAND,
    SCALE,
    SINGLE_EPS,
    START,
    TRIAL_JAC,
    TRIAL_X,
    Record,
    State,
    X,
    record_type,
)

# The rows of a run's stencil.
ERROR = 0  # ε as learnt, or 0
ORDER = 1  # the order that it was learnt for
ABSOLUTE, RELATIVE = 2, 3  # the user's steps, or 0
LENGTH = 4  # the step of this round
SIDE = 5  # 0, or ±1 to stay on one side
NEARBY_X = 6  # the best difference point
OPEN = 7  # the variables of this round, in its first entries
NARROWED = 8  # how often the size was cut, since f bends on a shorter length
BASE = 9  # the point whose gradient this is
VALUES = 10  # four rows
STENCIL_ROWS = 14

# Values of `order` besides the orders 1, 2 and 4.
EXACT = 0
COMPLEX_STEP = -1

RECORD = record_type(
    ("order", "i8"),
    ("coarse", "?"),  # the last gradient calls for a higher order before any verdict
    ("restarting", "?"),
    ("round", "i8"),
    ("f_base", "f8"),
    ("f_nearby", "f8"),  # the least value at any difference point
)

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
def _offset(stencil: Array, i: int, node: int) -> float:
    """Return a node's nominal distance from the point."""
    if stencil[SIDE, i] != 0.0:  # at half steps, which repeat no node of the first try
        return stencil[SIDE, i] * (node + 0.5) * stencil[LENGTH, i]
    return (1 - 2 * (node % 2)) * (1 + node // 2) * stencil[LENGTH, i]


@jitable
def _node(stencil: Array, box: Array, i: int, node: int) -> float:
    """Return a variable's value at a node."""
    return clip(box, i, stencil[BASE, i] + _offset(stencil, i, node))


@jitable
def _fit(own: Record, stencil: Array, box: Array, i: int) -> None:
    """Keep a stencil in the box: on the side that has room, and shortened if it must be."""
    up, down = room(box, i, stencil[BASE, i], 1.0), room(box, i, stencil[BASE, i], -1.0)
    reach = stencil[LENGTH, i] * (2.0 if own.order == 4 else 1.0)
    side = stencil[SIDE, i]
    if side == 0.0 and (up < reach or (own.order > 1 and down < reach)):
        side = 1.0 if up > down else -1.0
    if side != 0.0 and own.order != COMPLEX_STEP:
        side = side if (up if side > 0.0 else down) > 0.0 else -side
        fits = (up if side > 0.0 else down) / (own.order - 0.5)
        stencil[SIDE, i], stencil[LENGTH, i] = side, min(stencil[LENGTH, i], fits)


@jitable
def _size(given: Record, p: Record, v: Array, stencil: Array, i: int) -> float:
    size = abs(stencil[BASE, i])
    if p.phase == START and not given.scale_given:  # the scale waits for this very gradient
        return size if size > 1e-150 else 1.0
    return max(size, v[SCALE, i]) * NARROW ** stencil[NARROWED, i]


@kernel
def raise_order(progress: State, last: State, record: State, v: Array, restarting: bool) -> None:
    """Make the next gradient a better one at the centre."""
    own = record[0]
    own.order, own.restarting = 4 if restarting else 2 * own.order, restarting
    assign(1.0, v[X], v[TRIAL_X])
    last[0].f_trial, progress[0].phase = progress[0].f, ERRAND


@kernel
def begin(
    settings: State,
    progress: State,
    last: State,
    queue: State,
    record: State,
    v: Array,
    stencil: Array,
    box: Array,
) -> int:
    """Ask for the first round of the gradient at the trial point. Return what `take` would."""
    given, p, own, n = settings[0], progress[0], record[0], v.shape[1]
    own.f_base = last[0].f_trial
    own.restarting &= p.phase == ERRAND
    assign(1.0, v[TRIAL_X], stencil[BASE])
    # A restart asks at the same point again. Other lengths give it news, not the same values.
    variety = 1.0 + (p.restarts % 8) / 16.0
    count = 0
    for i in range(n):
        if is_fixed(box, i):
            v[TRIAL_JAC, i] = 0.0
            continue
        if stencil[ORDER, i] < 2.0 <= own.order or p.nit == 0:
            stencil[ERROR, i] = 0.0
        if own.restarting or own.order < 4:
            stencil[NARROWED, i] = 0.0
        if stencil[ABSOLUTE, i] > 0.0:
            length = stencil[ABSOLUTE, i]
        elif stencil[RELATIVE, i] > 0.0:
            length = stencil[RELATIVE, i] * _size(given, p, v, stencil, i)
        elif own.order == COMPLEX_STEP:
            length = IMAGINARY_STEP * _size(given, p, v, stencil, i)
        else:
            power = 1.0 / (own.order + 1)
            share = max((stencil[ERROR, i] or p.precision) ** power, SHORTEST * p.precision**power)
            length = min(variety * share, LONGEST) * _size(given, p, v, stencil, i)
        stencil[LENGTH, i], stencil[SIDE, i], stencil[OPEN, count] = length, 0.0, i
        _fit(own, stencil, box, i)
        count += 1
        stencil[ORDER, i] = own.order
    own.round, own.coarse = 0, own.order == 1 and count > 0
    open_round(queue[0], DIFFERENCES, count * abs(own.order))
    return _go_on(progress, last, queue, record, v, stencil, box)


@kernel
def point(queue: State, record: State, stencil: Array, box: Array, ahead: int, out: Array) -> None:
    """Write a point of the round. Of a complex step's point, write the imaginary part."""
    position, nodes = queue[0].answered + ahead, abs(record[0].order)
    i = int(stencil[OPEN, position // nodes])
    if record[0].order == COMPLEX_STEP:
        fill(0.0, out)
        out[i] = stencil[LENGTH, i]
    else:
        assign(1.0, stencil[BASE], out)
        out[i] = _node(stencil, box, i, position % nodes)


@jitable
def _slope(own: Record, stencil: Array, box: Array, i: int) -> float:
    """Differentiate the polynomial through the point and its nodes, as they were rounded."""
    x, slope = stencil[BASE, i], 0.0
    for node in range(own.order):
        offset = _node(stencil, box, i, node) - x
        term = (stencil[VALUES + node, i] - own.f_base) / offset
        for other in range(own.order):
            if other != node:
                other_offset = _node(stencil, box, i, other) - x
                term *= other_offset / (other_offset - offset)
        slope += term
    return slope


@jitable
def _learn_error(
    given: Record,
    p: Record,
    own: Record,
    v: Array,
    stencil: Array,
    i: int,
    signal: float,
    noise: float,
) -> None:
    share = stencil[LENGTH, i] / _size(given, p, v, stencil, i)
    if own.order == 1:
        # One node shows no curvature. So keep a lengthened step, unless it is far too long.
        if own.round > 0:
            stencil[ERROR, i] = share * share
        elif signal > 1e6 * noise and stencil[ERROR, i] > 2.0 * LENGTHEN**2 * p.precision:
            stencil[ERROR, i] /= LENGTHEN**2
    elif stencil[SIDE, i] == 0.0:
        bend = abs(stencil[VALUES, i] + stencil[VALUES + 1, i] - 2.0 * own.f_base)
        variation = max(bend / share, signal) / share
        # A sum of squares near its minimum has the rounding of its residuals, not of its value.
        error = max(noise / variation, p.precision * math.sqrt(abs(own.f_base) / variation))
        stencil[ERROR, i] = min(max(error, p.precision**2), 1.0) if variation > 0.0 else 1.0
        if own.order == 2 and signal > 0.0 and (share > COARSE or bend > STEEP * abs(own.f_base)):
            own.coarse = True


@jitable
def _too_wide(own: Record, stencil: Array, i: int, noise: float) -> bool:
    """Say whether the inner and the outer nodes of a five-point stencil see unlike curvatures."""
    inner = stencil[VALUES, i] + stencil[VALUES + 1, i] - 2.0 * own.f_base
    outer = stencil[VALUES + 2, i] + stencil[VALUES + 3, i] - 2.0 * own.f_base
    allowed = max(UNEVEN, 3.0 * SINGLE_EPS * abs(stencil[BASE, i]) / stencil[LENGTH, i])
    uneven = abs(0.25 * outer - inner) > max(allowed * abs(inner), MEASURABLE**4 * noise)
    return uneven and stencil[SIDE, i] == 0.0 and stencil[NARROWED, i] < MOST_NARROWED


@jitable
def _settle(
    given: Record, p: Record, own: Record, v: Array, stencil: Array, box: Array, i: int
) -> bool:
    """Write a variable's derivative. Return False after planning a better try for it."""
    if own.order == COMPLEX_STEP:
        v[TRIAL_JAC, i] = stencil[VALUES, i] / stencil[LENGTH, i]
        return True
    wall = WALL * abs(own.f_base) if p.phase == START else WALL * max(abs(p.f), p.f_start - p.f)
    signal, undefined, above, below = 0.0, False, False, False
    for node in range(own.order):
        change = abs(stencil[VALUES + node, i] - own.f_base)
        signal = max(signal, change)
        undefined |= not math.isfinite(change)
        if not change <= wall:
            above |= _offset(stencil, i, node) > 0.0
            below |= _offset(stencil, i, node) < 0.0
    slope = _slope(own, stencil, box, i)
    if own.round == 0 or math.isfinite(slope):
        v[TRIAL_JAC, i] = slope
    if own.round == MOST_ROUNDS:
        return True
    if above != below and stencil[SIDE, i] == 0.0:
        stencil[SIDE, i] = -1.0 if above else 1.0
        return False
    if undefined:
        stencil[LENGTH, i] *= SHORTEN
        stencil[SIDE, i] = 0.0
        return math.isfinite(v[TRIAL_JAC, i]) and own.round > 1
    noise = max(p.precision * abs(own.f_base), p.noise)
    size = _size(given, p, v, stencil, i)
    # At the start, a tiny entry may be dust on a variable of size 1.
    dusty = p.phase == START and not given.scale_given and size < 1.0
    longest = min(LONGEST * (1.0 if dusty else size), LONGEST * width(box, i))
    fixed = stencil[ABSOLUTE, i] + stencil[RELATIVE, i] > 0.0
    lost = not signal > (0.0 if fixed else MEASURABLE * noise) or math.isnan(slope)
    if lost and stencil[LENGTH, i] < 0.99 * longest:  # not yet the longest, rounding aside
        least = math.sqrt(p.precision) if dusty and own.round > 2 else 0.0
        stencil[LENGTH, i] = min(max(LENGTHEN * stencil[LENGTH, i], least), longest)
        return False
    if own.order == 4 and not fixed and _too_wide(own, stencil, i, noise):
        stencil[NARROWED, i] += 1.0
        stencil[LENGTH, i] *= NARROW
        return False
    _learn_error(given, p, own, v, stencil, i, signal, noise)
    return True


@kernel
def take(
    settings: State,
    progress: State,
    last: State,
    queue: State,
    record: State,
    v: Array,
    stencil: Array,
    box: Array,
    value: float,
) -> int:
    """Take a value. The finding is the phase that has waited for the gradient."""
    p, q, own = progress[0], queue[0], record[0]
    nodes = abs(own.order)
    stencil[VALUES + q.answered % nodes, int(stencil[OPEN, q.answered // nodes])] = value
    q.answered += 1
    if own.order != COMPLEX_STEP and -math.inf < value < own.f_nearby:
        own.f_nearby = value
        assign(1.0, v[TRIAL_X], stencil[NEARBY_X])
    if q.answered == q.count:
        still_open = 0
        for position in range(q.count // nodes):
            i = int(stencil[OPEN, position])
            if not _settle(settings[0], p, own, v, stencil, box, i):
                _fit(own, stencil, box, i)
                stencil[OPEN, still_open] = i
                still_open += 1
        own.round += 1
        open_round(q, DIFFERENCES, still_open * nodes)
    return _go_on(progress, last, queue, record, v, stencil, box)


@jitable
def _go_on(
    progress: State, last: State, queue: State, record: State, v: Array, stencil: Array, box: Array
) -> int:
    p, q, own = progress[0], queue[0], record[0]
    if q.count > 0:
        point(queue, record, stencil, box, 0, v[TRIAL_X])
        return UNDER_WAY
    close(q)
    assign(1.0, stencil[BASE], v[TRIAL_X])
    last[0].has_gradient = True
    p.njev += 1
    if own.f_base == p.f_best:
        assign(1.0, v[TRIAL_X], v[BEST_X])
        assign(1.0, v[TRIAL_JAC], v[BEST_JAC])
    return p.phase

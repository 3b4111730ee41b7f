"""The difference of one variable: its step, its nodes, and whether it must be tried again.

A formula of order p has the step  size·ε^(1/(p+1)),  where ε is f's error over its *variation*,
the change in f across the variable's size. Central differences measure that, and the curvature b
with it. A forward difference less hb/2 is then as good as a central one, at half the price. Its
step shortens as x moves on and b comes into *doubt*.
"""

import math

from conictr._jit import Array, jitable
from conictr.engine.box import clip, room, width
from conictr.engine.scaling import OFFSET, PLAIN
from conictr.engine.sizes import size
from conictr.engine.state import (
    EPS,
    SCALE,
    SINGLE_EPS,
    START,
    TRIAL_JAC,
    Record,
    X,
    span,
    whole_fall,
)

# The rows of a run's stencil.
BASE = 0  # the point whose gradient this is
ABSOLUTE, RELATIVE = 1, 2  # the user's steps, or 0
LENGTH = 3  # the step of this round
SIDE = 4  # 0, or ±1 to stay on one side
OPEN = 5  # the variables of this round, in its first entries
ERROR = 6  # ε as forward differences have found it, or 0
VARIATION = 7  # as central ones have, or 0
BEND = 8  # b·scale²
MEASURED_AT = 9  # the point of those two
NARROWED = 10  # how often the size was cut, since f bends on a shorter length
NEARBY_X = 11  # the best difference point
SHAPE = 12  # what the last central difference has shown
VALUES = 13  # four rows
ROWS = 17

UNCLEAR, BOWL, STRAIGHT = range(3)  # shapes; the last only on one side, as from a bound
COMPLEX_STEP = -1  # in place of an order

MEASURABLE = 30.0  # roundings of f
SEEN = 10.0  # roundings: the least second difference that is a curvature
STEPPED = 1e6  # roundings: no smooth f changes by this many where a shorter step showed none
LENGTHEN, SHORTEN = 100.0, 1e-3
SHORTEST = 0.1  # of the step for ε = precision: x may be rounded more coarsely inside f
FEWEST_FLOATS = 16.0  # that a step passes
LOUD = 1e-3  # the most that ε is taken for, where f may be near zero by chance
LONGEST = 0.1  # of the variable's size
WIDE = 3e-4  # past this share of the size, a central difference is off in the seventh digit
BLURRED = 1e-13  # past this ε, a forward difference is off in the fifth digit of x
UNEVEN = 1e-3  # curvatures that differ this much within a stencil show that it is too wide
BENT = 1e-4  # and so does a second difference of this share of f
NARROW, MOST_NARROWED = 0.03, 5
MOST_ROUNDS = 8
WALL = 1e3  # a change this many times f, over so short a step, is a penalty and not a slope
UNRESOLVED = 0.05  # of f
IMAGINARY_STEP = 1e-20


@jitable
def _offset(stencil: Array, i: int, node: int) -> float:
    """Return a node's nominal distance from the point."""
    if stencil[SIDE, i] != 0.0:  # at half steps, which repeat no node of the first try
        return stencil[SIDE, i] * (node + 0.5) * stencil[LENGTH, i]
    return (1 - 2 * (node % 2)) * (1 + node // 2) * stencil[LENGTH, i]


@jitable
def node_of(stencil: Array, box: Array, i: int, node: int) -> float:
    """Return a variable's value at a node."""
    return clip(box, i, stencil[BASE, i] + _offset(stencil, i, node))


@jitable
def _size(given: Record, p: Record, v: Array, stencil: Array, box: Array, i: int) -> float:
    x = abs(stencil[BASE, i])
    if p.phase == START and not given.scale_given:  # the scale waits for this very gradient
        return min(x if x > 1e-150 else 1.0, PLAIN * width(box, i))
    # The point may be a long step away from the centre, whose size this is.
    moved = abs(stencil[BASE, i] - v[X, i])
    return max(min(x, size(v, i) + moved), v[SCALE, i]) * NARROW ** stencil[NARROWED, i]


@jitable
def _noise(p: Record, own: Record) -> float:
    return max(p.precision * abs(own.f_base), p.noise)


@jitable
def _error(p: Record, own: Record, stencil: Array, i: int) -> float:
    """Return ε."""
    variation = stencil[VARIATION, i]
    if variation == 0.0:
        learnt = stencil[ERROR, i] if own.formula == 1 else 0.0
        return max(learnt, p.precision, min(p.noise / span(p), LOUD) if p.noise > 0.0 else 0.0)
    # A sum of squares near its minimum has the rounding of its residuals, not of its value.
    of_residuals = p.precision * math.sqrt(abs(own.f_base) / variation)
    return min(max(_noise(p, own) / variation, of_residuals, p.precision * p.precision), 1.0)


@jitable
def plan(
    given: Record, p: Record, own: Record, v: Array, stencil: Array, box: Array, i: int
) -> None:
    """Choose the first step to try."""
    length = _size(given, p, v, stencil, box, i)
    if stencil[ABSOLUTE, i] > 0.0:
        length = stencil[ABSOLUTE, i]
    elif stencil[RELATIVE, i] > 0.0:
        length *= stencil[RELATIVE, i]
    elif own.formula == COMPLEX_STEP:
        length *= IMAGINARY_STEP
    else:
        power, error = 1.0 / (own.formula + 1), _error(p, own, stencil, i)
        share = error**power
        if own.formula == 1 and own.curved:
            share = min(2.0 * math.sqrt(error / own.doubt), error ** (1.0 / 3.0))
        share = max(share, SHORTEST * p.precision**power)
        # Other lengths give a second gradient at one point news, and not the same values.
        length *= min(share * (1.0 + (p.refreshes % 8) / 16.0), LONGEST)
        length = max(length, FEWEST_FLOATS * EPS * abs(stencil[BASE, i]))
    stencil[LENGTH, i], stencil[SIDE, i] = length, 0.0
    fit(own, stencil, box, i)


@jitable
def fit(own: Record, stencil: Array, box: Array, i: int) -> None:
    """Keep a stencil in the box: on the side that has room, and shortened if it must be."""
    up, down = room(box, i, stencil[BASE, i], 1.0), room(box, i, stencil[BASE, i], -1.0)
    reach = stencil[LENGTH, i] * (2.0 if own.formula == 4 else 1.0)
    side = stencil[SIDE, i]
    if side == 0.0 and (up < reach or (own.formula > 1 and down < reach)):
        side = 1.0 if up > down else -1.0
    if side != 0.0 and own.formula != COMPLEX_STEP:
        side = side if (up if side > 0.0 else down) > 0.0 else -side
        fits = (up if side > 0.0 else down) / (own.formula - 0.5)
        stencil[SIDE, i], stencil[LENGTH, i] = side, min(stencil[LENGTH, i], fits)


@jitable
def _slope(own: Record, v: Array, stencil: Array, box: Array, i: int) -> float:
    """Differentiate the polynomial through the point and its nodes, as they were rounded."""
    x, slope = stencil[BASE, i], 0.0
    for node in range(own.formula):
        offset = node_of(stencil, box, i, node) - x
        term = (stencil[VALUES + node, i] - own.f_base) / offset
        for other in range(own.formula):
            if other != node:
                other_offset = node_of(stencil, box, i, other) - x
                term *= other_offset / (other_offset - offset)
        slope += term
    if own.formula == 1 and own.curved:
        slope -= (
            0.5 * (node_of(stencil, box, i, 0) - x) / v[SCALE, i] * stencil[BEND, i] / v[SCALE, i]
        )
    return slope


@jitable
def _bend(own: Record, stencil: Array, box: Array, i: int, node: int, length: float) -> float:
    """Return length² times the curvature that a node and the next show, or 0 if they show none."""
    first = (node_of(stencil, box, i, node) - stencil[BASE, i]) / length
    second = (node_of(stencil, box, i, node + 1) - stencil[BASE, i]) / length
    rise = (stencil[VALUES + node, i] - own.f_base) / first
    rise -= (stencil[VALUES + node + 1, i] - own.f_base) / second
    bend = 2.0 * rise / (first - second)
    return bend if abs(bend) < math.inf else 0.0


@jitable
def _learn(
    p: Record,
    own: Record,
    v: Array,
    stencil: Array,
    box: Array,
    i: int,
    length: float,
    signal: float,
) -> None:
    """Keep what a settled difference has shown of f, and add its error to the gradient's."""
    share, noise = stencil[LENGTH, i] / length, _noise(p, own)
    if own.formula > 1:
        bend = _bend(own, stencil, box, i, 0, length)
        second = bend * share * share
        straight = stencil[SIDE, i] != 0.0 and signal > max(MEASURABLE * abs(second), SEEN * noise)
        stencil[SHAPE, i] = STRAIGHT if straight else BOWL if second > SEEN * noise else UNCLEAR
        stencil[BEND, i] = bend * (v[SCALE, i] / length) * (v[SCALE, i] / length)
        stencil[VARIATION, i] = max(abs(bend), signal / share, noise) if signal < math.inf else 0.0
    elif own.round > 0:
        # One node shows no curvature. So keep a lengthened step, unless it is far too long.
        stencil[ERROR, i] = share * share
    elif signal > 1e6 * noise:
        stencil[ERROR, i] /= LENGTHEN * LENGTHEN
    if signal == 0.0:
        return
    variation = stencil[VARIATION, i] or max(abs(own.f_base), signal / share)
    truncation = share * own.doubt if own.formula == 1 else share * share
    truncation *= share * share if own.formula == 4 else 1.0
    own.error = max(own.error, variation * truncation + noise / share)
    if signal > UNRESOLVED * span(p) and p.phase != START:  # the step has passed over all detail
        own.error = max(own.error, signal)
    if own.formula < 4 and (own.curved or own.formula == 2) and p.noise == 0.0 and share > WIDE:
        own.wide = True
    own.blurred |= own.formula == 1 and p.noise == 0.0 and noise > BLURRED * variation


@jitable
def _too_wide(p: Record, own: Record, stencil: Array, box: Array, i: int, noise: float) -> bool:
    """Say whether f bends by much of itself within a stencil, or unlike at its outer nodes."""
    if stencil[NARROWED, i] >= MOST_NARROWED:
        return False
    inner = _bend(own, stencil, box, i, 0, stencil[LENGTH, i])
    if own.formula == 2 or stencil[SIDE, i] != 0.0:  # on one side, a cubic term is uneven too
        return p.nit > 0 and abs(inner) > max(BENT * span(p), MEASURABLE**4 * noise)
    outer = _bend(own, stencil, box, i, 2, stencil[LENGTH, i])
    allowed = max(UNEVEN, 3.0 * SINGLE_EPS * abs(stencil[BASE, i]) / stencil[LENGTH, i])
    return abs(outer - inner) > max(allowed * abs(inner), MEASURABLE**4 * noise)


@jitable
def settle(
    given: Record, p: Record, own: Record, v: Array, stencil: Array, box: Array, i: int
) -> bool:
    """Write a variable's derivative. Return False after planning a better try for it."""
    if own.formula == COMPLEX_STEP:
        v[TRIAL_JAC, i] = stencil[VALUES, i] / stencil[LENGTH, i]
        return True
    wall = WALL * (abs(own.f_base) if p.phase == START else max(abs(p.f), whole_fall(p)))
    signal, undefined, above, below = 0.0, False, False, False
    for node in range(own.formula):
        change = abs(stencil[VALUES + node, i] - own.f_base)
        signal = max(signal, change)
        undefined |= not math.isfinite(change)
        if not change <= wall:
            above |= _offset(stencil, i, node) > 0.0
            below |= _offset(stencil, i, node) < 0.0
    slope = _slope(own, v, stencil, box, i)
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
    length = _size(given, p, v, stencil, box, i)
    step = _better_step(
        given, p, own, stencil, box, i, length, 0.0 if math.isnan(slope) else signal
    )
    if step != stencil[LENGTH, i]:
        stencil[LENGTH, i] = step
        return False
    _learn(p, own, v, stencil, box, i, length, signal)
    return True


@jitable
def _better_step(
    given: Record,
    p: Record,
    own: Record,
    stencil: Array,
    box: Array,
    i: int,
    length: float,
    signal: float,
) -> float:
    """Return the step to try next, which is the present one if that has served."""
    step, noise = stencil[LENGTH, i], _noise(p, own)
    guessed = p.phase == START and not given.scale_given
    fixed = stencil[ABSOLUTE, i] + stencil[RELATIVE, i] > 0.0
    # At the start, a tiny entry may be dust on a variable of size 1.
    dusty = guessed and length < 1.0
    longest = LONGEST * min(1.0 if dusty else length, width(box, i))
    lost = not signal > (0.0 if fixed else MEASURABLE * noise)
    # Near the answer, a corrected forward difference is meant to show next to nothing.
    expected = (
        own.formula == 1
        and own.curved
        and (
            signal > 0.0
            or p.noise > 0.0
            or abs(stencil[BEND, i]) * (step / length) ** 2 < MEASURABLE * noise
        )
    )
    own.stepped |= own.unchanged and own.round > 0 and signal > STEPPED * noise and not dusty
    if lost and step < 0.99 * longest and not expected:
        own.unchanged |= signal == 0.0
        least = math.sqrt(p.precision) if dusty and own.round > 2 else 0.0
        factor = LENGTHEN if signal == 0.0 or p.noise == 0.0 else 10.0
        return min(max(factor * step, least), longest)
    if fixed:
        return step
    # And a huge one may be far from zero, with f changing on a much shorter length.
    if guessed and length > PLAIN:
        share = p.precision ** (1.0 / (own.formula + 1))
        fitting = max(step * share * abs(own.f_base) / signal, share, FEWEST_FLOATS * EPS * length)
        return fitting if OFFSET * fitting < step else step
    if own.formula > 1 and _too_wide(p, own, stencil, box, i, noise):
        stencil[NARROWED, i] += 1.0
        return NARROW * step
    return step

"""Measure the noise of f, from a table of values on a line through the centre.

The table has *rungs*: pairs of nodes whose distance grows tenfold from one to the next. Where f is
smooth, the odd part of a rung grows by 10 and the even part by 100; at a kink both grow by 10.
The rungs are so short that nothing else in a smooth f can show. So what the next rung leaves
unexplained is noise, and it is level where those terms are not.

Values that are rounded do not change at all on the first rungs. The table then climbs until they
do, and looks for the step that they come in.
"""

import math

import numpy as np

from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, is_held
from conictr.engine.errands import line
from conictr.engine.errands.queue import NOISE_TABLE, UNDER_WAY, close, open_round
from conictr.engine.sizes import magnitude, size, spacing
from conictr.engine.state import EPS, ERRAND, JAC, STEP_ROW, TRIAL_X, Record, State, X, record_type

FIRST_RUNG, LAST_RUNG = 1e-9, 0.2  # shares of each variable's size
LONG_RUNG = 1e-5  # past this, the higher terms of a smooth f may show
LEAST_SHARE = 1e-3  # of its size, by which a variable near zero is measured
FEWEST_FLOATS = 10.0  # that a variable passes on the first rung
LEVEL = 5.0  # noise is no more than this many times what any one rung shows
UNLEVEL = 1e2  # and what grows by more than this is a cubic term
CLEAN = 1e2 * EPS  # of |f|: the rounding of a long sum, which `noise_band` allows for already
# What was measured holds until f has fallen by 100 to 10,000 noises: the sooner, the nearer to zero
# f is, since the noise of a sum of squares shrinks with it.
FRESH_FALL, STALE_FALL = 1e2, 1e4

NO_NEWS, LOUDER, QUIETER = range(3)  # findings

RECORD = record_type(
    ("measured", "?"),
    ("f_measured", "f8"),
    ("length", "f8"),
    ("node", "f8"),
    ("first", "f8"),  # the change at this rung's first node
    ("rungs", "i8"),  # on which f has changed
    ("was_flat", "?"),
    ("quantum", "f8"),  # the greatest common divisor of the changes
    ("odd", "f8"),  # this and the next are the last rung's
    ("even", "f8"),
    ("least", "f8"),  # this and the next are of what the rungs left unexplained
    ("most", "f8"),
)


@jitable
def is_known(given: Record, p: Record, own: Record) -> bool:
    """Say whether the noise near the centre is given, or was measured near enough."""
    noise = max(p.noise, CLEAN * abs(p.f))
    fresh = min(STALE_FALL * noise, max(3.0 * abs(p.f), FRESH_FALL * noise))
    return given.noise > 0.0 or (own.measured and own.f_measured - p.f <= fresh)


@kernel
def begin(progress: State, queue: State, record: State, v: Array, box: Array, held: Held) -> None:
    """Ask for the first rung. The line's direction is kept in the step's row."""
    p, own = progress[0], record[0]
    for i in range(v.shape[1]):
        share = max(magnitude(v, i) / size(v, i), LEAST_SHARE)
        share = max(share, FEWEST_FLOATS * spacing(v, i) / FIRST_RUNG / size(v, i))
        v[STEP_ROW, i] = (
            0.0 if is_held(held, i) and p.gradient_norm > 0.0 else share * line.arbitrary(v, box, i)
        )
    own.length, own.rungs, own.was_flat, own.quantum = FIRST_RUNG, 0, False, 0.0
    own.least, own.most = math.inf, 0.0
    _open_rung(queue, record, v, box)
    p.phase = ERRAND


@jitable
def _open_rung(queue: State, record: State, v: Array, box: Array) -> None:
    record[0].node = line.second_node(v[X], record[0].length, v[STEP_ROW], box)
    open_round(queue[0], NOISE_TABLE, 2)
    point(queue, record, v, box, 0, v[TRIAL_X])


@kernel
def point(queue: State, record: State, v: Array, box: Array, ahead: int, out: Array) -> None:
    """Write a node of the rung."""
    node = record[0].node if queue[0].answered + ahead else 1.0
    line.place(v[X], node * record[0].length, v[STEP_ROW], box, out)


@kernel
def take(progress: State, queue: State, record: State, v: Array, box: Array, value: float) -> int:
    """Take a value. At the end, set the run's noise and say how that has changed."""
    p, q, own = progress[0], queue[0], record[0]
    q.answered += 1
    if q.answered == 1:
        own.first = value - p.f
        point(queue, record, v, box, 0, v[TRIAL_X])
        return UNDER_WAY
    # The rounding of x alone moves f this much, which no shorter step would mend.
    clean = CLEAN * abs(p.f)
    for i in range(v.shape[1]):
        clean += abs(v[JAC, i]) * spacing(v, i) if v[STEP_ROW, i] != 0.0 else 0.0
    going = _take_rung(own, own.first, value - p.f, clean)
    if going and 10.0 * own.length <= min(LAST_RUNG, line.reach(v[X], 1.0, v[STEP_ROW], box)):
        own.length *= 10.0
        _open_rung(queue, record, v, box)
        return UNDER_WAY
    close(q)
    if own.rungs < 2:  # nothing was compared
        return conclude(p, own, p.noise)
    noise = min(own.most, LEVEL * own.least) if own.most <= UNLEVEL * own.least else 0.0
    if own.was_flat and own.quantum > 1e3 * clean:
        # There is more if it is x that is rounded, which short rungs show.
        noise = max(0.0 if own.length > LONG_RUNG else noise, 0.5 * own.quantum)
    return conclude(p, own, noise if noise > clean else 0.0)


@jitable
def _take_rung(own: Record, first: float, second: float, clean: float) -> bool:
    """Judge the last rung by this one, and say whether to climb on."""
    if not math.isfinite(first - second):
        return False
    if first == 0.0 and second == 0.0 and own.rungs == 0:
        own.was_flat = True
        return True
    odd, even = line.parabola(first, second, own.node)
    own.quantum = _common_divisor(_common_divisor(own.quantum, first, clean), second, clean)
    if own.rungs > 0:
        in_even = min(_unexplained(own, own.even, even / 100.0), abs(own.even - even / 10.0))
        unexplained = max(in_even, _unexplained(own, own.odd, odd / 10.0))
        unexplained /= 1.0 if own.node < 0.0 else 3.0  # nodes on one side magnify the noise
        own.least, own.most = min(own.least, unexplained), max(own.most, unexplained)
    own.odd, own.even, own.rungs = odd, even, own.rungs + 1
    return own.rungs < 2 or (own.rungs == 2 and own.most > clean and not own.was_flat)


@jitable
def _unexplained(own: Record, part: float, expected: float) -> float:
    """Return what the next rung leaves unexplained. On long rungs, a part may grow faster."""
    return 0.0 if own.length > LONG_RUNG and 0.0 < part / expected <= 1.0 else abs(part - expected)


@jitable
def _common_divisor(a: float, b: float, tolerance: float) -> float:
    """Euclid's algorithm, for numbers that are whole multiples only to a tolerance."""
    a, b, error = max(abs(a), abs(b)), min(abs(a), abs(b)), tolerance
    largest = a
    while b > error:
        error = tolerance * (1.0 + largest / b)  # the next remainder holds that many of each number
        if error > 0.1 * b:
            return tolerance
        a, b = b, min(a % b, b - a % b)
    return largest / np.rint(largest / a) if a < largest else a


@jitable
def conclude(p: Record, own: Record, noise: float) -> int:
    """Make what was measured the run's noise, unless it only confirms that. Say which."""
    # Near a minimizer, a term that has lost digits may not change at all over so short a table.
    # So noise is taken to have vanished only if f has shrunk.
    hidden = noise == 0.0 and own.measured and 3.0 * abs(p.f) > abs(own.f_measured)
    own.measured, own.f_measured = True, p.f
    before = max(p.noise, p.precision * abs(p.f))
    if noise > LEVEL * before:
        p.noise = noise
        return LOUDER
    if noise < p.noise / LEVEL and not hidden:
        p.noise = noise
        return QUIETER
    p.noise = max(p.noise, noise) if p.noise > 0.0 else 0.0
    return NO_NEWS

"""Look for lower values along the direction in the step's row, which is in the user's units.

The first point is the whole step. If f has fallen there by more than was offered, the length
doubles while f falls on; if it has not fallen, the length shrinks. The run's record of its best
point keeps whatever is found.

With no offer, the search only asks whether f falls to zero at infinity.
"""

from conictr._jit import Array, jitable, kernel
from conictr.engine.errands import line
from conictr.engine.errands.queue import SEARCH, UNDER_WAY, close, open_round
from conictr.engine.state import (
    EPS,
    ERRAND,
    STEP_ROW,
    TRIAL_X,
    Record,
    State,
    X,
    record_type,
    visible_fall,
)

SHRINK, MOST_SHRINKS, MOST_DOUBLINGS = 0.25, 8, 70
AS_OFFERED = 1.2  # a fall within this factor of the offer is the least of a parabola
CANCELLED = 1e2 * EPS  # of f at x0
MOST_DOUBTS = 4  # values that do not fall, but may be rounding

ENDED, ENDLESS = range(2)  # findings

RECORD = record_type(
    ("offered", "f8"),
    ("length", "f8"),
    ("f_last", "f8"),
    ("tries", "i8"),
    ("doubts", "i8"),
    ("endless", "?"),
)


@kernel
def begin(
    progress: State, queue: State, record: State, v: Array, box: Array, offered: float
) -> None:
    """Ask for the value at the end of the step."""
    p, own = progress[0], record[0]
    own.offered, own.length, own.f_last, own.tries, own.doubts = offered, 1.0, p.f, 0, 0
    own.endless = False
    line.place(v[X], 1.0, v[STEP_ROW], box, v[TRIAL_X])
    open_round(queue[0], SEARCH, 1)
    p.phase = ERRAND


@kernel
def take(progress: State, queue: State, record: State, v: Array, box: Array, value: float) -> int:
    """Take a value, and ask for the next or end."""
    p, own = progress[0], record[0]
    own.tries += 1
    factor = _descend(p, own, value) if own.offered > 0.0 else _look_ahead(p, own, value)
    if factor == 0.0 or own.tries > (MOST_DOUBLINGS if factor > 1.0 else MOST_SHRINKS):
        close(queue[0])
        return ENDLESS if own.endless else ENDED
    own.length, own.f_last = factor * own.length, value
    line.place(v[X], own.length, v[STEP_ROW], box, v[TRIAL_X])
    return UNDER_WAY


@jitable
def _descend(p: Record, own: Record, value: float) -> float:
    """Return the factor for the next length, or 0."""
    fall, visible = p.f - value, visible_fall(p)
    if own.length > 1.0:
        return 2.0 if own.f_last - value > visible else 0.0
    if fall > visible:
        return 2.0 if own.length == 1.0 and fall > AS_OFFERED * own.offered else 0.0
    return SHRINK if 2.0 * SHRINK * own.length * own.offered > visible else 0.0


@jitable
def _look_ahead(p: Record, own: Record, value: float) -> float:
    """Return the factor for the next length, or 0. Only 0 itself is small in any units."""
    own.endless = value == 0.0 or (0.0 < value < own.f_last and own.tries == MOST_DOUBLINGS)
    # A value that has cancelled keeps the rounding of its terms, and is 0 only now and then.
    cancelled = abs(value) <= min(CANCELLED * own.length * abs(p.f_start), 1e-3 * p.f)
    own.doubts += not 0.0 < value < 0.99 * own.f_last
    going = own.doubts == 0 or (cancelled and own.doubts <= MOST_DOUBTS)
    return 2.0 if going and not own.endless else 0.0

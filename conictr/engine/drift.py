"""Notice that variables are running off, and mark them so that the verdict can name them.

On the way to a minimizer, the path that buys each further digit of f gets shorter. On the way to
infinity it does not. So the run is cut into *epochs*, each ending when the steps' falls have shrunk
a hundredfold, and a *streak* counts the epochs whose paths have kept their length. A long way that
gains nothing is a drift too: a Newton model gets there in few epochs, and a narrow valley in none.

In a narrowing *pit*, f keeps falling while it grows steeper without limit. Down an endless curved
valley the steps are too short to end an epoch: there a run *crawls*, and each doubling of its
length brings a steady share of what the last one brought.
"""

import math

from conictr._jit import Array, jitable
from conictr.engine.sizes import size, travel
from conictr.engine.state import (
    RUNNING,
    SCALE,
    START_X,
    STEP_ROW,
    Marks,
    Record,
    X,
    record_type,
    span,
    stake,
    whole_fall,
)

EPOCH = 1e-2
KEPT_LENGTH = 0.5  # where f is quadratic an epoch is 0.1 of the last, and where quartic 0.3
DRIFTING = 2  # epochs
LOOK_AGAIN = 1.3  # the factor by which a streak grows between two looks ahead
LEADING = 0.02  # a variable takes part if its pace is this share of the greatest
LEAST_PACE = 1e-3  # a step that carries every variable less far is no drift
LEG = 0.03  # the sum of the paces that makes a long way
AIMLESS = 8  # legs that gain nothing, after which the survey decides
SETTLED_FALL = 1e-8  # of f and of its whole fall: what is left to gain at infinity is nothing
STEEP, PIT = 1e2, 1e4  # times the steepness of the first steps
FIRST_STEPS = 3
PIT_FALL = 0.05  # the share of the whole fall that a pit has given since it grew steep
FIRST_LAP = 4  # iterations for each of n + 10 variables
LEAST_SHARE, MOST_SHARE = 0.4, 0.9  # of the last lap's fall, where f nears a limit as a power does
SLIGHT = 0.05  # of f: a lap that brings more is on its way somewhere
LAP_PACE = 0.25  # and one whose paces add up to less is not running off

DRIFT = record_type(
    ("fall", "f8"),  # the largest of this epoch, in the user's units
    ("first_fall", "f8"),
    ("path", "f8"),  # its scaled length so far
    ("first_path", "f8"),  # that of the epoch before the streak
    ("streak", "i8"),
    ("looked", "i8"),  # the streak at the last look ahead
    ("free_legs", "i8"),  # that have gained nothing, since the last step that gained
    ("free_pace", "f8"),  # of the present one
    ("steepness", "f8"),  # at first: one over the length on which f changes by its own size
    ("f_steep", "f8"),  # the value at which that first grew by STEEP
    ("steps", "i8"),
    ("in_pit", "?"),
    ("lap_end", "i8"),  # a lap doubles the number of iterations
    ("f_lap", "f8"),  # at its beginning
    ("lap_pace", "f8"),
    ("lap_fall", "f8"),  # of the last one
    ("slow_laps", "i8"),
)


@jitable
def begin(p: Record, own: Record) -> None:
    """Note how steep f is, in a scale that is new."""
    own.steepness = max(p.gradient_norm / p.unit / abs(p.f), 1.0)
    own.f_steep, own.steps = -math.inf, 0


@jitable
def watch(p: Record, t: Record, own: Record, v: Array, marks: Marks) -> bool:
    """Take an accepted step. Return True if it has lengthened the streak."""
    height = p.unit * span(p)
    bend = math.sqrt(abs(t.trial_slope - t.slope) / height) / t.length
    steepness, own.steps = max(p.gradient_norm / height, bend), own.steps + 1
    if own.steps <= FIRST_STEPS:
        own.steepness = max(own.steepness, steepness)
    growth = steepness / own.steepness
    if growth > STEEP and own.f_steep == -math.inf:
        own.f_steep = p.f
    own.in_pit |= growth > PIT and own.f_steep - p.f > PIT_FALL * whole_fall(p)
    fall = t.fall / p.unit
    if fall > SETTLED_FALL * stake(p):
        own.free_legs, own.free_pace = 0, 0.0
    elif fall < own.fall:
        own.free_pace += mark_movers(v, marks)
        if own.free_pace > LEG:
            own.free_legs, own.free_pace = own.free_legs + 1, 0.0
    own.fall, own.path = max(own.fall, fall), own.path + t.length
    if t.by_check or EPOCH * fall > own.first_fall:  # f has begun to fall faster
        own.streak, own.first_path, own.first_fall = 0, 0.0, fall
    if fall > EPOCH * own.fall:
        return False
    kept = 0.0 < KEPT_LENGTH * own.first_path <= own.path
    if kept and mark_movers(v, marks) > LEAST_PACE:
        own.streak += 1
    else:
        own.streak, own.first_path = 0, own.path
    own.fall, own.first_fall, own.path = fall, fall, 0.0
    return own.streak > 0


@jitable
def crawls(p: Record, own: Record, v: Array, marks: Marks) -> bool:
    """Take an accepted step, and say whether it ends the second lap in a row of a crawl."""
    if p.nit < FIRST_LAP * (10 + v.shape[1]):
        return False
    own.lap_pace += mark_movers(v, marks)
    if p.nit < own.lap_end:
        return False
    fall = own.f_lap - p.f if own.lap_end else 0.0
    steady = LEAST_SHARE * own.lap_fall < fall < min(MOST_SHARE * own.lap_fall, SLIGHT * abs(p.f))
    own.slow_laps = own.slow_laps + 1 if steady and own.lap_pace > LAP_PACE else 0
    own.lap_end, own.f_lap, own.lap_pace, own.lap_fall = 2 * p.nit, p.f, 0.0, fall
    return own.slow_laps >= DRIFTING


@jitable
def is_drifting(own: Record) -> bool:
    """Say whether f is nearing a limit while x is not."""
    return max(own.streak, own.free_legs) >= DRIFTING


@jitable
def is_due_a_look(own: Record) -> bool:
    """Say whether to look ahead along the drift, which is done less often as that fails."""
    due = not own.looked < own.streak <= LOOK_AGAIN * own.looked
    own.looked = own.streak if due else own.looked
    return due


@jitable
def _pace(v: Array, i: int) -> float:
    """Return the share by which the last step has carried a variable further from its start."""
    step = v[STEP_ROW, i] * v[SCALE, i]
    outward = (step > 0.0) == (v[X, i] > v[START_X, i])
    return abs(step) / max(travel(v, i), LEAST_PACE * size(v, i)) if outward else 0.0


@jitable
def mark_movers(v: Array, marks: Marks) -> float:
    """Mark the variables that the last step has carried outward. Return the greatest pace."""
    greatest = 0.0
    for i in range(v.shape[1]):
        greatest = max(greatest, _pace(v, i))
    for i in range(v.shape[1]):
        marks[RUNNING, i] = _pace(v, i) > LEADING * greatest
    return greatest

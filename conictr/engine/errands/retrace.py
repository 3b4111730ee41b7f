"""Look back along the variables that have ceased to matter, since they may be on a plateau.

While the height of a saturating curve is too low, f falls as its rate grows. By the time that the
height is right, the rate is where f no longer feels it. The way on is back, but the slope that
says so passes any test, and the model remembers a curvature that has gone.

So `trail` keeps the last place at which each variable *mattered*. Before a success, those that have
come far since are taken half the way back. If f rises plainly there, the centre stands. If it does
not rise, they go the whole way, and bisection finds any dip short of that. Last they are tried at
their start, since a change of sign on the way may have turned the dip into a wall.
"""

import numpy as np

from conictr._jit import Array, jitable, kernel
from conictr.engine.convergence import noisy_effect
from conictr.engine.errands import line
from conictr.engine.errands.queue import RETRACE, UNDER_WAY, close, open_round
from conictr.engine.sizes import size
from conictr.engine.state import (
    ERRAND,
    JAC,
    START_X,
    STEP_ROW,
    TRIAL_JAC,
    TRIAL_X,
    Record,
    State,
    X,
    noise_band,
    record_type,
    visible_fall,
)

LARGEST = 200  # variables; with more, some always matter little, and would hide the rest
MATTERS = 1e-4  # of f and of its whole fall: the effect of changing a variable by its size
FAR = 1e-2  # of the size
PARABOLIC = 1e-2  # the share of a variable's own bend by which a step's slopes may miss its fall
MOST_TRIES = 12

ENDED = 0  # the finding

RECORD = record_type(
    ("share", "f8"),  # of the way back, at the waiting point
    ("near", "f8"),  # a share up to which f has not risen
    ("far", "f8"),  # and one at which it has
    ("f_near", "f8"),
    ("tries", "i8"),
    ("at_start", "?"),
)


def new_trail(x0: Array) -> Array:
    """Return a run's trail, which is empty if it has too many variables to keep one."""
    return x0.copy() if x0.size <= LARGEST else np.zeros(0)


@jitable
def _least_effect(p: Record, f: float) -> float:
    return max(MATTERS * min(abs(f), p.f_start - f), noisy_effect(p, p.noise))


@jitable
def follow(given: Record, p: Record, t: Record, v: Array, trail: Array) -> None:
    """Take an accepted step, before the centre moves.

    The bottom of a parabola has no slope either, so a curvature counts too. A long step shows it by
    fitting one. Over a short step s, with the change y in the gradient, it is at least yᵢ²/s'y.
    """
    least, miss = _least_effect(p, t.f_trial), t.miss / p.unit
    bend = (t.trial_slope - t.slope) / p.unit
    exact = not given.differenced and bend > noise_band(p)
    for i in range(trail.size):
        step, change, length = v[TRIAL_X, i] - v[X, i], v[TRIAL_JAC, i] - v[JAC, i], size(v, i)
        curved = trail[i] == v[X, i] and miss < PARABOLIC * abs(change * step)
        if exact and abs(step) <= FAR * length:
            curved |= change * length / bend * change * length > least
        if curved or abs(v[TRIAL_JAC, i]) * length > least:
            trail[i] = v[TRIAL_X, i]


@jitable
def _has_faded(v: Array, trail: Array, i: int) -> bool:
    return abs(trail[i] - v[X, i]) > FAR * size(v, i)


@jitable
def is_due(v: Array, trail: Array) -> bool:
    """Say whether some variable has come far since it last mattered."""
    due = False
    for i in range(trail.size):
        due |= _has_faded(v, trail, i)
    return due


@kernel
def begin(progress: State, queue: State, record: State, v: Array, box: Array, trail: Array) -> None:
    """Ask for the value half the way back."""
    p, own = progress[0], record[0]
    for i in range(trail.size):
        v[STEP_ROW, i] = trail[i] - v[X, i] if _has_faded(v, trail, i) else 0.0
    own.share, own.near, own.far, own.f_near, own.tries = 0.5, 0.0, 1.0, p.f, 0
    own.at_start = False
    line.place(v[X], own.share, v[STEP_ROW], box, v[TRIAL_X])
    open_round(queue[0], RETRACE, 1)
    p.phase = ERRAND


@kernel
def take(progress: State, queue: State, record: State, v: Array, box: Array, value: float) -> int:
    """Take a value, and ask for the next or end. The run's best point keeps what is found."""
    p, own = progress[0], record[0]
    own.tries += 1
    least = _least_effect(p, p.f)
    if own.at_start or value < p.f - least or (own.tries == 1 and not value <= p.f + least):
        close(queue[0])
        return ENDED
    if value <= own.f_near + visible_fall(p):
        own.near, own.f_near = own.share, min(own.f_near, value)
    else:
        own.far = own.share
    if 0.0 < own.near < 1.0 and own.tries < MOST_TRIES:
        own.share = 1.0 if own.tries == 1 else 0.5 * (own.near + own.far)
    elif _aim_at_start(v) or own.tries == 1:
        own.share, own.at_start = 1.0, True
    else:
        close(queue[0])
        return ENDED
    line.place(v[X], own.share, v[STEP_ROW], box, v[TRIAL_X])
    return UNDER_WAY


@jitable
def _aim_at_start(v: Array) -> bool:
    """Make the way back lead to the start, and say whether that changes it."""
    changed = False
    for i in range(v.shape[1]):
        way = v[START_X, i] - v[X, i]
        if v[STEP_ROW, i] != 0.0 and v[STEP_ROW, i] != way:
            v[STEP_ROW, i], changed = way, True
    return changed

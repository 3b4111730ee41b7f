"""How large a variable is, for tolerances, differences and probes. All is in the user's units.

|x| is the wrong measure for a date or a map coordinate, whose distance from zero is arbitrary. So
a variable is no larger than the way it has come from the start, plus a multiple of its scale.
"""

import math

from conictr._jit import Array, jitable
from conictr.engine.state import EPS, SCALE, START_X, STEP_ROW, X

REACH = 100.0  # scales; an ordinary start lies this near to zero, and is measured by |x| alone
STILL = 1e-5  # of its size: a variable that has moved less has shown nothing of f


@jitable
def travel(v: Array, i: int) -> float:
    """Return how far a variable is from its start."""
    return abs(v[X, i] - v[START_X, i])


@jitable
def magnitude(v: Array, i: int) -> float:
    """Return |x|, or less for a variable that lies far from zero."""
    return min(abs(v[X, i]), travel(v, i) + REACH * v[SCALE, i])


@jitable
def size(v: Array, i: int) -> float:
    """Return the length over which f is expected to change, which stays put as x passes zero."""
    return max(magnitude(v, i), v[SCALE, i])


@jitable
def spacing(v: Array, i: int) -> float:
    """Return the distance between floats at the centre, to a factor of two."""
    return EPS * abs(v[X, i])


@jitable
def is_far(v: Array, i: int) -> bool:
    """Say whether a variable's distance from zero says nothing of its size."""
    return magnitude(v, i) < abs(v[X, i])


@jitable
def is_still(v: Array, i: int) -> bool:
    """Say whether the run has left a variable where it was."""
    return travel(v, i) <= STILL * size(v, i)


@jitable
def have_all_moved(v: Array) -> bool:
    """Take an accepted step, and say whether no variable is still.

    One that has just come back to its start gets its last place for a start, so that it is not.
    """
    moved = True
    for i in range(v.shape[1]):
        before = v[X, i] - v[STEP_ROW, i] * v[SCALE, i]
        if is_still(v, i) and abs(before - v[START_X, i]) > STILL * size(v, i):
            v[START_X, i] = before + math.copysign(2.0 * STILL * size(v, i), before - v[X, i])
        moved &= not is_still(v, i)
    return moved

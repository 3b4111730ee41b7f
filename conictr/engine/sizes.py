"""How large a variable is, for tolerances, differences and probes. All is in the user's units.

|x| is the wrong measure for a date or a map coordinate, whose distance from zero is arbitrary. So
a variable is no larger than the way it has come from the start, plus a multiple of its scale.
"""

from conictr._jit import Array, jitable
from conictr.engine.box import room, width
from conictr.engine.state import EPS, MOVED, SCALE, START_X, Marks, X

REACH = 100.0  # scales; an ordinary start lies this near to zero, and is measured by |x| alone
STILL = 1e-5  # of its size: a variable that has moved less has shown nothing of f
NEAR_BOUND = 1e-2  # of its size: a variable this near to a bound is moved away from it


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
def note_moves(v: Array, marks: Marks) -> bool:
    """Mark the variables that have left their start, and say whether all have."""
    moved = True
    for i in range(v.shape[1]):
        marks[MOVED, i] |= travel(v, i) > STILL * size(v, i)
        moved &= marks[MOVED, i]
    return moved


@jitable
def arbitrary(v: Array, box: Array, i: int) -> float:
    """Return one entry of a direction that shares no problem's symmetry, and leads into the box."""
    weight = (0.754877666 * (i + 1)) % 1.0
    length = min(size(v, i), width(box, i))
    up, down = room(box, i, v[X, i], 1.0), room(box, i, v[X, i], -1.0)
    rises = up > down if min(up, down) < NEAR_BOUND * length else weight < 0.5
    return (0.5 + weight) * (length if rises else -length)

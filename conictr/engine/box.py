"""The bounds of a run, and the variables that they hold.

`Run.box` has the rows LOWER and UPPER, unscaled and with ±inf for none, and then those that
`variables` describes. `Run.held` says of each variable whether it is

FREE
HELD     at this centre: its bounds are equal, or it is on one and the gradient pushes outward;
STOPPED  put or kept on a bound by the step being tried. The model sets and clears this.

Without bounds, neither array has any entries. The scaled gradients and the horizon are zero for
held variables, so every test and formula sees the projected gradient. A model's step is zero for
them too, and stays in the box. `trial.place` puts it on the bounds to the last bit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array, jitable
from conictr.engine.state import EPS, HORIZON, JAC, X
from conictr.engine.variables import LOWER as LOWER
from conictr.engine.variables import UPPER as UPPER
from conictr.engine.variables import has_pole, inner, outer

FREE, HELD, STOPPED = 0, 1, 2
FEWEST_NUMBERS = 16.0  # a box that holds fewer floats than about this has no room for a difference

Held = NDArray[np.int8]


@jitable
def clip(box: Array, i: int, x: float) -> float:
    """Return the value of variable i that is nearest to x, in the box and among the floats."""
    if box.shape[1] == 0:
        return x
    if has_pole(box, i):  # those of the user's variable may be far coarser
        x = inner(box, i, outer(box, i, x))
    return box[LOWER, i] if x < box[LOWER, i] else box[UPPER, i] if x > box[UPPER, i] else x


@jitable
def room(box: Array, i: int, x: float, direction: float) -> float:
    """Return how far variable i may move from x, to the side that `direction` has the sign of."""
    if box.shape[1] == 0:
        return math.inf
    return box[UPPER, i] - x if direction > 0.0 else x - box[LOWER, i]


@jitable
def clearance(box: Array, i: int, x: float) -> float:
    """Return the distance from x to the nearer bound."""
    return min(room(box, i, x, 1.0), room(box, i, x, -1.0))


@jitable
def width(box: Array, i: int) -> float:
    """Return the distance between a variable's bounds."""
    return box[UPPER, i] - box[LOWER, i] if box.shape[1] else math.inf


@jitable
def is_fixed(box: Array, i: int) -> bool:
    """Say whether a variable's bounds are equal, or as good as that."""
    return width(box, i) < math.inf and width(box, i) <= FEWEST_NUMBERS * EPS * abs(box[LOWER, i])


@jitable
def is_held(held: Held, i: int) -> bool:
    """Say whether the centre's gradient, or equal bounds, keep a variable where it is."""
    return held.size > 0 and held[i] == HELD


@jitable
def hold(box: Array, held: Held, v: Array) -> None:
    """Find the held variables of a new centre or gradient, and take them out of the horizon."""
    x, jac, horizon = v[X], v[JAC], v[HORIZON]
    for i in range(held.size):
        on_lower, on_upper = x[i] == box[LOWER, i], x[i] == box[UPPER, i]
        if (on_lower and jac[i] > 0.0) or (on_upper and jac[i] < 0.0) or is_fixed(box, i):
            held[i], horizon[i] = HELD, 0.0
        else:
            held[i] = FREE

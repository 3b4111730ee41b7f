"""What the errands share: points on a line through the box, and the parabola through their values.

A *pair* of nodes lies at 1 and −1 times a direction, or at 1 and ½ if the box has no room behind.
The changes in f there give the parabola  odd·t + even·t².
"""

import math

from conictr._jit import Array, jitable
from conictr.engine.box import clip, room, width
from conictr.engine.sizes import size
from conictr.engine.state import X

NEAR_BOUND = 1e-2  # of its size: a variable this near to a bound is moved away from it


@jitable
def place(x: Array, factor: float, direction: Array, box: Array, out: Array) -> None:
    """Write x + factor·direction, kept in the box to the last bit."""
    for i in range(x.size):
        out[i] = clip(box, i, x[i] + factor * direction[i])


@jitable
def reach(x: Array, sign: float, direction: Array, box: Array) -> float:
    """Return the largest t for which x + sign·t·direction is in the box."""
    longest = math.inf
    for i in range(box.shape[1]):
        if direction[i] != 0.0:
            longest = min(longest, room(box, i, x[i], sign * direction[i]) / abs(direction[i]))
    return longest


@jitable
def second_node(x: Array, length: float, direction: Array, box: Array) -> float:
    """Return where the second node of a pair lies, as a multiple of the first."""
    return -1.0 if reach(x, -1.0, direction, box) >= length else 0.5


@jitable
def parabola(first: float, second: float, node: float) -> tuple[float, float]:
    """Return the odd and the even part of the changes at 1 and at `node`."""
    even = (second / node - first) / (node - 1.0)
    return first - even, even


@jitable
def arbitrary(v: Array, box: Array, i: int) -> float:
    """Return one entry of a direction that shares no problem's symmetry, and leads into the box."""
    weight = (0.754877666 * (i + 1)) % 1.0
    length = min(size(v, i), width(box, i))
    up, down = room(box, i, v[X, i], 1.0), room(box, i, v[X, i], -1.0)
    rises = up > down if min(up, down) < NEAR_BOUND * length else weight < 0.5
    return (0.5 + weight) * (length if rises else -length)

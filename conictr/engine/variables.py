"""The change of variable that straightens f beside a pole. `poles` decides where there is one.

A variable with a pole behind a bound is the logarithm u of its distance to that pole, or a logit if
it has two. u is 0 at the *anchor*, where the run stood when it found the pole. All of a `Run` is in
u, and only its borders are in the user's x: points on their way out, derivatives on their way in,
and `user_view`.

The rows of `Run.box` describe both. A gap is the distance from a bound to its pole, or 0.
"""

import math

from conictr._jit import Array, jitable, kernel

LOWER, UPPER, USER_LOWER, USER_UPPER, LOW_GAP, HIGH_GAP, ANCHOR, ROWS = range(8)
FARTHEST = 1e300  # from a pole, so that x is finite


@jitable
def has_pole(box: Array, i: int) -> bool:
    """Say whether a variable differs from the user's."""
    return box.shape[1] > 0 and box[LOW_GAP, i] + box[HIGH_GAP, i] > 0.0


@jitable
def _from_poles(box: Array, i: int, x: float) -> tuple[float, float]:
    """Return how far x is from the pole below and from the one above, with 1 for none."""
    low, high = box[LOW_GAP, i], box[HIGH_GAP, i]
    below = x - box[USER_LOWER, i] + low if low > 0.0 else 1.0
    return below, box[USER_UPPER, i] - x + high if high > 0.0 else 1.0


@jitable
def distances(box: Array, i: int, u: float) -> tuple[float, float]:
    """Return how far u is from each pole, in x, with inf for none."""
    below, above = _from_poles(box, i, box[ANCHOR, i])
    if box[HIGH_GAP, i] == 0.0:
        return min(below * math.exp(u), FARTHEST), math.inf
    if box[LOW_GAP, i] == 0.0:
        return math.inf, min(above * math.exp(-u), FARTHEST)
    odds = below / above * math.exp(u)
    return (below + above) / (1.0 + 1.0 / odds), (below + above) / (1.0 + odds)


@jitable
def outer(box: Array, i: int, u: float) -> float:
    """Return the user's x. The anchor and the bounds come out to the last bit."""
    if not has_pole(box, i):
        return u
    if u <= box[LOWER, i] or u >= box[UPPER, i]:
        return box[USER_LOWER if u <= box[LOWER, i] else USER_UPPER, i]
    if u == 0.0:
        return box[ANCHOR, i]
    below, above = distances(box, i, u)
    if below <= above:
        x = box[USER_LOWER, i] + (below - box[LOW_GAP, i])
    else:
        x = box[USER_UPPER, i] - (above - box[HIGH_GAP, i])
    return min(max(x, box[USER_LOWER, i]), box[USER_UPPER, i])


@jitable
def inner(box: Array, i: int, x: float) -> float:
    """Return the u of the user's x."""
    if not has_pole(box, i):
        return x
    below, above = _from_poles(box, i, x)
    anchor_below, anchor_above = _from_poles(box, i, box[ANCHOR, i])
    return math.log(below / anchor_below) - math.log(above / anchor_above)


@jitable
def stretch(box: Array, i: int, u: float) -> float:
    """Return dx/du."""
    if not has_pole(box, i):
        return 1.0
    below, above = distances(box, i, u)
    return 1.0 / (1.0 / below + 1.0 / above)


@kernel
def to_user(box: Array, point: Array) -> None:
    """Turn a point into the user's variables."""
    for i in range(box.shape[1]):
        point[i] = outer(box, i, point[i])


@kernel
def from_user(box: Array, point: Array, jac: Array) -> None:
    """Turn the user's gradient at a point into that in the run's variables."""
    for i in range(box.shape[1]):
        jac[i] *= stretch(box, i, point[i])

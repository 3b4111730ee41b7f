"""One value next to the centre, in an arbitrary direction. Does the gradient predict it?

If not, the gradient is wrong or f is noisy. At the answer this is worth asking, since a wrong
gradient can vanish too. After an odd step it is the cheapest way to rule noise out.

A given gradient that fails gets a second value, much nearer. The error of a wrong slope or a kink
shrinks with the distance, so one that is still as large is noise.
"""

import math

from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, clip, is_held
from conictr.engine.errands.line import arbitrary
from conictr.engine.errands.queue import AUDIT, UNDER_WAY, close, open_round
from conictr.engine.sizes import size, spacing
from conictr.engine.state import EPS, ERRAND, JAC, SCALE, TRIAL_X, State, X, noise_band, record_type

# The share of each variable's size: where a wrong slope shows, and where only noise does.
FOR_SLOPE, FOR_NOISE = 1e-7, 3e-9
BEND = 30.0  # an arbitrary direction may curve this much more than the steps have
HELD_ERROR = 0.1  # the steps have not seen how f curves along a held variable
NEARER = 1e-3
LEVEL = 0.03  # of the first error: no less is left of noise, but for bad luck

AGREES, DISAGREES, NOISY = range(3)  # findings

RECORD = record_type(("length", "f8"), ("error", "f8"))  # the larger one, once there is one


@kernel
def begin(
    progress: State, queue: State, record: State, v: Array, box: Array, length: float
) -> None:
    """Ask for the value."""
    record[0].length, record[0].error = length, 0.0
    _place(v, box, length)
    open_round(queue[0], AUDIT, 1)
    progress[0].phase = ERRAND


@jitable
def _place(v: Array, box: Array, length: float) -> None:
    for i in range(v.shape[1]):
        move = length * arbitrary(v, box, i)
        v[TRIAL_X, i] = clip(box, i, v[X, i] + math.copysign(max(abs(move), spacing(v, i)), move))


@kernel
def take(
    progress: State,
    stopping: State,
    differences: State,
    queue: State,
    record: State,
    v: Array,
    box: Array,
    held: Held,
    value: float,
) -> int:
    """Take a value, and compare it with what the gradient and the curvature allow."""
    p, own = progress[0], record[0]
    error, allowed, squares, shares = value - p.f, noise_band(p), 0.0, 0.0
    for i in range(v.shape[1]):
        move = v[TRIAL_X, i] - v[X, i]
        claimed = v[JAC, i] * move
        error -= claimed
        allowed += (
            HELD_ERROR * abs(claimed) if is_held(held, i) else 10.0 * EPS * abs(v[JAC, i] * v[X, i])
        )
        squares += move / v[SCALE, i] * (move / v[SCALE, i])
        shares += abs(move) / size(v, i)
    allowed += BEND * (stopping[0].curvature * squares / p.unit + differences[0].error * shares)
    first, agrees = own.error, not allowed < abs(error) < math.inf
    own.error = max(first, abs(error))
    if first == 0.0 and not agrees and differences[0].order == 0:
        _place(v, box, NEARER * own.length)
        return UNDER_WAY
    close(queue[0])
    if first == 0.0:
        return AGREES if agrees else DISAGREES
    return NOISY if not agrees and LEVEL * first < abs(error) < first / LEVEL else DISAGREES

"""One value next to the centre, in an arbitrary direction. Does the gradient predict it?

If not, the gradient is wrong or f is noisy, and a check is due. At the answer this is worth asking,
since a wrong gradient can vanish too. After an odd step it is the cheapest way to rule noise out.
"""

import math

from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, clip, is_held
from conictr.engine.sizes import arbitrary, size, spacing
from conictr.engine.state import (
    AUDIT,
    CONVERGING,
    DISPUTED,
    EPS,
    JAC,
    NOISY,
    SCALE,
    STEP,
    TRIAL_X,
    Record,
    State,
    X,
    noise_band,
)

# The share of each variable's size: where a wrong slope shows, and where only noise does.
FOR_SLOPE, FOR_NOISE = 1e-7, 3e-9
BEND = 30.0  # an arbitrary direction may curve this much more than the steps have
HELD_ERROR = 0.1  # the steps have not seen how f curves along a held variable


@jitable
def begin(p: Record, v: Array, box: Array) -> None:
    """Ask for the value, for a run that is CONVERGING or has taken an ODD step."""
    p.audits_answer = p.phase == CONVERGING
    for i in range(v.shape[1]):
        move = (FOR_SLOPE if p.audits_answer else FOR_NOISE) * arbitrary(v, box, i)
        v[TRIAL_X, i] = clip(box, i, v[X, i] + math.copysign(max(abs(move), spacing(v, i)), move))
    p.phase = AUDIT


@kernel
def take(
    progress: State, stopping: State, differences: State, v: Array, held: Held, value: float
) -> None:
    """Compare the value with what the gradient and the curvature allow."""
    p, stop = progress[0], stopping[0]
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
    allowed += BEND * (stop.curvature * squares / p.unit + differences[0].error * shares)
    if allowed < abs(error) < math.inf:
        p.phase, p.surprise = DISPUTED if p.audits_answer else NOISY, abs(error)
    elif p.audits_answer:
        p.phase, stop.unverified = CONVERGING, 0.0
    else:
        p.phase = STEP

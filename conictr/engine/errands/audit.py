"""Check a given gradient at the answer, by one value in an arbitrary direction.

A wrong gradient can vanish, too. The finding is whether the value agrees with it.
"""

import math

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, clip, is_held, room
from conictr.engine.errands.queue import AUDIT, close, open_round
from conictr.engine.state import ERRAND, JAC, SCALE, STEP_ROW, TRIAL_X, State, X, noise_band

LENGTH = 1e-7
BEND = 30.0  # an arbitrary direction may curve this much more than the steps have
HELD_ERROR = 0.1  # the steps have not seen how f curves along a held variable


@kernel
def begin(progress: State, queue: State, v: Array, box: Array) -> None:
    """Ask for the value. The direction is left in the step's row."""
    for i in range(v.shape[1]):
        size = max(abs(v[X, i]) / v[SCALE, i], 1.0)
        weight = (0.754877666 * (i + 1)) % 1.0  # irrational steps share no problem's symmetry
        v[STEP_ROW, i] = size * (0.5 + weight) * (1.0 if weight < 0.5 else -1.0)
        if room(box, i, v[X, i], v[STEP_ROW, i]) == 0.0:
            v[STEP_ROW, i] *= -1.0
    along_step(v, box, LENGTH, v[TRIAL_X])
    open_round(queue[0], AUDIT, 1)
    progress[0].phase = ERRAND


@jitable
def along_step(v: Array, box: Array, length: float, out: Array) -> None:
    """Write the point this far from the centre, along the direction in the step's row."""
    for i in range(v.shape[1]):
        out[i] = clip(box, i, v[X, i] + length * v[STEP_ROW, i] * v[SCALE, i])


@kernel
def take(
    progress: State, stopping: State, queue: State, v: Array, held: Held, value: float
) -> bool:
    """Say whether the value is what the gradient and the curvature allow."""
    p, direction = progress[0], v[STEP_ROW]
    close(queue[0])
    error, allowed = value - p.f, noise_band(p)
    for i in range(direction.size):
        claimed = v[JAC, i] * (v[TRIAL_X, i] - v[X, i])
        error -= claimed
        if is_held(held, i):
            allowed += HELD_ERROR * abs(claimed)
    bend = BEND * stopping[0].curvature * LENGTH**2 * dot(direction, direction)
    return not allowed + bend / p.unit < abs(error) < math.inf

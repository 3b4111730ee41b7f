"""The horizon that makes the model match both the value and the gradient at a second point.

With d the move from the other point to the centre, u the gradient at the centre, v that at the
other point, and g that at the start of the step,

    a = (γ − 1) g/(g'd)      and the secant equation is      B d = y = γu − γ²(v + (v'd) a).

γ = 1 gives a = 0 and the usual y = u − v.
"""

import math

from conictr._jit import Array, jitable, step_kernel
from conictr.engine.box import FREE, Held
from conictr.engine.state import (
    GRADIENT,
    HORIZON,
    STEP_ROW,
    TRIAL_GRADIENT,
    Record,
    State,
    noise_band,
)

LEAST_GAMMA, MOST_GAMMA = 0.25, 2.0
QUADRATIC = 1e-4  # a γ this near 1 gains nothing, and its rounding spoils a quadratic's exact pairs
TRUSTED_FALL = 1e3  # noise bands: γ − 1 magnifies the error in the values


@jitable
def _gamma(p: Record, t: Record) -> float:
    radicand = t.fall * t.fall - t.slope * t.trial_slope
    trusted = abs(t.fall) > TRUSTED_FALL * noise_band(p) * p.unit
    if not (trusted and 0.0 < radicand < math.inf and t.slope < min(t.trial_slope, 0.0)):
        return 1.0
    gamma = (t.fall + math.sqrt(radicand)) / -t.slope
    return min(max(gamma, LEAST_GAMMA), MOST_GAMMA) if abs(gamma - 1.0) > QUADRATIC else 1.0


@step_kernel
def fit_horizon(
    progress: State, last: State, v: Array, held: Held, conic: bool, d: Array, y: Array
) -> None:
    """Set the horizon from the trial just judged, and write a pair with B d = y."""
    t = last[0]
    gamma = _gamma(progress[0], t) if conic else 1.0
    g, trial_g, step, a = v[GRADIENT], v[TRIAL_GRADIENT], v[STEP_ROW], v[HORIZON]
    if t.accepted:
        along = (gamma - 1.0) / t.slope
        new, old = gamma, gamma**3
    else:  # the centre stays, so d = −s and γ is inverted; the pair's common sign is dropped
        gamma = 1.0 / gamma
        along = (1.0 - gamma) / t.slope
        new, old = gamma * gamma, gamma + gamma * gamma * t.trial_slope * along
    if gamma == 1.0:
        along, old = 0.0, 1.0
    for i in range(g.size):
        d[i] = step[i]
        y[i] = new * trial_g[i] - old * g[i]
        a[i] = along * g[i]
    forget_unmoved(held, v, y)


@jitable
def forget_unmoved(held: Held, v: Array, y: Array) -> None:
    """Zero the entries of the variables that a bound has kept from moving.

    The change in their gradient says nothing of the curvature on the face.
    """
    for i in range(held.size):
        if held[i] != FREE and v[STEP_ROW, i] == 0.0:
            y[i] = 0.0

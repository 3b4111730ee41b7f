"""The last place at which each variable *mattered*, for `checks.retrace` to look back to.

A variable matters where its slope or its curvature, across its size, would change f by much.
"""

from conictr._jit import Array, jitable
from conictr.engine.convergence import noisy_effect
from conictr.engine.sizes import size
from conictr.engine.state import JAC, START_X, TRIAL_JAC, TRIAL_X, Record, X, noise_band

LONGEST_TRAIL = 200  # variables; with more, some always matter little, and would hide the rest
MATTERS = 1e-4  # of f and of its whole fall
FAR = 1e-2  # of the size
LOST = 1e-16  # of f: far below any slope that a stopping test leaves
PARABOLIC = 1e-2  # the share of a variable's own bend by which a step's slopes may miss its fall


@jitable
def least_effect(p: Record, f: float) -> float:
    """Return the change that matters in a value f."""
    return max(MATTERS * min(abs(f), p.f_start - f), noisy_effect(p, p.noise))


@jitable
def follow(given: Record, p: Record, t: Record, v: Array, trail: Array) -> None:
    """Take an accepted step, before the centre moves.

    The bottom of a parabola has no slope either, so a curvature counts too. A long step shows it by
    fitting one. Over a short step s, with the change y in the gradient, it is at least yᵢ²/s'y.
    """
    least, miss = least_effect(p, t.f_trial), t.miss / p.unit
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
def way_back(p: Record, v: Array, trail: Array, i: int) -> float:
    """Return the way to where a variable last mattered, if that is far, or else 0.

    A large run keeps no trail. There the way is to the start, if the slope is lost in rounding.
    """
    if trail.size:
        way = trail[i] - v[X, i]
    else:
        way = v[START_X, i] - v[X, i] if abs(v[JAC, i]) * size(v, i) < LOST * abs(p.f) else 0.0
    return way if abs(way) > FAR * size(v, i) else 0.0

"""What the values and gradients along a step say about the model that took it."""

from conictr._jit import kernel
from conictr.engine.state import State, noise_band

WRONG = 3.0  # a Hessian that is off by a smaller factor still leads to the answer
CLEARLY = 10.0  # an error counts if it is this many times the doubt about the true curvature
LONGEST_START = 1e3  # scaled: the most that one step's evidence can vouch for


@kernel
def trusted_length(settings: State, progress: State, last: State) -> float:
    """Return how long the second step of a run may be, or 0 if another is due or it may not grow.

    The first radius is a guess, and may need several steps to grow. But a long step on little
    evidence lands in another basin, or outside the domain. The values and the slopes of the first
    step each give a curvature, and their difference is a sixth of its change along that step. So
    it says how far f is likely to remain a quadratic.
    """
    p, t = progress[0], last[0]
    if not (p.nit == 1 and p.restarts == 0 and t.accepted):
        return 0.0
    seen, by_values = t.trial_slope - t.slope, -2.0 * (t.fall + t.slope)
    change = 6.0 * (abs(seen - by_values) + noise_band(p) * p.unit)
    length = t.length * seen / change
    return min(length, LONGEST_START, settings[0].max_radius) if length > p.radius else 0.0


@kernel
def doubt(progress: State, last: State, claimed: float) -> int:
    """Return 1 if the step contradicts the claim that s'Hs has this value, and −1 if it agrees.

    The values and the slopes each give a curvature. Only where they agree, so that f is quadratic
    along the step, is theirs the curvature at the centre. Elsewhere the answer is 0.
    """
    p, t = progress[0], last[0]
    seen, by_values = t.trial_slope - t.slope, -2.0 * (t.fall + t.slope)
    if seen / WRONG <= claimed <= seen * WRONG or seen * WRONG <= claimed <= seen / WRONG:
        return -1
    uncertainty = abs(seen - by_values) + CLEARLY * noise_band(p) * p.unit
    return 1 if abs(claimed - seen) > CLEARLY * uncertainty else 0

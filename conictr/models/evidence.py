"""What the values and gradients along a step tell a model that has the Hessian."""

from conictr._blas import assign, axpy, dot
from conictr._jit import Array, kernel
from conictr.engine.state import GRADIENT, HORIZON, STEP_ROW, TRIAL_GRADIENT, State, noise_band
from conictr.models.horizon import fit_horizon

WRONG = 3.0  # a Hessian that is off by a smaller factor still leads to the answer
CLEARLY = 10.0  # an error counts if it is this many times the doubt about the true curvature


@kernel
def fit_newton_horizon(progress: State, last: State, v: Array, work: Array) -> None:
    """Set the horizon from an accepted step s. `work` has two rows.

    a's is that of the quasi-Newton models. But a lies along the change in the gradient, so that
    it bends only the part of the next step that is not conjugate to s.
    """
    t, a = last[0], v[HORIZON]
    fit_horizon(progress, last, v, True, work[0], work[1])
    tilt = dot(a, v[STEP_ROW])
    factor = tilt / (t.trial_slope - t.slope) if tilt != 0.0 else 0.0
    assign(factor, v[TRIAL_GRADIENT], a)
    axpy(-factor, v[GRADIENT], a)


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

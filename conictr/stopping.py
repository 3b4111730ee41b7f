"""When to stop, and what to try before giving up.

A run converges, hits a limit, runs away or stalls. A stall is met first with better differences,
then with a restart in the units of the current point, and last with the probes of `diagnosis`.
"""

import math

from conictr._blas import assign, dot
from conictr._jit import Array, jitable, kernel
from conictr.reasons import Reason
from conictr.scaling import rescale
from conictr.state import (
    AUDIT,
    BOUNDARY,
    EXACT,
    GRADIENT,
    JAC,
    REFRESH,
    RESET,
    SCALE,
    STALLED,
    STEP_ROW,
    TRIAL_X,
    Record,
    State,
    X,
    finish,
    mark,
    noise_band,
)

GRADIENT_TOLERANCE = 1e-5  # SciPy's default, which users check the result against
RELATIVE_TOLERANCE = 1e-6  # on the step, and on the gradient's effect on f
VANISHING_STEP = 1e-7  # stricter, where the step is the only evidence
FINE_STEP = 1e-11  # a step this short outweighs a gradient that is large only through its units
CRAWL = 1e-9  # steps this short lead nowhere, even if each lowers f
KEPT_PROMISE = 1e-2  # nor do steps that bring less than this share of their predicted fall
MOVED = 1e-6  # a restart that leads no further than this has gained nothing
COLLAPSED = 1e-14  # a few roundings of x
COARSE_STEP = 1e-5  # below this, the error of forward differences would steer the run
SLOW_RUN = 20  # iterations for each of n + 10 variables: the valley is too narrow for differences
SMALL_ENTRY = 1e-3  # of its scale: smaller entries of x are held to an absolute tolerance
RESTART_RADIUS = 1e-3
PROBED_RESTARTS = 3  # a wrong gradient can gain a little after every restart, so probe this often
AUDIT_LENGTH = 1e-7
AUDIT_BEND = 30.0  # an arbitrary direction may curve this much more than the steps have
CURVATURE_MEMORY = 0.95  # the share of the largest curvature seen that survives a step
RUN_AWAY = 1e20  # times the size of x0
BOTTOMLESS = -1e250  # a value of f from which the next step could overflow
STRAIGHT = 1e-9  # a slope that changes by less than this share may do so through rounding
GRADIENT_RANGE = 1e60  # scaled gradients stay within this factor of 1, so products cannot overflow

# The steps without progress that make a stall. A quasi-Newton model may need about n more to learn,
# but with differences each costs n evaluations.
IDLE_STEPS, MOST_IDLE_STEPS, IDLE_DIFFERENCE_STEPS = 20, 100, 8


@jitable
def _step_within(v: Array, tolerance: float) -> bool:
    for i in range(v.shape[1]):
        size = max(abs(v[X, i]) / v[SCALE, i], SMALL_ENTRY)
        if not abs(v[STEP_ROW, i]) <= tolerance * size:
            return False
    return True


@jitable
def _gradient_within(v: Array, tolerance: float) -> bool:
    for i in range(v.shape[1]):  # noqa: SIM110 (Numba compiles no generators)
        if not abs(v[JAC, i]) <= tolerance:
            return False
    return True


@jitable
def _effect_within(v: Array, tolerance: float) -> bool:
    """Say whether changing any variable by its own size moves f, to first order, this little."""
    for i in range(v.shape[1]):
        if not abs(v[JAC, i]) * max(abs(v[X, i]), v[SCALE, i]) <= tolerance:
            return False
    return True


@jitable
def has_converged(s: Record, v: Array) -> bool:
    """Say whether the centre passes the stopping test, given the model's next step."""
    if s.concave:
        return False
    if s.gtol >= 0.0 or s.gradient_norm == 0.0:
        return _gradient_within(v, max(s.gtol, 0.0))
    if not (s.length < BOUNDARY * s.radius and _step_within(v, RELATIVE_TOLERANCE)):
        return False
    # A short step proves nothing if the model overrates the curvature. So the gradient must be
    # small beside f as well, or f must be heading for zero by just the fall that is predicted.
    vanishing = 0.0 <= s.f * s.unit <= 10.0 * s.predicted and _step_within(v, VANISHING_STEP)
    if not (vanishing or _effect_within(v, RELATIVE_TOLERANCE * abs(s.f))):
        return False
    return _gradient_within(v, GRADIENT_TOLERANCE) or (s.settled and _step_within(v, FINE_STEP))


@jitable
def place_probe(v: Array, length: float) -> None:
    """Put the trial point this far from the centre, along the direction in the step's row."""
    for i in range(v.shape[1]):
        v[TRIAL_X, i] = v[X, i] + length * v[STEP_ROW, i] * v[SCALE, i]


@jitable
def _begin_audit(s: Record, v: Array) -> None:
    """Ask for one value in an arbitrary direction. A wrong gradient can vanish, too."""
    n = v.shape[1]
    for i in range(n):
        size = max(abs(v[X, i]) / v[SCALE, i], 1.0)
        weight = (0.754877666 * (i + 1)) % 1.0  # irrational steps share no problem's symmetry
        v[STEP_ROW, i] = size * (0.5 + weight) * (1.0 if weight < 0.5 else -1.0)
    place_probe(v, AUDIT_LENGTH)
    s.phase = AUDIT


@kernel
def audit_passes(state: State, v: Array) -> bool:
    """End the run if the audit's value is what the gradient and the curvature allow."""
    s = state[0]
    direction = v[STEP_ROW]
    error = (s.f_trial - s.f) * s.unit - AUDIT_LENGTH * dot(v[GRADIENT], direction)
    bend = AUDIT_BEND * s.curvature * AUDIT_LENGTH**2 * dot(direction, direction)
    if bend + noise_band(s) * s.unit < abs(error) < math.inf:
        return False
    finish(s, Reason.CONVERGED.value)
    return True


@jitable
def _ask_for_gradient(s: Record, v: Array) -> None:
    assign(1.0, v[X], v[TRIAL_X])
    s.f_trial = s.f
    s.phase = REFRESH


@jitable
def _outgrows_differences(s: Record, v: Array) -> bool:
    """Say whether the error of a coarse gradient may be what steers the run."""
    if s.nit > SLOW_RUN * (10 + v.shape[1]):
        return True
    return s.order == 1 and (s.predicted <= noise_band(s) * s.unit or _step_within(v, COARSE_STEP))


@jitable
def review_step(s: Record, v: Array) -> None:
    """Change the phase if the step that the model proposes should not be tried."""
    converged = has_converged(s, v)
    useless = not (s.predicted > 0.0 and s.length < math.inf)
    if s.nit >= s.maxiter and not (converged and s.maxiter > 0.0):
        finish(s, Reason.MAXITER.value)
    elif s.coarse and (converged or _outgrows_differences(s, v)):
        s.phase = STALLED
    elif converged:
        if s.order == EXACT and s.gtol < 0.0 and s.nit > 0 and s.nfev < s.maxfun:
            _begin_audit(s, v)
        else:
            finish(s, Reason.CONVERGED.value)
    elif useless or (not s.accepted and _step_within(v, COLLAPSED)):
        s.phase = STALLED


@jitable
def _runs_away(s: Record, v: Array) -> bool:
    if s.f < min(BOTTOMLESS, RUN_AWAY * -abs(s.f_start)):
        return True
    # While the slope still flattens, there may be a minimizer far out.
    flattens = s.trial_slope - s.slope > STRAIGHT * abs(s.slope)
    limit = s.far * (RUN_AWAY**2 if flattens else RUN_AWAY)
    if s.length < 1e-6 * RUN_AWAY and s.restarts == 0:  # spares most steps a pass over x
        return False
    for i in range(v.shape[1]):  # noqa: SIM110 (Numba compiles no generators)
        if abs(v[X, i]) > limit:
            return True
    return False


@jitable
def restart(s: Record, v: Array) -> None:
    """Start the model afresh, in the units of the current point."""
    rescale(s, v)
    s.restarts += 1
    s.f_restart, s.travelled = s.f, 0.0
    s.radius = min(RESTART_RADIUS, s.max_radius)
    s.phase = RESET
    if s.order > EXACT:
        s.order, s.restarting = 4, True
        _ask_for_gradient(s, v)


@jitable
def watch_progress(s: Record, v: Array, widening: bool) -> None:
    """Notice, after a step, that the run is leaving for infinity or has stopped gaining.

    `widening` says that the step met the boundary and the radius has grown.
    """
    band = noise_band(s)
    if s.accepted:
        s.settled = _step_within(v, RELATIVE_TOLERANCE)
        s.travelled += s.length
        s.promised += s.predicted
        seen = abs(s.trial_slope - s.slope) / (s.length * s.length)
        s.curvature = max(seen, CURVATURE_MEMORY * s.curvature)
        if _runs_away(s, v):
            finish(s, Reason.UNBOUNDED.value)
            return
        if s.gradient_norm > GRADIENT_RANGE or 0.0 < s.gradient_norm < 1.0 / GRADIENT_RANGE:
            s.phase = RESET
            return
    crawling = _step_within(v, CRAWL if s.ratio > KEPT_PROMISE else RELATIVE_TOLERANCE)
    if s.f < s.f_mark - max(band, KEPT_PROMISE * s.promised / s.unit) and not crawling:
        mark(s)
    elif s.gradient_norm < 0.5 * s.gradient_mark:
        s.gradient_mark, s.idle = s.gradient_norm, 0
    elif (crawling or s.predicted <= band * s.unit) and not widening:
        s.idle += 1
        patience = min(IDLE_STEPS + v.shape[1], MOST_IDLE_STEPS)
        if s.idle > (patience if s.order == EXACT else IDLE_DIFFERENCE_STEPS):
            s.phase = STALLED


@jitable
def restart_has_gained(s: Record) -> bool:
    """Say whether the run has got anywhere since its last restart."""
    return s.f < s.f_restart - noise_band(s) and s.travelled > MOVED


@kernel
def recover(state: State, v: Array) -> bool:
    """Try the next remedy for a stall. Return False if none is left."""
    s = state[0]
    if s.coarse:
        s.order *= 2
        # The radius may have shrunk through the gradient's fault.
        s.radius = min(max(s.radius, 100.0 * s.length), s.max_radius)
        _ask_for_gradient(s, v)
    elif s.restarts == 0 or (restart_has_gained(s) and s.restarts % PROBED_RESTARTS != 0):
        restart(s, v)
    else:
        return False
    return True

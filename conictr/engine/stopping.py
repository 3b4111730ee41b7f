"""When to stop, and what to try before giving up.

A run converges, hits a limit, runs away or stalls. A stall is met first with better differences,
then with a restart in the units of the current point, and last with the probes of `errands`.
"""

import math

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, is_held, room
from conictr.engine.scaling import rescale
from conictr.engine.state import (
    BOUNDARY,
    CONVERGING,
    JAC,
    RESET,
    SCALE,
    STALLED,
    STEP_ROW,
    Record,
    Run,
    State,
    X,
    finish,
    noise_band,
    record_type,
)
from conictr.reasons import Reason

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
CURVATURE_MEMORY = 0.95  # the share of the largest curvature seen that survives a step
RUN_AWAY = 1e20  # times the size of x0
BOTTOMLESS = -1e250  # a value of f from which the next step could overflow
STRAIGHT = 1e-9  # a slope that changes by less than this share may do so through rounding
GRADIENT_RANGE = 1e60  # scaled gradients stay within this factor of 1, so products cannot overflow

# The steps without progress that make a stall. A quasi-Newton model may need about n more to learn,
# but with differences each costs n evaluations.
IDLE_STEPS, MOST_IDLE_STEPS, IDLE_DIFFERENCE_STEPS = 20, 100, 8

STOPPING = record_type(
    ("far", "f8"),  # the size of x at the start, by which running away is judged
    ("settled", "?"),  # the last accepted step was within tolerance
    ("curvature", "f8"),  # the largest seen lately
    ("idle", "i8"),  # steps in the noise since the marks below were set
    ("f_mark", "f8"),
    ("gradient_mark", "f8"),
    ("promised", "f8"),  # the predicted falls of the steps taken since f_mark
    ("f_restart", "f8"),
    ("travelled", "f8"),  # the scaled length of the path since the last restart
)


@jitable
def _mark(p: Record, own: Record) -> None:
    """Note the centre's value and gradient, against which later progress is measured."""
    own.f_mark, own.gradient_mark, own.promised, own.idle = p.f, p.gradient_norm, 0.0, 0


@kernel
def reset(progress: State, stopping: State, v: Array) -> None:
    """Forget what was measured in the last scale."""
    own = stopping[0]
    if own.far == 0.0:
        for i in range(v.shape[1]):
            own.far = max(own.far, abs(v[X, i]), v[SCALE, i])
    _mark(progress[0], own)
    own.curvature, own.settled = 0.0, False


@kernel
def take_new_gradient(progress: State, stopping: State) -> None:
    """Measure progress from a gradient that has replaced the centre's."""
    stopping[0].gradient_mark, stopping[0].idle = progress[0].gradient_norm, 0


@jitable
def _step_within(v: Array, tolerance: float) -> bool:
    for i in range(v.shape[1]):
        size = max(abs(v[X, i]) / v[SCALE, i], SMALL_ENTRY)
        if not abs(v[STEP_ROW, i]) <= tolerance * size:
            return False
    return True


@jitable
def _gradient_within(v: Array, box: Array, tolerance: float) -> bool:
    for i in range(v.shape[1]):
        slope = v[JAC, i]
        if not (abs(slope) <= tolerance or room(box, i, v[X, i], -slope) <= tolerance):
            return False
    return True


@jitable
def _effect_within(v: Array, held: Held, tolerance: float) -> bool:
    """Say whether changing any variable by its own size moves f, to first order, this little."""
    for i in range(v.shape[1]):
        if not (abs(v[JAC, i]) * max(abs(v[X, i]), v[SCALE, i]) <= tolerance or is_held(held, i)):
            return False
    return True


@jitable
def _has_converged(
    given: Record, p: Record, t: Record, own: Record, v: Array, box: Array, held: Held
) -> bool:
    """Say whether the centre passes the stopping test, given the model's next step."""
    if t.concave:
        return False
    if given.gtol >= 0.0 or p.gradient_norm == 0.0:
        return _gradient_within(v, box, max(given.gtol, 0.0))
    if not (t.length < BOUNDARY * p.radius and _step_within(v, RELATIVE_TOLERANCE)):
        return False
    # A short step proves nothing if the model overrates the curvature. So the gradient must be
    # small beside f as well, or f must be heading for zero by just the fall that is predicted.
    vanishing = 0.0 <= p.f * p.unit <= 10.0 * t.predicted and _step_within(v, VANISHING_STEP)
    if not (vanishing or _effect_within(v, held, RELATIVE_TOLERANCE * abs(p.f))):
        return False
    return _gradient_within(v, box, GRADIENT_TOLERANCE) or (
        own.settled and _step_within(v, FINE_STEP)
    )


@jitable
def _outgrows_differences(p: Record, t: Record, d: Record, v: Array) -> bool:
    """Say whether the error of a coarse gradient may be what steers the run."""
    if p.nit > SLOW_RUN * (10 + v.shape[1]):
        return True
    return d.order == 1 and (t.predicted <= noise_band(p) * p.unit or _step_within(v, COARSE_STEP))


@jitable
def review_step(
    given: Record, p: Record, t: Record, own: Record, d: Record, v: Array, box: Array, held: Held
) -> None:
    """Change the phase if the step that the model proposes should not be tried."""
    converged = _has_converged(given, p, t, own, v, box, held)
    useless = not (t.predicted > 0.0 and t.length < math.inf)
    if p.nit >= given.maxiter and not (converged and given.maxiter > 0.0):
        finish(p, Reason.MAXITER.value)
    elif d.coarse and (converged or _outgrows_differences(p, t, d, v)):
        p.phase = STALLED
    elif converged:
        p.phase = CONVERGING
    elif useless or (not t.accepted and _step_within(v, COLLAPSED)):
        p.phase = STALLED


@jitable
def _runs_away(p: Record, t: Record, own: Record, v: Array, box: Array) -> bool:
    if p.f < min(BOTTOMLESS, RUN_AWAY * -abs(p.f_start)):
        return True
    # While the slope still flattens, there may be a minimizer far out.
    flattens = t.trial_slope - t.slope > STRAIGHT * abs(t.slope)
    limit = own.far * (RUN_AWAY**2 if flattens else RUN_AWAY)
    if t.length < 1e-6 * RUN_AWAY and p.restarts == 0:  # spares most steps a pass over x
        return False
    for i in range(v.shape[1]):
        if abs(v[X, i]) > limit and room(box, i, v[X, i], v[X, i]) == math.inf:
            return True
    return False


@kernel
def restart(settings: State, progress: State, stopping: State, v: Array) -> None:
    """Start the model afresh, in the units of the current point."""
    given, p, own = settings[0], progress[0], stopping[0]
    rescale(given, p, v)
    p.restarts += 1
    own.f_restart, own.travelled = p.f, 0.0
    p.radius = min(RESTART_RADIUS, given.max_radius)
    p.phase = RESET


@jitable
def watch_progress(
    given: Record, p: Record, t: Record, own: Record, v: Array, box: Array, widening: bool
) -> None:
    """Notice, after a step, that the run is leaving for infinity or has stopped gaining.

    `widening` says that the step met the boundary and the radius has grown.
    """
    band = noise_band(p)
    if t.accepted:
        own.settled = _step_within(v, RELATIVE_TOLERANCE)
        own.travelled += t.length
        own.promised += t.predicted
        seen = abs(t.trial_slope - t.slope) / (t.length * t.length)
        own.curvature = max(seen, CURVATURE_MEMORY * own.curvature)
        if _runs_away(p, t, own, v, box):
            finish(p, Reason.UNBOUNDED.value)
            return
        if p.gradient_norm > GRADIENT_RANGE or 0.0 < p.gradient_norm < 1.0 / GRADIENT_RANGE:
            p.phase = RESET
            return
    crawling = _step_within(v, CRAWL if t.ratio > KEPT_PROMISE else RELATIVE_TOLERANCE)
    if p.f < own.f_mark - max(band, KEPT_PROMISE * own.promised / p.unit) and not crawling:
        _mark(p, own)
    elif p.gradient_norm < 0.5 * own.gradient_mark:
        own.gradient_mark, own.idle = p.gradient_norm, 0
    elif (crawling or t.predicted <= band * p.unit) and not widening:
        own.idle += 1
        patience = min(IDLE_STEPS + v.shape[1], MOST_IDLE_STEPS)
        if own.idle > (IDLE_DIFFERENCE_STEPS if given.differenced else patience):
            p.phase = STALLED


@jitable
def restart_has_gained(p: Record, own: Record) -> bool:
    """Say whether the run has got anywhere since its last restart."""
    return p.f < own.f_restart - noise_band(p) and own.travelled > MOVED


@jitable
def deserves_restart(p: Record, own: Record) -> bool:
    """Say whether a restart comes before the probes."""
    return p.restarts == 0 or (restart_has_gained(p, own) and p.restarts % PROBED_RESTARTS != 0)


def may_end(run: Run, predicted: float) -> bool:
    """Say whether the run could end in success at this centre, given the model's step."""
    return _may_end(
        run.settings,
        run.progress,
        run.last,
        run.stopping,
        run.vectors,
        run.box,
        run.held,
        predicted,
    )


@kernel
def _may_end(
    settings: State,
    progress: State,
    last: State,
    stopping: State,
    v: Array,
    box: Array,
    held: Held,
    predicted: float,
) -> bool:
    p, t, own = progress[0], last[0], stopping[0]
    t.predicted, t.length = predicted, math.sqrt(dot(v[STEP_ROW], v[STEP_ROW]))
    # A run that converges to rounding does so at the point of its last restart.
    return _has_converged(settings[0], p, t, own, v, box, held) or (
        p.restarts > 0 and p.f == own.f_restart
    )

"""When a run seems to have converged, has stalled, or has reason to doubt its values.

This module only notices, by setting the phase. `ending` and `checks.verdict` look into that.
"""

import math

from conictr._jit import Array, jitable, kernel
from conictr.engine import convergence, drift
from conictr.engine.box import Held, is_fixed, room
from conictr.engine.convergence import (
    ASKED,
    COARSE_STEP,
    DEFAULT,
    NONE,
    RELATIVE_TOLERANCE,
    RESOLUTION,
    is_vanishing,
    noisy_effect,
    short_step,
    step_within,
)
from conictr.engine.scaling import restart
from conictr.engine.sizes import note_moves, size
from conictr.engine.state import (
    COARSE,
    CONVERGING,
    EPS,
    JAC,
    NARROWING,
    NOISY,
    ODD,
    RESET,
    RUNNING_AWAY,
    SCALE,
    STALLED,
    STEP,
    STEP_ROW,
    UNSEEN_FALL,
    VANISHING,
    Marks,
    Record,
    State,
    X,
    finish,
    noise_band,
    record_type,
    rounding,
    stake,
    whole_fall,
)
from conictr.engine.variables import outer
from conictr.reasons import Reason

CRAWL = 1e-9  # steps this short lead nowhere, even if each lowers f
KEPT_PROMISE = 1e-2  # nor do steps that bring less than this share of their predicted fall
COLLAPSED = 1e-14  # a few roundings of x
SLOW_RUN = 20  # iterations for each of n + 10 variables: the valley is too narrow for differences
CURVATURE_MEMORY = 0.95  # the share of the largest curvature seen that survives a step
RUN_AWAY = 1e20  # times the size of x0
BOTTOMLESS = -1e250  # a value of f from which the next step could overflow
STRAIGHT = 1e-9  # a slope that changes by less than this share may do so through rounding
OUTGROWN = 1e9  # a scaled step this long calls for a new scale
GRADIENT_RANGE = 1e60  # scaled gradients stay within this factor of 1, so products cannot overflow

# A step is *odd* if its slopes miss its fall by this share, and *even* if by a tenth of that.
ODD_MISS = 0.3
LATE = 1e-4  # of the whole fall: a smooth f seldom gives an odd step that predicts less than this
DOUBT_AGAIN = 1e-2  # the factor by which the predicted fall shrinks between two doubts
FRESH_FALL = 1e2  # noise bands: once f has fallen further, the noise may have changed

BEARING_STEP = 1e-2  # of each variable's size: a longer step speaks of the gradient elsewhere
BORNE_OUT = 1e-9  # of f and of its whole fall
MOST_BORNE_OUT = 100  # variables; with more, some always take too little part in a step

# The steps without progress that make a stall. A quasi-Newton model may need about n more to learn,
# but with differences each costs n evaluations. In known noise, or with a surveyed curvature, it
# has nothing left to learn.
IDLE_STEPS, MOST_IDLE_STEPS, IDLE_DIFFERENCE_STEPS, IDLE_INFORMED_STEPS = 20, 100, 8, 4

STOPPING = record_type(
    ("met", "i8"),  # one of the tests of `convergence`
    ("far", "f8"),  # the size of x at the start, by which running away is judged
    ("all_moved", "?"),  # every variable has left its start
    ("last_step", "f8"),  # of the last accepted step: its largest share of a variable
    ("last_fall", "f8"),  # and its fall, in the user's units
    ("curvature", "f8"),  # the largest seen lately
    ("idle", "i8"),  # steps in the noise since the marks below were set
    ("f_mark", "f8"),
    ("gradient_mark", "f8"),
    ("radius_mark", "f8"),  # the largest since f_mark
    ("promised", "f8"),  # the predicted falls of the steps taken since f_mark
    ("even_length", "f8"),  # of the last step that went as predicted
    ("unverified", "f8"),  # the least fall that an error in the gradient could hide from the steps
    ("doubt_below", "f8"),  # the predicted fall, in the user's units, below which to doubt f
)


@jitable
def _mark(p: Record, own: Record) -> None:
    """Note the centre's value and gradient, against which later progress is measured."""
    own.f_mark, own.gradient_mark, own.promised, own.idle = p.f, p.gradient_norm, 0.0, 0
    own.radius_mark = p.radius


@kernel
def reset(progress: State, stopping: State, streak: State, v: Array) -> None:
    """Forget what was measured in the last scale."""
    p, own = progress[0], stopping[0]
    if own.far == 0.0:
        for i in range(v.shape[1]):
            own.far = max(own.far, abs(v[X, i]), v[SCALE, i])
        own.doubt_below = math.inf
    drift.begin(p, streak[0])
    _mark(p, own)
    own.curvature, own.even_length = 0.0, p.radius
    own.last_step = own.last_fall = own.unverified = math.inf


@kernel
def renew_patience(progress: State, stopping: State) -> None:
    """Measure progress anew, since the gradient or the noise is now better known."""
    p, own = progress[0], stopping[0]
    own.gradient_mark, own.radius_mark, own.idle = p.gradient_norm, p.radius, 0


@jitable
def _doubts_gradient(p: Record, t: Record, own: Record, d: Record, v: Array) -> bool:
    """Say whether the error of a difference gradient may be what steers the run, or stops it."""
    if own.met == RESOLUTION:
        return d.rough
    if own.met == NONE or own.met == ASKED:
        if p.nit > SLOW_RUN * (10 + v.shape[1]):
            return d.order < 4
        if d.order == 1 and (d.rough or not t.accepted) and step_within(v, COARSE_STEP):
            return d.rough or p.noise == 0.0
        # What a lengthened forward difference shows may be nothing but curvature.
        faint = d.faint and p.nit == 0 and t.accepted  # else it was a rejected point's
        return d.rough and (faint or t.predicted <= noise_band(p) * p.unit)
    tolerance = max(RELATIVE_TOLERANCE * abs(p.f), noisy_effect(p, p.noise))
    return d.rough or d.wide or d.blurred or (d.error > tolerance and not is_vanishing(p, t, v))


@jitable
def _knows_noise(given: Record, p: Record) -> bool:
    """Say whether the noise is given, or was measured near enough to steer the steps by."""
    return given.noise > 0.0 or p.f_noise - p.f <= FRESH_FALL * noise_band(p)


@jitable
def review_step(
    given: Record,
    p: Record,
    t: Record,
    own: Record,
    d: Record,
    streak: Record,
    v: Array,
    box: Array,
    held: Held,
) -> None:
    """Change the phase if the step that the model proposes should not be tried."""
    own.met = convergence.met(given, p, t, own, drift.is_drifting(streak), v, box, held)
    useless = not (t.predicted > 0.0 and t.length < math.inf)
    if p.nit >= given.maxiter and not (own.met != NONE and given.maxiter > 0.0):
        finish(p, Reason.MAXITER.value)
    elif d.stepped and p.noise == 0.0 and not _knows_noise(given, p):
        p.phase = NOISY
    elif d.refinable and _doubts_gradient(p, t, own, d, v):
        # The radius may have shrunk through the fault of the gradient.
        p.radius = min(max(p.radius, 100.0 * t.length), given.max_radius)
        # A corrected gradient that does not serve is more often noisy than coarse.
        p.phase = COARSE if _knows_noise(given, p) or d.rough or own.met != NONE else NOISY
    elif own.met >= DEFAULT and (
        streak.in_pit
        or p.rough_moves > 0
        or (own.met == DEFAULT and given.differenced and _doubts_gradient(p, t, own, d, v))
    ):
        p.phase, own.met = STALLED, NONE
    elif own.met != NONE:
        p.phase = CONVERGING
    elif useless or (not t.accepted and step_within(v, COLLAPSED)):
        p.phase = STALLED


@jitable
def _runs_away(p: Record, t: Record, own: Record, v: Array, box: Array) -> bool:
    bottomless = p.f < min(BOTTOMLESS, RUN_AWAY * -abs(p.f_start))
    if not bottomless and t.length < 1e-6 * RUN_AWAY and p.restarts == 0 and not p.has_poles:
        return False  # this spares most steps a pass over x
    # While the slope still flattens, there may be a minimizer far out.
    flattens = t.trial_slope - t.slope > STRAIGHT * abs(t.slope)
    limit = 0.0 if bottomless else own.far * (RUN_AWAY * RUN_AWAY if flattens else RUN_AWAY)
    for i in range(v.shape[1]):
        x = outer(box, i, v[X, i])
        if abs(x) >= limit and not x * v[JAC, i] > 0.0 and room(box, i, v[X, i], x) == math.inf:
            return True
    return False


@jitable
def _hidden_fall(p: Record, t: Record, own: Record, v: Array, box: Array) -> float:
    """Return the fall that a wrong gradient could hide, given how short steps have borne it out.

    An error δ in the gradient makes the slopes miss the fall by δ's. That says little of a variable
    that has hardly moved.
    """
    least, most = math.inf, 0.0
    for i in range(v.shape[1]):
        part = abs(v[STEP_ROW, i]) * v[SCALE, i] / size(v, i)
        if not is_fixed(box, i):
            least, most = min(least, part), max(most, part)
        if most > BEARING_STEP:
            return math.inf
    miss = t.miss + rounding(p) * p.unit
    miss *= most / least
    return min(own.unverified, miss / t.predicted * miss / p.unit)


@jitable
def is_borne_out(p: Record, own: Record) -> bool:
    """Say whether the run's own steps have checked the gradient as well as an audit would."""
    return own.unverified <= max(BORNE_OUT * stake(p), 1e2 * p.noise)


@jitable
def _suggests_noise(given: Record, p: Record, t: Record, own: Record) -> bool:
    """Say whether a step has gone in a way that the known noise does not explain."""
    miss = abs(t.fall - t.predicted)
    if t.has_gradient and not given.differenced:
        miss = t.miss
    if miss <= 0.1 * ODD_MISS * t.predicted:
        own.even_length = t.length
    fall = t.predicted / p.unit
    odd = max(ODD_MISS * t.predicted, noise_band(p) * p.unit) < miss < math.inf
    # Noise spoils differences from the start, and a given gradient's steps only near the end.
    telling = (
        t.ratio < ODD_MISS
        if given.differenced
        else fall < LATE * whole_fall(p) and t.length < own.even_length
    )
    if not (odd and telling and fall < own.doubt_below and given.noise < 0.0):
        return False
    own.doubt_below = DOUBT_AGAIN * fall
    return True


@jitable
def watch_progress(
    given: Record,
    p: Record,
    t: Record,
    own: Record,
    streak: Record,
    v: Array,
    box: Array,
    marks: Marks,
    widening: bool,
) -> None:
    """Notice, after a step, that the run is leaving for infinity or has stopped gaining.

    `widening` says that the step met the boundary and the radius has grown.
    """
    band, own.met = noise_band(p), NONE
    own.all_moved = own.all_moved or (t.accepted and note_moves(v, marks))
    if t.accepted and t.by_check:
        drift.watch(p, t, streak, v, marks)
        _mark(p, own)
        p.phase = STEP if p.surveyed else RESET
        return
    if t.accepted:
        own.last_step = short_step(v, box, max(RELATIVE_TOLERANCE, given.xtol))
        own.last_fall = t.fall / p.unit
        own.promised += t.predicted
        if v.shape[1] <= MOST_BORNE_OUT:
            own.unverified = _hidden_fall(p, t, own, v, box)
        seen = abs(t.trial_slope - t.slope) / (t.length * t.length)
        own.curvature = max(seen, CURVATURE_MEMORY * own.curvature)
        if _runs_away(p, t, own, v, box) or (
            given.gtol < 0.0 and drift.crawls(p, streak, v, marks)
        ):
            drift.mark_movers(v, marks)
            p.phase = RUNNING_AWAY
            return
        was_in_pit = streak.in_pit
        if drift.watch(p, t, streak, v, marks) and drift.is_drifting(streak):
            vanishing = 0.0 <= p.f <= 1e2 * own.last_fall
            p.phase = VANISHING if vanishing and drift.is_due_a_look(streak) else p.phase
        if streak.in_pit and not was_in_pit:
            p.phase = NARROWING
            return
        if streak.free_legs >= drift.AIMLESS and given.gtol < 0.0:
            p.phase = STALLED
            return
        if t.length > OUTGROWN:
            restart(given, p, v, box, 1.0)
            return
        if p.gradient_norm > GRADIENT_RANGE or 0.0 < p.gradient_norm < 1.0 / GRADIENT_RANGE:
            p.phase = RESET
            return
    if _suggests_noise(given, p, t, own):
        p.phase = ODD
    crawling = step_within(v, CRAWL if t.ratio > KEPT_PROMISE else RELATIVE_TOLERANCE)
    # At a kink at zero, x has floats to spare for ever shorter steps that gain nothing.
    crawling = crawling or (t.length < CRAWL and t.predicted < CRAWL * abs(p.f) * p.unit)
    # A radius that only grows back after each rejection is getting nowhere.
    widening = widening and p.radius > own.radius_mark
    own.radius_mark = max(own.radius_mark, p.radius)
    if p.f < own.f_mark - max(band, KEPT_PROMISE * own.promised / p.unit) and not crawling:
        _mark(p, own)
    elif p.gradient_norm < 0.5 * own.gradient_mark:
        own.gradient_mark, own.idle = p.gradient_norm, 0
    elif (crawling or t.predicted <= UNSEEN_FALL * band * p.unit) and not widening:
        own.idle += 1
        if own.idle > _patience(given, p, v.shape[1]):
            p.phase = STALLED
        elif own.idle == _idle_before_table(given) and not _knows_noise(given, p):
            p.phase = NOISY


@jitable
def _idle_before_table(given: Record) -> int:
    """Return the idle steps that cost as much as a table of the noise, which may end the run."""
    if given.differenced:
        return 1
    return IDLE_INFORMED_STEPS if given.gtol < 0.0 else MOST_IDLE_STEPS + 1


@jitable
def _patience(given: Record, p: Record, n: int) -> int:
    if p.surveyed or (p.noise > 1e3 * EPS * abs(p.f) and given.gtol < 0.0):
        return IDLE_INFORMED_STEPS
    return IDLE_DIFFERENCE_STEPS if given.differenced else min(IDLE_STEPS + n, MOST_IDLE_STEPS)

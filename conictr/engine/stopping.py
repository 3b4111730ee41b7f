"""When a run seems to have converged, has stalled, or has reason to doubt its values.

This module only notices. `errands.verdict` looks into what it reports, and gives the verdict.
"""

import math

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel
from conictr.engine import drift
from conictr.engine.box import Held, is_fixed, is_held, room
from conictr.engine.scaling import restart
from conictr.engine.sizes import have_all_moved, is_far, magnitude, size, spacing
from conictr.engine.state import (
    BOUNDARY,
    COARSE,
    CONVERGING,
    DOUBTING,
    EPS,
    JAC,
    MOVED,
    RESET,
    RUNNING_AWAY,
    SCALE,
    STALLED,
    STEP,
    STEP_ROW,
    VANISHING,
    Record,
    Run,
    State,
    X,
    finish,
    noise_band,
    record_type,
    rounding,
    whole_fall,
)
from conictr.reasons import Reason

GRADIENT_TOLERANCE = 1e-5  # SciPy's default, which users check the result against
RELATIVE_TOLERANCE = 1e-6  # on the step, and on the gradient's effect on f
VANISHING_STEP = 1e-7  # stricter, where the step is the only evidence
FINE_STEP = 1e-11  # a step this short outweighs a gradient that is large only through its units
ROUNDED_EFFECT = 1e-13  # of f and of its whole fall: an effect this small outweighs any step
# At a point within the noise σ of the least value, a well-scaled f has an effect of about √(σf).
NOISY_EFFECT = 10.0
LOST_FALL = 3.0  # times the noise: a fall that no two values could show
LOST_FALL_BY_SLOPES = 0.03  # a given gradient sees further, such as past a shallow saddle
NEARLY_LOST = 1e2  # the step before it
CRAWL = 1e-9  # steps this short lead nowhere, even if each lowers f
KEPT_PROMISE = 1e-2  # nor do steps that bring less than this share of their predicted fall
COLLAPSED = 1e-14  # a few roundings of x
COARSE_STEP = 1e-5  # below this, the error of forward differences would steer the run
SLOW_RUN = 20  # iterations for each of n + 10 variables: the valley is too narrow for differences
SMALL_ENTRY = 1e-3  # of its scale: smaller entries of x are held to an absolute tolerance
CURVATURE_MEMORY = 0.95  # the share of the largest curvature seen that survives a step
RUN_AWAY = 1e20  # times the size of x0
BOTTOMLESS = -1e250  # a value of f from which the next step could overflow
STRAIGHT = 1e-9  # a slope that changes by less than this share may do so through rounding
OUTGROWN = 1e50  # a scaled step this long, towards a far bound, calls for a new scale
GRADIENT_RANGE = 1e60  # scaled gradients stay within this factor of 1, so products cannot overflow

# A step is *odd* if its slopes miss its fall by this share, and *even* if by a tenth of that.
ODD = 0.3
LATE = 1e-4  # of the whole fall: a smooth f seldom gives an odd step that predicts less than this
DOUBT_AGAIN = 1e-2  # the factor by which the predicted fall shrinks between two doubts

BEARING_STEP = 1e-2  # of each variable's size: a longer step speaks of the gradient elsewhere
BORNE_OUT = 1e-9  # of f and of its whole fall
MOST_BORNE_OUT = 100  # variables; with more, some always take too little part in a step

# The steps without progress that make a stall. A quasi-Newton model may need about n more to learn,
# but with differences each costs n evaluations. In known noise, or with a surveyed curvature, it
# has nothing left to learn.
IDLE_STEPS, MOST_IDLE_STEPS, IDLE_DIFFERENCE_STEPS, IDLE_INFORMED_STEPS = 20, 100, 8, 4

# Which test a run has met.
NONE, GRADIENT_TEST, ASKED, DEFAULT, SETTLED, NOISE, RESOLUTION = range(7)

STOPPING = record_type(
    ("met", "i8"),
    ("far", "f8"),  # the size of x at the start, by which running away is judged
    ("all_moved", "?"),  # every variable has left its start
    ("last_step", "f8"),  # of the last accepted step: its largest share of a variable
    ("last_fall", "f8"),  # and its fall, in the user's units
    ("curvature", "f8"),  # the largest seen lately
    ("idle", "i8"),  # steps in the noise since the marks below were set
    ("f_mark", "f8"),
    ("gradient_mark", "f8"),
    ("promised", "f8"),  # the predicted falls of the steps taken since f_mark
    ("even_length", "f8"),  # of the last step that went as predicted
    ("unverified", "f8"),  # the least fall that an error in the gradient could hide from the steps
    ("doubted_at", "i8"),  # the count of the last gradient that looked rounded
    ("doubt_below", "f8"),  # the predicted fall, in the user's units, below which to doubt f
)


@jitable
def _mark(p: Record, own: Record) -> None:
    """Note the centre's value and gradient, against which later progress is measured."""
    own.f_mark, own.gradient_mark, own.promised, own.idle = p.f, p.gradient_norm, 0.0, 0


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
    stopping[0].gradient_mark, stopping[0].idle = progress[0].gradient_norm, 0


@jitable
def _step_within(v: Array, tolerance: float) -> bool:
    for i in range(v.shape[1]):
        allowed = tolerance * max(magnitude(v, i), SMALL_ENTRY * v[SCALE, i])
        if not abs(v[STEP_ROW, i]) * v[SCALE, i] <= max(allowed, spacing(v, i)):
            return False
    return True


@jitable
def _short_step(v: Array, tolerance: float) -> float:
    """Return the largest share of a variable in the step, or inf once that passes a tolerance."""
    largest = 0.0
    for i in range(v.shape[1]):
        measure = max(magnitude(v, i), SMALL_ENTRY * v[SCALE, i])
        largest = max(largest, abs(v[STEP_ROW, i]) * v[SCALE, i] / measure)
        if not largest <= tolerance:
            return math.inf
    return largest


@jitable
def _gradient_within(v: Array, box: Array, tolerance: float, norm: float) -> bool:
    """Say whether clip(x − g) − x is this small, in the norm of this order."""
    total = 0.0
    for i in range(v.shape[1]):
        entry = min(abs(v[JAC, i]), room(box, i, v[X, i], -v[JAC, i]))
        if entry > tolerance:
            return False
        if entry > 0.0 and norm < math.inf:
            total += (entry / tolerance) ** norm
    return total <= 1.0


@jitable
def _effect_within(v: Array, held: Held, tolerance: float, resolved: bool) -> bool:
    """Say whether changing any variable by its own size moves f, to first order, this little."""
    for i in range(v.shape[1]):
        small = abs(v[JAC, i]) * size(v, i) <= tolerance
        if not (small or is_held(held, i) or (resolved and _is_resolved(v, i))):
            return False
    return True


@jitable
def _is_resolved(v: Array, i: int) -> bool:
    """Say whether a variable far from zero is at the float nearest to the model's minimizer."""
    return is_far(v, i) and abs(v[STEP_ROW, i]) * v[SCALE, i] <= spacing(v, i)


@jitable
def _is_at_resolution(p: Record, t: Record, v: Array, held: Held) -> bool:
    """Say whether all that is left to gain lies between two floats of such variables."""
    floor = 0.0
    for i in range(v.shape[1]):
        floor += abs(v[JAC, i]) * spacing(v, i) if _is_resolved(v, i) else 0.0
    if not t.predicted <= floor * p.unit:
        return False
    return _effect_within(
        v, held, max(_noisy_effect(p, floor), RELATIVE_TOLERANCE * abs(p.f)), True
    )


@jitable
def _is_vanishing(p: Record, t: Record, v: Array) -> bool:
    """Say whether f is heading for zero by just the fall that is predicted."""
    return 0.0 <= p.f * p.unit <= 10.0 * t.predicted and _step_within(v, VANISHING_STEP)


@jitable
def _noisy_effect(p: Record, noise: float) -> float:
    """Return the effect that the noise excuses. An offset in f excuses none."""
    fall = whole_fall(p)
    at_zero = abs(p.f) <= noise_band(p)
    return NOISY_EFFECT * math.sqrt(noise) * math.sqrt(fall if at_zero else min(abs(p.f), fall))


@jitable
def _test(
    given: Record,
    p: Record,
    t: Record,
    own: Record,
    drifting: bool,
    v: Array,
    box: Array,
    held: Held,
) -> int:
    """Return the test that the centre meets, given the model's next step."""
    if t.concave:
        return NONE
    if given.gtol >= 0.0 and _gradient_within(v, box, given.gtol, given.norm):
        return GRADIENT_TEST
    if p.gradient_norm == 0.0 and _gradient_within(v, box, 0.0, math.inf):
        return DEFAULT
    fall, interior = t.predicted / p.unit, t.length < BOUNDARY * p.radius
    # Both the last step and the next must be small, so that a run that is merely slow goes on.
    if interior and max(fall, own.last_fall) <= given.ftol * max(abs(p.f), 1.0):
        return ASKED
    if interior and own.last_step <= given.xtol and _step_within(v, given.xtol):
        return ASKED
    # Where the gradient is noisy too, its predictions never get that small, and are never kept.
    least = (LOST_FALL if given.differenced else LOST_FALL_BY_SLOPES) * p.noise
    lost = (interior and fall <= least) or (own.idle >= 2 and fall <= noise_band(p))
    lost = lost and own.last_fall <= NEARLY_LOST * p.noise < whole_fall(p)
    # An exact gradient can meet `gtol` whatever the noise in the values.
    if (
        lost
        and (given.gtol < 0.0 or given.differenced)
        and _effect_within(v, held, _noisy_effect(p, p.noise), True)
    ):
        return NOISE
    if given.gtol >= 0.0:
        return NONE
    # A short step proves nothing if the model overrates the curvature. So the gradient must be
    # small beside f as well.
    effect = RELATIVE_TOLERANCE * abs(p.f)
    if interior and _step_within(v, COARSE_STEP) and _is_at_resolution(p, t, v, held):
        return RESOLUTION
    if interior and _step_within(v, RELATIVE_TOLERANCE):
        fine = own.last_step <= RELATIVE_TOLERANCE and _step_within(v, FINE_STEP)
        small = fine or _gradient_within(v, box, GRADIENT_TOLERANCE, math.inf)
        return (
            DEFAULT
            if small and (_is_vanishing(p, t, v) or _effect_within(v, held, effect, False))
            else NONE
        )
    # The rounding of a gradient may suggest any step at all: along a line of minimizers, or from a
    # summit down to a saddle.
    rounded = ROUNDED_EFFECT * (min(abs(p.f), whole_fall(p)) if p.nit > 0 else abs(p.f))
    if not drifting and _effect_within(v, held, rounded, False):
        return DEFAULT
    spent = max(fall, own.last_fall) <= drift.SETTLED_FALL * min(abs(p.f), whole_fall(p))
    return SETTLED if drifting and spent and _has_settled(p, v, held, fall) else NONE


@jitable
def _has_settled(p: Record, v: Array, held: Held, fall: float) -> bool:
    """Say whether some variables move on to no effect, and the rest have what this fall excuses."""
    strict, some = RELATIVE_TOLERANCE * abs(p.f), False
    for i in range(v.shape[1]):
        moving = abs(v[STEP_ROW, i]) * v[SCALE, i] > drift.LEAST_PACE * size(v, i)
        if moving and abs(v[JAC, i]) * size(v, i) > strict:
            return False
        some |= moving
    return some and _effect_within(v, held, max(strict, _noisy_effect(p, fall)), False)


@jitable
def _doubts_gradient(p: Record, t: Record, own: Record, d: Record, v: Array) -> bool:
    """Say whether the error of a difference gradient may be what steers the run, or stops it."""
    if own.met == RESOLUTION:
        return d.rough
    if own.met == NONE or own.met == ASKED:
        if p.nit > SLOW_RUN * (10 + v.shape[1]):
            return d.order < 4
        if d.order == 1 and (d.rough or not t.accepted) and _step_within(v, COARSE_STEP):
            return d.rough or p.noise == 0.0
        # What a lengthened forward difference shows may be nothing but curvature.
        return d.rough and (t.predicted <= noise_band(p) * p.unit or (d.faint and p.nit == 0))
    tolerance = max(RELATIVE_TOLERANCE * abs(p.f), _noisy_effect(p, p.noise))
    return d.rough or d.wide or d.blurred or (d.error > tolerance and not _is_vanishing(p, t, v))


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
    own.met = _test(given, p, t, own, drift.is_drifting(streak), v, box, held)
    useless = not (t.predicted > 0.0 and t.length < math.inf)
    if p.nit >= given.maxiter and not (own.met != NONE and given.maxiter > 0.0):
        finish(p, Reason.MAXITER.value)
    elif d.stepped and p.noise == 0.0 and given.noise < 0.0 and own.doubted_at != p.njev:
        p.phase, own.doubted_at = DOUBTING, p.njev
    elif d.refinable and _doubts_gradient(p, t, own, d, v):
        p.phase = COARSE
    elif own.met >= DEFAULT and (
        streak.in_pit
        or p.kinked
        or (own.met == DEFAULT and given.differenced and _doubts_gradient(p, t, own, d, v))
    ):
        p.phase, own.met = STALLED, NONE
    elif own.met != NONE:
        p.phase = CONVERGING
    elif useless or (not t.accepted and _step_within(v, COLLAPSED)):
        p.phase = STALLED


@jitable
def _runs_away(p: Record, t: Record, own: Record, v: Array, box: Array) -> bool:
    bottomless = p.f < min(BOTTOMLESS, RUN_AWAY * -abs(p.f_start))
    if not bottomless and t.length < 1e-6 * RUN_AWAY and p.restarts == 0:
        return False  # this spares most steps a pass over x
    # While the slope still flattens, there may be a minimizer far out.
    flattens = t.trial_slope - t.slope > STRAIGHT * abs(t.slope)
    limit = 0.0 if bottomless else own.far * (RUN_AWAY * RUN_AWAY if flattens else RUN_AWAY)
    for i in range(v.shape[1]):
        if abs(v[X, i]) >= limit and room(box, i, v[X, i], v[X, i]) == math.inf:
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
    return own.unverified <= max(BORNE_OUT * min(abs(p.f), whole_fall(p)), 1e2 * p.noise)


@jitable
def _suggests_noise(given: Record, p: Record, t: Record, own: Record) -> bool:
    """Say whether a step has gone in a way that the known noise does not explain."""
    miss = abs(t.fall - t.predicted)
    if t.has_gradient and not given.differenced:
        miss = t.miss
    if miss <= 0.1 * ODD * t.predicted:
        own.even_length = t.length
    fall = t.predicted / p.unit
    odd = max(ODD * t.predicted, noise_band(p) * p.unit) < miss < math.inf
    # Noise spoils differences from the start, and a given gradient's steps only near the end.
    telling = (
        t.ratio < ODD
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
    marks: drift.Marks,
    widening: bool,
) -> None:
    """Notice, after a step, that the run is leaving for infinity or has stopped gaining.

    `widening` says that the step met the boundary and the radius has grown.
    """
    band, own.met = noise_band(p), NONE
    own.all_moved = own.all_moved or (t.accepted and have_all_moved(v))
    if t.accepted and t.by_errand:
        drift.watch(p, t, streak, v, marks)
        p.phase = MOVED
        return
    if t.accepted:
        own.last_step = _short_step(v, max(RELATIVE_TOLERANCE, given.xtol))
        own.last_fall = t.fall / p.unit
        own.promised += t.predicted
        if v.shape[1] <= MOST_BORNE_OUT:
            own.unverified = _hidden_fall(p, t, own, v, box)
        seen = abs(t.trial_slope - t.slope) / (t.length * t.length)
        own.curvature = max(seen, CURVATURE_MEMORY * own.curvature)
        if _runs_away(p, t, own, v, box):
            drift.mark_movers(v, marks)
            p.phase = RUNNING_AWAY
            return
        if drift.watch(p, t, streak, v, marks) and drift.is_drifting(streak):
            p.phase = VANISHING if 0.0 <= p.f <= 1e2 * own.last_fall else p.phase
        if streak.free_legs >= drift.AIMLESS and given.gtol < 0.0:
            p.phase = STALLED
            return
        if t.length > OUTGROWN:
            restart(given, p, v, 1.0)
            return
        if p.gradient_norm > GRADIENT_RANGE or 0.0 < p.gradient_norm < 1.0 / GRADIENT_RANGE:
            p.phase = RESET
            return
    if _suggests_noise(given, p, t, own):
        p.phase = DOUBTING
    crawling = _step_within(v, CRAWL if t.ratio > KEPT_PROMISE else RELATIVE_TOLERANCE)
    # At a kink at zero, x has floats to spare for ever shorter steps that gain nothing.
    crawling = crawling or (t.length < CRAWL and t.predicted < CRAWL * abs(p.f) * p.unit)
    if p.f < own.f_mark - max(band, KEPT_PROMISE * own.promised / p.unit) and not crawling:
        _mark(p, own)
    elif p.gradient_norm < 0.5 * own.gradient_mark:
        own.gradient_mark, own.idle = p.gradient_norm, 0
    elif (crawling or t.predicted <= band * p.unit) and not widening:
        own.idle += 1
        if own.idle > _patience(given, p, v.shape[1]):
            p.phase = STALLED
        elif own.idle == 1 and given.differenced and given.noise < 0.0 and p.phase == STEP:
            p.phase = DOUBTING  # a table of the noise costs less than one more idle step


@jitable
def _patience(given: Record, p: Record, n: int) -> int:
    if p.surveyed or (p.noise > 1e3 * EPS * abs(p.f) and given.gtol < 0.0):
        return IDLE_INFORMED_STEPS
    return IDLE_DIFFERENCE_STEPS if given.differenced else min(IDLE_STEPS + n, MOST_IDLE_STEPS)


def may_end(run: Run, predicted: float) -> bool:
    """Say whether the run could end in success at this centre, given the model's step."""
    records = run.settings, run.progress, run.last, run.stopping
    return _may_end(*records, run.vectors, run.box, run.held, predicted)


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
    t = last[0]
    t.predicted, t.length = predicted, math.sqrt(dot(v[STEP_ROW], v[STEP_ROW]))
    return _test(settings[0], progress[0], t, stopping[0], False, v, box, held) != NONE

"""What to check before a verdict, and what to try before giving up.

`decide` is told each thing that `stopping` notices and each errand's finding, and names the next
action. A run that has met its stopping test goes through those of these checks that apply:

1. the audit of a given gradient;
2. the noise table, if the audit has failed or a verdict is to rest on the noise;
3. one surveyed axis, which tells a wrong gradient from noise;
4. a survey of the variables that never moved;
5. a look back along those that have ceased to matter;
6. the survey for `measure_hessian`.

A run that has stalled gets the noise table, then better differences, and then the survey. If any
of these finds a lower point, the run goes on from there.
"""

import math

from conictr._blas import assign, dot
from conictr._jit import Array, jitable, kernel
from conictr.engine import convergence, drift, scaling, stopping
from conictr.engine.box import Held, is_fixed, is_held
from conictr.engine.errands import audit, ending, noise, retrace, search, survey
from conictr.engine.errands.ending import LOUDEST, ONLY_ROUNDING
from conictr.engine.errands.queue import AUDIT, NO_ERRAND, NOISE_TABLE, RETRACE
from conictr.engine.errands.queue import SURVEY as SURVEYED
from conictr.engine.errands.survey import findings
from conictr.engine.errands.survey.axis import share
from conictr.engine.sizes import is_still, size
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    BY_NOTHING,
    COARSE,
    CONVERGING,
    DOUBTING,
    JAC,
    MOVED,
    RESET,
    RUNNING_AWAY,
    SCALE,
    STALLED,
    START_X,
    STEP,
    STEP_ROW,
    TRIAL,
    TRIAL_JAC,
    TRIAL_X,
    VANISHING,
    Record,
    State,
    X,
    finish,
    noise_band,
    record_type,
    span,
    stake,
    visible_fall,
    whole_fall,
)
from conictr.reasons import Reason

# Actions. A survey's is SURVEY plus its purpose.
NOTHING, AUDIT_SLOPE, AUDIT_NOISE, MEASURE_NOISE, REFINE, RELEARN = range(6)
SEARCH, LOOK_BACK, MOVE, SURVEY = range(6, 10)
GO_ON, RESUME, CONCLUDE = -1, -2, -3  # within `decide`: to the next check, the next step, the end
STILL, RETRACED, MEASURED = 4, 5, 6  # the last checks

RESTART_RADIUS = 1e-3
MOST_RESTARTS = 3  # between two surveys of the Krylov form, which sees less than a restart can
MOST_MOVES, MOST_ROUGH_MOVES = 50, 3  # on a survey's word: in all, and beside a kink or an edge
FAINT_NOISE = 1e-12  # of f: this little has not spoilt the curvatures that correct differences
FIRST_STEPS = 5  # after which the units are left as they are
LOOK_AGAIN = 1.3  # the factor by which a streak grows between two looks ahead
# A survey's fall counts if it is this share of f and of its whole fall, and either this share of
# the variables away or not far below f itself. After convergence, it takes more.
WORTHWHILE, WORTHWHILE_AFTER = 1e-12, 1e-9
APART, APART_AFTER = 1e-8, 1e-5
UNKEPT_OFFER = 1e-6  # of f: a larger fall that is offered and not found leaves the point in doubt
PIT_GAIN = 1e-3  # of f: a survey that finds this much in a narrowing pit is not at its bottom

RECORD = record_type(
    ("matter", "i8"),  # the phase that is being looked into
    ("check", "i8"),  # the next one
    ("reason", "i8"),  # with which the run ends if it passes them
    ("suspect", "?"),  # the audit has failed
    ("offered", "f8"),  # to the search
    ("streak", "i8"),  # of the drift at the last look ahead
    ("restarts", "i8"),  # since the last survey
    ("f_restart", "f8"),
    ("moves", "i8"),
    ("rough_moves", "i8"),
    ("by_survey", "?"),  # the move under way is on a survey's word
    ("degenerate", "?"),  # the survey of a stall has found an axis with no second derivative
    ("afresh", "?"),  # the model is to be reset once the new gradient is there
    ("adopt", "?"),  # and is then to take the survey's curvature
    ("axial", "?"),  # differences are taken along the survey's axes
    # For the message.
    ("partly_checked", "?"),
    ("too_noisy", "?"),
    ("measured", "?"),
)


@kernel
def decide(
    settings: State,
    progress: State,
    last: State,
    stop: State,
    streak: State,
    differences: State,
    audited: State,
    table: State,
    found: State,
    record: State,
    v: Array,
    box: Array,
    held: Held,
    marks: drift.Marks,
    columns: Array,
    trail: Array,
    errand: int,
    finding: int,
) -> int:
    """Return the next action, after an errand's finding or, with NO_ERRAND, in a phase."""
    given, p, t, own, s = settings[0], progress[0], last[0], record[0], found[0]
    known = noise.is_known(given, p, table[0])
    action = GO_ON
    if errand == NO_ERRAND:
        action = _open(given, p, t, stop[0], streak[0], differences[0], s, own, v, marks, known)
    elif errand == AUDIT and finding == audit.NOISY:
        news = noise.conclude(p, table[0], audited[0].error)
        action, known = _after_table(given, p, t, stop[0], differences[0], own, news), True
        own.suspect = True
    elif errand == AUDIT:
        own.suspect = finding == audit.DISAGREES
        if own.matter == DOUBTING:
            action = MEASURE_NOISE if own.suspect else RESUME
    elif errand == NOISE_TABLE:
        action = _after_table(given, p, t, stop[0], differences[0], own, finding)
    elif errand == RETRACE:
        action = _after_look_back(given, p, t, own, v)
    elif own.matter == VANISHING:
        action = _after_look_ahead(given, p, t, own, v, box, marks, finding)
    elif errand == SURVEYED and finding == survey.MISMATCH:
        action = _end(p, Reason.GRADIENT_MISMATCH.value)
    else:
        action = _after_survey(
            given, p, t, stop[0], streak[0], s, own, v, held, marks, columns, errand
        )
    if action == GO_ON and own.matter == STALLED:
        action = _remedy(given, p, differences[0], own, v, v.shape[1] > survey.LARGEST, known)
    elif action == GO_ON:
        action = _next_check(given, p, stop[0], own, v, box, held, trail, known)
    # A new survey overwrites the axes, and another noise calls for other lengths.
    own.axial &= action < SURVEY and action != RELEARN
    if action == RESUME:
        p.phase = STEP
    elif action == CONCLUDE:
        finish(p, ending.final_reason(p, stop[0], streak[0], own, v, box, marks))
    return max(action, NOTHING)


@kernel
def take_curvature(record: State) -> bool:
    """Say whether the model is to adopt the survey's curvature, which it does once."""
    adopt, record[0].adopt = record[0].adopt, False
    return adopt


@jitable
def _end(p: Record, reason: int) -> int:
    finish(p, reason)
    return NOTHING


@jitable
def _open(
    given: Record,
    p: Record,
    t: Record,
    stop: Record,
    streak: Record,
    d: Record,
    s: Record,
    own: Record,
    v: Array,
    marks: drift.Marks,
    known: bool,
) -> int:
    """Begin to look into what the run has noticed."""
    after_survey, own.by_survey = own.by_survey, False
    own.matter, own.check, own.suspect, own.afresh = p.phase, 0, False, False
    own.partly_checked = own.too_noisy = own.measured = own.adopt = False
    if p.phase == DOUBTING:
        if d.stepped or stop.idle >= stopping.idle_before_table(given):
            return RESUME if known else MEASURE_NOISE
        return AUDIT_NOISE
    if p.phase == COARSE:
        _give_back_radius(given, p, 100.0 * t.length)
        # A corrected gradient that does not serve is more often noisy than coarse.
        return REFINE if known or d.rough or stop.met != convergence.NONE else MEASURE_NOISE
    if p.phase == RUNNING_AWAY:
        return _end(p, Reason.UNBOUNDED.value)
    if p.phase == VANISHING:
        return _look_ahead(streak, own, v, marks)
    if p.phase == MOVED:
        _go_on_from_move(given, p, s, own, v, after_survey)
        return NOTHING
    # Steps that f has not noticed have shown nothing.
    if whole_fall(p) <= noise_band(p) and not streak.in_pit:
        assign(1.0, v[X], v[START_X])
    own.reason = Reason.CONVERGED.value
    if stop.met == convergence.NOISE:
        own.reason = _limit_reached(p)
    elif stop.met == convergence.RESOLUTION:
        own.reason = Reason.CONVERGED_TO_ROUNDING.value
    return GO_ON


@jitable
def _give_back_radius(given: Record, p: Record, length: float) -> None:
    """The radius may have shrunk through the fault of the gradient, or of the noise."""
    p.radius = min(max(p.radius, length), given.max_radius)


@jitable
def _limit_reached(p: Record) -> int:
    loud = p.noise > ONLY_ROUNDING * span(p)
    return Reason.CONVERGED_TO_NOISE.value if loud else Reason.CONVERGED_TO_ROUNDING.value


@jitable
def _next_check(
    given: Record,
    p: Record,
    stop: Record,
    own: Record,
    v: Array,
    box: Array,
    held: Held,
    trail: Array,
    known: bool,
) -> int:
    """Return the next check that applies to a run that has met its test."""
    still = pressed = False
    for i in range(v.shape[1]):
        # A Hessian shows the curvature, unless that has vanished with the slope.
        rounded = convergence.ROUNDED_EFFECT * abs(p.f) if p.nit == 0 else 0.0
        vanished = abs(v[JAC, i]) * size(v, i) <= rounded
        unseen = vanished or not given.has_hessian
        still |= unseen and is_still(v, i) and not is_held(held, i)
        pressed |= is_held(held, i) and not is_fixed(box, i)
    still = still and (not stop.all_moved or whole_fall(p) <= noise_band(p))
    on_trust, in_noise = stop.met == convergence.GRADIENT_TEST, stop.met == convergence.NOISE
    audited = not (given.differenced or on_trust) and (p.nit > 0 or pressed)
    audited = audited and not stopping.is_borne_out(p, stop)
    while own.check < MEASURED:
        own.check += 1
        if own.check == 1 and audited and not in_noise and p.nfev < given.maxfun:
            return AUDIT_SLOPE
        if own.check == 2 and not known and (own.suspect or in_noise or given.measure_hessian):
            return MEASURE_NOISE
        if own.check == 3 and audited and (own.suspect or in_noise):
            return SURVEY + survey.AUDIT
        if own.check == STILL and still and not (on_trust or given.measure_hessian):
            return SURVEY + survey.STILLNESS
        if own.check == RETRACED and not on_trust and retrace.is_due(v, trail):
            return LOOK_BACK
        if own.check == MEASURED and given.measure_hessian:
            return SURVEY + survey.MEASURE
    return CONCLUDE


@jitable
def _remedy(
    given: Record, p: Record, d: Record, own: Record, v: Array, large: bool, known: bool
) -> int:
    """Return the next thing to try for a run that has stalled."""
    if not known:
        return MEASURE_NOISE
    if d.refinable and (d.rough or d.wide or (d.order == 1 and p.noise == 0.0)):
        _give_back_radius(given, p, APART_AFTER)
        return REFINE
    gained = own.restarts == 0 or p.f < own.f_restart - noise_band(p)
    if large and gained and own.restarts < MOST_RESTARTS and p.noise <= ONLY_ROUNDING * span(p):
        own.restarts, own.f_restart = own.restarts + 1, p.f
        scaling.restart(given, p, v, RESTART_RADIUS)
        return NOTHING
    own.restarts = 0
    return SURVEY + survey.STALL


@jitable
def _after_table(
    given: Record, p: Record, t: Record, stop: Record, d: Record, own: Record, finding: int
) -> int:
    """Go on if the noise is not what the steps, the differences or the test took it for."""
    if finding == noise.NO_NEWS:
        return RESUME if own.matter == DOUBTING else REFINE if own.matter == COARSE else GO_ON
    misled = stop.met == convergence.NOISE if finding == noise.QUIETER else given.differenced
    if own.matter == CONVERGING and not misled:
        return GO_ON
    t.accepted, p.phase = True, STEP
    if finding == noise.LOUDER and p.noise < FAINT_NOISE * span(p) and not d.rough:
        return RESUME
    _give_back_radius(given, p, stop.even_length)
    # Differences in unknown noise have taught the model and the scale nonsense.
    own.afresh = given.differenced and finding == noise.LOUDER and p.nit <= FIRST_STEPS
    return RELEARN


@jitable
def _look_ahead(streak: Record, own: Record, v: Array, marks: drift.Marks) -> int:
    """Follow the drift of the variables that are leaving zero behind, less often as that fails."""
    leaving = False
    for i in range(v.shape[1]):
        v[STEP_ROW, i] = v[X, i] - v[START_X, i] if marks[i] == drift.RUNS_OFF else 0.0
        leaving |= marks[i] == drift.RUNS_OFF and abs(v[X, i]) > abs(v[START_X, i])
    if not leaving or own.streak < streak.streak <= LOOK_AGAIN * own.streak:
        return RESUME
    own.streak, own.offered = streak.streak, 0.0
    return SEARCH


@jitable
def _after_look_ahead(
    given: Record,
    p: Record,
    t: Record,
    own: Record,
    v: Array,
    box: Array,
    marks: drift.Marks,
    finding: int,
) -> int:
    if finding != search.ENDLESS:
        return RESUME
    if ending.keep_unbounded(v, box, marks):
        return _end(p, Reason.UNBOUNDED.value)
    return _move(given, p, t, v) if p.f_best < p.f else RESUME


@jitable
def _after_look_back(given: Record, p: Record, t: Record, own: Record, v: Array) -> int:
    if not p.f_least - p.f_best > max(noise_band(p), WORTHWHILE_AFTER * stake(p)):
        return GO_ON
    if own.moves >= MOST_MOVES:
        own.reason = Reason.NO_PROGRESS.value
        return CONCLUDE
    own.moves, own.axial = own.moves + 1, False
    return _move(given, p, t, v)


@jitable
def _counts(p: Record, s: Record, aimless: bool, v: Array, fall: float, step: Array) -> bool:
    """Say whether a fall that a survey has offered or found is worth going on for."""
    stalled = s.purpose == survey.STALL
    least = drift.SETTLED_FALL if aimless else WORTHWHILE if stalled else WORTHWHILE_AFTER
    least *= stake(p)
    apart = share(v, step) > (APART if stalled else APART_AFTER)
    # Where f is heading for zero, every step takes a large share of it, and only x can tell.
    vanishing = 0.0 <= p.f <= max(1e2 * fall, ONLY_ROUNDING * span(p))
    sizeable = fall > 10.0 * WORTHWHILE_AFTER * (span(p) if vanishing else abs(p.f))
    return fall > max(visible_fall(p), 10.0 * s.noise, least) and (
        apart or (sizeable and share(v, step) > ONLY_ROUNDING)
    )


@jitable
def _after_survey(
    given: Record,
    p: Record,
    t: Record,
    stop: Record,
    streak: Record,
    s: Record,
    own: Record,
    v: Array,
    held: Held,
    marks: drift.Marks,
    table: Array,
    errand: int,
) -> int:
    """Try the survey's step, go to the lowest point seen, or else judge the centre."""
    stalled = s.purpose == survey.STALL
    aimless = streak.free_legs >= drift.AIMLESS
    # A user who has asked for few digits is taken further only from a saddle.
    content = convergence.is_on_request(stop) and s.purpose == survey.MEASURE
    content = content and not findings.is_concave(s, table)
    promised = _counts(p, s, aimless, v, s.offered, v[STEP_ROW]) and not content
    if promised and errand == SURVEYED:
        own.offered = s.offered
        return SEARCH
    for i in range(v.shape[1]):
        v[STEP_ROW, i] = v[BEST_X, i] - v[X, i]
    # To win back what steps in the noise have lost is no gain, and could be done for ever.
    fall = max(p.f_least, p.f - noise_band(p)) - p.f_best
    lower = not (p.best_at_centre or content) and _counts(p, s, aimless, v, fall, v[STEP_ROW])
    bottomless = streak.in_pit and p.f - p.f_best > PIT_GAIN * span(p)
    if lower and not bottomless and own.moves < MOST_MOVES and own.rough_moves < MOST_ROUGH_MOVES:
        own.axial = given.differenced and s.complete and stalled and not given.steps_given
        p.kinked, own.by_survey = s.rough, True
        own.moves, own.rough_moves = own.moves + 1, own.rough_moves + s.rough
        return _move(given, p, t, v)
    unkept = promised and s.offered > max(
        1e2 * visible_fall(p), UNKEPT_OFFER * abs(p.f), ONLY_ROUNDING * span(p)
    )
    unkept = unkept and not (s.degenerate and drift.is_drifting(streak))  # a tail is no parabola
    hidden = p.noise > LOUDEST * whole_fall(p) and findings.has_flat_axis(s, table)
    own.too_noisy = stalled and (
        p.noise > LOUDEST * span(p) or (hidden and p.noise > ONLY_ROUNDING * span(p))
    )
    if lower or own.too_noisy or (stalled and (s.rough or unkept)):
        own.reason = Reason.NO_PROGRESS.value
        return CONCLUDE
    if s.purpose != survey.AUDIT and findings.mark_flat(p, s, v, held, table, marks):
        return _end(p, Reason.FLAT.value)
    own.measured = s.purpose == survey.MEASURE
    if stalled:
        own.degenerate = s.degenerate or aimless
        own.matter, own.reason, own.partly_checked = CONVERGING, _limit_reached(p), s.krylov
        own.check = STILL - 1 if s.krylov else STILL
    return GO_ON


@jitable
def _move(given: Record, p: Record, t: Record, v: Array) -> int:
    """Make the best point the trial point of a step that has kept its promise."""
    if p.nit >= given.maxiter:
        return _end(p, Reason.MAXITER.value)
    assign(1.0, v[BEST_X], v[TRIAL_X])
    assign(1.0, v[BEST_JAC], v[TRIAL_JAC])
    for i in range(v.shape[1]):
        v[STEP_ROW, i] = (v[BEST_X, i] - v[X, i]) / v[SCALE, i]
    t.f_trial, t.has_gradient, t.by_errand, t.ended_by = (
        p.f_best,
        not given.differenced,
        True,
        BY_NOTHING,
    )
    t.predicted, t.length = (p.f - p.f_best) * p.unit, math.sqrt(dot(v[STEP_ROW], v[STEP_ROW]))
    p.phase = TRIAL
    return MOVE


@jitable
def _go_on_from_move(
    given: Record, p: Record, s: Record, own: Record, v: Array, after_survey: bool
) -> None:
    """Start the model afresh, with the survey's curvature and a radius that suits the move."""
    step = v[STEP_ROW]
    for i in range(step.size):
        step[i] *= v[SCALE, i]
    own.adopt = after_survey and not (s.krylov or s.still_only) and s.count > 0
    p.surveyed = own.adopt and s.complete
    if after_survey and s.purpose == survey.STALL:
        scaling.restart(given, p, v, RESTART_RADIUS)
    for i in range(step.size):
        step[i] /= v[SCALE, i]
    p.radius = min(max(math.sqrt(dot(step, step)), RESTART_RADIUS), given.max_radius)
    p.phase = RESET

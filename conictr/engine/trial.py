"""One trial step: place it, take its value, judge it, and move there or not."""

import math

import numpy as np

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, step_kernel
from conictr.engine.box import LOWER, STOPPED, UPPER, Held, clip, hold
from conictr.engine.scaling import begin_again, scale_gradient
from conictr.engine.sizes import size
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    BOUNDARY,
    BY_BOX,
    BY_NOTHING,
    BY_PLANE,
    BY_RADIUS,
    EPS,
    GRADIENT,
    HORIZON,
    JAC,
    SCALE,
    SINGLE_EPS,
    STALLED,
    START,
    STEP,
    STEP_ROW,
    TRIAL,
    TRIAL_GRADIENT,
    TRIAL_JAC,
    TRIAL_X,
    UNSEEN_FALL,
    Marks,
    Record,
    State,
    X,
    noise_band,
)
from conictr.engine.stopping import review_step, watch_progress
from conictr.engine.trail import follow

WILD_RISE = 10.0  # past this many predicted falls, a rise says little about the centre...
NEAR = 1e-2  # ...unless the scaled step is this short
PLATEAU = 4e-3  # a variable that keeps less than this share of its gradient no longer matters
# That counts if it had promised this multiple of the fall: in the first steps, whose radius is only
# a guess, and later.
GUESSED_STEPS, EARLY_PROMISE, UNKEPT_PROMISE = 2, 0.3, 7.0
PARABOLIC, NEARLY_ALL = 1e-2, 0.99  # shares of the fall that the slopes miss, and of |f|
INVALID_SHRINK = 0.1
LEAST_SHRINK = 0.9  # after a rejection, whatever the radius rule says
ON_PLANE = 1e-6  # the share by which 1 − a's may exceed β there, for the less exact solvers

# What differences must do before a value can be used.
NO_DIFFERENCE, FIRST_DIFFERENCE, NEXT_DIFFERENCE = range(3)


@step_kernel
def standing(progress: State, last: State, v: Array) -> tuple[int, float, float, float]:
    """Return the phase, the horizon's reach ‖a‖Δ, the last ratio and β."""
    p, t = progress[0], last[0]
    reach = math.sqrt(dot(v[HORIZON], v[HORIZON])) * p.radius if p.phase == STEP else 0.0
    return p.phase, reach, t.ratio, t.beta


@step_kernel
def place(
    settings: State,
    progress: State,
    last: State,
    stopping: State,
    differences: State,
    drift: State,
    v: Array,
    box: Array,
    held: Held,
    predicted: float,
    beta: float,
    keep: float,
    reach: float,
) -> bool:
    """Put the trial point at the end of the model's step. Return False if it is not to be tried."""
    p, t = progress[0], last[0]
    x, trial, step, scale = v[X], v[TRIAL_X], v[STEP_ROW], v[SCALE]
    t.predicted, t.beta, t.by_check = predicted, beta, False
    t.length = math.sqrt(dot(step, step))
    t.ended_by = BY_RADIUS if t.length > BOUNDARY * p.radius else BY_NOTHING
    if keep * reach > 1.0 - beta and 1.0 - keep * dot(v[HORIZON], step) <= beta * (1.0 + ON_PLANE):
        t.ended_by = BY_PLANE
    p.phase = TRIAL
    review_step(settings[0], p, t, stopping[0], differences[0], drift[0], v, box, held)
    if p.phase == TRIAL:
        repeated = True
        for i in range(x.size):
            point = x[i] + step[i] * scale[i]
            if held.size:
                point = _land(box, held, i, point, step[i])
                t.ended_by = BY_BOX if held[i] == STOPPED and step[i] != 0.0 else t.ended_by
            repeated &= (point == trial[i]) | (point == x[i])
            trial[i] = point
            step[i] = (point - x[i]) / scale[i]  # the step as rounded, for an exact secant
        if repeated:
            p.phase = STALLED
    return p.phase == TRIAL


@jitable
def _land(box: Array, held: Held, i: int, point: float, step: float) -> float:
    """Undo the rounding by which a variable would miss its bound, or pass it."""
    if held[i] == STOPPED and step != 0.0:
        return box[UPPER if step > 0.0 else LOWER, i]
    return clip(box, i, point)


@jitable
def needs_gradient(given: Record, p: Record, t: Record, value: float) -> bool:
    """Say whether the gradient at a point with this value is worth its price."""
    if not math.isfinite(value):
        return False
    if p.phase == START or (not given.differenced and value < p.f_best):
        return True
    if p.phase != TRIAL:
        return False
    fall = p.f - value
    if abs(fall) <= noise_band(p) and t.predicted <= UNSEEN_FALL * noise_band(p) * p.unit:
        return value <= p.f_start
    if given.differenced:
        return fall > 0.0
    return -fall * p.unit <= WILD_RISE * t.predicted or t.length <= NEAR


@step_kernel
def wants_gradient(settings: State, progress: State, last: State, value: float) -> bool:
    """Say whether the loop would use the gradient at the point that it waits for."""
    return needs_gradient(settings[0], progress[0], last[0], value)


@jitable
def _note_precision(p: Record, value: float) -> None:
    """Tell single from double precision by the digits of the values themselves."""
    if p.maybe_single and math.isfinite(value):
        if np.float32(value) != value:
            p.maybe_single, p.precision = False, EPS
        elif math.ldexp(math.frexp(value)[0], 18) % 1.0 != 0.0:  # not a round number
            p.precision = SINGLE_EPS


@step_kernel
def record(
    settings: State,
    progress: State,
    last: State,
    differences: State,
    v: Array,
    value: float,
    has_gradient: bool,
) -> tuple[int, int]:
    """Count an evaluation, and keep the best point.

    Return the phase that is to take the value, and what differences must do first.
    """
    given, p, t = settings[0], progress[0], last[0]
    p.nfev += 1
    p.njev += has_gradient
    _note_precision(p, value)
    if differences[0].count > 0:
        return p.phase, NEXT_DIFFERENCE
    wanted = needs_gradient(given, p, t, value)
    t.f_trial, t.has_gradient = value, has_gradient and wanted
    # A clear fall makes the trial the centre, and so spares a large run these copies.
    moves = p.phase == TRIAL and t.has_gradient and value < p.f - noise_band(p)
    if not moves and -math.inf < value < p.f_best:
        _keep_best(p, t, v)
    lacks_gradient = wanted and given.differenced and not has_gradient
    return p.phase, FIRST_DIFFERENCE if lacks_gradient else NO_DIFFERENCE


@jitable
def _keep_best(p: Record, t: Record, v: Array) -> None:
    if not t.has_gradient or math.isfinite(dot(v[TRIAL_JAC], v[SCALE])):
        p.f_best, p.best_at_centre = t.f_trial, False
        assign(1.0, v[TRIAL_X], v[BEST_X])
        if t.has_gradient:
            assign(1.0, v[TRIAL_JAC], v[BEST_JAC])
        else:
            fill(math.nan, v[BEST_JAC])


@jitable
def _best_fraction(t: Record) -> float:
    """Return where along the step a cubic, or else a parabola, through its two ends is least."""
    excess = -t.fall - t.slope
    if t.has_gradient:
        cubic = t.trial_slope - t.slope - 2.0 * excess
        square = excess - cubic
        root = square + math.sqrt(max(square * square - 3.0 * cubic * t.slope, 0.0))
    else:
        root = 2.0 * excess
    fraction = -t.slope / root
    return fraction if 0.0 <= fraction <= 1.0 else 1.0 if root < math.inf else 0.0


@jitable
def _has_leapt(p: Record, t: Record, v: Array) -> bool:
    """Say whether a step has ended on a plateau, as in the tail of a peak that is being fitted.

    A variable that promised much no longer matters there, and no gradient would lead back. A step
    that fits a parabola, or has taken nearly all of f, is good whatever it passed.
    """
    share = EARLY_PROMISE if p.nit < GUESSED_STEPS else UNKEPT_PROMISE
    most = min(-t.slope / share, t.miss / PARABOLIC, NEARLY_ALL * abs(p.f) * p.unit)
    if not noise_band(p) * p.unit < t.fall < most:
        return False
    for i in range(v.shape[1]):
        before, after = abs(v[GRADIENT, i]), abs(v[TRIAL_GRADIENT, i])
        # Except in noise, an exact zero is no chance, even in a variable that has hardly moved.
        way = size(v, i) / v[SCALE, i] if after == 0.0 and p.noise == 0.0 else abs(v[STEP_ROW, i])
        if after < PLATEAU * before and before * way > share * t.fall:
            return True
    return False


@step_kernel
def judge(
    progress: State, last: State, v: Array, held: Held
) -> tuple[bool, bool, float, float, float, float]:
    """Accept or reject the step.

    Returns whether the evaluation is valid and whether the model can learn from it, then the
    radius rule's arguments.
    """
    p, t = progress[0], last[0]
    step = v[STEP_ROW]
    t.fall = (p.f - t.f_trial) * p.unit
    t.slope = dot(v[GRADIENT], step)
    valid = math.isfinite(t.f_trial)
    band = noise_band(p)
    if t.has_gradient:
        t.trial_norm = scale_gradient(p, v[TRIAL_JAC], v[SCALE], held, v[TRIAL_GRADIENT])
        valid = math.isfinite(t.trial_norm)
        t.trial_slope = dot(v[TRIAL_GRADIENT], step)
        # Where the values are lost in rounding, the slopes at the two ends still give the fall.
        by_slopes = -0.5 * (t.slope + t.trial_slope)
        t.miss = abs(t.fall - by_slopes)
        lost = abs(t.fall) <= band * p.unit and abs(by_slopes) <= UNSEEN_FALL * band * p.unit
        if lost and not t.by_check:  # which would only offer its lower point again
            t.fall = by_slopes
        elif valid and not (t.by_check or t.vouched) and _has_leapt(p, t, v):
            valid = False
            if t.f_trial < p.f_best:
                _keep_best(p, t, v)
    t.ratio = t.fall / t.predicted if valid else -math.inf
    # A wrong gradient would climb for ever by steps in the noise, were there no ceiling.
    if t.f_trial > min(p.f_least + band, p.f_start) or not t.has_gradient:
        t.ratio = min(t.ratio, 0.0)
    t.accepted = t.ratio > 0.0  # a lower point is paid for, so any fall will do
    if not valid:
        return False, False, INVALID_SHRINK * t.length, t.ratio, t.length, 0.0
    return True, t.has_gradient and not t.by_check, p.radius, t.ratio, t.length, _best_fraction(t)


@step_kernel
def advance(
    settings: State,
    progress: State,
    last: State,
    stopping: State,
    drift: State,
    v: Array,
    box: Array,
    held: Held,
    marks: Marks,
    trail: Array,
    radius: float,
) -> bool:
    """Adopt the new radius, move to the trial point if it was accepted, and say whether it was."""
    given, p, t = settings[0], progress[0], last[0]
    widening = t.accepted and radius > p.radius and t.length > BOUNDARY * p.radius
    if not (t.accepted and t.by_check):
        p.radius = min(radius, given.max_radius if t.accepted else LEAST_SHRINK * t.length)
    p.phase = STEP
    if t.accepted:
        follow(given, p, t, v, trail)
        if t.f_trial < p.f_best:
            p.f_best, p.best_at_centre = t.f_trial, True
        elif p.best_at_centre:
            p.best_at_centre = False
            assign(1.0, v[X], v[BEST_X])
            assign(1.0, v[JAC], v[BEST_JAC])
        p.nit += 1
        p.f, p.f_least = t.f_trial, min(p.f_least, t.f_trial)
        assign(1.0, v[TRIAL_X], v[X])
        assign(1.0, v[TRIAL_JAC], v[JAC])
        if held.size:
            hold(box, held, v)
            p.gradient_norm = scale_gradient(p, v[JAC], v[SCALE], held, v[GRADIENT])
        else:
            assign(1.0, v[TRIAL_GRADIENT], v[GRADIENT])
            p.gradient_norm = t.trial_norm
    if t.at_pole:
        begin_again(given, p, v, held)
    else:
        watch_progress(given, p, t, stopping[0], drift[0], v, box, marks, widening)
    return t.accepted

"""One trial step: place it, take its value, judge it, and move there or not."""

import math

import numpy as np

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.scaling import scale_gradient
from conictr.state import (
    BEST_JAC,
    BEST_X,
    BOUNDARY,
    EPS,
    EXACT,
    GRADIENT,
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
    Record,
    State,
    X,
    noise_band,
)
from conictr.stopping import review_step, watch_progress

WILD_RISE = 10.0  # past this many predicted falls, a rise says little about the centre...
NEAR = 1e-2  # ...unless the scaled step is this short
INVALID_SHRINK = 0.1
LEAST_SHRINK = 0.9  # after a rejection, whatever the radius rule says


@kernel
def place(state: State, v: Array, predicted: float, beta: float) -> int:
    """Put the trial point at the end of the model's step, unless the run should stop first."""
    s = state[0]
    x, trial, step, scale = v[X], v[TRIAL_X], v[STEP_ROW], v[SCALE]
    s.predicted, s.beta = predicted, beta
    s.length = math.sqrt(dot(step, step))
    s.phase = TRIAL
    review_step(s, v)
    if s.phase == TRIAL:
        repeated = True
        for i in range(x.size):
            point = x[i] + step[i] * scale[i]
            repeated &= (point == trial[i]) | (point == x[i])
            trial[i] = point
            step[i] = (point - x[i]) / scale[i]  # the step as rounded, for an exact secant
        if repeated:
            s.phase = STALLED
    return s.phase


@jitable
def needs_gradient(s: Record, value: float) -> bool:
    """Say whether the gradient at a point with this value is worth its price."""
    if not math.isfinite(value):
        return False
    if s.phase == START or (s.order == EXACT and value < s.f_best):
        return True
    if s.phase != TRIAL:
        return False
    fall = s.f - value
    if abs(fall) <= noise_band(s) and s.predicted <= 10.0 * noise_band(s) * s.unit:
        return value <= s.f_start
    if s.order != EXACT:
        return fall > 0.0
    return -fall * s.unit <= WILD_RISE * s.predicted or s.length <= NEAR


@kernel
def wants_gradient(state: State, value: float) -> bool:
    """Say whether the loop would use the gradient at the point that it waits for."""
    return needs_gradient(state[0], value)


@jitable
def _note_precision(s: Record, value: float) -> None:
    """Tell single from double precision by the digits of the values themselves."""
    if s.maybe_single and math.isfinite(value):
        if np.float32(value) != value:
            s.maybe_single, s.precision = False, EPS
        elif math.ldexp(math.frexp(value)[0], 18) % 1.0 != 0.0:  # not a round number
            s.precision = SINGLE_EPS


@kernel
def record(state: State, v: Array, value: float, has_gradient: bool) -> int:
    """Count an evaluation, keep the best point, and return the phase that waited for it."""
    s = state[0]
    s.nfev += 1
    s.njev += has_gradient
    _note_precision(s, value)
    if s.answered < s.queued:
        return s.phase
    s.f_trial = value
    s.has_gradient = has_gradient and needs_gradient(s, value)
    # A clear fall makes the trial the centre, and so spares a large run these copies.
    moves = s.phase == TRIAL and s.has_gradient and value < s.f - noise_band(s)
    if moves or not -math.inf < value < s.f_best:
        return s.phase
    if not s.has_gradient or math.isfinite(dot(v[TRIAL_JAC], v[SCALE])):
        s.f_best, s.best_at_centre = value, False
        assign(1.0, v[TRIAL_X], v[BEST_X])
        if s.has_gradient:
            assign(1.0, v[TRIAL_JAC], v[BEST_JAC])
        else:
            fill(math.nan, v[BEST_JAC])
    return s.phase


@jitable
def _best_fraction(s: Record) -> float:
    """Return where along the step a cubic, or else a parabola, through its two ends is least."""
    excess = -s.fall - s.slope
    if s.has_gradient:
        cubic = s.trial_slope - s.slope - 2.0 * excess
        square = excess - cubic
        root = square + math.sqrt(max(square * square - 3.0 * cubic * s.slope, 0.0))
    else:
        root = 2.0 * excess
    fraction = -s.slope / root
    return fraction if 0.0 <= fraction <= 1.0 else 1.0 if root < math.inf else 0.0


@kernel
def judge(state: State, v: Array) -> tuple[bool, bool, float, float, float, float]:
    """Accept or reject the step.

    Returns whether the evaluation is valid and whether the model can learn from it, then the
    radius rule's arguments.
    """
    s = state[0]
    step = v[STEP_ROW]
    s.fall = (s.f - s.f_trial) * s.unit
    s.slope = dot(v[GRADIENT], step)
    valid = math.isfinite(s.f_trial)
    band = noise_band(s)
    if s.has_gradient:
        s.trial_norm = scale_gradient(s, v[TRIAL_JAC], v[SCALE], v[TRIAL_GRADIENT])
        valid = math.isfinite(s.trial_norm)
        s.trial_slope = dot(v[TRIAL_GRADIENT], step)
        # Where the values are lost in rounding, the slopes at the two ends still give the fall.
        by_slopes = -0.5 * (s.slope + s.trial_slope)
        if abs(s.fall) <= band * s.unit and abs(by_slopes) <= 10.0 * band * s.unit:
            s.fall = by_slopes
    s.ratio = s.fall / s.predicted if valid else -math.inf
    # A wrong gradient would climb for ever by steps in the noise, were there no ceiling.
    if s.f_trial > min(s.f_least + band, s.f_start) or not s.has_gradient:
        s.ratio = min(s.ratio, 0.0)
    s.accepted = s.ratio > 0.0  # a lower point is paid for, so it is never thrown away
    if not valid:
        return False, False, INVALID_SHRINK * s.length, s.ratio, s.length, 0.0
    return True, s.has_gradient, s.radius, s.ratio, s.length, _best_fraction(s)


@kernel
def advance(state: State, v: Array, radius: float) -> bool:
    """Adopt the new radius, move to the trial point if it was accepted, and say whether it was."""
    s = state[0]
    widening = s.accepted and radius > s.radius and s.length > BOUNDARY * s.radius
    s.radius = min(radius, s.max_radius if s.accepted else LEAST_SHRINK * s.length)
    s.phase = STEP
    if s.accepted:
        if s.f_trial < s.f_best:
            s.f_best, s.best_at_centre = s.f_trial, True
        elif s.best_at_centre:
            s.best_at_centre = False
            assign(1.0, v[X], v[BEST_X])
            assign(1.0, v[JAC], v[BEST_JAC])
        s.nit += 1
        s.f, s.f_least = s.f_trial, min(s.f_least, s.f_trial)
        assign(1.0, v[TRIAL_X], v[X])
        assign(1.0, v[TRIAL_JAC], v[JAC])
        assign(1.0, v[TRIAL_GRADIENT], v[GRADIENT])
        s.gradient_norm = s.trial_norm
    watch_progress(s, v, widening)
    return s.accepted

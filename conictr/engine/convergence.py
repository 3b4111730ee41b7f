"""The stopping tests: which of them the centre meets, given the model's next step.

`stop` is the record of `stopping`, which remembers the last steps for them.
"""

import math

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel
from conictr.engine import drift
from conictr.engine.box import Held, is_held, room
from conictr.engine.sizes import is_far, magnitude, size, spacing
from conictr.engine.state import (
    BOUNDARY,
    EPS,
    JAC,
    SCALE,
    STEP_ROW,
    Record,
    Run,
    State,
    X,
    noise_band,
    stake,
    whole_fall,
)
from conictr.engine.variables import USER_LOWER, USER_UPPER, has_pole, outer, stretch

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
# Of the rounding of a float32 f: so much counts as noise. Its gradient sees far below that
# rounding, though seldom as far as the default test asks.
SINGLE_SHARE = 3e-3
COARSE_STEP = 1e-5  # below this, the error of forward differences would steer the run
SMALL_ENTRY = 1e-3  # of its scale: smaller entries of x are held to an absolute tolerance

# Which test a run has met.
NONE, GRADIENT_TEST, ASKED, DEFAULT, SETTLED, NOISE, RESOLUTION = range(7)


@jitable
def is_on_request(stop: Record) -> bool:
    """Say whether the test that was met is a tolerance of the user's own."""
    return stop.met == GRADIENT_TEST or stop.met == ASKED


@jitable
def step_within(v: Array, tolerance: float) -> bool:
    """Say whether the step changes no variable by more than this share."""
    for i in range(v.shape[1]):
        allowed = tolerance * max(magnitude(v, i), SMALL_ENTRY * v[SCALE, i])
        if not abs(v[STEP_ROW, i]) * v[SCALE, i] <= max(allowed, spacing(v, i)):
            return False
    return True


@jitable
def short_step(v: Array, box: Array, tolerance: float) -> float:
    """Return the largest share of a user's variable in the step, or inf if over a tolerance."""
    largest = 0.0
    for i in range(v.shape[1]):
        measure = max(magnitude(v, i), SMALL_ENTRY * v[SCALE, i])
        if has_pole(box, i):
            measure = max(abs(outer(box, i, v[X, i])) / stretch(box, i, v[X, i]), SMALL_ENTRY)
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
        if has_pole(box, i):  # the test is in the user's variables
            bound = box[USER_LOWER if v[JAC, i] > 0.0 else USER_UPPER, i]
            slope = abs(v[JAC, i]) / stretch(box, i, v[X, i])
            entry = min(slope, abs(bound - outer(box, i, v[X, i])))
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
    return _effect_within(v, held, max(noisy_effect(p, floor), RELATIVE_TOLERANCE * abs(p.f)), True)


@jitable
def is_vanishing(p: Record, t: Record, v: Array) -> bool:
    """Say whether f is heading for zero by just the fall that is predicted."""
    if not (0.0 <= p.f * p.unit <= 10.0 * t.predicted and step_within(v, VANISHING_STEP)):
        return False
    for i in range(v.shape[1]):  # 1/x falls so too, by steps that are short because x is tiny
        growth = v[STEP_ROW, i] * v[SCALE, i] / v[X, i]
        if growth > SMALL_ENTRY and abs(v[JAC, i] * v[X, i]) > 0.1 * p.f:
            return False
    return True


@jitable
def noisy_effect(p: Record, noise: float) -> float:
    """Return the effect that the noise excuses. An offset in f excuses none."""
    at_zero = abs(p.f) <= noise_band(p)
    return NOISY_EFFECT * math.sqrt(noise) * math.sqrt(whole_fall(p) if at_zero else stake(p))


@jitable
def met(
    given: Record,
    p: Record,
    t: Record,
    stop: Record,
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
    if interior and max(fall, stop.last_fall) <= given.ftol * max(abs(p.f), 1.0):
        return ASKED
    if interior and stop.last_step <= given.xtol and short_step(v, box, given.xtol) < math.inf:
        return ASKED
    # Where the gradient is noisy too, its predictions never get that small, and are never kept.
    noise = max(p.noise, SINGLE_SHARE * p.precision * abs(p.f) if p.precision > EPS else 0.0)
    least = (LOST_FALL if given.differenced else LOST_FALL_BY_SLOPES) * noise
    lost = (interior and fall <= least) or (
        stop.idle >= 2 and fall <= noise_band(p) and p.noise > 0.0
    )
    lost = lost and stop.last_fall <= NEARLY_LOST * noise < whole_fall(p)
    # An exact gradient can meet `gtol` whatever the noise in the values.
    if (
        lost
        and (given.gtol < 0.0 or given.differenced)
        and _effect_within(v, held, noisy_effect(p, noise), True)
    ):
        return NOISE
    if given.gtol >= 0.0:
        return NONE
    # A short step proves nothing if the model overrates the curvature. So the gradient must be
    # small beside f as well.
    effect = RELATIVE_TOLERANCE * abs(p.f)
    if interior and step_within(v, COARSE_STEP) and _is_at_resolution(p, t, v, held):
        return RESOLUTION
    if interior and step_within(v, RELATIVE_TOLERANCE):
        fine = stop.last_step <= RELATIVE_TOLERANCE and step_within(v, FINE_STEP)
        # Differences have only values to go by, and none shows a fall below its rounding.
        unseen = given.differenced and fall <= EPS * abs(p.f)
        small = fine or unseen or _gradient_within(v, box, GRADIENT_TOLERANCE, math.inf)
        return (
            DEFAULT
            if small and (is_vanishing(p, t, v) or _effect_within(v, held, effect, False))
            else NONE
        )
    # The rounding of a gradient may suggest any step at all: along a line of minimizers, or from a
    # summit down to a saddle.
    rounded = ROUNDED_EFFECT * (stake(p) if p.nit > 0 else abs(p.f))
    if not drifting and _effect_within(v, held, rounded, False):
        return DEFAULT
    spent = max(fall, stop.last_fall) <= drift.SETTLED_FALL * stake(p)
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
    return some and _effect_within(v, held, max(strict, noisy_effect(p, fall)), False)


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
    return met(settings[0], progress[0], t, stopping[0], False, v, box, held) != NONE

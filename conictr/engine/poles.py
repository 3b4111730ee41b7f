"""Find the poles that lie just behind bounds, and change the run's variables to suit them.

People set a bound of 1e-10 because there is a logarithm, a root or a quotient behind it. A step
lands there and finds f lower, since a logarithm rises so slowly. But the slope is 1e10, from which
a model learns nonsense. So a variable has a *pole* if a step starts or ends on its bound, and the
slope there points inward, and would change f over that step by far more than f has changed.
"""

import math

from conictr._blas import assign
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.engine import stencil as rows
from conictr.engine.box import room
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    EPS,
    JAC,
    SCALE,
    START_X,
    STEP_ROW,
    TRIAL_JAC,
    TRIAL_X,
    Record,
    State,
    X,
    noise_band,
)
from conictr.engine.variables import (
    ANCHOR,
    HIGH_GAP,
    LOW_GAP,
    LOWER,
    UPPER,
    USER_LOWER,
    USER_UPPER,
    has_pole,
    inner,
    outer,
    stretch,
)

AT_BOUND = 1e-3  # of the step
STEEP = 30.0  # times the change in f; a quadratic gives 3 at most
FELT = 1e-2  # of a fall
FEWEST_FLOATS = 1e3  # in a gap
NEARER = 0.1  # a pole is moved only to this share of its gap, so that this comes to an end


@jitable
def _gap(p: Record, t: Record, v: Array, box: Array, i: int, landing: bool) -> float:
    """Return how far behind a bound one end of the step shows a pole, or 0 if it shows none."""
    here, there = (TRIAL_X, X) if landing else (X, TRIAL_X)
    u, way = v[here, i], v[there, i] - v[here, i]
    at_bound = abs(u - box[LOWER if way > 0.0 else UPPER, i]) < AT_BOUND * abs(way)
    if not at_bound or (landing and not t.has_gradient):
        return 0.0
    slope, other = (v[TRIAL_JAC, i], v[JAC, i]) if landing else (v[JAC, i], v[TRIAL_JAC, i])
    change = max(abs(p.f - t.f_trial), noise_band(p))
    # A parabola that comes back to its first value is as steep at its other end. Where that end
    # has no gradient, so close a return is too rare to matter.
    excused = max(change, abs(other * way)) if t.has_gradient else STEEP * change
    # In a narrow valley the slopes of single variables are steep too, but they cancel.
    whole = (t.trial_slope if landing else -t.slope) / p.unit
    if not STEEP * excused < min(-slope * way, whole) < math.inf:
        return 0.0
    side = USER_LOWER if way > 0.0 else USER_UPPER
    gap = max(change / abs(slope) * stretch(box, i, u), FEWEST_FLOATS * EPS * abs(box[side, i]))
    known = box[LOW_GAP if way > 0.0 else HIGH_GAP, i]
    return gap if known == 0.0 or gap < NEARER * known else 0.0


@jitable
def _near_gap(p: Record, t: Record, v: Array, box: Array, i: int) -> float:
    """Return the distance to a bound, if it is tiny and yet f is felt to fall across it.

    Newton's steps are as short as that distance, and so never span enough to show the pole.
    """
    slope = v[TRIAL_JAC, i]
    distance = room(box, i, v[TRIAL_X, i], slope)
    leaving = t.accepted and slope * v[STEP_ROW, i] < 0.0 and t.miss > FELT * t.fall  # no parabola
    if not leaving or distance > AT_BOUND * v[SCALE, i] or has_pole(box, i):
        return 0.0
    return (
        distance
        if abs(slope) * distance > FELT * max(p.f_start - t.f_trial, noise_band(p) / FELT)
        else 0.0
    )


@jitable
def _gaps(p: Record, t: Record, v: Array, box: Array, i: int) -> tuple[float, float, bool]:
    """Return the new gaps that the step shows below and above, and whether it has landed on one."""
    landing, leaving = _gap(p, t, v, box, i, True), _gap(p, t, v, box, i, False)
    if landing + leaving == 0.0:
        near = _near_gap(p, t, v, box, i)
        return (near, 0.0, False) if v[TRIAL_JAC, i] < 0.0 else (0.0, near, False)
    if v[TRIAL_X, i] > v[X, i]:
        return leaving, landing, landing > 0.0
    return landing, leaving, landing > 0.0


@step_kernel
def are_revealed(settings: State, progress: State, last: State, v: Array, box: Array) -> bool:
    """Say whether a judged step shows a pole. A landing that does is not accepted."""
    p, t = progress[0], last[0]
    t.at_pole = any_landed = False
    # Most steps are neither steep at an end nor unlike a parabola, and need no pass over x.
    steep = STEEP * abs(p.f - t.f_trial) < max(-t.slope, t.trial_slope) / p.unit
    suspect = (steep or t.miss > FELT * t.fall) and math.isfinite(t.f_trial)
    for i in range(box.shape[1] if suspect and settings[0].finds_poles else 0):
        low, high, landed = _gaps(p, t, v, box, i)
        t.at_pole |= low + high > 0.0
        any_landed |= landed
    t.accepted &= not any_landed
    return t.at_pole


@kernel
def adopt(
    progress: State, last: State, record: State, v: Array, box: Array, stencil: Array, trail: Array
) -> None:
    """Change the variables for the poles that the step shows, before the centre moves."""
    p, t = progress[0], last[0]
    if t.has_gradient and not t.accepted and t.f_trial < p.f_best:
        p.f_best, p.best_at_centre = t.f_trial, False
        assign(1.0, v[TRIAL_X], v[BEST_X])
        assign(1.0, v[TRIAL_JAC], v[BEST_JAC])
    for i in range(box.shape[1]):
        low, high, _ = _gaps(p, t, v, box, i)
        if low + high > 0.0:
            low, high = low or box[LOW_GAP, i], high or box[HIGH_GAP, i]
            anchor = outer(box, i, v[TRIAL_X if t.accepted else X, i])
            _change(p, v, box, stencil, trail, i, low, high, anchor)
    record[0].curved = False
    p.restarts += 1


@kernel
def restore(
    progress: State, v: Array, box: Array, stencil: Array, trail: Array, gaps: Array
) -> None:
    """Give a run that has no poles yet those of a checkpoint, with its centre for their anchor."""
    for i in range(box.shape[1]):
        if gaps[0, i] + gaps[1, i] > 0.0:
            _change(progress[0], v, box, stencil, trail, i, gaps[0, i], gaps[1, i], v[X, i])


@jitable
def _change(
    p: Record,
    v: Array,
    box: Array,
    stencil: Array,
    trail: Array,
    i: int,
    low: float,
    high: float,
    anchor: float,
) -> None:
    """Give a variable these gaps: take all that the run holds of it out to x, and in again."""
    for inward in (False, True):
        for point, jac in ((X, JAC), (TRIAL_X, TRIAL_JAC), (BEST_X, BEST_JAC)):
            if inward:
                v[point, i] = inner(box, i, v[point, i])
                v[jac, i] *= stretch(box, i, v[point, i])
            else:
                v[jac, i] /= stretch(box, i, v[point, i])
                v[point, i] = outer(box, i, v[point, i])
        v[START_X, i] = _carry(box, i, v[START_X, i], inward)
        if trail.size:
            trail[i] = _carry(box, i, trail[i], inward)
        if stencil.size:
            stencil[rows.NEARBY_X, i] = _carry(box, i, stencil[rows.NEARBY_X, i], inward)
        if not inward:
            box[LOW_GAP, i], box[HIGH_GAP, i], box[ANCHOR, i] = low, high, anchor
            box[LOWER, i] = inner(box, i, box[USER_LOWER, i])
            box[UPPER, i] = inner(box, i, box[USER_UPPER, i])
    v[SCALE, i], v[STEP_ROW, i] = 1.0, v[TRIAL_X, i] - v[X, i]
    if stencil.size:  # the user's own step holds at the anchor, and what was learnt holds no more
        step = stencil[rows.ABSOLUTE, i] / stretch(box, i, 0.0)
        stencil[rows.ABSOLUTE, i] = min(step, rows.LONGEST)
        stencil[rows.ERROR, i] = stencil[rows.VARIATION, i] = stencil[rows.NARROWED, i] = 0.0
    p.has_poles = True


@jitable
def _carry(box: Array, i: int, value: float, inward: bool) -> float:
    return inner(box, i, value) if inward else outer(box, i, value)

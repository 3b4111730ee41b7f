"""When the Jacobian shows that the centre is the answer, or that the seed has failed.

Gauss–Newton's fall, and a likelihood's score statistic, say how much is left in any units. They
are believed only of a *sound* Jacobian: a fresh one whose error, as near-dependent columns magnify
it, could not hide a fall that matters. What they say goes to the engine's ending, as any test's
does. Without a sound Jacobian a run can only stall, and is then surveyed.
"""

import math

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, step_kernel
from conictr.engine.box import clearance, is_held
from conictr.engine.convergence import DEFAULT, NONE, step_within
from conictr.engine.drift import is_drifting
from conictr.engine.sizes import size
from conictr.engine.state import (
    CONVERGING,
    GRADIENT,
    JAC,
    MOVED,
    STALLED,
    STEP_ROW,
    Run,
    X,
)
from conictr.models import cholesky
from conictr.models.projection import free_stopped
from conictr.terms import seed, step
from conictr.terms.state import (
    CURVATURE,
    FACE,
    FACE_SHAPE,
    NORM,
    PEAK,
    SEED,
    Fit,
    norm,
)

SOUND = 1e-3  # the magnified error of J: the fall that it may hide is its square, times f
USABLE = 0.1  # and in noise, where the values show no such fall
LEAST_ERROR = 1e-11  # that a given one is taken to have, since g and B are formed from it
# The share of a sum of squares that may be left: at the answer, and before a last step by values.
LEFT, LEFT_TO_CLOSE, LEFT_AFTER, NOTHING_LEFT = 1e-9, 1e-5, 1e-8, 1e-13
CLOSING_MISS = 1e-3
MANY_TERMS = 1e3  # past this those shares shrink, to stay a small part of a standard error
CLOSING_STEP, LAST_STEP = 1e-3, 1e-11  # of each variable
CLOSING_DRIFT = 3e-3  # that share as near-dependent columns magnify it, for the sake of `cov`
SCORE_LEFT = 2e-7  # the score statistic: under a thousandth of a standard error
LIKELIHOOD_LEFT = 1e-6  # and the model's fall in f's own units, unless that is below...
ROUNDED_LIKELIHOOD = 1e-12  # ...this share of f
# Terms whose slopes cancel make a statistic small too. So each slope must have shrunk to this share
# of its peak, which fades by the second share at each point.
SHRUNK, FADING = 0.1, 0.5
MATTERS = 1e-2  # of the terms' norm: the effect of a variable's size that rules out a plateau
BORNE_OUT, DISPUTED = 1e-3, 1e-2  # misses: one vouches for a given J, and over a short step one not
# An unsound Jacobian may steer a poor step that predicts this share of f or of a likelihood's unit.
COARSE_FALL, SINGULAR_FALL, POOR = 1e-4, 1e-9, 0.5
PATIENCE, QUICK_FALL = 8, 0.1  # a seed has failed after n and so many falls below this share of f


@jitable
def _left(run: Run, R: Array, face: Array, newton: Array) -> float:
    """Write the minimizer of the quadratic with the factor R on the face, and return its fall."""
    seed.restrict(run.held, R, face, newton)
    assign(-1.0, run.vectors[GRADIENT], newton)
    cholesky.solve_transposed(face, newton)
    fall = 0.5 * dot(newton, newton) / run.progress[0].unit
    cholesky.solve(face, newton)
    return fall


@jitable
def inflation(face: Array, row: Array) -> float:
    """Return the largest ratio of a column's norm to that of its part outside the others' span."""
    largest = 1.0
    for i in range(row.size):
        fill(0.0, row)
        for k in range(i + 1):
            row[i] += face[k, i] * face[k, i]
        row[i] = math.sqrt(row[i])
        cholesky.solve_transposed(face, row)
        largest = max(largest, norm(row)) if norm(row) < math.inf else math.inf
    return largest


@jitable
def is_sound(fit: Fit) -> bool:
    """Say whether the centre's Jacobian is good enough to end a run on."""
    own = fit.record[0]
    return max(own.error, LEAST_ERROR) * own.inflation <= SOUND and not own.singular


@jitable
def _is_usable(fit: Fit) -> bool:
    own = fit.record[0]
    return own.error * own.inflation <= USABLE and not own.singular


@jitable
def _has_shrunk(run: Run, fit: Fit) -> bool:
    v, shrunk = run.vectors, True
    for i in range(v.shape[1]):
        slope = abs(v[JAC, i])
        spent = slope * size(v, i) <= LIKELIHOOD_LEFT * min(fit.record[0].spread, 1.0)
        shrunk &= slope <= SHRUNK * fit.columns[PEAK, i] or spent or is_held(run.held, i)
        fit.columns[PEAK, i] = max(slope, FADING * fit.columns[PEAK, i])
    return shrunk


@jitable
def _excess(fit: Fit) -> float:
    return max(fit.terms.shape[1] / MANY_TERMS, 1.0)


@jitable
def _is_least(run: Run, fit: Fit) -> bool:
    """Say whether next to nothing is left to gain, and note if one more step would make it so."""
    own, p, v = fit.record[0], run.progress[0], run.vectors
    left = _left(run, fit.factors[SEED], fit.factors[FACE], v[STEP_ROW])
    own.inflation = inflation(fit.factors[FACE], fit.rows[0])
    modelled = left
    if own.pairs > 0:
        modelled = _left(run, fit.factors[CURVATURE], fit.factors[FACE_SHAPE], fit.rows[0])
    if not own.squares:
        enough = max(LIKELIHOOD_LEFT, ROUNDED_LIKELIHOOD * abs(p.f))
        small = 2.0 * left <= SCORE_LEFT * own.spread and modelled <= enough
        return _has_shrunk(run, fit) and small
    left = max(left, modelled) * _excess(fit)
    pace = min(left / run.stopping[0].last_fall, 1.0) if p.nit > 0 else 1.0
    near = left * pace <= LEFT_AFTER * p.f and left <= LEFT_TO_CLOSE * p.f
    short = step_within(v, min(CLOSING_STEP, CLOSING_DRIFT / own.inflation))
    own.closing = near and short and own.order != 0 and is_sound(fit)
    return left <= (LEFT if own.order == 0 else NOTHING_LEFT) * p.f or step_within(v, LAST_STEP)


@jitable
def closes(run: Run, fit: Fit, fall: float) -> bool:
    """Say whether a step that was expected to end the run has done so, given its fall.

    The terms must have changed as J said, which noise in the differences would not allow. The
    share by which the fall has missed its prediction is the share of the step that is left.
    """
    own, p = fit.record[0], run.progress[0]
    predicted, least = run.last[0].predicted / p.unit, LEFT_AFTER * p.f / _excess(fit)
    kept = predicted <= least or (fall - predicted) ** 2 <= least * predicted
    return own.closing and kept and own.miss <= CLOSING_MISS


@jitable
def _matters(run: Run, fit: Fit, i: int) -> bool:
    effect = fit.columns[NORM, i] * size(run.vectors, i)
    return effect > MATTERS * fit.record[0].extent or is_held(run.held, i)


@step_kernel
def is_plain(run: Run, fit: Fit) -> bool:
    """Say whether the Jacobian leaves nothing in doubt: it is sound, and shows no plateau."""
    matter = True
    for i in range(fit.columns.shape[1]):
        matter &= _matters(run, fit, i)
    return matter and fit.record[0].factored and is_sound(fit)


@jitable
def _mend(run: Run, fit: Fit) -> None:
    """Hand a likelihood over. Give squares central differences, and then a survey."""
    own = fit.record[0]
    if not own.squares:
        own.gives_up, run.progress[0].phase = True, STALLED
    elif own.order == 1:
        own.order, own.coarse, own.radius, own.stretch = 2, True, 0.0, 0.0
    else:
        run.progress[0].phase, run.stopping[0].met = STALLED, NONE


@jitable
def notice_floor(run: Run, fit: Fit) -> bool:
    """Act, and say so, if the Jacobian's error may have steered the last step."""
    own, p, t = fit.record[0], run.progress[0], run.last[0]
    stake = abs(p.f) if own.squares else own.spread
    floor = (COARSE_FALL if own.order == 1 else SINGULAR_FALL) * stake * p.unit
    steered = 0.0 < t.predicted <= floor and t.ratio < POOR and own.age == 0
    steered &= not (_is_usable(fit) if p.noise > 0.0 else is_sound(fit))
    if steered:
        t.predicted = 0.0  # it has been acted on
        _mend(run, fit)
    return steered


@jitable
def _has_failed(run: Run, fit: Fit) -> bool:
    """Count a likelihood's centre, and say whether its seed is of no more use."""
    own, n = fit.record[0], fit.columns.shape[1]
    own.slow += run.stopping[0].last_fall < QUICK_FALL * abs(run.progress[0].f)
    failed = own.slow > PATIENCE + n
    for i in range(n):
        failed |= seed.is_at_pole(run, fit, i)
    return failed


@jitable
def _converge(run: Run, fit: Fit) -> None:
    """Hand a centre that has met its test to the engine's ending, with what J has settled."""
    own, p, stop, x = fit.record[0], run.progress[0], run.stopping[0], run.vectors[X]
    p.phase, stop.met = CONVERGING, DEFAULT
    if is_plain(run, fit):
        assign(1.0, x[: run.trail.size], run.trail)
        run.drift[0].streak = run.drift[0].free_legs = 0
        stop.unverified = 0.0 if p.nit > 0 and own.miss <= BORNE_OUT else math.inf
    for i in range(run.held.size):  # a column that vanishes on a bound may be a summit's
        inside = clearance(run.box, i, x[i]) > 0.0
        run.marks[MOVED, i] &= inside or _matters(run, fit, i)
    if own.order == 0 and own.short and own.miss > DISPUTED:
        p.phase, stop.met = STALLED, NONE


@step_kernel
def review(run: Run, fit: Fit) -> None:
    """Make the model at a new centre. Change the phase if the run is not to step from there."""
    own, given = fit.record[0], run.settings[0]
    free_stopped(run.held)
    seed.factor(run, fit)
    own.closing, by_default = False, given.gtol < 0.0 < given.maxiter
    least = own.closed or (own.age == 0 and _is_least(run, fit))
    own.closing &= by_default
    if least and own.heights_first:  # they are right already
        own.heights_first = own.factored = False
    elif least and by_default and is_sound(fit):
        _converge(run, fit)
    elif least and by_default:
        _mend(run, fit)
    elif not own.squares and _has_failed(run, fit):
        own.gives_up, run.progress[0].phase = True, STALLED
    else:
        notice_floor(run, fit)


@jitable
def withhold(run: Run, fit: Fit) -> None:
    """Keep the engine's own tests from a Jacobian that is stale, or by differences and unsound."""
    own, given = fit.record[0], run.settings[0]
    asked = max(given.gtol, given.ftol, given.xtol) >= 0.0
    asked |= run.progress[0].noise > 0.0 and _is_usable(fit)
    trusted = own.order == 0 or asked or is_drifting(run.drift[0])
    run.last[0].concave = own.age > 0 or not trusted
    step.read_radius(run, fit)

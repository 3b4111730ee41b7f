"""Which Jacobian a point gets, and how it becomes the centre's.

A fresh one is the dear part of a step. So after a good step on a sum of squares, Broyden's update
serves for as long as it offers a fall that is worth a call. A stale Jacobian ends no run, and a
step that fails on one is tried again on a fresh one, with the same radius.
"""

import math

from conictr._blas import assign, axpy, dot
from conictr._jit import Array, jitable, step_kernel
from conictr.engine.box import FREE
from conictr.engine.convergence import step_within
from conictr.engine.differences import return_to_centre
from conictr.engine.sizes import magnitude
from conictr.engine.state import (
    AUDIT,
    BEST_JAC,
    BEST_X,
    BY_BOX,
    EPS,
    ODD,
    RESET,
    SCALE,
    STEP,
    STEP_ROW,
    TRIAL,
    TRIAL_JAC,
    TRIAL_X,
    UNSEEN_FALL,
    Record,
    Run,
    X,
    noise_band,
)
from conictr.engine.variables import stretch
from conictr.models import cholesky
from conictr.terms import ending, seed
from conictr.terms.state import (
    ANCHOR_TERMS,
    ANCHOR_X,
    BEST_TERMS,
    CENTRE_TERMS,
    DAMPED,
    FLOOR,
    FRESH,
    LARGEST_NORM,
    LENGTH,
    NEW,
    NEW_NORM,
    NO_JACOBIAN,
    NORM,
    PEAK,
    SHAPE,
    STRETCH,
    TRIAL_TERMS,
    UPDATED,
    Fit,
    centre_slot,
    norm,
    slope,
    value_of,
)

GOOD = 0.5  # the ratio past which a step may be followed by one on the updated Jacobian
# That one must offer this share of f, or this share of the last fall and stay clear of the end.
WORTHWHILE, KEPT_PACE, NEAR_THE_END = 1e-2, 0.1, 1e-5
COLLAPSE = 1e-2  # a column that keeps less of its norm over one step may have met a plateau
SHORT = 1e-2  # of each variable: over such a step, J misses a change only through noise
ODD_MISS = 0.1
ROUNDINGS = 10.0  # of the terms: so much of a miss is not counted


@jitable
def _find_miss(run: Run, fit: Fit, slot: int) -> None:
    """Leave in NEW what a Jacobian has missed of the step's change in the terms."""
    own, v, miss = fit.record[0], run.vectors, fit.terms[NEW]
    assign(1.0, fit.terms[TRIAL_TERMS], miss)
    axpy(-1.0, fit.terms[CENTRE_TERMS], miss)
    change, level = norm(miss), own.extent
    for i in range(v.shape[1]):
        axpy(v[X, i] - v[TRIAL_X, i], fit.jacobians[slot, i], miss)
        level = max(level, fit.columns[NORM, i] * magnitude(v, i))
    beyond = norm(miss) - ROUNDINGS * EPS * level
    own.miss, own.short = 0.0 if beyond <= 0.0 else beyond / change, step_within(v, SHORT)


@jitable
def _weights(run: Run, fit: Fit, out: Array) -> None:
    """Write the w of Broyden's update J + miss·w', which is least in the trust region's shape."""
    v, shape, square = run.vectors, fit.factors[SHAPE], 0.0
    for i in range(out.size):
        out[i] = shape[i, i] * (shape[i, i] * v[STEP_ROW, i])
        square += out[i] * v[STEP_ROW, i]
    for i in range(out.size):
        out[i] = out[i] / square / v[SCALE, i]


@jitable
def _offer(run: Run, fit: Fit) -> float:
    """Return about the fall that the updated Jacobian would offer at the trial point."""
    own, terms, g = fit.record[0], fit.terms[TRIAL_TERMS], fit.rows[0]
    unit, along = run.progress[0].unit, slope(own.squares, terms, fit.terms[NEW])
    _weights(run, fit, g)
    for i in range(g.size):
        entry = slope(own.squares, terms, fit.jacobians[centre_slot(own), i]) + along * g[i]
        free = run.held.size == 0 or run.held[i] == FREE
        g[i] = entry * unit * run.vectors[SCALE, i] if free else 0.0
    cholesky.solve_transposed(fit.factors[DAMPED], g)
    return 0.5 * dot(g, g) / unit


@jitable
def _may_update(own: Record, t: Record) -> bool:
    """A step that lands on a bound may have met a pole, which no update would show."""
    return own.squares and not (own.closing or own.heights_first or t.ended_by == BY_BOX)


@step_kernel
def receive(run: Run, fit: Fit) -> tuple[float, bool]:
    """Look at the terms of a point on the main path. Return f, and whether J is to be taken there.

    This changes nothing that the run could not work out again.
    """
    own, p, t = fit.record[0], run.progress[0], run.last[0]
    value = value_of(own.squares, fit.terms[NEW])
    assign(1.0, fit.terms[NEW], fit.terms[TRIAL_TERMS])
    own.plan = FRESH if math.isfinite(value) and p.phase != AUDIT else NO_JACOBIAN
    if p.phase == TRIAL and own.plan == FRESH:
        _find_miss(run, fit, centre_slot(own))
        fall, predicted, band = p.f - value, t.predicted / p.unit, noise_band(p)
        unseen = abs(fall) <= band and predicted <= UNSEEN_FALL * band and value <= p.f_start
        if not (fall > 0.0 or (unseen and own.age == 0)):
            own.plan = NO_JACOBIAN
        elif ending.closes(run, fit, fall):
            own.plan = UPDATED
        elif _may_update(own, t) and fall > max(GOOD * predicted, band):
            least = min(WORTHWHILE * value, max(KEPT_PACE * fall, NEAR_THE_END * value))
            own.plan = UPDATED if _offer(run, fit) > least else FRESH
    return value, own.plan == FRESH


@jitable
def _update(run: Run, fit: Fit) -> None:
    own, weights = fit.record[0], fit.rows[0]
    _weights(run, fit, weights)
    for i in range(weights.size):
        column = fit.jacobians[1 - own.slot, i]
        if own.age == 0:
            assign(1.0, fit.jacobians[own.slot, i], column)
        axpy(weights[i], fit.terms[NEW], column)


@jitable
def deliver(run: Run, fit: Fit) -> None:
    """Give the engine the gradient at the trial point, from the Jacobian that it has got."""
    own, p, t, v, c = fit.record[0], run.progress[0], run.last[0], run.vectors, fit.columns
    t.has_gradient, t.vouched = own.plan != NO_JACOBIAN, True
    if t.f_trial <= p.f_best:
        assign(1.0, fit.terms[TRIAL_TERMS], fit.terms[BEST_TERMS])
    own.closed = p.phase == TRIAL and ending.closes(run, fit, p.f - t.f_trial)
    own.factored &= not own.closed
    if own.plan == NO_JACOBIAN:
        return
    if own.plan == UPDATED:
        _update(run, fit)
    own.anchored = False
    for i in range(v.shape[1]):
        column = fit.jacobians[1 - own.slot, i]
        if p.has_poles:
            c[STRETCH + 1 - own.slot, i] = stretch(run.box, i, v[TRIAL_X, i])
            if own.plan == FRESH and own.order == 0:
                assign(c[STRETCH + 1 - own.slot, i], column, column)
        v[TRIAL_JAC, i] = slope(own.squares, fit.terms[TRIAL_TERMS], column)
        if own.plan == FRESH:
            c[NEW_NORM, i] = norm(column)
            t.vouched &= c[NEW_NORM, i] >= COLLAPSE * c[NORM, i]
    if own.plan == FRESH and own.order == 0 and own.age > 0 and p.phase == TRIAL:
        _find_miss(run, fit, 1 - own.slot)  # which is to vouch for what the user gives
    if t.f_trial == p.f_best:
        assign(1.0, v[TRIAL_X], v[BEST_X])
        assign(1.0, v[TRIAL_JAC], v[BEST_JAC])


@jitable
def arrive(run: Run, fit: Fit, moved: bool) -> None:
    """Make the trial's terms and Jacobian the centre's, once the engine has taken its gradient."""
    own, v, c = fit.record[0], run.vectors, fit.columns
    own.factored, own.heights_first = False, own.heights_first and not moved
    assign(1.0, fit.terms[TRIAL_TERMS], fit.terms[CENTRE_TERMS])
    if own.plan == UPDATED:
        own.age, own.kept, own.pairs = own.age + 1, False, 0
        return
    # A given Jacobian that came unasked may have taken the place of the anchor's.
    own.anchored = own.points > 0 and (moved if own.age == 0 else own.order != 0)
    own.anchored &= math.isfinite(c[ANCHOR_X, 0])
    own.slot, own.age, own.kept, own.error = 1 - own.slot, 0, False, own.new_error
    for i in range(v.shape[1]):
        c[NORM, i] = c[NEW_NORM, i]
        c[LARGEST_NORM, i] = max(c[LARGEST_NORM, i], c[NORM, i])
    if own.points == 0:
        seed.choose_scale(run, fit)
        run.progress[0].phase = RESET if run.progress[0].phase == STEP else run.progress[0].phase
    elif moved or own.anchored:
        seed.compare_with_anchor(run, fit)
    own.points += 1
    assign(1.0, v[X], c[ANCHOR_X])
    assign(1.0, fit.terms[CENTRE_TERMS], fit.terms[ANCHOR_TERMS])


@step_kernel
def follow_poles(run: Run, fit: Fit) -> None:
    """Put the centre's Jacobian in the run's present variables, which a new pole has changed."""
    own, v, c = fit.record[0], run.vectors, fit.columns
    slot, changed = centre_slot(own), False
    for i in range(v.shape[1]):
        now = stretch(run.box, i, v[X, i])
        if now != c[STRETCH + slot, i]:
            assign(now / c[STRETCH + slot, i], fit.jacobians[slot, i], fit.jacobians[slot, i])
            c[NORM, i] = c[LARGEST_NORM, i] = norm(fit.jacobians[slot, i])
            c[LENGTH, i] *= c[STRETCH + slot, i] / now
            c[STRETCH + slot, i], c[FLOOR, i], c[PEAK, i], changed = now, 0.0, 0.0, True
    if changed:  # the last fresh Jacobian is of no more use, unless it is this one
        assign(math.nan if own.age > 0 else 1.0, v[X], c[ANCHOR_X])
        own.coarse |= own.age > 0


@jitable
def excuse(run: Run, fit: Fit) -> None:
    """Spare an odd step its audit, if its length or a stale Jacobian explains it."""
    own, p = fit.record[0], run.progress[0]
    if p.phase == ODD and (own.age > 0 or own.miss < ODD_MISS or not own.short):
        p.phase, run.stopping[0].doubt_below = STEP, math.inf


@jitable
def ask_again(run: Run, fit: Fit) -> None:
    """Make the centre the point whose Jacobian is due."""
    own = fit.record[0]
    return_to_centre(run.progress[0], run.last[0], run.vectors)
    assign(1.0, fit.terms[CENTRE_TERMS], fit.terms[TRIAL_TERMS])
    own.plan, own.closing, own.closed, own.coarse = FRESH, False, False, False
    if own.age > 0 and not run.last[0].accepted:
        own.stretch = 0.0  # the radius was not at fault
    if own.kept:
        own.slot = 1 - own.slot

"""The gradient at the trial point, by differences. `stencil` has the formulas.

A gradient takes one or more rounds. Each queues a stencil for every variable that is still open,
because its step changed f too little to measure, or left the domain.

Forward differences serve until the steps are short. One central gradient then measures the
curvatures, which correct the forward ones that follow. Where that is not enough, `refine` goes on
to central differences throughout, and then to five points.
"""

import math

from conictr._blas import assign, fill
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.engine.box import is_fixed
from conictr.engine.sizes import size
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    CENTRE,
    TRIAL,
    TRIAL_JAC,
    TRIAL_X,
    Record,
    State,
    X,
    record_type,
)
from conictr.engine.stencil import (
    BASE,
    COMPLEX_STEP,
    ERROR,
    LENGTH,
    MEASURED_AT,
    NARROWED,
    NEARBY_X,
    OPEN,
    VALUES,
    VARIATION,
    fit,
    node_of,
    plan,
    settle,
)

SHORT_STEP = 1e-3  # of each variable's size: the end is near, so the curvatures will last
NEAR_NOISE = 1e3  # and so it is at a predicted fall of this many noises
STALE = 3e-2  # the share of its size that a variable may move before they are measured again
LEAST_DOUBT = 1e-6

RECORD = record_type(
    ("order", "i8"),  # 1, 2, 4 or COMPLEX_STEP; 0 if the gradient is given
    ("formula", "i8"),  # the order of the present gradient
    ("curved", "?"),  # the curvatures are known
    ("measure", "?"),  # the next gradient is to measure them
    ("doubt", "f8"),  # the share by which they may have changed since
    ("round", "i8"),
    ("count", "i8"),  # of this round's points, or 0 unless a gradient is under way
    ("answered", "i8"),
    ("f_base", "f8"),
    ("f_nearby", "f8"),  # the least value at any difference point
    # What the last gradient is worth.
    ("error", "f8"),  # the most by which it may miss the change in f across a variable's size
    ("rough", "?"),  # it is a forward one, with no curvatures to rely on
    ("wide", "?"),  # the rounding of f has made a step so long that it takes five points
    ("faint", "?"),  # no variable has shown a slope at its first step
    ("blurred", "?"),  # or so long that it takes central differences
    ("refinable", "?"),
    ("unchanged", "?"),  # some step has not changed f at all
    ("stepped", "?"),  # and a longer one has by much: the values may be rounded
)


@kernel
def refine(progress: State, last: State, record: State, v: Array) -> None:
    """Make the centre the point whose gradient is due, and more accurately than last time."""
    own = record[0]
    if own.rough:
        own.measure = True
    else:
        own.order = 4 if own.wide else 2 * own.order
    return_to_centre(progress[0], last[0], v)


@jitable
def return_to_centre(p: Record, t: Record, v: Array) -> None:
    """Make the centre the point whose gradient is due."""
    assign(1.0, v[X], v[TRIAL_X])
    t["f_trial"], p["phase"] = p["f"], CENTRE


def forget(own: Record, stencil: Array, order: int) -> None:
    """Drop what was learnt with another noise or scale, and go on with at least this order."""
    if own["order"] > 0:
        own["order"], own["curved"], own["measure"] = max(own["order"], order), False, True
        stencil[[VARIATION, NARROWED]] = 0.0


@jitable
def _distance(v: Array, a: Array, b: Array) -> float:
    """Return the largest share of its size by which a variable differs between two points."""
    largest = 0.0
    for i in range(a.size):
        largest = max(largest, abs(a[i] - b[i]) / size(v, i))
    return largest


@jitable
def _choose_formula(p: Record, t: Record, own: Record, v: Array, stencil: Array) -> None:
    own.formula, own.doubt = own.order, 1.0
    if own.order != 1:
        return
    if own.curved:
        own.doubt = min(max(_distance(v, v[TRIAL_X], stencil[MEASURED_AT]), LEAST_DOUBT), 1.0)
    if own.doubt > STALE and p.phase == TRIAL:
        near_noise = t.predicted < NEAR_NOISE * p.noise * p.unit
        own.measure |= near_noise or _distance(v, v[TRIAL_X], v[X]) < SHORT_STEP
    if own.measure:
        own.formula = 2


@step_kernel
def begin(
    settings: State,
    progress: State,
    last: State,
    record: State,
    v: Array,
    stencil: Array,
    box: Array,
) -> bool:
    """Ask for the first round. Return what `take` would, since every variable may be fixed."""
    p, own, count = progress[0], record[0], 0
    _choose_formula(p, last[0], own, v, stencil)
    own.f_base, own.round, own.error, own.wide = last[0].f_trial, 0, 0.0, False
    own.unchanged = own.stepped = own.blurred = False
    assign(1.0, v[TRIAL_X], stencil[BASE])
    if p.nit == 0:  # what was learnt at x0 was learnt before the scale
        fill(0.0, stencil[ERROR])
    for i in range(v.shape[1]):
        v[TRIAL_JAC, i] = 0.0
        if not is_fixed(box, i):
            plan(settings[0], p, own, v, stencil, box, i)
            stencil[OPEN, count] = i
            count += 1
    own.refinable = count > 0 and 0 < own.order < 4
    own.count, own.answered = count * abs(own.formula), 0
    return _go_on(p, last[0], record, v, stencil, box)


@kernel
def point(record: State, stencil: Array, box: Array, ahead: int, out: Array) -> None:
    """Write a point of the round. Of a complex step's point, write the imaginary part."""
    position, nodes = record[0].answered + ahead, abs(record[0].formula)
    i = int(stencil[OPEN, position // nodes])
    if record[0].formula == COMPLEX_STEP:
        fill(0.0, out)
        out[i] = stencil[LENGTH, i]
    else:
        assign(1.0, stencil[BASE], out)
        out[i] = node_of(stencil, box, i, position % nodes)


@step_kernel
def take(
    settings: State,
    progress: State,
    last: State,
    record: State,
    v: Array,
    stencil: Array,
    box: Array,
    value: float,
) -> bool:
    """Take a value. Return True once the trial rows hold the point and its gradient."""
    own = record[0]
    nodes = abs(own.formula)
    stencil[VALUES + own.answered % nodes, int(stencil[OPEN, own.answered // nodes])] = value
    own.answered += 1
    # A limit may end the run half way through a gradient.
    if own.formula != COMPLEX_STEP and -math.inf < value < own.f_nearby:
        own.f_nearby = value
        assign(1.0, v[TRIAL_X], stencil[NEARBY_X])
    if own.answered == own.count:
        still_open = 0
        for position in range(own.count // nodes):
            i = int(stencil[OPEN, position])
            if not settle(settings[0], progress[0], own, v, stencil, box, i):
                fit(own, stencil, box, i)
                stencil[OPEN, still_open] = i
                still_open += 1
        own.faint = still_open * nodes == own.count if own.round == 0 else own.faint
        own.round, own.count, own.answered = own.round + 1, still_open * nodes, 0
    return _go_on(progress[0], last[0], record, v, stencil, box)


@jitable
def _go_on(p: Record, t: Record, record: State, v: Array, stencil: Array, box: Array) -> bool:
    own = record[0]
    if own.count > 0:
        point(record, stencil, box, 0, v[TRIAL_X])
        return False
    assign(1.0, stencil[BASE], v[TRIAL_X])
    own.rough = own.refinable and own.formula == 1 and own.doubt > STALE
    if own.formula > 1:
        own.curved, own.measure = True, False
        assign(1.0, stencil[BASE], stencil[MEASURED_AT])
    t.has_gradient = True
    p.njev += 1
    if t.f_trial == p.f_best:
        assign(1.0, v[TRIAL_X], v[BEST_X])
        assign(1.0, v[TRIAL_JAC], v[BEST_JAC])
    return True

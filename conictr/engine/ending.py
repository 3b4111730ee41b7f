"""What follows once a stopping test holds: the audit, a check, or plain success.

This is the only place outside `checks.verdict` where a run succeeds. It does so only if nothing
that a check could measure is in doubt.
"""

from conictr._jit import Array, jitable, kernel
from conictr.engine import audit, drift
from conictr.engine.box import Held, is_fixed, is_held
from conictr.engine.convergence import (
    GRADIENT_TEST,
    NOISE,
    RESOLUTION,
    ROUNDED_EFFECT,
    is_on_request,
)
from conictr.engine.sizes import arbitrary, size
from conictr.engine.state import (
    CONVERGING,
    DOUBTFUL,
    JAC,
    MOVED,
    UNMEASURED,
    Marks,
    Record,
    State,
    X,
    finish,
    noise_band,
    whole_fall,
)
from conictr.engine.stopping import is_borne_out, noise_counts
from conictr.engine.trail import has_faded
from conictr.reasons import Reason

# The rows that `describe` writes.
SIZE, ARBITRARY, MOVABLE, UNPROVEN, WAY_BACK, ROWS = range(6)


@jitable
def _is_unproven(given: Record, p: Record, v: Array, held: Held, marks: Marks, i: int) -> bool:
    """Say whether a variable's slope may be that of a summit, a saddle or a plateau."""
    # Steps that f has not noticed have shown nothing.
    still = not marks[MOVED, i] or whole_fall(p) <= noise_band(p)
    # A Hessian shows the curvature, unless that has vanished with the slope.
    vanished = abs(v[JAC, i]) * size(v, i) <= (ROUNDED_EFFECT * abs(p.f) if p.nit == 0 else 0.0)
    return still and (vanished or not given.has_hessian) and not is_held(held, i)


@kernel
def conclude(
    settings: State,
    progress: State,
    stopping: State,
    streak: State,
    v: Array,
    box: Array,
    held: Held,
    marks: Marks,
    trail: Array,
) -> None:
    """Begin the audit of an ODD step or of an answer, or else end the run or call for a check."""
    given, p, stop = settings[0], progress[0], stopping[0]
    unproven = faded = pressed = False
    if stop.met != GRADIENT_TEST:  # which takes the gradient on trust, as SciPy does
        for i in range(v.shape[1]):
            unproven |= _is_unproven(given, p, v, held, marks, i)
            faded |= has_faded(v, trail, i)
            pressed |= is_held(held, i) and not is_fixed(box, i)
    trusted = given.differenced or stop.met == GRADIENT_TEST or is_borne_out(p, stop)
    audited = not trusted and (p.nit > 0 or pressed) and p.nfev < given.maxfun
    in_noise = stop.met == NOISE or (noise_counts(p) and not is_on_request(stop))
    if p.phase != CONVERGING or (audited and not in_noise):
        audit.begin(p, v, box)
    elif in_noise or faded or (drift.is_drifting(streak[0]) and not is_on_request(stop)):
        p.phase = DOUBTFUL
    elif given.measure_hessian:
        p.phase = DOUBTFUL if stop.met == RESOLUTION else UNMEASURED
    elif unproven:
        p.phase = DOUBTFUL
    elif stop.met == RESOLUTION:
        finish(p, Reason.CONVERGED_TO_ROUNDING.value)
    else:
        finish(p, Reason.CONVERGED.value)


@kernel
def describe(
    settings: State,
    progress: State,
    v: Array,
    box: Array,
    held: Held,
    marks: Marks,
    trail: Array,
    out: Array,
) -> None:
    """Write what a check needs to know of each variable."""
    for i in range(v.shape[1]):
        out[SIZE, i], out[ARBITRARY, i] = size(v, i), arbitrary(v, box, i)
        out[MOVABLE, i] = not is_fixed(box, i)
        out[UNPROVEN, i] = _is_unproven(settings[0], progress[0], v, held, marks, i)
        out[WAY_BACK, i] = trail[i] - v[X, i] if has_faded(v, trail, i) else 0.0

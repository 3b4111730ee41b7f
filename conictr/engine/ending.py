"""What follows once a stopping test holds: the audit, a check, or plain success.

This is the only place outside `checks.verdict` where a run succeeds. It does so only if nothing
that a check could measure is in doubt.
"""

from conictr._jit import Array, jitable, kernel
from conictr.engine import audit, drift
from conictr.engine.box import Held, clearance, is_fixed, is_held
from conictr.engine.convergence import (
    GRADIENT_TEST,
    NOISE,
    RELATIVE_TOLERANCE,
    RESOLUTION,
    ROUNDED_EFFECT,
    is_on_request,
    noisy_effect,
)
from conictr.engine.sizes import STILL, arbitrary, size
from conictr.engine.state import (
    CONVERGING,
    DOUBTFUL,
    JAC,
    MOVED,
    SCALE,
    UNMEASURED,
    Marks,
    Record,
    State,
    X,
    finish,
    noise_band,
    stake,
    whole_fall,
)
from conictr.engine.stencil import BEND, BOWL, SHAPE, STRAIGHT
from conictr.engine.stopping import BORNE_OUT, is_borne_out
from conictr.engine.trail import way_back
from conictr.engine.variables import has_pole
from conictr.reasons import Reason

BESIDE_POLE = 5.0  # from the bound, in the logarithm

# The rows that `describe` writes.
SIZE, ARBITRARY, MOVABLE, UNMOVED, LEVEL, UNBENT, WAY_BACK, ROWS = range(8)


@jitable
def _is_still(
    given: Record, p: Record, v: Array, box: Array, held: Held, marks: Marks, i: int
) -> bool:
    """Say whether a variable never moved, so that it may be on a summit, a saddle or a plateau."""
    # Beside its pole, a root of x is a plateau in the logarithm. Moves on that have shown nothing.
    if has_pole(box, i) and clearance(box, i, v[X, i]) < BESIDE_POLE:
        faint = max(RELATIVE_TOLERANCE * abs(p.f), noisy_effect(p, p.noise))
        if abs(v[JAC, i]) * size(v, i) <= faint:
            return True
    # Steps that f has not noticed have shown nothing.
    still = not marks[MOVED, i] or whole_fall(p) <= noise_band(p)
    # A Hessian shows the curvature, unless that has vanished with the slope.
    vanished = abs(v[JAC, i]) * size(v, i) <= (ROUNDED_EFFECT * abs(p.f) if p.nit == 0 else 0.0)
    return still and (vanished or not given.has_hessian) and not is_held(held, i)


@jitable
def _is_level_on_bound(p: Record, v: Array, box: Array, i: int) -> bool:
    """Say whether a variable is at a bound with no slope, as f(τ²) is at 0 whatever f is."""
    near = clearance(box, i, v[X, i]) <= STILL * size(v, i)
    level = abs(v[JAC, i]) * size(v, i) <= RELATIVE_TOLERANCE * abs(p.f)
    return near and level and not is_fixed(box, i)


@jitable
def _is_unbent(
    p: Record, d: Record, v: Array, box: Array, held: Held, stencil: Array, i: int
) -> bool:
    """Say whether differences fail to show a variable at the foot of its own parabola or slope."""
    if not d.curved or is_fixed(box, i):
        return False
    if is_held(held, i):
        return stencil[SHAPE, i] != STRAIGHT
    slope, enough = v[JAC, i] * v[SCALE, i], max(noise_band(p), drift.SETTLED_FALL * stake(p))
    return not (stencil[SHAPE, i] == BOWL and slope / stencil[BEND, i] * slope < 2.0 * enough)


@jitable
def rests_on_noise(p: Record, stop: Record) -> bool:
    """Say whether the noise that the run steers by has had a say in its stopping."""
    return stop.met == NOISE or (1e2 * p.noise > BORNE_OUT * stake(p) and not is_on_request(stop))


@kernel
def conclude(
    settings: State,
    progress: State,
    stopping: State,
    streak: State,
    differences: State,
    v: Array,
    box: Array,
    held: Held,
    marks: Marks,
    stencil: Array,
    trail: Array,
) -> None:
    """Begin the audit of an ODD step or of an answer, or else end the run or call for a check."""
    given, p, stop = settings[0], progress[0], stopping[0]
    still = level = faded = pressed = False
    if stop.met != GRADIENT_TEST:  # which takes the gradient on trust, as SciPy does
        for i in range(v.shape[1]):
            still |= _is_still(given, p, v, box, held, marks, i)
            level |= _is_level_on_bound(p, v, box, i)
            level |= not is_on_request(stop) and _is_unbent(
                p, differences[0], v, box, held, stencil, i
            )
            faded |= way_back(p, v, trail, i) != 0.0
            pressed |= is_held(held, i) and not is_fixed(box, i)
    trusted = given.differenced or stop.met == GRADIENT_TEST or is_borne_out(p, stop)
    audited = not trusted and (p.nit > 0 or pressed) and p.nfev < given.maxfun
    in_noise = rests_on_noise(p, stop)
    drifting = drift.is_drifting(streak[0]) and not is_on_request(stop)
    if p.phase != CONVERGING or (audited and not in_noise):
        audit.begin(p, v, box)
    elif in_noise or level or faded or drifting or stop.met == RESOLUTION:
        p.phase = DOUBTFUL
    elif given.measure_hessian:
        p.phase = UNMEASURED
    elif still:
        p.phase = DOUBTFUL
    else:
        finish(p, Reason.CONVERGED.value)


@kernel
def describe(
    settings: State,
    progress: State,
    differences: State,
    v: Array,
    box: Array,
    held: Held,
    marks: Marks,
    stencil: Array,
    trail: Array,
    out: Array,
) -> None:
    """Write what a check needs to know of each variable."""
    for i in range(v.shape[1]):
        out[SIZE, i], out[ARBITRARY, i] = size(v, i), arbitrary(v, box, i)
        out[MOVABLE, i] = not is_fixed(box, i)
        out[UNMOVED, i] = _is_still(settings[0], progress[0], v, box, held, marks, i)
        out[LEVEL, i] = _is_level_on_bound(progress[0], v, box, i)
        out[UNBENT, i] = _is_unbent(progress[0], differences[0], v, box, held, stencil, i)
        out[WAY_BACK, i] = way_back(progress[0], v, trail, i)

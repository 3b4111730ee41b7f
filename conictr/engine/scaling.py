"""The units that the model works in: chosen at the start, and again at a restart."""

import math

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import HELD, Held, clearance, hold, is_held, width
from conictr.engine.sizes import is_far, travel
from conictr.engine.state import (
    GRADIENT,
    HORIZON,
    JAC,
    RESET,
    SCALE,
    STEP,
    TRIAL_JAC,
    Record,
    State,
    X,
    finish,
)
from conictr.engine.variables import has_pole
from conictr.reasons import Reason

DUST = 1e-6  # an entry this small, that moves f this little, is a zero in disguise
PLAIN = 1e3  # a start within this factor of 1 says nothing about units
OFFSET = 1e2  # a larger entry whose own size would move f by this many times f is no unit
SPREAD = 1.5  # the variance of log|x0| below which the model learns the units soon enough itself
# |f| is only a guess at the fall to come. A longer first step can land basins away.
LEAST_FIRST_RADIUS, MOST_FIRST_RADIUS = 0.1, 2.0
LEAST_SCALE = 1e-150  # keeps products of a scale and a tolerance clear of underflow


@jitable
def _largest_effect(p: Record, v: Array) -> float:
    effect = abs(p.f)
    for i in range(v.shape[1]):
        effect = max(effect, abs(v[JAC, i] * v[X, i]))
    return effect


@jitable
def _is_dust(v: Array, i: int, scale: float, effect: float) -> bool:
    size = abs(v[X, i])
    return size < LEAST_SCALE or (size < DUST * scale and abs(v[JAC, i]) * size <= DUST * effect)


@jitable
def is_on_floor(v: Array, box: Array, i: int) -> bool:
    """Say whether a variable is on a bound that stands for zero, or is no longer the user's."""
    on_bound = clearance(box, i, v[X, i]) == 0.0
    return has_pole(box, i) or (on_bound and abs(v[X, i]) * PLAIN < min(width(box, i), 1.0))


@jitable
def is_offset(p: Record, v: Array, i: int) -> bool:
    """Say whether a variable lies far from zero, as a date does, with f changing much nearer."""
    return abs(v[X, i]) > PLAIN and abs(v[JAC, i] * v[X, i]) > OFFSET * abs(p.f) > 0.0


@jitable
def _guess_scale(p: Record, v: Array, box: Array) -> None:
    """Take the scale from x0 only on evidence, since a random x0 would triple the cost.

    Where x0 shows the units, the gradient varies inversely with it. So with the centred logarithms
    u of |x0| and w of |g|, the trend must be beyond chance, −u'w > 2‖u‖, and its slope must be
    nearer to −1 than to 0, −u'w > u'u/2.
    """
    n = v.shape[1]
    effect = _largest_effect(p, v)
    sized = count = u_sum = w_sum = uu = uw = logarithms = 0.0
    for i in range(n):
        unsized = _is_dust(v, i, 1.0, effect) or is_on_floor(v, box, i) or width(box, i) == 0.0
        if unsized or is_offset(p, v, i):
            continue
        sized += 1.0
        logarithms += math.log(abs(v[X, i]))
        if v[JAC, i] != 0.0:
            u, w = math.log(abs(v[X, i])), math.log(abs(v[JAC, i]))
            count += 1.0
            u_sum += u
            w_sum += w
            uu += u * u
            uw += u * w
    spread = uu - u_sum * u_sum / count
    inverse = u_sum * w_sum / count - uw
    shows_units = spread > SPREAD * count and inverse > max(2.0 * math.sqrt(spread), 0.5 * spread)
    common = math.exp(logarithms / sized) if sized else 1.0
    if 1.0 / PLAIN <= common <= PLAIN:
        common = 1.0
    for i in range(n):
        if _is_dust(v, i, 1.0, effect) or is_on_floor(v, box, i):
            v[SCALE, i] = 1.0
        elif is_offset(p, v, i):
            v[SCALE, i] = max(abs(p.f / v[JAC, i]), 1.0)
        else:
            v[SCALE, i] = abs(v[X, i]) if shows_units else common
        # A box far narrower than that shows the units better, unless f hardly changes across it.
        if LEAST_SCALE < width(box, i) < v[SCALE, i] / PLAIN:
            felt = effect / PLAIN / abs(v[JAC, i]) if v[JAC, i] != 0.0 else 0.0
            v[SCALE, i] = min(max(width(box, i), felt), v[SCALE, i])


@jitable
def _guess_radius(p: Record, v: Array, held: Held) -> float:
    """Return the length at which the slope would lower f by |f| (Polyak's step), within limits."""
    norm = 0.0
    for i in range(v.shape[1]):
        if not is_held(held, i):
            norm = math.hypot(norm, v[JAC, i] * v[SCALE, i])
    guess = abs(p.f) / norm
    return min(max(guess, LEAST_FIRST_RADIUS), MOST_FIRST_RADIUS) if guess > 0.0 else 1.0


@jitable
def _choose_units(given: Record, p: Record, v: Array, box: Array, held: Held) -> None:
    if not given.scale_given:
        _guess_scale(p, v, box)
    p.radius = min(given.first_radius or _guess_radius(p, v, held), given.max_radius)
    p.phase = RESET


@jitable
def begin_again(given: Record, p: Record, v: Array, held: Held) -> None:
    """Start the model afresh, after a change of variables."""
    p.radius, p.phase = _guess_radius(p, v, held), RESET


@kernel
def start(settings: State, progress: State, last: State, v: Array, box: Array, held: Held) -> None:
    """Take the value and the gradient at x0."""
    given, p, t = settings[0], progress[0], last[0]
    p.f = p.f_start = p.f_least = p.f_best = t.f_trial
    finite = math.isfinite(p.f)
    for i in range(v.shape[1]):
        v[JAC, i] = v[TRIAL_JAC, i] if t.has_gradient else math.nan
        finite = finite and math.isfinite(v[JAC, i])
    if not finite:
        finish(p, Reason.NOT_FINITE_AT_START.value)
        return
    hold(box, held, v)
    _choose_units(given, p, v, box, held)


@jitable
def restart(given: Record, p: Record, v: Array, box: Array, radius: float) -> None:
    """Start the model afresh, with each variable in units of its present size."""
    effect = _largest_effect(p, v)
    for i in range(v.shape[1]):
        if not (given.scale_given or has_pole(box, i) or _is_dust(v, i, v[SCALE, i], effect)):
            v[SCALE, i] = max(v[SCALE, i], travel(v, i)) if is_far(v, i) else abs(v[X, i])
    p.restarts, p.radius, p.phase = p.restarts + 1, min(radius, given.max_radius), RESET


@kernel
def rescale(settings: State, progress: State, v: Array, box: Array, x: Array) -> None:
    """Take the units from a point that the centre is about to move to. x is lent for a moment."""
    _exchange(x, v[X])
    restart(settings[0], progress[0], v, box, progress[0].radius)
    _exchange(x, v[X])


@jitable
def _exchange(a: Array, b: Array) -> None:
    for i in range(a.size):
        a[i], b[i] = b[i], a[i]


@jitable
def scale_gradient(p: Record, jac: Array, scale: Array, held: Held, gradient: Array) -> float:
    """Write a gradient scaled and projected, and return its norm."""
    unit = p.unit
    for i in range(jac.size):
        gradient[i] = jac[i] * unit * scale[i]
    for i in range(held.size):
        if held[i] == HELD:
            gradient[i] = 0.0
    return math.sqrt(dot(gradient, gradient))


@kernel
def normalize(progress: State, last: State, v: Array, held: Held) -> None:
    """Choose the unit of f that brings the gradient near 1, and forget what had the old one."""
    p, t = progress[0], last[0]
    largest = 0.0
    for i in range(v.shape[1]):
        if not is_held(held, i):
            largest = max(largest, abs(v[JAC, i]) * v[SCALE, i])
    # A power of two changes no digits. The limits leave room for the product with a gradient.
    p.unit = math.ldexp(1.0, -math.frexp(min(max(largest, 1e-300), 1e300))[1]) if largest else 1.0
    p.gradient_norm = scale_gradient(p, v[JAC], v[SCALE], held, v[GRADIENT])
    fill(0.0, v[HORIZON])
    t.ratio, t.accepted = 1.0, True
    p.phase = STEP


@kernel
def refresh(
    settings: State, progress: State, last: State, v: Array, box: Array, held: Held
) -> None:
    """Replace the gradient at the centre by a more accurate one, if that is finite."""
    p = progress[0]
    if math.isfinite(dot(v[TRIAL_JAC], v[SCALE])):
        assign(1.0, v[TRIAL_JAC], v[JAC])
        hold(box, held, v)
        p.gradient_norm = scale_gradient(p, v[JAC], v[SCALE], held, v[GRADIENT])
    p.refreshes += 1
    last[0].accepted = True
    p.phase = STEP
    if p.afresh:  # the old one was nonsense, and so are the units that it suggested
        p.afresh = False
        _choose_units(settings[0], p, v, box, held)

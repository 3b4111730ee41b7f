"""Find out why a run has stalled, from values of f on a line through the centre.

The probes come in pairs at ±h, and h grows tenfold from rung to rung. Each pair gives

    even = (f(h) + f(−h))/2 − f(0)      and      odd = (f(h) − f(−h))/2.

Where f is smooth, they grow by 100 and by 10 a rung. What departs from that on the lower rungs is
the noise of f. The first smooth rung gives the true slope and curvature, and so the verdict.
"""

import math

from conictr._blas import assign, dot
from conictr._jit import Array, jitable, kernel
from conictr.engine.errands import audit
from conictr.engine.errands.queue import PROBES, UNDER_WAY, close, open_round
from conictr.engine.state import (
    ERRAND,
    GRADIENT,
    STEP_ROW,
    TRIAL_X,
    Record,
    State,
    noise_band,
    record_type,
    rounding,
)
from conictr.engine.stopping import restart_has_gained
from conictr.reasons import Reason

SHORTEST, LONGEST_FIRST, LONGEST = 3e-14, 3e-10, 1.0  # scaled lengths of the rungs
SMOOTH = 0.1  # the share of a rung that the next one may leave unexplained
DISAGREES = 0.3  # a relative error in the slope that rounding does not explain
CLOSE = 1e-6  # a line minimizer this near is within the error of anybody's own differences
# Noise, beside the size of f or of its fall, that still allows a success, and a further try.
HARMLESS_NOISE, WORKABLE_NOISE = 1e-4, 1e-2
KINK = 4  # noise is level, so what grows over this many rungs is a kink
MOST_RESTARTS = 50

RECORD = record_type(
    ("auditing", "?"),  # the probes follow a failed audit, not a stall
    ("count", "i8"),
    ("length", "f8"),
    ("change", "f8"),
    ("even", "f8"),
    ("odd", "f8"),
    ("noise", "f8"),
    ("rises", "i8"),  # how often that noise has grown with the rungs
)


@kernel
def begin(
    progress: State, queue: State, probes: State, v: Array, box: Array, auditing: bool
) -> None:
    """Ask for the first probe: downhill after a stall, and along the audit's line after that."""
    p, own = progress[0], probes[0]
    own.auditing, own.count, own.noise, own.rises = auditing, 0, 0.0, 0
    if auditing:
        own.length = 0.3 * audit.LENGTH
    else:
        assign(-1.0 / max(p.gradient_norm, 1e-300), v[GRADIENT], v[STEP_ROW])
        visible = rounding(p) * p.unit / max(p.gradient_norm, 1e-300)
        own.length = min(max(visible, SHORTEST), LONGEST_FIRST)
    audit.along_step(v, box, own.length, v[TRIAL_X])
    open_round(queue[0], PROBES, 1)
    p.phase = ERRAND


@jitable
def _verdict(given: Record, p: Record, own: Record, length: float, claimed: float) -> int:
    """Judge by the smooth rung at this length, where the gradient claims a change."""
    even, odd, noise = own.even, own.odd, own.noise
    linear = max(abs(odd), abs(claimed))
    # Along the line, the minimizer lies length·linear/(2·even) away and linear²/(4·even) lower.
    close = length * linear <= 2.0 * CLOSE * even
    nothing_left = even > 0.0 and linear / even * linear <= 4.0 * max(noise_band(p), 30.0 * noise)
    disagrees = linear >= abs(even) and abs(odd - claimed) > DISAGREES * linear
    size = max(abs(p.f), p.f_start - p.f)
    if not given.differenced and disagrees and not (close or nothing_left):
        return Reason.GRADIENT_MISMATCH.value
    if own.rises >= KINK and noise > noise_band(p) and length > 10.0 * CLOSE:
        return Reason.NO_PROGRESS.value
    underrated = max(3.0 * rounding(p), 0.1 * noise_band(p)) < noise <= WORKABLE_NOISE * size
    within_rounding_of_x = length * linear <= 2.0 * SHORTEST * even
    if underrated and not within_rounding_of_x and p.restarts < MOST_RESTARTS:
        p.noise = noise
        return Reason.RUNNING.value
    if (close or nothing_left) and noise <= HARMLESS_NOISE * size:
        return Reason.CONVERGED_TO_ROUNDING.value
    return Reason.NO_PROGRESS.value


@jitable
def _verdict_without_smoothness(given: Record, p: Record, own: Record, claimed: float) -> int:
    """Judge when even the longest rung was not smooth."""
    band = noise_band(p)
    if max(own.noise, abs(own.even), abs(own.odd)) > band:
        return Reason.NO_PROGRESS.value
    if abs(claimed) <= 10.0 * band:
        return Reason.CONVERGED_TO_ROUNDING.value
    return Reason.GRADIENT_MISMATCH.value if not given.differenced else Reason.NO_PROGRESS.value


@jitable
def _unexplained(part: float, expected: float) -> float:
    """Return what the next rung leaves unexplained. Higher terms may make it grow faster."""
    return 0.0 if 0.0 < part / expected <= 1.0 else abs(part - expected)


@jitable
def _measure_noise(p: Record, own: Record, even: float, odd: float, claimed: float) -> None:
    """Judge the last rung, at which the gradient claims a change, by the parts of this one."""
    if own.even == own.odd == 0.0:  # f comes in steps, and has just made its first
        noise = 0.1 * (abs(even) + abs(odd))
    else:
        in_odd = min(_unexplained(own.odd, odd / 10.0), abs(own.odd - claimed))
        noise = max(_unexplained(own.even, even / 100.0), in_odd)
    if noise > 5.0 * max(own.noise, rounding(p)):
        own.rises += 1
    own.noise = max(own.noise, noise)


@kernel
def take(
    settings: State,
    progress: State,
    stopping: State,
    queue: State,
    probes: State,
    v: Array,
    box: Array,
    value: float,
) -> int:
    """Take a probe's value. The finding is a reason to end, or `Reason.RUNNING` to restart."""
    p, own = progress[0], probes[0]
    verdict = _climb(settings[0], p, own, v, box, value)
    if verdict == UNDER_WAY:
        return verdict
    close(queue[0])
    if verdict == Reason.GRADIENT_MISMATCH.value:
        return verdict
    if own.auditing:
        return Reason.CONVERGED.value
    return Reason.RUNNING.value if restart_has_gained(p, stopping[0]) else verdict


@jitable
def _climb(given: Record, p: Record, own: Record, v: Array, box: Array, value: float) -> int:
    change, length = value - p.f, own.length
    own.count += 1
    if not math.isfinite(change):
        return Reason.UNBOUNDED.value if change < 0.0 else Reason.NO_PROGRESS.value
    if own.count % 2 == 1:
        own.change = change
        audit.along_step(v, box, -length, v[TRIAL_X])
        return UNDER_WAY
    even, odd = 0.5 * (own.change + change), 0.5 * (own.change - change)
    claimed = length * dot(v[GRADIENT], v[STEP_ROW]) / p.unit
    if own.count > 2:
        _measure_noise(p, own, even, odd, claimed / 10.0)
        signal = abs(own.even) + abs(own.odd)
        # A slope seen over a tiny length may yet end at a minimizer, or at a kink.
        telling = abs(own.even) >= max(abs(own.odd), abs(claimed) / 10.0)
        if max(own.noise, noise_band(p)) < SMOOTH * signal and (telling or length > 10 * CLOSE):
            return _verdict(given, p, own, length / 10.0, claimed / 10.0)
    own.even, own.odd = even, odd
    if 10.0 * length > LONGEST:
        return _verdict_without_smoothness(given, p, own, claimed)
    own.length = 10.0 * length
    audit.along_step(v, box, own.length, v[TRIAL_X])
    return UNDER_WAY

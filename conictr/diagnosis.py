"""Find out why a run has stalled, from values of f on a line through the centre.

The probes come in pairs at ±h, and h grows tenfold from rung to rung. Each pair gives

    even = (f(h) + f(−h))/2 − f(0)      and      odd = (f(h) − f(−h))/2.

Where f is smooth, they grow by 100 and by 10 a rung. What departs from that on the lower rungs is
the noise of f. The first smooth rung gives the true slope and curvature, and so the verdict.
"""

import math

from conictr._blas import assign, dot
from conictr._jit import Array, jitable, kernel
from conictr.reasons import Reason
from conictr.state import (
    EXACT,
    GRADIENT,
    PROBE,
    STEP_ROW,
    Record,
    State,
    finish,
    noise_band,
    rounding,
)
from conictr.stopping import AUDIT_LENGTH, place_probe, restart, restart_has_gained

SHORTEST, LONGEST_FIRST, LONGEST = 3e-14, 3e-10, 1.0  # scaled lengths of the rungs
SMOOTH = 0.1  # the share of a rung that the next one may leave unexplained
DISAGREES = 0.3  # a relative error in the slope that rounding does not explain
CLOSE = 1e-6  # a line minimizer this near is within the error of anybody's own differences
# Noise, beside the size of f or of its fall, that still allows a success, and a further try.
HARMLESS_NOISE, WORKABLE_NOISE = 1e-4, 1e-2
KINK = 4  # noise is level, so what grows over this many rungs is a kink
MOST_RESTARTS = 50


@kernel
def begin(state: State, v: Array, auditing: bool) -> None:
    """Ask for the first probe: downhill after a stall, and along the audit's line after that."""
    s = state[0]
    s.auditing, s.probes, s.probe_noise, s.probe_rises = auditing, 0, 0.0, 0
    if auditing:
        s.probe_length = 0.3 * AUDIT_LENGTH
    else:
        assign(-1.0 / max(s.gradient_norm, 1e-300), v[GRADIENT], v[STEP_ROW])
        visible = rounding(s) * s.unit / max(s.gradient_norm, 1e-300)
        s.probe_length = min(max(visible, SHORTEST), LONGEST_FIRST)
    place_probe(v, s.probe_length)
    s.phase = PROBE


@jitable
def _verdict(s: Record, length: float, claimed: float) -> int:
    """Judge by the smooth rung at this length, where the gradient claims a change."""
    even, odd, noise = s.probe_even, s.probe_odd, s.probe_noise
    linear = max(abs(odd), abs(claimed))
    # Along the line, the minimizer lies length·linear/(2·even) away and linear²/(4·even) lower.
    close = length * linear <= 2.0 * CLOSE * even
    nothing_left = even > 0.0 and linear / even * linear <= 4.0 * max(noise_band(s), 30.0 * noise)
    disagrees = linear >= abs(even) and abs(odd - claimed) > DISAGREES * linear
    size = max(abs(s.f), s.f_start - s.f)
    if s.order == EXACT and disagrees and not (close or nothing_left):
        return Reason.GRADIENT_MISMATCH.value
    if s.probe_rises >= KINK and noise > noise_band(s) and length > 10.0 * CLOSE:
        return Reason.NO_PROGRESS.value
    underrated = max(3.0 * rounding(s), 0.1 * noise_band(s)) < noise <= WORKABLE_NOISE * size
    within_rounding_of_x = length * linear <= 2.0 * SHORTEST * even
    if underrated and not within_rounding_of_x and s.restarts < MOST_RESTARTS:
        s.noise = noise
        return Reason.RUNNING.value
    if (close or nothing_left) and noise <= HARMLESS_NOISE * size:
        return Reason.CONVERGED_TO_ROUNDING.value
    return Reason.NO_PROGRESS.value


@jitable
def _verdict_without_smoothness(s: Record, claimed: float) -> int:
    """Judge when even the longest rung was not smooth."""
    band = noise_band(s)
    if max(s.probe_noise, abs(s.probe_even), abs(s.probe_odd)) > band:
        return Reason.NO_PROGRESS.value
    if abs(claimed) <= 10.0 * band:
        return Reason.CONVERGED_TO_ROUNDING.value
    return Reason.GRADIENT_MISMATCH.value if s.order == EXACT else Reason.NO_PROGRESS.value


@jitable
def _conclude(s: Record, v: Array, verdict: int) -> None:
    """End the run, or restart it if the noise is now known or the last restart has gained."""
    if verdict == Reason.GRADIENT_MISMATCH.value:
        finish(s, verdict)
    elif s.auditing:
        finish(s, Reason.CONVERGED.value)
    elif verdict == Reason.RUNNING.value or restart_has_gained(s):
        restart(s, v)
    else:
        finish(s, verdict)


@jitable
def _unexplained(part: float, expected: float) -> float:
    """Return what the next rung leaves unexplained. Higher terms may make it grow faster."""
    return 0.0 if 0.0 < part / expected <= 1.0 else abs(part - expected)


@jitable
def _measure_noise(s: Record, even: float, odd: float, claimed: float) -> None:
    """Judge the last rung, at which the gradient claims a change, by the parts of this one."""
    if s.probe_even == s.probe_odd == 0.0:  # f comes in steps, and has just made its first
        noise = 0.1 * (abs(even) + abs(odd))
    else:
        in_odd = min(_unexplained(s.probe_odd, odd / 10.0), abs(s.probe_odd - claimed))
        noise = max(_unexplained(s.probe_even, even / 100.0), in_odd)
    if noise > 5.0 * max(s.probe_noise, rounding(s)):
        s.probe_rises += 1
    s.probe_noise = max(s.probe_noise, noise)


@kernel
def take(state: State, v: Array) -> None:
    """Take a probe's value, then ask for the next probe or conclude."""
    s = state[0]
    change, length = s.f_trial - s.f, s.probe_length
    s.probes += 1
    if not math.isfinite(change):
        _conclude(s, v, Reason.UNBOUNDED.value if change < 0.0 else Reason.NO_PROGRESS.value)
        return
    if s.probes % 2 == 1:
        s.probe_change = change
        place_probe(v, -length)
        return
    even, odd = 0.5 * (s.probe_change + change), 0.5 * (s.probe_change - change)
    claimed = length * dot(v[GRADIENT], v[STEP_ROW]) / s.unit
    if s.probes > 2:
        _measure_noise(s, even, odd, claimed / 10.0)
        signal = abs(s.probe_even) + abs(s.probe_odd)
        # A slope seen over a tiny length may yet end at a minimizer, or at a kink.
        telling = abs(s.probe_even) >= max(abs(s.probe_odd), abs(claimed) / 10.0)
        if max(s.probe_noise, noise_band(s)) < SMOOTH * signal and (telling or length > 10 * CLOSE):
            _conclude(s, v, _verdict(s, length / 10.0, claimed / 10.0))
            return
    s.probe_even, s.probe_odd = even, odd
    if 10.0 * length > LONGEST:
        _conclude(s, v, _verdict_without_smoothness(s, claimed))
    else:
        s.probe_length = 10.0 * length
        place_probe(v, s.probe_length)

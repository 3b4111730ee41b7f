"""The reason that a run reports, once nothing is left to check or to try.

Several ends look alike from the last point. The way that the run came tells them apart.
"""

import math

from conictr._jit import Array, jitable
from conictr.engine import convergence, drift
from conictr.engine.box import room
from conictr.engine.state import JAC, START_X, Record, X, span
from conictr.reasons import Reason

LOUDEST = 1e-2  # of f or its fall: in more noise than this, nothing can be confirmed
ONLY_ROUNDING = 1e-14  # and less than this is not called noise


@jitable
def keep_unbounded(v: Array, box: Array, marks: drift.Marks) -> bool:
    """Unmark the variables that a bound will stop, and say whether any run off still."""
    some = False
    for i in range(marks.size):
        if marks[i] == drift.RUNS_OFF and room(box, i, v[X, i], v[X, i] - v[START_X, i]) < math.inf:
            marks[i] = drift.UNMARKED
        some |= marks[i] == drift.RUNS_OFF
    return some


@jitable
def final_reason(
    p: Record,
    stop: Record,
    streak: Record,
    verdict: Record,
    v: Array,
    box: Array,
    marks: drift.Marks,
) -> int:
    """Return the verdict's reason, unless the noise, a pit or a drift calls for another."""
    if p.noise > LOUDEST * span(p) and not convergence.is_on_request(stop):
        verdict.reason, verdict.too_noisy = Reason.NO_PROGRESS.value, True
    if verdict.reason == Reason.NO_PROGRESS.value:
        vanishing = 0.0 <= p.f <= drift.EPOCH**drift.DRIFTING * p.f_start
        if vanishing and drift.is_drifting(streak) and keep_unbounded(v, box, marks):
            return Reason.UNBOUNDED.value  # the way to infinity has met an overflow
        if streak.in_pit:
            drift.mark_farthest(v, marks)
            return Reason.UNBOUNDED.value if keep_unbounded(v, box, marks) else verdict.reason
        return verdict.reason
    if not (
        drift.is_drifting(streak)
        and keep_unbounded(v, box, marks)
        and _is_open_ended(stop, verdict, v, marks)
    ):
        for i in range(marks.size):
            marks[i] = drift.UNMARKED
        return verdict.reason
    vanished = abs(p.f) <= ONLY_ROUNDING * p.f_start and streak.streak > drift.DRIFTING
    return Reason.UNBOUNDED.value if vanished else Reason.SETTLED.value


@jitable
def _is_open_ended(stop: Record, verdict: Record, v: Array, marks: drift.Marks) -> bool:
    """Say whether a run that was drifting has ended because f has nothing left to show."""
    if stop.met == convergence.NONE or stop.met == convergence.SETTLED:
        return stop.met == convergence.SETTLED or verdict.degenerate
    underflown = stop.met == convergence.DEFAULT
    for i in range(marks.size):
        underflown &= marks[i] != drift.RUNS_OFF or v[JAC, i] == 0.0
    return underflown

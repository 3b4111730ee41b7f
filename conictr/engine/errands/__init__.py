"""Errands leave the main path, ask for some points, and come back with a finding.

Each has a record of its own and the same shape. `begin` opens a round of points in the `queue`.
`take` is given each value in turn, and returns the finding or `UNDER_WAY`. The waiting point is
always the trial row, and where a round has several, `point` writes any of them. So workers, ask
and tell and checkpoints serve every errand alike.

This module sends the errands out, and decides what follows from each finding.
"""

from conictr._jit import Array, jitable, kernel
from conictr.engine import scaling, stopping
from conictr.engine.errands import audit, differences, probes
from conictr.engine.errands.queue import AUDIT, NO_ERRAND, PROBES, UNDER_WAY
from conictr.engine.state import CONVERGING, ERRAND, Run, State, finish
from conictr.reasons import Reason

END, CHECK_GRADIENT, REFINE, RESTART, PROBE = range(5)


@jitable
def look_into(run: Run, phase: int) -> None:
    """Act on a run that seems to have converged, or has stalled."""
    remedy = _remedy(run.settings, run.progress, run.stopping, run.differences, phase)
    if remedy == END:
        _end(run.progress, Reason.CONVERGED.value)
    elif remedy == CHECK_GRADIENT:
        audit.begin(run.progress, run.queue, run.vectors, run.box)
    elif remedy == REFINE:
        _widen(run.settings, run.progress, run.last)
        _refine(run, False)
    elif remedy == RESTART:
        _restart(run)
    else:
        probes.begin(run.progress, run.queue, run.probes, run.vectors, run.box, False)


@jitable
def take(run: Run, value: float) -> int:
    """Take a value. Return ERRAND, or the phase whose point now has its gradient."""
    settings, progress, queue, v = run.settings, run.progress, run.queue, run.vectors
    errand = queue[0]["errand"]
    if errand == AUDIT:
        if audit.take(progress, run.stopping, queue, v, run.held, value):
            _end(progress, Reason.CONVERGED.value)
        else:
            probes.begin(progress, queue, run.probes, v, run.box, True)
    elif errand == PROBES:
        verdict = probes.take(
            settings, progress, run.stopping, queue, run.probes, v, run.box, value
        )
        if verdict == Reason.RUNNING.value:
            _restart(run)
        elif verdict != UNDER_WAY:
            _end(progress, verdict)
    elif errand == NO_ERRAND:  # the value is the trial point's own, which needs a gradient
        own = run.differences, v, run.stencil, run.box
        phase = differences.begin(settings, progress, run.last, queue, *own)
        return ERRAND if phase == UNDER_WAY else phase
    else:
        own = run.differences, v, run.stencil, run.box
        phase = differences.take(settings, progress, run.last, queue, *own, value)
        if phase == ERRAND:
            scaling.refresh(progress, run.last, run.differences, v, run.box, run.held)
            stopping.take_new_gradient(progress, run.stopping)
        elif phase != UNDER_WAY:
            return phase
    return ERRAND


@jitable
def point(run: Run, ahead: int, out: Array) -> None:
    """Write a point of the present round, `ahead` of the waiting one."""
    differences.point(run.queue, run.differences, run.stencil, run.box, ahead, out)


@kernel
def _remedy(settings: State, progress: State, stop: State, diff: State, phase: int) -> int:
    given, p = settings[0], progress[0]
    if phase == CONVERGING:
        on_trust = given.differenced or given.gtol >= 0.0 or p.nit == 0 or p.nfev >= given.maxfun
        return END if on_trust else CHECK_GRADIENT
    if diff[0].coarse:
        return REFINE
    return RESTART if stopping.deserves_restart(p, stop[0]) else PROBE


@kernel
def _end(progress: State, reason: int) -> None:
    finish(progress[0], reason)


@kernel
def _widen(settings: State, progress: State, last: State) -> None:
    """Give back the radius, which may have shrunk through the gradient's fault."""
    p = progress[0]
    p.radius = min(max(p.radius, 100.0 * last[0].length), settings[0].max_radius)


@jitable
def _restart(run: Run) -> None:
    stopping.restart(run.settings, run.progress, run.stopping, run.vectors)
    if run.differences[0]["order"] > differences.EXACT:
        _refine(run, True)


@jitable
def _refine(run: Run, restarting: bool) -> None:
    """Ask for a better gradient at the centre."""
    own = run.differences, run.vectors, run.stencil, run.box
    differences.raise_order(run.progress, run.last, run.differences, run.vectors, restarting)
    differences.begin(run.settings, run.progress, run.last, run.queue, *own)

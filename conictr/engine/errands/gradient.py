"""Complete an evaluation with a difference gradient, in whichever form serves.

The main path may be waiting for it, or the survey. So this errand interrupts the one under way.
"""

from conictr._blas import assign
from conictr._jit import Array, jitable, step_kernel
from conictr.engine.errands import axial, differences
from conictr.engine.errands.queue import AXIAL, NO_ERRAND, UNDER_WAY, resume, suspend
from conictr.engine.state import BEST_JAC, BEST_X, TRIAL_JAC, TRIAL_X, Run, State


@jitable
def begin(run: Run) -> bool:
    """Ask for the gradient at the trial point. Return True if it is there already."""
    finding = axial.UNFIT
    if _interrupt(run.queue, run.verdict):
        arrays = run.vectors, run.stencil, run.box, run.axes
        finding = axial.begin(run.last, run.queue, run.differences, run.survey, *arrays)
    return _follow(run, finding)


@jitable
def take(run: Run, errand: int, value: float) -> bool:
    """Take a value. Return True if that completes the gradient."""
    own = run.queue, run.differences, run.vectors, run.stencil, run.box
    if errand == AXIAL:
        return _follow(run, axial.take(*own, run.axes, value))
    finding = differences.take(run.settings, run.progress, *own, value)
    return finding != UNDER_WAY and _follow(run, finding)


@jitable
def _follow(run: Run, finding: int) -> bool:
    if finding == axial.UNFIT:
        own = run.queue, run.differences, run.vectors, run.stencil, run.box
        finding = differences.begin(run.settings, run.progress, run.last, *own)
    if finding == UNDER_WAY:
        return False
    _deliver(run.progress, run.last, run.queue, run.vectors)
    return True


@step_kernel
def _interrupt(queue: State, verdict: State) -> bool:
    """Set the errand under way aside. Say whether the survey's axes are there to be used."""
    suspend(queue[0])
    return verdict[0].axial and queue[0].interrupted == NO_ERRAND


@step_kernel
def _deliver(progress: State, last: State, queue: State, v: Array) -> None:
    p, t = progress[0], last[0]
    resume(queue[0])
    t.has_gradient = True
    p.njev += 1
    if t.f_trial == p.f_best:
        assign(1.0, v[TRIAL_X], v[BEST_X])
        assign(1.0, v[TRIAL_JAC], v[BEST_JAC])

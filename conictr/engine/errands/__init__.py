"""Errands leave the main path, ask for some points, and come back with a finding.

Each has a record of its own and the same shape. `begin` opens a round of points in the `queue`.
`take` is given each value in turn, and returns the finding or `UNDER_WAY`. The waiting point is
always the trial row, and where a round has several, `point` writes any of them. So workers, the
box, ask and tell and checkpoints serve every errand alike.

`verdict` decides which errand is due. This module only sends them out and brings their findings.
"""

from conictr._jit import Array, jitable
from conictr.engine import scaling, stopping
from conictr.engine.errands import (
    audit,
    axial,
    differences,
    gradient,
    noise,
    retrace,
    search,
    survey,
    verdict,
)
from conictr.engine.errands.queue import (
    AUDIT,
    AXIAL,
    DIFFERENCES,
    NO_ERRAND,
    NOISE_TABLE,
    RETRACE,
    SEARCH,
    SURVEY,
    UNDER_WAY,
)
from conictr.engine.protocol import Model
from conictr.engine.state import ERRAND, STALLED, TRIAL, Run


@jitable
def look_into(run: Run) -> None:
    """Act on what the run has noticed, which its phase says."""
    _report(run, NO_ERRAND, 0)


@jitable
def take(run: Run, value: float, lacks_gradient: bool) -> int:
    """Take a value. Return ERRAND, or the phase whose point now has its value and its gradient."""
    progress, queue, v = run.progress, run.queue, run.vectors
    errand = queue[0]["errand"]
    if lacks_gradient or errand in (DIFFERENCES, AXIAL):
        if not (gradient.begin(run) if lacks_gradient else gradient.take(run, errand, value)):
            return ERRAND
        errand = queue[0]["errand"]
        if errand == NO_ERRAND:
            return _arrive(run)
    if errand == AUDIT:
        own = run.audit, v, run.box, run.held
        finding = audit.take(progress, run.stopping, run.differences, queue, *own, value)
    elif errand == NOISE_TABLE:
        finding = noise.take(progress, queue, run.noise, v, run.box, value)
    elif errand == SEARCH:
        finding = search.take(progress, queue, run.search, v, run.box, value)
    elif errand == RETRACE:
        finding = retrace.take(progress, queue, run.retrace, v, run.box, value)
    else:
        axes = run.borrowed if run.survey[0]["krylov"] else run.axes
        arrays = v, run.box, run.held, axes, run.table, run.work
        finding = survey.take(progress, run.last, queue, run.survey, *arrays)
    return ERRAND if finding == UNDER_WAY else _report(run, errand, finding)


@jitable
def point(run: Run, ahead: int, out: Array) -> None:
    """Write a point of the present round, `ahead` of the waiting one."""
    queue, errand = run.queue, run.queue[0]["errand"]
    if errand == DIFFERENCES:
        differences.point(queue, run.differences, run.stencil, run.box, ahead, out)
    elif errand == AXIAL:
        axial.point(queue, run.stencil, run.box, run.axes, ahead, out)
    elif errand == NOISE_TABLE:
        noise.point(queue, run.noise, run.vectors, run.box, ahead, out)
    else:
        axes = run.borrowed if run.survey[0]["krylov"] else run.axes
        survey.point(queue, run.survey, run.vectors, run.box, axes, run.table, ahead, out)


@jitable
def hand_over(run: Run, model: Model) -> None:
    """Give a model that has just been reset what a survey has measured, if one has."""
    if verdict.take_curvature(run.verdict):
        count, n = run.axes.shape[1:]
        duals = run.work[: count * n].reshape(count, n)
        count = survey.hand_over(run.progress, run.survey, run.vectors, run.axes, run.table, duals)
        if count > 0:
            model.adopt_axes(run, run.axes[survey.CHANGE, :count], duals[:count])


@jitable
def _arrive(run: Run) -> int:
    """Return the phase that has waited for a difference gradient, unless it is the centre's."""
    phase = run.progress[0]["phase"]
    if phase == ERRAND:
        afresh = run.verdict[0]["afresh"]
        scaling.refresh(
            run.settings, run.progress, run.last, run.vectors, run.box, run.held, afresh
        )
        stopping.renew_patience(run.progress, run.stopping)
    return phase


@jitable
def _report(run: Run, errand: int, finding: int) -> int:
    """Ask what follows from a finding, and begin that. Return as `take` does."""
    settings, progress, last, queue = run.settings, run.progress, run.last, run.queue
    v, box, held = run.vectors, run.box, run.held
    while True:
        watched = (
            run.stopping,
            run.drift,
            run.differences,
            run.audit,
            run.noise,
            run.survey,
            run.verdict,
        )
        arrays = v, box, held, run.marks, run.table, run.trail
        action = verdict.decide(settings, progress, last, *watched, *arrays, errand, finding)
        if errand == SURVEY and run.survey[0]["krylov"]:
            scaling.give_back_rows(progress, v, held)
        if action < verdict.SURVEY:
            break
        survey.choose_form(settings, run.survey, v, held, run.axes, action - verdict.SURVEY)
        errand, axes = SURVEY, run.borrowed if run.survey[0]["krylov"] else run.axes
        finding = survey.begin(progress, queue, run.survey, v, box, held, axes, run.table)
        if finding == UNDER_WAY:
            return ERRAND
    if action == verdict.AUDIT_SLOPE or action == verdict.AUDIT_NOISE:
        length = audit.FOR_SLOPE if action == verdict.AUDIT_SLOPE else audit.FOR_NOISE
        audit.begin(progress, queue, run.audit, v, box, length)
    elif action == verdict.MEASURE_NOISE:
        noise.begin(progress, queue, run.noise, v, box, held)
    elif action == verdict.SEARCH:
        search.begin(progress, queue, run.search, v, box, run.verdict[0]["offered"])
    elif action == verdict.LOOK_BACK:
        retrace.begin(progress, queue, run.retrace, v, box, run.trail)
    elif action == verdict.MOVE:
        if settings[0]["differenced"]:
            differences.forget(
                run.differences, run.stencil, 2 if run.verdict[0]["matter"] == STALLED else 1
            )
            return TRIAL if gradient.begin(run) else ERRAND
        return TRIAL
    elif action != verdict.NOTHING:
        _renew_gradient(run, action)
    return ERRAND


@jitable
def _renew_gradient(run: Run, action: int) -> None:
    """Ask for the centre's gradient again, if it is one by differences that can now be better."""
    stopping.renew_patience(run.progress, run.stopping)
    if action == verdict.REFINE:
        differences.refine(run.differences)
    elif run.differences[0]["order"] > 0:
        differences.forget(run.differences, run.stencil, 1)
    else:
        return
    scaling.return_to_centre(run.progress, run.last, run.vectors)
    if gradient.begin(run):
        _arrive(run)

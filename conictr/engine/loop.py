"""The trust-region loop, as ask and tell. It never calls the user, and holds no numerics.

`Solver` runs these functions as Python, so that any component may be a Python object.
`minimize_many` compiles the same ones.
"""

from conictr._jit import jitable
from conictr.components import RadiusRule, Safeguard
from conictr.engine import audit, differences, ending, poles, scaling, stopping, trial
from conictr.engine.protocol import Model
from conictr.engine.state import (
    AUDIT,
    CENTRE,
    COARSE,
    CONVERGING,
    DONE,
    ODD,
    RESET,
    START,
    STEP,
    TRIAL,
    Run,
)


@jitable
def ask(run: Run, model: Model, safeguard: Safeguard) -> bool:
    """Work until a point waits for its value. Return False if the run is DONE, or needs a check."""
    settings, progress, last, v = run.settings, run.progress, run.last, run.vectors
    box, held = run.box, run.held
    while True:
        phase, reach, ratio, beta = trial.standing(progress, last, v)
        if phase == STEP:
            if model.prepare(run):
                continue
            beta, allowed = safeguard.choose(reach, ratio, beta)
            keep = allowed / reach if allowed < reach else 1.0
            predicted = model.step(run, beta, keep)
            arrays = run.stopping, run.differences, run.drift, v, box, held
            if trial.place(settings, progress, last, *arrays, predicted, beta, keep, reach):
                return True
        elif phase == RESET:
            reset(run, model)
        elif phase == COARSE:
            differences.refine(progress, last, run.differences, v)
            differences.begin(settings, progress, last, run.differences, v, run.stencil, box)
        elif phase in (CONVERGING, ODD):
            watched = run.stopping, run.drift, run.differences, v, box, held, run.marks
            ending.conclude(settings, progress, *watched, run.stencil, run.trail)
        else:
            return phase < DONE


@jitable
def reset(run: Run, model: Model) -> None:
    """Start the model afresh, in the present scale."""
    scaling.normalize(run.progress, run.last, run.vectors, run.held)
    stopping.reset(run.progress, run.stopping, run.drift, run.vectors)
    model.reset(run)


@jitable
def tell(run: Run, model: Model, rule: RadiusRule, value: float, has_gradient: bool) -> bool:
    """Take the value at the waiting point. Return True if that completes an iteration."""
    settings, progress, last, v = run.settings, run.progress, run.last, run.vectors
    box, held, own = run.box, run.held, run.differences
    phase, due = trial.record(settings, progress, last, own, v, value, has_gradient)
    whole = True
    if due == trial.FIRST_DIFFERENCE:
        whole = differences.begin(settings, progress, last, own, v, run.stencil, box)
    elif due == trial.NEXT_DIFFERENCE:
        whole = differences.take(settings, progress, last, own, v, run.stencil, box, value)
    if not whole:
        return False
    if phase == TRIAL:
        return settle(run, model, rule)
    if phase == START:
        scaling.start(settings, progress, last, v, box, held)
    elif phase == AUDIT:
        audit.take(progress, run.stopping, own, v, held, value)
    elif phase == CENTRE:
        scaling.refresh(settings, progress, last, v, box, held)
        stopping.renew_patience(progress, run.stopping)
    return False


@jitable
def settle(run: Run, model: Model, rule: RadiusRule) -> bool:
    """Judge the trial point, learn from it, and move there or not. Say which."""
    progress, last, v = run.progress, run.last, run.vectors
    valid, informative, radius, ratio, length, fraction = trial.judge(progress, last, v, run.held)
    if run.held.size and poles.are_revealed(run.settings, progress, last, v, run.box):
        poles.adopt(progress, last, run.differences, v, run.box, run.stencil, run.trail)
    elif informative:
        model.update(run)
    if valid:
        radius = rule.update(radius, ratio, length, fraction)
    arrays = run.stopping, run.drift, v, run.box, run.held, run.marks, run.trail
    return trial.advance(run.settings, progress, last, *arrays, radius)

"""The trust-region loop, as ask and tell. It never calls the user, and holds no numerics.

`Solver` runs these two functions as Python, so that any component may be a Python object.
`minimize_many` compiles the same two.
"""

from conictr._jit import jitable
from conictr.components import RadiusRule, Safeguard
from conictr.engine import errands, scaling, stopping, trial
from conictr.engine.protocol import Model
from conictr.engine.state import DONE, ERRAND, RESET, START, STEP, TRIAL, Run


@jitable
def ask(run: Run, model: Model, safeguard: Safeguard) -> bool:
    """Work until a point waits for its value. Return False if the run has ended instead."""
    settings, progress, last, v = run.settings, run.progress, run.last, run.vectors
    box, held = run.box, run.held
    while True:
        phase, reach, ratio, beta = trial.standing(progress, last, v)
        if phase <= DONE:
            return phase != DONE
        if phase == RESET:
            scaling.normalize(progress, last, v, held)
            stopping.reset(progress, run.stopping, run.drift, v)
            model.reset(run)
            errands.hand_over(run, model)
        elif phase != STEP:  # it seems to have converged, or has stalled, or the like
            errands.look_into(run)
        elif not model.prepare(run):
            beta, allowed = safeguard.choose(reach, ratio, beta)
            keep = allowed / reach if allowed < reach else 1.0
            predicted = model.step(run, beta, keep)
            arrays = run.stopping, run.differences, run.drift, v, box, held
            if trial.place(settings, progress, last, *arrays, predicted, beta, keep, reach):
                return True


@jitable
def tell(run: Run, model: Model, rule: RadiusRule, value: float, has_gradient: bool) -> bool:
    """Take the value at the waiting point. Return True if that completes an iteration."""
    settings, progress, last, v = run.settings, run.progress, run.last, run.vectors
    box, held = run.box, run.held
    phase, lacks_gradient = trial.record(
        settings, progress, last, run.queue, v, value, has_gradient
    )
    if phase == ERRAND:
        phase = errands.take(run, value, lacks_gradient)
    if phase == START:
        scaling.start(settings, progress, last, v, box, held)
    if phase != TRIAL:
        return False
    valid, informative, radius, ratio, length, fraction = trial.judge(progress, last, v, held)
    if informative:
        model.update(run)
    if valid:
        radius = rule.update(radius, ratio, length, fraction)
    arrays = run.stopping, run.drift, v, box, held, run.marks, run.trail
    return trial.advance(settings, progress, last, *arrays, radius)

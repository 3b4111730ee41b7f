"""The trust-region loop, as ask and tell. It never calls the user, and holds no numerics.

`Optimizer` runs these two functions as Python, so that any component may be a Python object.
`minimize_many` compiles the same two.
"""

from conictr import diagnosis, scaling, stopping, trial
from conictr._jit import jitable
from conictr.components import RadiusRule, Safeguard
from conictr.models.protocol import Model
from conictr.objective import differences
from conictr.state import (
    AUDIT,
    DONE,
    PROBE,
    REFRESH,
    RESET,
    STALLED,
    START,
    STEP,
    TRIAL,
    Run,
    standing,
)


@jitable
def ask(run: Run, model: Model, safeguard: Safeguard) -> bool:
    """Work until a point waits for its value. Return False if the run has ended instead."""
    state, vectors = run.state, run.vectors
    while True:
        phase, reach, ratio, beta = standing(state, vectors)
        if phase == STEP:
            if model.prepare(run):
                continue
            beta, allowed = safeguard.choose(reach, ratio, beta)
            predicted = model.step(run, beta, allowed / reach if allowed < reach else 1.0)
            if trial.place(state, vectors, predicted, beta) == TRIAL:
                return True
        elif phase == RESET:
            scaling.normalize(state, vectors)
            model.reset(run)
        elif phase == STALLED:
            if not stopping.recover(state, vectors):
                diagnosis.begin(state, vectors, False)
        else:
            if phase == REFRESH:
                differences.resume(state, vectors, run.stencil)
            return phase != DONE


@jitable
def tell(run: Run, model: Model, rule: RadiusRule, value: float, has_gradient: bool) -> bool:
    """Take the value at the waiting point. Return True if that completes an iteration."""
    state, vectors = run.state, run.vectors
    phase = trial.record(state, vectors, value, has_gradient)
    if run.differenced and differences.under_way(state, vectors, run.stencil, value):
        return False
    if phase == TRIAL:
        valid, informative, radius, ratio, length, fraction = trial.judge(state, vectors)
        if informative:
            model.update(run)
        if valid:
            radius = rule.update(radius, ratio, length, fraction)
        return trial.advance(state, vectors, radius)
    if phase == START:
        scaling.start(state, vectors)
    elif phase == REFRESH:
        scaling.refresh(state, vectors)
    elif phase == PROBE:
        diagnosis.take(state, vectors)
    elif phase == AUDIT and not stopping.audit_passes(state, vectors):
        diagnosis.begin(state, vectors, True)
    return False

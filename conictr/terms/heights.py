"""A start whose curve the data dwarf, as when every parameter is left at 1.

While a curve is far too low, whatever raises it lowers f: a peak widens, and a decay slows until
it is flat. So one value for each variable shows which are *heights*, in which the residuals are
linear. They take their scale from the data, and the first step moves them alone.
"""

import math

from conictr._blas import assign, axpy
from conictr._jit import jitable
from conictr.engine.box import clip, is_held, room
from conictr.engine.sizes import size
from conictr.engine.state import AUDIT, RESET, SCALE, TRIAL_X, Run, X
from conictr.terms.state import CENTRE_TERMS, IS_HEIGHT, NEW, NORM, Fit, norm

DWARFED = 30.0  # times the most that any variable's size does to the residuals
REACH = 0.5  # of the size
STRAIGHT = 0.03  # the share of that move's effect that a height's column may miss


@jitable
def are_due(run: Run, fit: Fit) -> bool:
    """Say whether the data dwarf the curve at the start."""
    effect = 0.0
    for i in range(fit.columns.shape[1]):
        effect = max(effect, fit.columns[NORM, i] * size(run.vectors, i))
    own, free = fit.record[0], not run.settings[0].scale_given
    return own.squares and free and 0.0 < DWARFED * effect < norm(fit.terms[CENTRE_TERMS])


@jitable
def ask(run: Run, fit: Fit) -> None:
    """Ask for the next variable's value, or after the last, start the model in the new scale."""
    own, v = fit.record[0], run.vectors
    assign(1.0, v[X], v[TRIAL_X])
    for i in range(own.probed, v.shape[1]):
        if fit.columns[NORM, i] > 0.0 and not is_held(run.held, i):
            move = math.copysign(REACH * size(v, i), v[X, i])
            move = move if room(run.box, i, v[X, i], move) >= abs(move) else -move
            v[TRIAL_X, i] = clip(run.box, i, v[X, i] + move)
            own.probing, own.probed, run.progress[0].phase = True, i + 1, AUDIT
            return
    own.probing, own.probed, run.progress[0].phase = False, v.shape[1], RESET


@jitable
def take(run: Run, fit: Fit) -> None:
    """Take that value."""
    own, v, miss, terms = fit.record[0], run.vectors, fit.terms[NEW], fit.terms[CENTRE_TERMS]
    i = own.probed - 1
    axpy(-1.0, terms, miss)
    change = norm(miss)
    axpy(v[X, i] - v[TRIAL_X, i], fit.jacobians[own.slot, i], miss)
    if norm(miss) < STRAIGHT * change:
        fit.columns[IS_HEIGHT, i], own.heights_first = 1.0, True
        v[SCALE, i] = norm(terms) / fit.columns[NORM, i]
    run.progress[0].nfev += 1
    ask(run, fit)

"""The Jacobian by differences of the terms, in the slot that is not the last fresh one's.

A column's step balances its truncation against its rounding. For a variable of length ℓ, a column
of norm c and terms with an error of norm ρ, a formula of order p has the step ℓ·(ρ/cℓ)^(1/(p+1)).
The last Jacobian gives c. A column that turns out to need a very different step is taken again.

Near the answer one column is free. The change in the terms since the anchor is the mean of the two
Jacobians times the way from there, but for a cubic term.
"""

import math

from conictr._blas import assign, axpy, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import clip, is_fixed, room
from conictr.engine.scaling import LEAST_SCALE, PLAIN
from conictr.engine.sizes import magnitude
from conictr.engine.state import EPS, SCALE, TRIAL_X, Run, X
from conictr.engine.stencil import (
    ABSOLUTE,
    COMPLEX_STEP,
    FEWEST_FLOATS,
    IMAGINARY_STEP,
    LONGEST,
    MOST_ROUNDS,
    RELATIVE,
    SHORTEN,
)
from conictr.terms.state import (
    ANCHOR_TERMS,
    ANCHOR_X,
    BASE,
    CHANGE,
    FLOOR,
    LENGTH,
    NEW,
    NEW_NORM,
    NORM,
    OPEN,
    SECOND,
    TRIAL_TERMS,
    Fit,
    norm,
)

MISFIT = 100.0  # a step that is off by a smaller factor is kept
LENGTHEN = 1e4  # after a step that has changed nothing: enough to pass single precision
LOST, FAINT = 3.0, 100.0  # roundings: a smaller change shows nothing of the column, or too little
LASTING_FLOOR = 1e-3  # of the length: a longer flat stretch is a plateau, and no rounding
LEVEL, LOUDEST = 0.3, 0.03  # of the longer step's change, and of the terms: the marks of noise
DEDUCED_ERROR = 1e-4  # the most that a free column may have, as the other columns magnify it


@jitable
def _magnitude(run: Run, fit: Fit, i: int) -> float:
    """Return |x| at the base, or less for a variable that lies far from zero."""
    x, v = fit.columns[BASE, i], run.vectors
    return min(abs(x), magnitude(v, i) + abs(x - v[X, i])) if fit.record[0].points else abs(x)


@jitable
def _length(run: Run, fit: Fit, i: int, column: float) -> float:
    """Return the length over which a column is expected to change."""
    own, x = fit.record[0], _magnitude(run, fit, i)
    least = run.vectors[SCALE, i]
    if own.points == 0 and not run.settings[0].scale_given:  # a tiny x may be a unit, or dust
        least = x if x > LEAST_SCALE and math.isnan(column) else 1.0
    return max(x, min(least, own.level / column) if 0.0 < own.level * column < math.inf else least)


@jitable
def _rounding(run: Run, fit: Fit) -> float:
    """Return the norm of the terms' error."""
    own, terms = fit.record[0], fit.terms[TRIAL_TERMS]
    noise = run.progress[0].noise
    if own.squares and noise > 0.0:
        noise *= 0.5 * math.sqrt(terms.size) / max(norm(terms), math.sqrt(noise))
    return max(own.precision * own.level, noise)


@jitable
def _fixed_step(run: Run, fit: Fit, i: int, length: float) -> float:
    """Return the step that the user has given, or 0."""
    step = run.stencil[ABSOLUTE, i] or run.stencil[RELATIVE, i] * length
    return step or (IMAGINARY_STEP * length if fit.record[0].order == COMPLEX_STEP else 0.0)


@jitable
def _best_step(run: Run, fit: Fit, i: int, column: float) -> float:
    """Return the step for a column of this norm, or of an unknown one if that is not finite."""
    own, length = fit.record[0], _length(run, fit, i, column)
    fixed = _fixed_step(run, fit, i, length)
    if fixed > 0.0:
        return fixed
    effect = column * length if 0.0 < column < math.inf else own.level
    error = _rounding(run, fit) / effect if effect > 0.0 else own.precision
    share = max(error, SHORTEN * SHORTEN * own.precision) ** (1.0 / (own.order + 1))
    step = max(min(share, LONGEST) * length, min(fit.columns[FLOOR, i], LONGEST * length))
    return max(step, FEWEST_FLOATS * EPS * abs(fit.columns[BASE, i]))


@jitable
def _place(run: Run, fit: Fit, i: int, step: float, one_sided: bool) -> None:
    """Set a column's nodes, as they are rounded, in the box and if possible to the step's side."""
    own, box, x = fit.record[0], run.box, fit.columns[BASE, i]
    ahead, behind = room(box, i, x, step), room(box, i, x, -step)
    other = -step
    if own.order != COMPLEX_STEP:
        if one_sided or ahead < abs(step) or (own.order > 1 and behind < abs(step)):
            side = step if ahead >= min(behind, own.order * abs(step)) else -step
            step = math.copysign(min(abs(step), room(box, i, x, side) / own.order), side)
            other = 2.0 * step
        step, other = clip(box, i, x + step) - x, clip(box, i, x + other) - x
    fit.columns[LENGTH, i], fit.columns[SECOND, i] = step, other


@jitable
def _set_level(run: Run, fit: Fit, norms: Array) -> None:
    """Residuals have the rounding of the model's values, which J times x shows."""
    own = fit.record[0]
    own.level = norm(fit.terms[TRIAL_TERMS])
    for i in range(norms.size):
        x = _magnitude(run, fit, i)
        if (own.points > 0 or x <= PLAIN) and norms[i] * x < math.inf:  # x may be an offset
            own.level = max(own.level, norms[i] * x)


@jitable
def _choose_deduced(run: Run, fit: Fit) -> None:
    """Name the column that the way from the anchor would give well enough, if there is one."""
    own, c, miss = fit.record[0], fit.columns, fit.terms[NEW]
    own.deduced, own.new_error = -1, 0.0
    if own.order != 1 or own.points == 0:
        return
    assign(1.0, fit.terms[TRIAL_TERMS], miss)
    axpy(-1.0, fit.terms[ANCHOR_TERMS], miss)
    change, largest, share, k = norm(miss), 0.0, 0.0, 0
    for i in range(c.shape[1]):
        way = c[BASE, i] - c[ANCHOR_X, i]
        axpy(-way, fit.jacobians[own.slot, i], miss)
        share = max(share, abs(way) / _length(run, fit, i, c[NORM, i]))
        if abs(way) * c[NORM, i] > largest:
            largest, k = abs(way) * c[NORM, i], i
    bend = norm(miss) / change
    error = own.error + max(share, bend) * bend + _rounding(run, fit) / largest
    # A likelihood's gradient sums the errors, where residuals of either sign cancel them.
    if error * own.inflation * (1.0 if own.squares else math.sqrt(miss.size)) <= DEDUCED_ERROR:
        own.deduced, own.new_error = k, error


@jitable
def _deduce(fit: Fit) -> None:
    own, c = fit.record[0], fit.columns
    new, old, k = fit.jacobians[1 - own.slot], fit.jacobians[own.slot], own.deduced
    assign(1.0, fit.terms[TRIAL_TERMS], new[k])
    axpy(-1.0, fit.terms[ANCHOR_TERMS], new[k])
    for i in range(c.shape[1]):
        way = c[BASE, i] - c[ANCHOR_X, i]
        axpy(-0.5 * way, old[i], new[k])
        if i != k:
            axpy(-0.5 * way, new[i], new[k])
    assign(2.0 / (c[BASE, k] - c[ANCHOR_X, k]), new[k], new[k])


@jitable
def begin(run: Run, fit: Fit) -> bool:
    """Ask for the first round at the trial point. Return what `take` would."""
    own, c, count = fit.record[0], fit.columns, 0
    assign(1.0, run.vectors[TRIAL_X], c[BASE])
    if own.points == 0:
        fill(math.nan, c[NORM])
    assign(1.0, c[NORM], c[NEW_NORM])
    fill(math.inf, c[CHANGE])
    _set_level(run, fit, c[NORM])
    _choose_deduced(run, fit)
    for i in range(c.shape[1]):
        if is_fixed(run.box, i):
            fill(0.0, fit.jacobians[1 - own.slot, i])
        elif i != own.deduced:
            c[FLOOR, i] = min(c[FLOOR, i], LASTING_FLOOR * _length(run, fit, i, c[NORM, i]))
            _place(run, fit, i, _best_step(run, fit, i, c[NORM, i]), False)
            c[OPEN, count] = i
            count += 1
    own.count, own.answered, own.round = count * abs(own.order), 0, 0
    own.noise = run.progress[0].noise
    return _go_on(run, fit)


@kernel
def point(run: Run, fit: Fit, ahead: int, out: Array) -> None:
    """Write a point of the round. Of a complex step's point, write the imaginary part."""
    own, c = fit.record[0], fit.columns
    position, nodes = own.answered + ahead, abs(own.order)
    i = int(c[OPEN, position // nodes])
    offset = c[LENGTH + position % nodes, i]
    if own.order == COMPLEX_STEP:
        fill(0.0, out)
        out[i] = offset
    else:
        assign(1.0, c[BASE], out)
        out[i] = clip(run.box, i, c[BASE, i] + offset)


@kernel
def add_node(fit: Fit, i: int, node: int, offset: float, imaginary: bool) -> None:
    """Take the terms at a column's first node, or at its second, into that column."""
    column, change = fit.jacobians[1 - fit.record[0].slot, i], fit.terms[NEW]
    if not imaginary:
        axpy(-1.0, fit.terms[TRIAL_TERMS], change)
    if node == 0:
        fit.columns[LENGTH, i] = offset
        assign(1.0 / offset, change, column)
    else:
        first = fit.columns[LENGTH, i]
        assign(offset / (offset - first), column, column)
        axpy(first / (first - offset) / offset, change, column)


@jitable
def take(run: Run, fit: Fit) -> bool:
    """Take the terms at the waiting node. Return True once the Jacobian is whole."""
    own, c = fit.record[0], fit.columns
    nodes = abs(own.order)
    i, node = int(c[OPEN, own.answered // nodes]), own.answered % nodes
    add_node(fit, i, node, c[LENGTH + node, i], own.order == COMPLEX_STEP)
    c[NEW_NORM, i] = norm(fit.jacobians[1 - own.slot, i]) if node == nodes - 1 else math.nan
    own.answered += 1
    run.progress[0].nfev += 1
    if own.answered == own.count:
        _set_level(run, fit, c[NEW_NORM])
        still_open = 0
        for position in range(own.count // nodes):
            i = int(c[OPEN, position])
            if not _settle(run, fit, i):
                c[OPEN, still_open] = i
                still_open += 1
        own.round, own.count, own.answered = own.round + 1, still_open * nodes, 0
    return _go_on(run, fit)


@jitable
def _settle(run: Run, fit: Fit, i: int) -> bool:
    """Add a column's error to the Jacobian's, or return False after planning a better try."""
    own, c = fit.record[0], fit.columns
    step, column = c[LENGTH, i], c[NEW_NORM, i]
    # A change that a much shorter step has left as large is noise, and no bend.
    if LEVEL * c[CHANGE, i] < column * abs(step) < LOUDEST * own.level:
        own.precision = max(own.precision, column * abs(step) / own.level)
        c[CHANGE, i] = math.inf
    length = _length(run, fit, i, column)
    if own.order == COMPLEX_STEP:
        own.new_error = own.precision
        return True
    better, one_sided, best = step, False, _best_step(run, fit, i, column)
    faint = column * abs(step) < FAINT * _rounding(run, fit)
    if not column < math.inf:  # the edge of the domain: try each side, and then nearer
        better, one_sided = -step if own.round < 2 else -SHORTEN * step, True
    elif column * abs(step) <= LOST * _rounding(run, fit):
        longest = LONGEST * _length(run, fit, i, 0.0)
        longer = (LENGTHEN if column == 0.0 else MISFIT) * abs(step)
        better = max(min(longer, longest), abs(step))
        c[FLOOR, i] = better if column == 0.0 and better > abs(step) else 0.0
    elif not 1.0 / MISFIT < best / abs(step) < (2.0 if faint else MISFIT):
        better, one_sided = math.copysign(best, step), c[SECOND, i] * step > 0.0
        c[CHANGE, i] = column * abs(step) if best < abs(step) else math.inf
    fixed = column < math.inf and _fixed_step(run, fit, i, length) > 0.0
    if better != step and own.round < MOST_ROUNDS and not fixed:
        _place(run, fit, i, better, one_sided)
        if one_sided and not column < math.inf:
            return False
        if not 0.5 < abs(c[LENGTH, i] / step) < 2.0:  # unless the box has no room for that
            return False
    truncation = (abs(step) / length) ** own.order
    if column > 0.0:
        own.new_error = max(own.new_error, truncation + _rounding(run, fit) / (column * abs(step)))
    return True


@jitable
def _go_on(run: Run, fit: Fit) -> bool:
    if fit.record[0].count > 0:
        point(run, fit, 0, run.vectors[TRIAL_X])
        return False
    assign(1.0, fit.columns[BASE], run.vectors[TRIAL_X])
    if fit.record[0].deduced >= 0:
        _deduce(fit)
    run.progress[0].njev += 1
    return True

"""Look around the centre in every direction, so that no verdict rests on one line.

A *pass* stretches each axis until f's curvature along it is plain to see (`axis`), measures the
Hessian in those axes, and turns them to its eigenvectors (`hessian`). The first axes are the
coordinates, or those of the last survey. Passes repeat until the measured matrix is well
conditioned. The axes are then a square root of the inverse Hessian, and the step's row holds the
Newton step. For many variables there is a cheaper form, `krylov`.

With a gradient, a pass takes two evaluations for each of k axes, and a few more to find their
lengths. Without, it takes k² + k more, at half the way along each axis and each pair of axes.
"""

import math

import numpy as np

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import Held, clip, is_fixed, is_held
from conictr.engine.errands import line
from conictr.engine.errands.queue import SURVEY, UNDER_WAY, close, open_round
from conictr.engine.errands.survey import axis, hessian, krylov
from conictr.engine.errands.survey.axis import (
    AXIS,
    BROKEN,
    CHANGE,
    CURVED,
    DEGREE,
    DUAL,
    EVEN,
    FIRST,
    FIRST_SLOPE,
    KIND,
    LISTED,
    NODE,
    ODD,
    ON_BOUND,
    SLOPED,
    TOO_LONG,
    TOO_SHORT,
)
from conictr.engine.sizes import is_still, magnitude, size, spacing
from conictr.engine.state import (
    ERRAND,
    JAC,
    TRIAL_JAC,
    TRIAL_X,
    Record,
    State,
    X,
    noise_band,
    record_type,
    span,
    stake,
)

LARGEST = 200  # variables; with more, the Krylov form stands in unless the Hessian is asked for
LARGEST_MEASURED = 500  # by then one pass takes seconds to diagonalize
FEW = 8  # axes, among which any number of variables that never moved are shared
MOST_PASSES, MOST_STILL_PASSES = 7, 2
MOST_DIRECTIONS, MOST_COSTLY_DIRECTIONS = 50, 10  # of the Krylov form
FIRST_LENGTH = 1e-4  # of each variable's size
VISIBLE = 300.0  # noises: the least even part that gives a curvature to two digits
CONDITIONED, WELL_CONDITIONED = 1e-3, 0.1  # least eigenvalues: for a step, and for standard errors
KINKED = 1.5  # a degree, where a smooth minimum has 2
CLOSE = 1e-6  # of the size: a line minimizer this near is within the error of anybody's differences
HARMLESS_FALL = 1e-6  # of f: and so is one that is only this much lower

# Why the survey is made.
STALL, MEASURE, STILLNESS, AUDIT = range(4)

DONE, MISMATCH = range(2)  # findings

RECORD = record_type(
    ("purpose", "i8"),
    ("krylov", "?"),
    ("by_values", "?"),
    ("solving", "?"),  # this and the next three restate the purpose
    ("auditing", "?"),
    ("still_only", "?"),
    ("exacting", "?"),
    ("count", "i8"),  # of the axes
    ("listed", "i8"),
    ("complete", "?"),  # the axes span all the variables, and f curves along each that is free
    ("passes", "i8"),
    ("round", "i8"),
    ("most_passes", "i8"),
    ("mixing", "?"),  # the round is for the Hessian by values
    ("noise", "f8"),
    ("noise_per_entry", "f8"),  # of the Hessian, against an even part
    ("low", "f8"),  # the least even part that counts as a curvature
    ("least_eigenvalue", "f8"),
    ("first_residual", "f8"),
    # What was found.
    ("offered", "f8"),  # the fall that the step promises
    ("rough", "?"),  # f has a kink or a jump here, or is undefined
    ("plateau", "?"),
    ("degenerate", "?"),  # along some axis, f has no second derivative to speak of
    ("fresh", "?"),  # the first axes were not an earlier survey's
    ("resolved", "?"),  # the last pass was well conditioned
)


def new_arrays(n: int, differenced: bool, measured: bool) -> tuple[Array, Array, Array]:
    """Return a run's axes, table and workspace. The Krylov form borrows rows of its vectors."""
    count = n if n <= LARGEST or measured else FEW if differenced else 0
    work = np.zeros(hessian.workspace_size(count))
    return np.zeros((3, count, n)), np.zeros((axis.ROWS, max(count, 1))), work


@kernel
def choose_form(
    settings: State, record: State, v: Array, held: Held, axes: Array, purpose: int
) -> None:
    """Prepare a survey for this purpose."""
    own, differenced, still = record[0], settings[0].differenced, 0
    for i in range(v.shape[1]):
        still += is_still(v, i) and not is_held(held, i)
    if purpose == STILLNESS:
        own.krylov = not differenced and still > min(FEW, axes.shape[1])
    else:
        own.krylov = purpose == AUDIT or axes.shape[1] < v.shape[1]
    own.purpose, own.by_values = purpose, differenced and not own.krylov
    own.solving, own.auditing, own.still_only = (
        purpose == STALL,
        purpose == AUDIT,
        purpose == STILLNESS,
    )
    own.exacting = purpose == MEASURE
    own.most_passes = MOST_STILL_PASSES if own.still_only else MOST_PASSES
    if own.krylov:
        cheap = own.solving and not differenced
        own.most_passes = (
            1 if own.auditing else MOST_DIRECTIONS if cheap else MOST_COSTLY_DIRECTIONS
        )


@kernel
def begin(
    progress: State,
    queue: State,
    record: State,
    v: Array,
    box: Array,
    held: Held,
    axes: Array,
    table: Array,
) -> int:
    """Lay out the first axes, and ask for their nodes."""
    p, own = progress[0], record[0]
    own.noise = noise_band(p) / 20.0
    for i in range(v.shape[1]):  # the rounding of a node moves f, too
        own.noise += 0.0 if is_held(held, i) else abs(v[JAC, i]) * spacing(v, i)
    own.passes, own.offered, own.rough, own.resolved = 0, 0.0, False, False
    own.plateau, own.degenerate, own.fresh = False, False, own.krylov
    own.noise_per_entry = own.noise * (8.0 if own.by_values else 2.0)
    own.least_eigenvalue = WELL_CONDITIONED if own.exacting else CONDITIONED
    own.low = VISIBLE * own.noise * (math.sqrt(v.shape[1]) if not own.krylov else 1.0)
    own.low *= 10.0 if own.exacting else 1.0
    # In loud noise, a curvature that plain would be one of the whole landscape.
    own.low = max(min(own.low, 0.01 * span(p)), 30.0 * own.noise, 1e-290)
    length = (
        min(max(math.sqrt(5.0 * own.low / span(p)), FIRST_LENGTH), 0.1) if span(p) else FIRST_LENGTH
    )
    if own.krylov:
        own.count, own.complete = 1, False
        own.solving &= p.gradient_norm > 0.0
        krylov.first_axis(p, own, v, box, held, axes, length)
        table[KIND, 0] = CURVED
    elif own.purpose == STILLNESS or not _can_go_on(own, held, axes, table):
        _lay_out(own, v, box, held, axes, table, length)
    p.phase = ERRAND
    return _open_pass(queue, record, v, box, axes, table)


@jitable
def _can_go_on(own: Record, held: Held, axes: Array, table: Array) -> bool:
    """Say whether the last survey's axes can be the first of this one: the same bounds hold."""
    for k in range(own.count if own.complete else 0):
        for i in range(held.size):
            if axes[AXIS, k, i] != 0.0 and is_held(held, i) != (table[KIND, k] == ON_BOUND):
                return False
    return own.complete


@jitable
def _lay_out(
    own: Record, v: Array, box: Array, held: Held, axes: Array, table: Array, length: float
) -> None:
    """Take the coordinates as axes. Too many that never moved share one, in arbitrary measures."""
    most, taken = min(FEW, axes.shape[1]) if own.still_only else axes.shape[1], 0
    for k in range(most):
        fill(0.0, axes[AXIS, k])
        fill(0.0, axes[DUAL, k])
    for i in range(v.shape[1]):
        if is_fixed(box, i) or (own.still_only and (is_held(held, i) or not is_still(v, i))):
            continue
        k = taken % most
        # A variable may be far smaller than its scale, and undefined across zero.
        part = (
            max(magnitude(v, i) / size(v, i), 1e-6)
            if v[X, i] != 0.0 and not own.still_only
            else 1.0
        )
        entry = length * part * line.arbitrary(v, box, i)
        entry = math.copysign(max(abs(entry), axis.FEWEST_FLOATS * spacing(v, i)), entry)
        axes[AXIS, k, i], axes[DUAL, k, i] = entry, 1.0 / entry
        table[KIND, k] = ON_BOUND if is_held(held, i) else CURVED
        taken += 1
    own.count, own.fresh = min(taken, most), True


@jitable
def _open_pass(queue: State, record: State, v: Array, box: Array, axes: Array, table: Array) -> int:
    own, listed = record[0], 0
    for k in range(own.count):
        if table[KIND, k] == CURVED or (table[KIND, k] == ON_BOUND and own.passes == 0):
            table[TOO_SHORT, k], table[TOO_LONG, k], table[DEGREE, k] = 0.0, math.inf, 2.0
            table[LISTED, listed] = k
            listed += 1
    own.round, own.mixing = 0, False
    return _open_round(queue, record, v, box, axes, table, listed)


@jitable
def _open_round(
    queue: State, record: State, v: Array, box: Array, axes: Array, table: Array, listed: int
) -> int:
    """Ask for the nodes of the listed axes that have room in the box."""
    own = record[0]
    own.listed = 0
    for position in range(listed):
        k = int(table[LISTED, position])
        if axis.fit(own, v, box, axes, table, k):
            table[LISTED, own.listed] = k
            own.listed += 1
        else:
            table[KIND, k], table[ODD, k], table[EVEN, k] = SLOPED, 0.0, 0.0
    open_round(queue[0], SURVEY, 2 * own.listed)
    queue[0].with_gradient = not own.by_values
    if own.listed == 0:
        close(queue[0])
        return DONE
    point(queue, record, v, box, axes, table, 0, v[TRIAL_X])
    return UNDER_WAY


@jitable
def _pair(position: int) -> tuple[int, int]:
    """Return the row and the column of an entry of a lower triangle, counted row by row."""
    row = int(0.5 * (math.sqrt(8.0 * position + 1.0) - 1.0))
    return row, position - row * (row + 1) // 2


@kernel
def point(
    queue: State,
    record: State,
    v: Array,
    box: Array,
    axes: Array,
    table: Array,
    ahead: int,
    out: Array,
) -> None:
    """Write a point of the round. Those between two axes are means of nodes, and so in the box."""
    position, second = (queue[0].answered + ahead) // 2, (queue[0].answered + ahead) % 2
    row, column = _pair(position) if record[0].mixing else (position, position)
    k, other = int(table[LISTED, row]), int(table[LISTED, column])
    factor = (table[NODE, k] if second else 1.0) * (0.5 if record[0].mixing else 1.0)
    other_factor = 0.0 if k == other else 0.5 * (table[NODE, other] if second else 1.0)
    for i in range(out.size):
        out[i] = clip(
            box, i, v[X, i] + (factor * axes[AXIS, k, i] + other_factor * axes[AXIS, other, i])
        )


@kernel
def take(
    progress: State,
    last: State,
    queue: State,
    record: State,
    v: Array,
    box: Array,
    held: Held,
    axes: Array,
    table: Array,
    work: Array,
) -> int:
    """Take the evaluation in the trial rows. At the end, the record says what was found."""
    p, q, own = progress[0], queue[0], record[0]
    if own.mixing:
        _take_mixed(own, table, work, q.answered, last[0].f_trial - p.f)
    else:
        _take_node(own, v, axes, table, q.answered, last[0].f_trial - p.f, last[0].has_gradient)
    q.answered += 1
    if q.answered < q.count:
        point(queue, record, v, box, axes, table, 0, v[TRIAL_X])
        return UNDER_WAY
    if not own.mixing:
        still_open = 0
        for position in range(own.listed):
            k = int(table[LISTED, position])
            if not axis.settle(p, own, v, box, axes, table, k):
                table[LISTED, still_open] = k
                still_open += 1
            elif (
                not own.by_values
                and table[KIND, k] != BROKEN
                and _disagrees(p, own, v, axes, table, k)
            ):
                close(q)
                return MISMATCH
        own.round += 1
        if _open_round(queue, record, v, box, axes, table, still_open) == UNDER_WAY:
            return UNDER_WAY
        if _list_for_hessian(own, v, axes, table) > 0 and own.by_values:
            own.mixing = True
            fill(0.0, work)
            open_round(q, SURVEY, own.listed * (own.listed + 1))
            point(queue, record, v, box, axes, table, 0, v[TRIAL_X])
            return UNDER_WAY
    close(q)
    if (
        _end_pass(p, own, v, box, held, axes, table, work)
        and _open_pass(queue, record, v, box, axes, table) == UNDER_WAY
    ):
        return UNDER_WAY
    if not own.krylov:
        own.offered = hessian.newton_step(v, box, axes, table, own.count, work)
        own.complete = own.resolved and not own.still_only
        for k in range(own.count):
            own.complete &= table[KIND, k] <= ON_BOUND
    return DONE


@jitable
def _take_node(
    own: Record, v: Array, axes: Array, table: Array, index: int, change: float, has_gradient: bool
) -> None:
    k, second = int(table[LISTED, index // 2]), index % 2
    table[FIRST + second, k] = change
    if own.by_values:
        return
    # The odd part of the gradient's parabola is linear in the changes at the two nodes.
    weight = line.parabola(1.0 - second, 1.0 * second, table[NODE, k])[0]
    slope = 0.0
    for i in range(v.shape[1]):
        kept = axes[CHANGE, k, i] if second else 0.0
        axes[CHANGE, k, i] = kept + weight * (v[TRIAL_JAC, i] - v[JAC, i])
        slope += v[TRIAL_JAC, i] * axes[AXIS, k, i]
    table[FIRST_SLOPE + second, k] = slope if has_gradient else math.nan


@jitable
def _take_mixed(own: Record, table: Array, work: Array, index: int, change: float) -> None:
    row, column = _pair(index // 2)
    work[index // 2] += change
    if row == column:
        table[FIRST_SLOPE + index % 2, int(table[LISTED, row])] = change


@jitable
def _disagrees(p: Record, own: Record, v: Array, axes: Array, table: Array, k: int) -> bool:
    """Say whether the values put the least point of a settled axis far from the gradient's."""
    seen, even = table[ODD, k], max(abs(table[EVEN, k]), own.noise)
    miss = abs(axis.use_slopes(own, v, axes, table, k))
    if (
        own.passes > 0
        or not own.fresh
        or not miss > max(3.0 * even, 0.3 * abs(seen), 30.0 * own.noise)
    ):
        return False
    first, second = table[FIRST_SLOPE, k], table[FIRST_SLOPE + 1, k]
    centre = dot(v[JAC], axes[AXIS, k])
    if abs(line.parabola(first - centre, second - centre, table[NODE, k])[1]) > 0.3 * miss:
        return False  # the slopes bend too much for Simpson's rule
    distance = 0.5 * miss / even
    far = distance * axis.share(v, axes[AXIS, k]) > CLOSE
    return far and 0.5 * miss * distance > HARMLESS_FALL * stake(p)


@jitable
def _list_for_hessian(own: Record, v: Array, axes: Array, table: Array) -> int:
    """List the curved axes. In the first pass add the flat ones, since x·y is flat along both."""
    own.listed = 0
    for k in range(own.count):
        flat = axis.is_flat(table, k) and own.passes == 0 and own.count > 1
        if flat:
            factor = min(axis.USUAL / axis.share(v, axes[AXIS, k]), 1.0)
            axis.stretch(own, axes, table, k, factor)
            assign(factor, axes[CHANGE, k], axes[CHANGE, k])
        if flat or table[KIND, k] == CURVED:
            table[LISTED, own.listed] = k
            own.listed += 1
    return own.listed


@jitable
def _end_pass(
    p: Record, own: Record, v: Array, box: Array, held: Held, axes: Array, table: Array, work: Array
) -> bool:
    """Make the next axes, and say whether they are to be measured."""
    if own.by_values:
        hessian.from_values(own, table, work)
    for k in range(own.count if own.passes == 0 else 0):
        own.plateau |= axis.is_plateau(v, axes, table, k)
        own.rough |= table[KIND, k] == BROKEN or (
            table[KIND, k] == CURVED and table[DEGREE, k] < KINKED
        )
    for k in range(own.count):
        own.degenerate |= axis.is_flat(table, k) or table[DEGREE, k] > hessian.HIGHER_ORDER
    own.passes += 1
    if own.krylov:
        own.resolved = not krylov.next_axis(p, own, v, box, held, axes, table)
        return not own.resolved and own.passes < own.most_passes
    if not own.by_values:
        hessian.from_gradients(axes, table, own.listed, work)
    count = hessian.keep_curved(own, table, work)
    own.resolved = count == 0 or hessian.turn(own, axes, table, count, work) >= 1.0
    if own.resolved or own.passes == own.most_passes:
        return False
    for position in range(count):
        hessian.shorten(own, v, axes, table, int(table[LISTED, position]))
    return True


@kernel
def hand_over(
    progress: State, record: State, v: Array, axes: Array, table: Array, duals: Array
) -> int:
    """Write the curvature as `Model.adopt_axes` takes it. Return the number of axes."""
    return hessian.in_scaled_terms(progress[0], v, axes, table, record[0].count, duals)

"""The Hessian in the axes of a survey, and what follows from it: better axes, and a step.

Each pass turns the axes to its eigenvectors and gives them one curvature. That takes out as many
orders of ill-conditioning as the entries have digits, and the next pass measures what is left.
"""

import math

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable
from conictr.engine.box import room
from conictr.engine.errands import line
from conictr.engine.errands.survey.axis import (
    AXIS,
    CHANGE,
    CURVED,
    DEGREE,
    DUAL,
    EVEN,
    FAR,
    FIRST_SLOPE,
    FLAT,
    KIND,
    LISTED,
    NODE,
    ODD,
    SECOND_SLOPE,
    SPARE,
    is_flat,
    share,
    stretch,
    use_halves,
)
from conictr.engine.state import SCALE, STEP_ROW, TRIAL_X, Record, X
from conictr.subproblem.basis import diagonalize

LEAST_EIGENVALUE = 1e-7  # of a matrix with a unit diagonal, whose entries have about seven digits
HIGHER_ORDER = 3.0  # a degree, where a minimum with a second derivative has 2


def workspace_size(count: int) -> int:
    """Return how many numbers the functions here need, for this many axes."""
    return count * (count + 1) // 2 + 3 * (count + 1) * (count + 2)


@jitable
def _entry(i: int, j: int) -> int:
    """Return where the workspace, which begins with the Hessian's lower triangle, has an entry."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@jitable
def from_gradients(axes: Array, table: Array, count: int, work: Array) -> None:
    """Write the Hessian from the changes in the gradient."""
    for i in range(count):
        k = int(table[LISTED, i])
        for j in range(i + 1):
            other = int(table[LISTED, j])
            both = dot(axes[AXIS, k], axes[CHANGE, other]) + dot(axes[AXIS, other], axes[CHANGE, k])
            work[_entry(i, j)] = 0.5 * both


@jitable
def from_values(own: Record, table: Array, work: Array) -> None:
    """Turn the sums of the changes at half the way into the Hessian."""
    for i in range(own.listed):
        k = int(table[LISTED, i])
        for j in range(i):
            other = int(table[LISTED, j])
            alone = (
                table[FIRST_SLOPE, k]
                + table[SECOND_SLOPE, k]
                + table[FIRST_SLOPE, other]
                + table[SECOND_SLOPE, other]
            )
            work[_entry(i, j)] = (
                4.0 * (work[_entry(i, j)] - alone) / (1.0 + table[NODE, k] * table[NODE, other])
            )
        work[_entry(i, i)] = (
            8.0 * line.parabola(table[FIRST_SLOPE, k], table[SECOND_SLOPE, k], table[NODE, k])[1]
        )
        use_halves(table, k)


@jitable
def keep_curved(own: Record, table: Array, work: Array) -> int:
    """Drop from the list and the matrix the axes with no part in the curvature. Count the rest.

    A flat axis has one if it is coupled with another. For standard errors, one along which f rises
    with no second derivative to speak of has none.
    """
    for i in range(own.listed):
        k, coupling = int(table[LISTED, i]), 0.0
        for j in range(own.listed):
            coupling = max(coupling, abs(work[_entry(i, j)]) if j != i else 0.0)
        if is_flat(table, k) and own.low < coupling < math.inf:
            table[KIND, k], table[EVEN, k], table[ODD, k] = CURVED, 0.5 * coupling, 0.0
        elif own.exacting and table[KIND, k] == CURVED and table[DEGREE, k] > HIGHER_ORDER:
            table[KIND, k] = FLAT if table[EVEN, k] > 0.0 else CURVED
    written = 0
    for i in range(own.listed):
        for j in range(i + 1):
            if table[KIND, int(table[LISTED, i])] == table[KIND, int(table[LISTED, j])] == CURVED:
                work[written] = work[_entry(i, j)]
                written += 1
    kept = 0
    for k in range(own.count):
        if table[KIND, k] == CURVED:
            table[LISTED, kept] = k
            kept += 1
    return kept


@jitable
def turn(own: Record, axes: Array, table: Array, count: int, work: Array) -> float:
    """Turn the listed axes to the eigenvectors of their Hessian.

    Return the least eigenvalue in magnitude, for a unit diagonal, over the error of the entries.
    """
    # The eigensolver is the subproblem's, which sets a first coordinate aside.
    order, free = count + 1, work[_entry(count, 0) :]
    square = order * order
    H, vectors = (
        free[:square].reshape(order, order),
        free[square : 2 * square].reshape(order, order),
    )
    rest = free[2 * square :]
    first, values, roots, slopes = (
        rest[:order],
        rest[order : 2 * order - 1],
        table[SPARE],
        table[SPARE + 1],
    )
    least = math.inf
    for i in range(count):
        k = int(table[LISTED, i])
        roots[i] = math.sqrt(2.0 * abs(table[EVEN, k]))
        slopes[i], least = table[ODD, k] / roots[i], min(least, abs(table[EVEN, k]))
    fill(0.0, H[0])
    fill(0.0, first)
    first[0] = 1.0
    for i in range(count):
        H[i + 1, 0] = 0.0
        for j in range(i + 1):
            entry = work[_entry(i, j)] / roots[i] / roots[j]
            H[i + 1, j + 1] = H[j + 1, i + 1] = entry if abs(entry) < math.inf else 0.0
    diagonalize(H, first, vectors, values, rest[2 * order :])

    floor = max(LEAST_EIGENVALUE, own.noise_per_entry * math.sqrt(count) / least)
    even, smallest = max(least, min(5.0 * own.low, 4.0 * least)), math.inf
    for i in range(count):
        k, value = int(table[LISTED, i]), max(abs(values[i]), floor)
        smallest = min(smallest, abs(values[i]))
        first[i] = math.sqrt(2.0 * even / value)
        table[ODD, k] = first[i] * dot(vectors[i + 1, 1:], slopes[:count])
        if own.passes == own.most_passes and abs(values[i]) < own.least_eigenvalue and own.exacting:
            table[KIND, k] = FLAT
        table[EVEN, k] = -even if values[i] < -floor else even
    for plane in (AXIS, DUAL):
        for i in range(count):
            new = axes[CHANGE, i]
            fill(0.0, new)
            for j in range(count):
                factor = first[i] / roots[j] if plane == AXIS else roots[j] / first[i]
                axpy(vectors[i + 1, j + 1] * factor, axes[plane, int(table[LISTED, j])], new)
        for i in range(count):
            assign(1.0, axes[CHANGE, i], axes[plane, int(table[LISTED, i])])
    return smallest / max(own.least_eigenvalue, 3.0 * floor)


@jitable
def shorten(own: Record, v: Array, axes: Array, table: Array, k: int) -> None:
    """Cut a new axis back to the size of the variables, from where it grows only on evidence."""
    factor = min(FAR / share(v, axes[AXIS, k]), 1.0)
    stretch(own, axes, table, k, factor)
    table[ODD, k] *= factor
    table[EVEN, k] *= factor * factor


@jitable
def newton_step(v: Array, box: Array, axes: Array, table: Array, count: int, work: Array) -> float:
    """Write the step to the least point of the parabolas, and return the fall that it offers.

    In coordinates z that give every axis a unit curvature, that is a straight line. Where it meets
    a bound, it goes on along the bound: the rest of the way is projected on that face.
    """
    step, move = v[STEP_ROW], v[TRIAL_X]
    way, normals = table[SPARE, :count], work[: count * count].reshape(count, count)
    roots, offered = table[SPARE + 1], 0.0
    for k in range(count):
        roots[k] = math.sqrt(2.0 * abs(table[EVEN, k])) if table[KIND, k] == CURVED else math.inf
        way[k] = -table[ODD, k] / roots[k] if table[KIND, k] == CURVED else 0.0
        if table[KIND, k] == CURVED and table[EVEN, k] < 0.0:  # downhill either way
            sign = math.copysign(1.0, way[k])
            blocked_in = abs(way[k]) < roots[k] and line.reach(v[X], sign, axes[AXIS, k], box) < 1.0
            way[k] = (-sign if blocked_in else sign) * max(abs(way[k]), 2.0 * roots[k])
    fill(0.0, step)
    for faces in range(count):
        fill(0.0, move)
        for k in range(count):
            axpy(way[k] / roots[k], axes[AXIS, k], move)
        part, blocked = 1.0, -1
        for i in range(box.shape[1]):
            free = max(room(box, i, v[X, i] + step[i], move[i]), 0.0)
            if part * abs(move[i]) > free and not _is_cancelled(axes, way, roots, i, move[i]):
                part, blocked = free / abs(move[i]), i
        axpy(part, move, step)
        offered += dot(way, way) * part * (1.0 - 0.5 * part)
        if blocked < 0:
            break
        normal = normals[faces]
        for k in range(count):
            normal[k] = axes[AXIS, k, blocked] / roots[k]
        for face in range(faces):
            axpy(-dot(normals[face], normal), normals[face], normal)
        assign(1.0 / math.sqrt(dot(normal, normal)), normal, normal)
        assign(1.0 - part, way, way)
        axpy(-dot(normal, way), normal, way)
    return offered if math.isfinite(dot(step, step)) else 0.0


@jitable
def _is_cancelled(axes: Array, way: Array, roots: Array, i: int, move: float) -> bool:
    """Say whether a variable's move is only rounding, as it is along a face already met."""
    terms = 0.0
    for k in range(way.size):
        terms += abs(way[k] / roots[k] * axes[AXIS, k, i])
    return abs(move) <= 1e-12 * terms


@jitable
def in_scaled_terms(
    p: Record, v: Array, axes: Array, table: Array, count: int, duals: Array
) -> int:
    """Write the curved axes at unit curvature to the plane CHANGE, and their duals. Count them."""
    written = 0
    for k in range(count):
        if table[KIND, k] == CURVED:
            root = math.sqrt(2.0 * abs(table[EVEN, k]) * p.unit)
            for i in range(v.shape[1]):
                axes[CHANGE, written, i] = axes[AXIS, k, i] / v[SCALE, i] / root
                duals[written, i] = axes[DUAL, k, i] * v[SCALE, i] * root
            written += 1
    return written
